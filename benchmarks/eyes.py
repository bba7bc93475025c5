"""What the preset leaves of the eyes, takes of the brain and adds, over many people."""

from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np
from scipy.signal import find_peaks

# A look to the left, of 1 between the temples: the mean of two people's, made symmetrical.
GLANCE = {"Fp1": 0.09, "F7": 0.5, "F3": 0.09, "T7": 0.21, "C3": 0.09, "P7": 0.04}
GLANCE |= {name[:-1] + str(int(name[-1]) + 1): -size for name, size in GLANCE.items()}
_UNCLEANED = "--mark-only", "--eye-artifacts", "keep"

Trials = tuple[mne.io.BaseRaw, np.ndarray]
"""A recording, and the onsets of its trials."""
Figures = dict[str, dict[str, float]]
"""By measure and person."""


def recording(folder: Path) -> mne.io.BaseRaw:
    """A person's one BrainVision run."""
    raw = mne.io.read_raw_brainvision(next(folder.glob("eeg/*.vhdr")), preload=True)
    return raw.set_annotations(None).set_montage("colin27_1005")


def paced(raw: mne.io.BaseRaw) -> np.ndarray:
    """The onsets of a trial about every 1.3 s. Without a jitter they would pass for a clock's."""
    onsets = np.arange(1, raw.times[-1] - 2, 1.3)
    return onsets + np.random.default_rng(0).uniform(0, 0.15, len(onsets))


def planted(raw: mne.io.BaseRaw, field: Mapping[str, float], course: np.ndarray) -> mne.io.BaseRaw:
    """A copy with a course in µV added."""
    wave = 1e-6 * np.outer([field.get(name, 0) for name in raw.ch_names], course)
    return mne.io.RawArray(raw.get_data() + wave, raw.info)


def with_glances(raw: mne.io.BaseRaw, size: float) -> tuple[mne.io.BaseRaw, np.ndarray]:
    """Half of the ``paced`` trials get a look aside from 0.2 to 0.7 s. Also each one's side."""
    sides = np.random.default_rng(0).choice([-1, 0, 0, 1], len(onsets := paced(raw)))
    held = np.interp(raw.times - onsets[:, None], [0.2, 0.24, 0.7, 0.74], [0, 1, 1, 0])
    return planted(raw, GLANCE, size * sides @ held), sides


def plain_blinks(raw: mne.io.BaseRaw) -> np.ndarray:
    """The times at which Fp1 and Fp2 both peak over 100 µV, and three times as high as Cz."""
    slow, sfreq = raw.copy().filter(1, 8).get_data(["Fp1", "Fp2", "Cz"]), raw.info["sfreq"]
    peaks = find_peaks(lower := slow[:2].min(axis=0), height=1e-4, distance=0.5 * sfreq)[0]
    times = peaks[lower[peaks] > 3 * np.abs(slow[2, peaks])] / sfreq
    return times[(times > 1) & (times < raw.times[-1] - 2)]


def among_others(raw: mne.io.BaseRaw, blinks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Onsets 0.3 s before the blinks and ``paced`` ones clear of those; and which are the first."""
    others = paced(raw)[np.abs(paced(raw)[:, None] - blinks).min(axis=1) > 0.8]
    onsets = np.sort([*(blinks - 0.3), *others])
    return onsets, ~np.isin(onsets, others)
