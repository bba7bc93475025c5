"""From BIDS files to epochs. Nothing here writes to the dataset."""
