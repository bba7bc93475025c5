"""The algorithm on arrays alone: no MNE, no files.

N trials, Q channels of one type, T samples. Signals are channel-major, (Q, N, T), so that one
channel is contiguous; masks and peak-to-peak values are (N, Q).

``signal``, ``sensors``, ``search`` and ``subtraction`` each hold one job. ``arrays``, ``rows``,
``trials`` and ``native`` serve them all. ``thresholds``, ``curve``, ``refine`` and ``pruning`` must
keep their paths, which users' pickled models name.
"""
