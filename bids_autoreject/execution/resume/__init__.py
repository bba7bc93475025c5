"""Which results are finished, stale or left over, and what earlier releases got wrong in them.

``earlier`` applies the ``rules`` to a participant's results, which it knows by their
``fingerprints``. Every change to them then goes through the ``ledger``.
"""
