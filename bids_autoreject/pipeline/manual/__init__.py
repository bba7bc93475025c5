"""The user's own decisions: their tables, how they combine, and how they overrule the method."""
