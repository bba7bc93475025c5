"""The way from MNE epochs to decisions and repaired epochs, and the public estimators.

It wraps the arrays of ``core`` in channels and sensor geometry, and knows nothing of BIDS. Users'
pickles name these modules and those of ``core``, so they must not move.
"""
