"""From MNE epochs to decisions and repaired epochs."""
