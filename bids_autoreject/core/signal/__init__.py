"""Work on a channel's samples: filters, flat and non-finite stretches, and the common mode."""
