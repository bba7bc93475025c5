"""The measures that a score can take, and their errors, on arrays. ``group`` applies them."""
