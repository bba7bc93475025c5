"""From values to the files of the output folder, and from those files back to values.

Names, columns and formats belong here. How a number was computed does not.
"""
