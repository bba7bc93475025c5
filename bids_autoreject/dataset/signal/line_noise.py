"""Mains hum: at which frequency it is, and taking it out with MNE's notch filter."""

import mne
import numpy as np

from ...core.arrays import Floats, Ints
from ...notices import Notices, listing

_MAINS = (50.0, 60.0)
_PEAK_FACTOR, _SECONDS_SEARCHED, _LEAST_SECONDS = 3, 120, 2
# Where the transition band of MNE's default low-pass ends, against its edge.
_STOP_BAND = 1.25


def searched(picks: Ints, sfreq: float) -> tuple[Ints, int]:
    """The channels in which the hum is looked for, and in how many samples from the start."""
    return picks[:: 1 + len(picks) // 32], round(_SECONDS_SEARCHED * sfreq)


def _peak(start: Floats, sfreq: float) -> float | None:
    """50 or 60, if the spectrum stands clear of its flanks there in a quarter of the channels."""
    from scipy.signal import welch

    frequencies, power = welch(start, sfreq, nperseg=round(_LEAST_SECONDS * sfreq))
    heights = {}
    for mains in (mains for mains in _MAINS if mains + 1 < sfreq / 2):
        distance = np.abs(frequencies - mains)
        flanks = np.median(power[:, (distance > 2) & (distance < 6)], axis=1)
        ratios = power[:, distance <= 1].max(axis=1) / np.where(flanks > 0, flanks, np.inf)
        heights[mains] = float(np.quantile(ratios, 0.75))
    clear = [mains for mains, height in heights.items() if height > _PEAK_FACTOR]
    return max(clear, key=heights.__getitem__, default=None)


def line_frequencies(
    start: Floats,
    sfreq: float,
    declared: object,
    h_freq: float | None,
    notices: Notices,
) -> list[float]:
    """The mains frequency and those of its harmonics that the low-pass leaves.

    ``start`` is the part of the signal that is ``searched``.
    """
    found = _peak(start, sfreq)
    mains = float(declared) if isinstance(declared, int | float) and declared >= 10 else found
    if mains is None:
        notices.add(
            "no-line-noise",
            "No line noise was removed: the sidecar has no PowerLineFrequency, and the spectrum "
            "no peak at 50 or 60 Hz.",
        )
        return []
    if found and abs(found - mains) > 1:
        notices.warn(
            "line-frequency",
            f"PowerLineFrequency is {mains:g} Hz, but the spectrum peaks at {found:g} Hz, and that "
            "peak stays. Correct the sidecar.",
        )
    # A notch and its transition band must fit below half the sampling rate.
    highest = min(0.997 * sfreq / 2 - 0.5, _STOP_BAND * (h_freq or np.inf))
    frequencies: list[float] = np.arange(mains, highest, mains).tolist()
    if frequencies:
        named = listing([f"{frequency:g}" for frequency in frequencies], 50)
        notices.add("line-noise", f"Line noise was removed at {named} Hz.")
    else:
        notices.add(
            "no-line-noise",
            "No line noise was removed: the low-pass or the sampling rate leaves none at "
            f"{mains:g} Hz.",
        )
    return frequencies


def is_long_enough(n_times: int, sfreq: float) -> bool:
    """Whether a stretch can tell the hum from the frequencies beside it."""
    return n_times >= _LEAST_SECONDS * sfreq


def remove_lines(data: Floats, picks: Ints, sfreq: float, frequencies: list[float]) -> None:
    """Filter in place. Fitting sinusoids instead leaves a tenth of a hum that wanders."""
    if len(picks) and frequencies:
        data[picks] = mne.filter.notch_filter(data[picks], sfreq, frequencies, copy=False)
