"""Find what has a fixed field, the eyes and the heart, and take it out with one matrix.

``sketch`` holds the runs coarsely. ``blinks``, ``saccades`` and ``heartbeats`` find events in it,
``fields`` averages them, and ``spatial_filter`` makes the matrix.
"""
