"""What a correction leaves of the eyes in an average, and what it takes of the frontal brain."""

from dataclasses import replace

import mne
import numpy as np
from scipy.signal import find_peaks

from .continuous import Correction, Recording

_PROBE_VOLTS = 1e-5
_SOURCES = {"Fz": 0.1, "F7": 0.25, "Fp1": 0.4}
"""The electrode that each probe lies under, and its peak in seconds."""


def planted(recording: Recording, trials: np.ndarray) -> np.ndarray:
    """A continuous signal that holds ``trials`` (trials, channels, times) at the events."""
    signal = np.zeros(recording.data.shape)
    for sample, trial in zip(recording.samples, trials, strict=True):
        signal[:, sample + recording.offsets] += trial
    return signal


def _mean(epochs: mne.BaseEpochs, name: str, start: float, stop: float) -> np.ndarray:
    return epochs.get_data([name], tmin=start, tmax=stop).mean(axis=(1, 2))


def field_under(info: mne.Info, name: str) -> np.ndarray:
    """MNE's field of a radial dipole at 0.7 of the head's radius, against the channels' mean."""
    head = mne.make_sphere_model("auto", "auto", info)
    outward = info["chs"][info.ch_names.index(name)]["loc"][:3] - head["r0"]
    outward = outward[None] / np.linalg.norm(outward)
    dipole = mne.Dipole([0], head["r0"] + 0.7 * head.radius * outward, [1], outward, [1])
    field = mne.make_forward_dipole(dipole, head, info)[0]["sol"]["data"][:, 0]
    return (field - field.mean()) / np.ptp(field)


def _brain_kept(recording: Recording, correct: Correction) -> dict[str, float]:
    """The same response in every trial: the result with it, less the one with its opposite."""
    times = recording.offsets / recording.info["sfreq"]
    wave = sum(
        np.outer(field_under(recording.info, name), np.exp(-0.5 * ((times - peak) / 0.03) ** 2))
        for name, peak in _SOURCES.items()
    )
    added = planted(recording, [_PROBE_VOLTS * wave] * len(recording.samples))
    up, down = (correct(recording.having(recording.data + sign * added)) for sign in (1, -1))
    truth, kept = recording.having(added).epochs(), {}
    for name, peak in _SOURCES.items():
        first, second, whole = (
            _mean(e, name, peak - 0.03, peak + 0.03).mean() for e in (up, down, truth)
        )
        kept[f"Source under {name}, % kept"] = 100 * (first - second) / 2 / whole
    return kept


def _about_blinks(recording: Recording) -> Recording:
    """Trials of 1.5 s that start just before a lone blink (labelled True), or have none."""
    sfreq, names = recording.info["sfreq"], recording.info.ch_names
    fp1, fp2, cz = recording.data[[names.index(name) for name in ("Fp1", "Fp2", "Cz")]]
    course = mne.filter.filter_data((fp1 + fp2) / 2 - cz, sfreq, 0.5, 10)
    peaks = find_peaks(course, height=1.5e-4, distance=0.25 * sfreq)[0]
    candidates = np.concatenate(
        [peaks - round(0.3 * sfreq), np.arange(0, len(course), round(2.1 * sfreq))]
    )
    apart = (peaks - candidates[:, None]) / sfreq
    has_blink = np.arange(len(candidates)) < len(peaks)
    is_plain = ((apart > -1.2) & (apart < 1.8)).sum(axis=1) == has_blink
    edges = np.append(0, recording.ends)
    is_inside = np.abs(candidates[:, None] - edges).min(axis=1) > 1.6 * sfreq
    samples, first = np.unique(candidates[is_plain & is_inside], return_index=True)
    labels = has_blink[is_plain & is_inside][first]
    return replace(recording, samples=samples, labels=labels, span=(-0.2, 1.5))


def measure(recording: Recording, learned: dict[str, Correction]) -> dict[str, dict[str, float]]:
    """By correction, on eegbci: its people look at a target, whose side is the trial's label."""
    blinks, sides, scores = _about_blinks(recording), recording.labels, {}
    for method, correct in learned.items():
        epochs, own = correct(recording), {}
        for left, right in (("F7", "F8"), ("C3", "C4")):
            values = _mean(epochs, left, 0.25, 0.5) - _mean(epochs, right, 0.25, 0.5)
            difference = values[sides == "left"].mean() - values[sides == "right"].mean()
            own[f"Saccades at {left}−{right}, µV"] = 1e6 * difference
        tails = _mean(correct(blinks), "Fp1", 0.8, 1.2)
        own["A blink's tail at Fp1, µV"] = 1e6 * (
            tails[blinks.labels].mean() - tails[~blinks.labels].mean()
        )
        scores[method] = own | _brain_kept(recording, correct)
    return scores
