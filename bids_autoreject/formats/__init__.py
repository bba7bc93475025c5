"""How things are written down: text, tables, archives, BIDS names and format versions.

Everything that reads a user's text file does it through here, so that one reader copes with every
way of saving it. Nothing here knows what a table means.
"""
