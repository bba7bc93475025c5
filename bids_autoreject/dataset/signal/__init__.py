"""A recording's file: a reader for each format, its clock and joins, and the filters."""
