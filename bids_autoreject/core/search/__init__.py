"""The choices that cross-validation makes, and what follows from them for each trial and channel."""
