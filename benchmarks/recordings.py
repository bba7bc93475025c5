"""The recordings that benchmarks and tests measure on, read with MNE alone."""

import csv
import os
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def data_folder() -> Path:
    """The public test data, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    return Path(os.environ.get("BIDS_AUTOREJECT_TEST_DATA", default))


def _place_centred(raw: mne.io.BaseRaw) -> None:
    # The peer takes the origin for the head's centre; make that true, so both use one spline.
    raw.set_montage("colin27_1005", match_case=False)
    centre = mne.bem.fit_sphere_to_headshape(raw.info, units="m")[1]
    positions = {ch["ch_name"]: ch["loc"][:3] - centre for ch in raw.info["chs"]}
    raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))


def _windows(raw: mne.io.BaseRaw) -> np.ndarray:
    return mne.make_fixed_length_events(raw, start=1, stop=raw.times[-1] - 1.5, duration=0.75)


@cache
def eegbci(subject: str, runs: range = range(3, 15), *, windows: bool = False) -> mne.BaseEpochs:
    """Pooled motor runs at 0.1 to 40 Hz, cut at their events or into consecutive windows."""
    parts = []
    for run in runs:
        stem = data_folder() / f"eegbci/sub-{subject}/eeg/sub-{subject}_task-motion_run-{run}"
        if not Path(f"{stem}_eeg.edf").exists():
            continue
        raw = mne.io.read_raw_edf(f"{stem}_eeg.edf", preload=True).set_annotations(None)
        _place_centred(raw)
        raw.filter(0.1, 40)
        with open(f"{stem}_events.tsv") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        events = np.array([[round(float(row["onset"]) * 160), 0, 1] for row in rows])
        parts.append(mne.Epochs(raw, _windows(raw) if windows else events, preload=True))
    return mne.concatenate_epochs(parts)


def study_eeg() -> mne.BaseEpochs:
    """The size of a real study: eegbci sub-001's twelve runs at 320 Hz, cut into seconds."""
    parts = []
    for path in sorted(data_folder().glob("eegbci/sub-001/eeg/*_eeg.edf")):
        raw = mne.io.read_raw_edf(path, preload=True).set_annotations(None)
        _place_centred(raw)
        parts.append(mne.make_fixed_length_epochs(raw.filter(0.1, 40).resample(320), preload=True))
    return mne.concatenate_epochs(parts)[:1476]


@cache
def eegmat(subject: str) -> mne.BaseEpochs:
    """The 19 scalp channels of a rest recording, in windows at 250 Hz."""
    path = data_folder() / f"eegmat/sub-{subject}/eeg/sub-{subject}_task-rest_eeg.edf"
    raw = mne.io.read_raw_edf(path, preload=True)
    raw.pick(raw.ch_names[:19]).rename_channels(lambda name: name.removeprefix("EEG "))
    _place_centred(raw)
    raw.filter(0.1, 40).resample(250)
    return mne.Epochs(raw, _windows(raw), preload=True)


def eeg_recordings() -> dict[str, mne.BaseEpochs]:
    """Fifteen real recordings of 19 and 64 channels, from five people."""
    found = {}
    for subject in ("001", "015"):
        for first in (3, 7, 11):
            name = f"eegbci {subject} runs {first}-{first + 3}"
            found[name] = eegbci(subject, range(first, first + 4))
        pooled = found[f"eegbci {subject} pooled"] = eegbci(subject)
        found[f"eegbci {subject} 10-20"] = pooled.copy().pick(TEN_TWENTY)
    found["eegbci 003 windows"] = eegbci("003", windows=True)
    for subject in ("00", "01"):
        epochs = eegmat(subject)
        half = len(epochs) // 2
        found[f"eegmat {subject} first half"] = epochs[:half]
        found[f"eegmat {subject} second half"] = epochs[half:]
    return found


def neuromag_info(sfreq: float = 300.0, *, eeg: bool = False) -> mne.Info:
    """A real Neuromag geometry and head shape, without its projectors."""
    evoked = mne.read_evokeds(data_folder() / "meg/neuromag/test-ave.fif.gz", 0, proj=False)
    info = evoked.pick(["meg", "eeg"] if eeg else "meg").info
    with info._unlock():
        info.update(projs=[], sfreq=sfreq, lowpass=sfreq / 2)
    return info


def lead_field(
    info: mne.Info, rng: np.random.Generator, n_sources: int = 300, *, ignore_ref: bool = False
) -> np.ndarray:
    """MNE's sphere-model fields of random dipoles in the brain, (channels, sources)."""
    directions = rng.normal(size=(n_sources, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions[:, 2] = np.abs(directions[:, 2])
    centre = np.array([0, 0, 0.04])
    places = centre + directions * rng.uniform(0.035, 0.062, (n_sources, 1))
    sources = mne.setup_volume_source_space(pos={"rr": places, "nn": directions})
    sphere = mne.make_sphere_model(centre, 0.09)
    forward = mne.make_forward_solution(info, None, sources, sphere, ignore_ref=ignore_ref)["sol"][
        "data"
    ]
    moments = rng.normal(size=(n_sources, 3))
    return np.einsum("qsk,sk->qs", forward.reshape(-1, n_sources, 3), moments)


def simulated_meg(n_trials: int = 300, seed: int = 0) -> mne.BaseEpochs:
    """Brain noise, sensor noise and an evoked field on Neuromag sensors, 211 samples a trial."""
    rng = np.random.default_rng(seed)
    info = neuromag_info()
    gain = lead_field(info, rng)
    times = np.arange(211) / 300 - 0.2
    spectrum = np.fft.rfft(rng.normal(size=(n_trials, gain.shape[1], 211)))
    frequencies = np.fft.rfftfreq(211, 1 / 300)
    sources = np.fft.irfft(spectrum * (frequencies < 40) / np.sqrt(1 + frequencies), 211) * 1.5e-8
    sources[:, :3] += 2e-8 * np.exp(-(((times - 0.1) / 0.03) ** 2))
    noise = np.where(np.array(info.get_channel_types()) == "mag", 2e-14, 4e-13)[:, None]
    data = gain @ sources + noise * rng.normal(size=(n_trials, len(noise), 211))
    return mne.EpochsArray(data, info, tmin=-0.2, baseline=(None, 0))


Run = tuple[mne.io.BaseRaw, np.ndarray, np.ndarray]
"""Filtered from 0.1 to 40 Hz, with its trials' onsets and labels."""


def motor_runs(subject: str) -> list[Run]:
    """Of eegbci. A trial's label is the side of its target, in the runs that have one."""
    runs = []
    for run in range(3, 15):
        stem = data_folder() / f"eegbci/sub-{subject}/eeg/sub-{subject}_task-motion_run-{run}"
        raw = mne.io.read_raw_edf(f"{stem}_eeg.edf", preload=True).set_annotations(None)
        _place_centred(raw)
        rows = pd.read_csv(f"{stem}_events.tsv", sep="\t")
        sides = {"T1": "left", "T2": "right"} if run % 4 in (3, 0) else {}
        labels = np.array([sides.get(value[-2:], "none") for value in rows["value"]])
        runs.append((raw.filter(0.1, 40), rows["onset"].to_numpy(), labels))
    return runs


def erp_runs(folder: str) -> list[Run]:
    """The BrainVision runs in a folder. Targets and faces are labelled True."""
    runs = []
    for header in sorted((data_folder() / folder).glob("eeg/*_eeg.vhdr")):
        stem = str(header).removesuffix("eeg.vhdr")
        raw = mne.io.read_raw_brainvision(header, preload=True).set_annotations(None)
        channels = pd.read_csv(f"{stem}channels.tsv", sep="\t")
        good = (channels["type"] == "EEG") & (channels.get("status", "good") != "bad")
        raw.pick(list(channels["name"][good])).filter(0.1, 40).set_montage("colin27_1005")
        rows = pd.read_csv(f"{stem}events.tsv", sep="\t").drop_duplicates("onset")
        labels = rows["trial_type"].isin(["target", "face"]).to_numpy()
        runs.append((raw, rows["onset"].to_numpy(), labels))
    return runs


@cache
def erp(folder: str, tmax: float = 0.8) -> mne.BaseEpochs:
    """The pooled BrainVision runs in a folder. Targets and faces have the code 2, the rest 1."""
    parts = []
    for raw, onsets, labels in erp_runs(folder):
        samples = np.round(onsets * raw.info["sfreq"]).astype(int)
        events = np.column_stack([samples, 0 * samples, 1 + labels])
        parts.append(mne.Epochs(raw, events, tmax=tmax, preload=True))
    return mne.concatenate_epochs(parts)


def visual_uci() -> list[mne.BaseEpochs]:
    """Each participant's stored trials of 1 s, without the EOG, and each about its own mean."""
    found = []
    for header in sorted(data_folder().glob("visual-uci/sub-*/eeg/*_eeg.vhdr")):
        raw = mne.io.read_raw_brainvision(header, preload=True)
        channels = pd.read_csv(str(header).replace("eeg.vhdr", "channels.tsv"), sep="\t")
        raw.pick(list(channels["name"][channels["type"] == "EEG"]))
        raw.set_montage("colin27_1005", match_case=False)
        trials = raw.get_data().reshape(len(raw.ch_names), -1, 256).swapaxes(0, 1)
        found.append(mne.EpochsArray(trials - trials.mean(axis=2, keepdims=True), raw.info))
    return found
