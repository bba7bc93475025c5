"""What the geometry says of one channel from the others, and the repair that rests on it."""
