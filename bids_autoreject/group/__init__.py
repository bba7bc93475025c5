"""The group level: checks, exclusion, grand averages, scores, tables, page and methods text.

Start at ``level``, which has the whole way. It reads the participants' results and cleans nothing.
"""
