"""The files of the output folder: how each is written, and how it is read back into values.

Names, columns and formats belong here, and how a number was computed does not. ``writer`` saves a
run, ``store`` finds results, ``sidecar`` and ``older`` know their keys, and ``saved_epochs`` reads
the samples.
"""
