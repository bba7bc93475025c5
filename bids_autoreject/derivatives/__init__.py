"""From decisions to files, and from files back to decisions."""
