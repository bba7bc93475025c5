"""The yardstick for the whole command: read, filter, epoch and save, with MNE and nothing else."""

import csv
import sys
from pathlib import Path

import mne

if __name__ == "__main__":
    mne.set_log_level("error")
    for path in Path(sys.argv[1]).glob("*_eeg.edf"):
        raw = mne.io.read_raw_edf(path, preload=True).filter(0.1, 40)
        with open(str(path).replace("_eeg.edf", "_events.tsv")) as file:
            onsets = [float(row["onset"]) for row in csv.DictReader(file, delimiter="\t")]
        events = [(round(onset * raw.info["sfreq"]), 0, 1) for onset in onsets]
        epochs = mne.Epochs(raw, events, preload=True)
        epochs.save(Path(sys.argv[2]) / f"{path.stem}_epo.fif", overwrite=True)
