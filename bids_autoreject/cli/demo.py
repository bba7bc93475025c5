"""A small simulated dataset with known artifacts, for ``--demo``."""

import logging
from pathlib import Path

import mne
import mne_bids
import numpy as np

from ..core.arrays import Floats
from ..dataset.signal.opened import quiet_mne
from ..derivatives.staging import as_tsv, staging
from ..errors import AppError, Exit
from ..formats.text import read_json

NAME = "bids_autoreject demo (simulated)"
_SFREQ, _TRIALS, _INTERVAL, _SOURCES = 200.0, 60, 1.0, 150
_CENTRE = np.array([0, 0, 0.04])
_EYES = np.array([[-0.03, 0.075, 0], [0.03, 0.075, 0]])
# Datatype, runs, channels noisy throughout, and the share of trials with head movement.
_PARTICIPANTS = {
    "01": ("eeg", 2, 0, 0.05),
    "02": ("eeg", 2, 2, 0.03),
    "03": ("eeg", 2, 1, 0.3),
    "04": ("meg", 2, 2, 0.05),
}
_SENSOR_NOISE = {"eeg": 1.2e-6, "mag": 2.5e-14, "grad": 5e-13}

CLEANING, STUDY = "code/cleaning.toml", "code/study.toml"
_CLEANING = 'preset = "auto"\n'
_ANALYSIS = """
[task.oddball.contrasts]
mismatch = { deviant = 1, standard = -1 }

[task.oddball.scores.p3]
channels = ["Cz", "Pz"]
window = [0.27, 0.37]
"""

_Planted = tuple[int | None, str | None, str]


def _sensors(datatype: str) -> mne.Info:
    if datatype == "eeg":
        montage = mne.channels.make_standard_montage("biosemi32")
        return mne.create_info(montage.ch_names, _SFREQ, "eeg").set_montage(montage)
    canonical = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info(canonical.ch_names, _SFREQ, canonical.get_channel_types())
    for ours, theirs in zip(info["chs"], canonical["chs"], strict=True):
        ours.update(loc=theirs["loc"], coil_type=theirs["coil_type"])
    to_head = np.eye(4)
    to_head[:3, 3] = 0, 0.005, 0.05
    info["dev_head_t"] = mne.Transform("meg", "head", to_head)
    cap = mne.channels.make_standard_montage("biosemi64", head_size=0.088)
    scalp = np.array(list(cap.get_positions()["ch_pos"].values()))
    landmarks = {"nasion": [0, 0.085, 0], "lpa": [-0.078, 0, 0], "rpa": [0.078, 0, 0]}
    return info.set_montage(
        mne.channels.make_dig_montage(hsp=scalp + _CENTRE, coord_frame="head", **landmarks)
    )


def _gain(info: mne.Info, rng: np.random.Generator) -> Floats:
    """Fields of dipoles in a sphere: two auditory cortices, a frontal source, and background."""
    places, moments = rng.normal(size=(2, _SOURCES, 3))
    places *= rng.uniform(0.03, 0.06, (_SOURCES, 1)) / np.linalg.norm(places, axis=1, keepdims=True)
    places[:3] = [-0.05, 0, 0.015], [0.05, 0, 0.015], [0, 0.02, 0.04]
    moments[:3] = [0, 0.5, 1], [0, 0.5, 1], [0, -0.4, 1]
    space = mne.setup_volume_source_space(pos={"rr": places + _CENTRE, "nn": moments})
    head = mne.make_sphere_model(_CENTRE, 0.09)
    fields = mne.make_forward_solution(info, None, space, head)["sol"]["data"]
    return np.asarray(np.einsum("qsk,sk->qs", fields.reshape(-1, _SOURCES, 3), moments))


def _bump(times: Floats, peak: float, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((times - peak) / width) ** 2))


def _brain(times: Floats, onsets: Floats, deviant: Floats, rng: np.random.Generator) -> Floats:
    """Pink noise with an alpha peak; P50, N100 and P200 to each tone; a P300 to deviants."""
    frequencies = np.fft.rfftfreq(len(times), 1 / _SFREQ).astype(float)
    shape = 1 / np.sqrt(frequencies + 1) + 0.7 * _bump(frequencies, 10, 1)
    sources = np.fft.irfft(np.fft.rfft(rng.normal(size=(_SOURCES, len(times)))) * shape, len(times))
    sources *= 5e-9 / sources.std()
    for onset, rare in zip(onsets, deviant, strict=True):
        after = times - onset
        sources[:2] += 4e-8 * (
            0.3 * _bump(after, 0.05, 0.012)
            - _bump(after, 0.1, 0.02)
            + 0.6 * _bump(after, 0.19, 0.035)
        )
        sources[2] += 6e-8 * rare * _bump(after, 0.32, 0.06)
    return np.asarray(sources)


def _plant(
    data: Floats,
    info: mne.Info,
    onsets: Floats,
    noisy: list[int],
    movement: float,
    rng: np.random.Generator,
) -> list[_Planted]:
    """Add artifacts in place; return (trial, channel, kind) of each."""
    names, times = info.ch_names, np.arange(data.shape[1]) / _SFREQ
    size = data.std(axis=1, keepdims=True)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    data[noisy] += 8 * size[noisy] * rng.normal(size=(len(noisy), len(times)))
    planted: list[_Planted] = [(None, names[channel], "noisy throughout") for channel in noisy]
    for trial, onset in enumerate(onsets, 1):
        channel, draw = int(rng.integers(len(names))), rng.random()
        span = slice(round((onset - 0.25) * _SFREQ), round((onset + 0.6) * _SFREQ))
        after = times[span] - onset - rng.uniform(0.05, 0.3)
        if draw < movement:
            strength = size * rng.choice([-1, 1], size.shape) * rng.uniform(15, 40, size.shape)
            data[:, span] += strength * _bump(after, 0, 0.08)
            planted.append((trial, None, "head movement"))
        elif draw < movement + 0.15:
            data[channel, span] += 40 * size[channel] * (after > 0) * np.exp(-np.abs(after) / 0.07)
            planted.append((trial, names[channel], "pop"))
        elif draw < movement + 0.22:
            near = np.argsort(np.linalg.norm(places - places[channel], axis=1))[:3]
            data[near, span] += (
                20 * size[near] * rng.normal(size=(3, len(after))) * _bump(after, 0, 0.08)
            )
            planted += [(trial, names[index], "muscle") for index in near]
        elif draw < movement + 0.25:
            data[channel, span] = 0
            planted.append((trial, names[channel], "dropout"))
    return planted


def _blink(
    data: Floats, info: mne.Info, onsets: Floats, rng: np.random.Generator
) -> list[_Planted]:
    """Add a blink to a quarter of the EEG trials, in place."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    field = sum(np.linalg.norm(places - eye, axis=1) ** -3 for eye in _EYES)
    times = np.arange(data.shape[1]) / _SFREQ
    trials = np.sort(rng.choice(len(onsets), len(onsets) // 4, replace=False))
    for onset in onsets[trials]:
        course = rng.uniform(1e-4, 2e-4) * _bump(times, onset + rng.uniform(0.1, 0.4), 0.05)
        data += np.outer(field / np.max(field), course)
    return [(trial + 1, None, "blink") for trial in trials.tolist()]


def _simulate(root: Path) -> None:
    truth = []
    for label, (datatype, n_runs, n_noisy, movement) in _PARTICIPANTS.items():
        rng, info = np.random.default_rng(int(label)), _sensors(datatype)
        info["line_freq"] = 50
        gain, noisy = _gain(info, rng), rng.choice(info["nchan"], n_noisy, replace=False).tolist()
        floor = np.array([_SENSOR_NOISE[kind] for kind in info.get_channel_types()])[:, None]
        times = np.arange(round((_TRIALS + 3) * _INTERVAL * _SFREQ)) / _SFREQ
        onsets = 2 + _INTERVAL * np.arange(_TRIALS)
        for run in range(1, n_runs + 1):
            deviant = rng.permutation(_TRIALS) < _TRIALS // 4
            data = gain @ _brain(times, onsets, deviant.astype(float), rng)
            data += floor * rng.normal(size=data.shape)
            path = mne_bids.BIDSPath(
                label, task="oddball", run=run, datatype=datatype, suffix=datatype, root=root
            )
            planted = _plant(data, info, onsets, noisy, movement, rng)
            if datatype == "eeg":
                planted += _blink(data, info, onsets, rng)
            truth += [(path.basename, *row) for row in planted]
            raw = mne.io.RawArray(data, info).set_annotations(
                mne.Annotations(onsets, 0, np.where(deviant, "deviant", "standard"))
            )
            mne_bids.write_raw_bids(
                raw,
                path,
                format="BrainVision" if datatype == "eeg" else "FIF",
                allow_preload=True,
                overwrite=True,
            )
    mne_bids.make_dataset_description(
        path=root, name=NAME, data_license="CC0", authors=["bids_autoreject"], overwrite=True
    )
    (root / "README").write_text(
        "Simulated EEG and MEG in an auditory oddball task.\nsourcedata/planted.tsv lists the "
        "artifacts that were added.\n"
    )
    (root / "code").mkdir()
    (root / CLEANING).write_text(_CLEANING)
    (root / STUDY).write_text(_CLEANING + _ANALYSIS)
    (root / "sourcedata").mkdir()
    (root / "sourcedata" / "planted.tsv").write_text(
        as_tsv(["recording", "trial", "channel", "kind"], truth)
    )


def write_demo(root: Path) -> None:
    """Write the dataset, unless an earlier demo has."""
    description = root / "dataset_description.json"
    if description.is_file() and read_json(description).get("Name") == NAME:
        return
    if root.exists():
        raise AppError(
            f"{root} exists and is not the demo dataset. Give --demo a new folder.",
            Exit.CANNOT_CREATE,
        )
    logging.getLogger("bids_autoreject").info("Simulating EEG and MEG in %s", root)
    with staging(root.parent) as stage, quiet_mne():
        _simulate(stage.folder / root.name)
        (stage.folder / root.name).rename(root)
