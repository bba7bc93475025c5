"""Simulated participants of the size of real studies, in each format."""

from pathlib import Path

import mne
import numpy as np

from .body import add_body
from .ieeg_files import write_mef, write_nwb
from .recordings import lead_field, neuromag_info


def _signal(gain: np.ndarray, n_times: int) -> np.ndarray:
    """Sources seen through ``gain``, with sensor noise; made in blocks to spare memory."""
    rng, data = np.random.default_rng(0), np.empty((len(gain), n_times))
    sizes = 0.3 * np.linalg.norm(gain, axis=1, keepdims=True)
    for start in range(0, n_times, 20_000):
        count = min(20_000, n_times - start)
        noise = sizes * rng.standard_normal((len(gain), count), np.float32)
        data[:, start : start + count] = gain @ rng.normal(size=(gain.shape[1], count)) + noise
    return data


def _write_events(path: Path, seconds: float, interval: float, seed: int) -> None:
    rng = np.random.default_rng(seed)
    onsets = np.arange(2, seconds - 3, interval)
    onsets += rng.uniform(0, 0.2, len(onsets))
    rows = [f"{onset:.3f}\t0\t{rng.choice(['face', 'scrambled'])}\n" for onset in onsets]
    path.write_text("onset\tduration\ttrial_type\n" + "".join(rows))


def _folder(root: Path, datatype: str) -> Path:
    (folder := root / "sub-01" / datatype).mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "large"}')
    return folder


def write_meg(
    root: Path, n_runs: int, seconds: int, *, eeg: bool = False, body: bool = False
) -> Path:
    """Neuromag runs at 1100 Hz that share a signal file, with a trial every 3.3 s.

    Six runs of 500 s with EEG have the size of a participant of ds000117. ``body`` adds blinks
    and heartbeats to the MEG.
    """
    info = neuromag_info(1100.0, eeg=eeg)
    gain = 1e-8 * lead_field(info, np.random.default_rng(0), 40)
    raw = mne.io.RawArray(_signal(gain, 1100 * seconds), info)
    if body:
        add_body(raw)
    if eeg:  # the geometry has 60 electrodes and ds000117 has 70: add ten, next to the first ten
        extra = raw.copy().pick("eeg").pick(range(10)).rename_channels(lambda name: f"{name}b")
        for channel in extra.info["chs"]:
            channel["loc"][2] += 0.008
        raw.add_channels([extra], force_update_info=True)
    folder = _folder(root, "meg")
    raw.save(root / "signal_meg.fif")
    for run in range(1, n_runs + 1):
        (folder / f"sub-01_task-faces_run-{run}_meg.fif").symlink_to(root / "signal_meg.fif")
        _write_events(folder / f"sub-01_task-faces_run-{run}_events.tsv", seconds, 3.3, run)
    return root


def _eeg(seconds: int, sfreq: int, cap: str) -> mne.io.BaseRaw:
    montage = mne.channels.make_standard_montage(cap)
    info = mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
    gain = lead_field(info, np.random.default_rng(0), 40)
    return mne.io.RawArray(_signal(gain * 2e-5 / np.linalg.norm(gain[0]), sfreq * seconds), info)


def write_eeg(root: Path, extension: str, seconds: int) -> Path:
    """One run of 64 channels at 1000 Hz, with a trial every 1.5 s."""
    writer = {".mefd": write_mef, ".nwb": write_nwb}.get(extension)
    raw, datatype = _eeg(seconds, 1000, "biosemi64"), "ieeg" if writer else "eeg"
    path = (folder := _folder(root, datatype)) / f"sub-01_task-faces_{datatype}{extension}"
    if writer:
        writer(path, raw, [(0, int(raw.n_times))])
    elif extension.startswith(".fif"):
        raw.save(path)
    else:
        raw.export(path)
    _write_events(folder / "sub-01_task-faces_events.tsv", seconds, 1.5, 0)
    return root


def write_night(root: Path, hours: float = 8) -> Path:
    """Sleep on 32 channels at 256 Hz in EDF, which is cut whole into windows."""
    path = _folder(root, "eeg") / "sub-01_task-sleep_eeg.edf"
    _eeg(round(3600 * hours), 256, "biosemi32").export(path)
    rng, onsets = np.random.default_rng(0), range(0, round(3600 * hours), 30)
    stages = np.repeat(rng.choice(["W", "N1", "N2", "N3", "REM"], len(onsets)), 20)
    rows = "".join(f"{onset}\t30\t{stages[index]}\n" for index, onset in enumerate(onsets))
    path.with_name("sub-01_task-sleep_events.tsv").write_text(
        "onset\tduration\ttrial_type\n" + rows
    )
    return root
