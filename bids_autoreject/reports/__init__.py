"""From derivatives to HTML pages, each one file that works offline.

A page is built from the output folder alone, never from the source dataset.
"""
