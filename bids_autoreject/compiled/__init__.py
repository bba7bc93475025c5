"""The engine's hot loops in C, and how they are built and loaded.

`core/native.py` gives each its Python form, and tests/core/reference.py its meaning in plain numpy.
"""
