"""Flat and non-finite signal, which an upper threshold cannot see."""

import numpy as np

from .. import native
from ..arrays import Bools, Floats, Ints
from ..rows import Rows

# Squares and sums of anything larger overflow, or the saved single-precision file does.
_LARGEST_SAMPLE = 1e30
_FLAT_RATIO = 1e-6
_LEAST_PULSES = 3
_DEAD_RATIO, _DEAD_VOLTS, _LEAST_DEAD, _TRIALS_SCREENED = 0.08, 5e-6, 0.1, 20


def unusable(values: Floats) -> Bools:
    """A mask of the values that are NaN, infinite, or too large to compute with."""
    return ~(np.abs(values) < _LARGEST_SAMPLE)


def has_unusable(signals: Rows) -> Bools:
    """Which signals hold such a value."""
    return np.asarray(unusable(np.array(native.extremes(signals))).any(axis=0))


def flat_length(sfreq: float) -> int:
    """How many equal samples in a row make a flat stretch: 0.2 s, and at least 20."""
    return max(20, round(0.2 * sfreq))


def flat_spans(signal: Floats, length: int) -> Ints:
    """Rows of (start, stop) for the stretches of at least ``length`` equal samples."""
    is_repeat = np.zeros(len(signal) + 1, bool)
    np.equal(signal[1:], signal[:-1], out=is_repeat[1:-1])
    spans = np.flatnonzero(is_repeat[1:] != is_repeat[:-1]).reshape(-1, 2)
    return np.asarray(spans[spans[:, 1] - spans[:, 0] >= length - 1] + [0, 1])


def may_be_flat(signals: Floats, length: int) -> Bools:
    """A cheap screen along the last axis that passes every signal with a flat stretch."""
    probes = signals[..., :: max(1, length // 3)]
    same = probes[..., 1:] == probes[..., :-1]
    return np.asarray((same[..., 1:] & same[..., :-1]).any(axis=-1))


def flat_cells(data: Rows, ptp: Floats, examined: Bools, suspects: Bools, length: int) -> Bools:
    """Cells (N, Q) of nothing but rounding noise, and the ``suspects`` that hold a flat stretch."""
    alive = ptp[examined & (ptp > 0)]
    flat = ptp <= (_FLAT_RATIO * np.median(alive) if alive.size else 0)
    for trial, channel in np.argwhere(suspects & ~flat):
        flat[trial, channel] = len(flat_spans(data[trial, channel].copy(), length)) > 0
    return flat & examined


def dead_cells(data: Rows) -> Bools:
    """The cells (N, Q) of one type that hold only the amplifier's noise.

    They are tiny beside the usual cell, and so are many of their channel's. An electrode next to
    the reference is small too, but spans more than a few µV.
    """
    dead = np.zeros(data.shape[:2], bool)
    with np.errstate(invalid="ignore"):
        low, high = native.extremes(data[:: 1 + len(data) // _TRIALS_SCREENED])
        if not (is_alive := high - low > 0).any():
            return dead
        limit = min(_DEAD_RATIO * float(np.median((high - low)[is_alive])), _DEAD_VOLTS)
        if len(suspects := np.flatnonzero((high - low < limit).any(axis=0))):
            low, high = native.extremes(data[:, suspects])
            dead[:, suspects] = high - low < limit
    return np.asarray(dead & (dead.mean(axis=0) >= _LEAST_DEAD))


def switched_off(flat: Bools) -> Bools:
    """The ``flat`` cells (N, Q) that look like those of contacts while they stimulate.

    A few contacts stimulate at a time, each for a series of pulses. This goes by the signal alone,
    because the stimulated site is often the trial's condition.
    """
    few_at_once = flat.sum(axis=1) <= max(2, flat.shape[1] // 4)
    candidates = flat & few_at_once[:, None]
    return np.asarray(candidates & (candidates.sum(axis=0) >= _LEAST_PULSES))
