"""What an output folder knows of each run, as typed values. Nothing here opens a file.

``runs`` has the run itself, ``parts`` the sections of its record, and ``names`` its files' names.
"""
