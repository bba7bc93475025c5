"""What comes before the work: the selection, the preset, mistakes, dry run and study file."""
