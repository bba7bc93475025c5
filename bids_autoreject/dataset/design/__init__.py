"""What a run is cut at: its events, marks and conditions, and where each trial lies in it."""
