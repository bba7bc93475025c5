"""A regular clock from a time stamp for each sample."""

from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ...errors import AppError
from ...notices import Notices
from .timeline import Clock

# Many recorders round their stamps to this, so a step may be this much longer than another.
_TICK_SECONDS = 1.001e-3
_NEGLIGIBLE_SAMPLES = 0.1


def _centred(stretches: list[Floats]) -> tuple[Floats, Floats]:
    """Sample numbers and times, each about the mean of its own stretch."""
    samples = np.concatenate(
        [np.arange(len(stretch)) - (len(stretch) - 1) / 2 for stretch in stretches]
    )
    return np.asarray(samples, float), np.concatenate(
        [stretch - stretch.mean() for stretch in stretches]
    )


def _simplest(sfreq: float, n_times: int) -> float:
    """512 for 512.00002, so that the runs of one recorder have one rate."""
    candidates = (round(sfreq, digits) for digits in range(6))
    close = (rate for rate in candidates if abs(rate / sfreq - 1) * n_times < _NEGLIGIBLE_SAMPLES)
    return next(close, round(sfreq, 6))


def clock_of_stamps(times: Floats, path: Path, notices: Notices) -> Clock:
    """The rate that fits best, with a pause wherever the stamps jump."""
    steps = np.diff(times)
    long_step = np.quantile(steps, 0.99)
    firsts = np.flatnonzero(steps > 1.6 * long_step) + 1
    is_even = steps.min() > np.median(steps) / 2 or long_step - steps.min() <= _TICK_SECONDS
    if not (is_even and steps.min() >= 0 and long_step > 0):
        raise AppError(f"{path} has unevenly spaced time stamps. Resample it to a regular rate.")
    stretches = np.split(times, firsts)
    samples, seconds = _centred(stretches)
    sfreq = _simplest(float(samples @ samples / (samples @ seconds)), max(map(len, stretches)))
    # Onsets are counted from the first stamp of their stretch.
    drift = max(
        np.abs(stretch - stretch[0] - np.arange(len(stretch)) / sfreq).max()
        for stretch in stretches
    )
    if drift > max(long_step, _TICK_SECONDS):
        notices.warn(
            "uneven-clock",
            f"The time stamps of {path.name} drift unevenly, up to {1000 * drift:.0f} ms from a "
            f"steady {sfreq:g} Hz, so epochs may be that far from their events. Resample the "
            "recording to a regular rate.",
        )
    starts = [(int(first), float(times[first] - times[0])) for first in (0, *firsts)]
    return Clock(sfreq, len(times), tuple(starts))
