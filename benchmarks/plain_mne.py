"""The yardstick for the whole command: read, filter, epoch and save, with MNE and nothing else."""

import csv
import sys
from pathlib import Path

import mne

if __name__ == "__main__":
    mne.set_log_level("error")
    folder = Path(sys.argv[1])
    for path in [*folder.glob("*_eeg.edf"), *folder.glob("*_meg.fif")]:
        raw = mne.io.read_raw(path, preload=True).filter(0.1, 40)
        with open(f"{str(path).rpartition('_')[0]}_events.tsv") as file:
            onsets = [float(row["onset"]) for row in csv.DictReader(file, delimiter="\t")]
        events = [(round(onset * raw.info["sfreq"]), 0, 1) for onset in onsets]
        epochs = mne.Epochs(raw, events, preload=True)
        epochs.save(Path(sys.argv[2]) / f"{path.stem}_epo.fif", overwrite=True)
