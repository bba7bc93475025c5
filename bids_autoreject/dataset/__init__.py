"""BIDS files made into epochs: ``layout`` finds a run, ``plan`` settles it, ``cutting`` loads it.

They draw on ``design`` (events), ``sensors`` (channels) and ``signal`` (files). Nothing here knows
of cleaning, or writes to the dataset.
"""
