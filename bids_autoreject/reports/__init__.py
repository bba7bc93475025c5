"""The participant's page and the drawing that pages share. Each is one file that works offline.

A page is built from the output folder alone, never from the source dataset.
"""
