"""The stages that one pool of runs goes through, and manual corrections. Start at ``stages``.

A stage makes a new frozen value from earlier ones, and ``steps`` lists what changes the signal.
Processes, locks and old results belong to ``execution``.
"""
