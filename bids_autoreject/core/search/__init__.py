"""The choices that cross-validation makes, and what follows for each trial and channel."""
