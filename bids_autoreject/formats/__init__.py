"""How things are written down: text, tables, records, archives, scratch files, names and versions.

Everything that reads a user's text file does it through here, so that one reader copes with every
way of saving it. Nothing here knows what a table means.
"""
