"""What runs when and where: the two levels, jobs, resuming, failures, workers and budgets.

It hands pools of runs to ``pipeline`` and keeps account of how they end. It knows nothing of the
algorithm.
"""
