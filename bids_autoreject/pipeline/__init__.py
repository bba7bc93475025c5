"""The two analysis levels: what runs when, where, and what happens if it fails."""
