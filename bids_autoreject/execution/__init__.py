"""What runs when and where: the participant level, its jobs, workers, cluster, memory and progress.

It hands pools of runs to ``pipeline`` and keeps account of how they end. ``preflight`` has what
comes before the work, and ``resume`` decides what is finished. It knows nothing of the algorithm.
"""
