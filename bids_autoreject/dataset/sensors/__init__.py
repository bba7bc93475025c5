"""What each channel is and where it lies: types, bad marks, units, positions and anatomy."""
