"""Work on one unbroken stretch of continuous signal, (channels, samples)."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ... import shortcuts
from ...core.arrays import Bools, Floats, Ints
from ...core.rows import Rows
from ...core.signal import faults
from ...core.signal.fir import Fir, fft_size

_CONTEXT_SECONDS = 5
_FAR = 3
"""Times the peak-to-peak value of the signal nearby."""


@dataclass(frozen=True)
class Fault:
    """A channel's flat or non-finite stretches, as rows of (start, stop) samples."""

    channel: int
    spans: Ints
    flat: bool

    def overlaps(self, starts: Floats, stops: Floats) -> Bools:
        """Which of these intervals of samples touch a stretch."""
        following = np.searchsorted(self.spans[:, 1], starts, side="right")
        return np.asarray(np.append(self.spans[:, 0], np.inf)[following] < stops)


def _spans(mask: Bools) -> Ints:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _bridge(signal: Floats, holes: Bools) -> None:
    known = np.flatnonzero(~holes)
    signal[holes] = np.interp(np.flatnonzero(holes), known, signal[known]) if len(known) else 0


def _jumps(signal: Floats, spans: Ints, reach: int) -> Bools:
    """Mark the flat ``spans`` that lie outside the range of the signal around them."""
    flat, jumps = np.zeros((2, len(signal)), bool)
    for start, stop in spans:
        flat[start:stop] = True
    for start, stop in spans:
        around = slice(max(start - reach, 0), stop + reach)
        near = signal[around][~flat[around]]
        jumps[start:stop] = near.size and not near.min() <= signal[start] <= near.max()
    return np.asarray(jumps)


def _padding(data: Floats, length: int) -> Ints:
    """How many equal samples each channel starts with, if they are far from the signal after them.

    Recorders and converters pad a run with zeros. Under a large offset, that is a step which a
    high-pass spreads over many seconds. From ``length`` samples on, it is a flat stretch anyway.
    """
    head, after = data[:, : length + 1], data[:, length : 5 * length]
    if after.shape[1] < length:
        return np.zeros(len(data), int)
    with np.errstate(invalid="ignore"):
        counts, rows = (head != head[:, :1]).argmax(axis=1), np.arange(len(data))
        step = np.abs(head[rows, counts] - head[:, 0])
        away = np.abs(np.median(after, axis=1) - head[:, 0])
        return np.asarray(counts * (np.minimum(step, away) > _FAR * np.ptp(after, axis=1)))


def bridge_faults(data: Floats, examined: Ints, sfreq: float, *, filtered: bool) -> list[Fault]:
    """Find the faults, and draw a line across those that a filter or projector would spread.

    Those are non-finite stretches in any channel, and flat stretches of ``examined`` channels that
    jump out of the signal's range, as a dropout to zero does on a large offset.
    """
    found, length = [], faults.flat_length(sfreq)
    for view in (data, data[:, ::-1]) if filtered else ():
        counts = _padding(view, length)
        for channel in np.intersect1d(np.flatnonzero(counts), examined).tolist():
            count, n_times = counts[channel], data.shape[1]
            view[channel, :count] = view[channel, count]
            span = (0, count) if view is data else (n_times - count, n_times)
            found.append(Fault(channel, np.array([span]), flat=True))
    suspects = set(np.intersect1d(np.flatnonzero(faults.may_be_flat(data, length)), examined))
    broken = faults.has_unusable(Rows.of(data))
    for channel in map(int, sorted(suspects.union(np.flatnonzero(broken)))):
        signal = data[channel]
        holes = np.zeros(len(signal), bool)
        flat = faults.flat_spans(signal, length) if channel in suspects else np.empty((0, 2), int)
        if broken[channel]:
            holes = faults.unusable(signal)
            found.append(Fault(channel, _spans(holes), flat=False))
            _bridge(signal, holes)
        if len(flat):
            found.append(Fault(channel, flat, flat=True))
            if filtered and (jumps := _jumps(signal, flat, round(_CONTEXT_SECONDS * sfreq))).any():
                _bridge(signal, jumps | holes)
    return found


@lru_cache(8)
def _fir(sfreq: float, low: float | None, high: float | None) -> Floats:
    return shortcuts.filter_kernel(sfreq, low, high)


def filter_length(sfreq: float, low: float | None, high: float | None) -> int:
    """The filter's length in samples; 0 for no filter."""
    return len(_fir(sfreq, low, high)) if low or high else 0


@lru_cache(8)
def _prepared(sfreq: float, low: float | None, high: float | None, n_fft: int) -> Fir:
    return Fir.of(_fir(sfreq, low, high), n_fft)


def band_pass(
    data: Floats, picks: Ints, sfreq: float, low: float | None, high: float | None
) -> Floats:
    """The data with MNE's default FIR filter on ``picks``, as ``raw.filter`` gives it."""
    if not (len(picks) and (length := filter_length(sfreq, low, high))):
        return data
    passed = np.empty(data.shape) if len(picks) == len(data) else data.copy()
    fir = _prepared(sfreq, low, high, fft_size(length, data.shape[1]))
    fir.apply(Rows.of(data)[picks], Rows.of(passed)[picks])
    return passed


def resample(data: Floats, triggers: Ints, ratio: Fraction) -> Floats:
    """Polyphase resampling, which keeps sample 0 at time 0; FFT padding can shift it."""
    from scipy.signal import resample_poly

    offset = data.mean(axis=1, keepdims=True)
    out: Floats = resample_poly(data - offset, *ratio.as_integer_ratio(), axis=1, padtype="edge")
    out += offset
    for row in triggers:
        out[row] = _resample_codes(data[row], float(ratio), out.shape[1])
    return out


def _resample_codes(line: Floats, ratio: float, n_out: int) -> Floats:
    """A trigger code stays a code, and a short pulse does not vanish between two samples."""
    latest = np.ceil((np.arange(n_out) + 0.5) / ratio).astype(int) - 1
    out: Floats = line[latest.clip(0, len(line) - 1)]
    # Lines rest at any value, and codes may lie below it; of two in one sample, the farther wins.
    distance = np.abs(line - np.median(line))
    onsets = np.flatnonzero((np.diff(line, prepend=np.nan) != 0) & (distance > 0))
    onsets = onsets[np.argsort(distance[onsets], kind="stable")]
    out[np.floor(onsets * ratio + 0.5).astype(int).clip(0, n_out - 1)] = line[onsets]
    return out


@dataclass(frozen=True)
class Regression:
    """Takes out of a signal its least-squares fit to reference sensors."""

    noise: Floats
    """The reference sensors' signals (references, times), standardised."""
    good: Bools
    """The samples that the fit is made on."""
    inverse: Floats

    @classmethod
    def on(cls, references: Floats, good: Bools) -> "Regression":
        """Prepare a regression on ``references``, which it changes and keeps."""
        references -= references.mean(axis=1, keepdims=True, where=good)
        sizes = references.std(axis=1, keepdims=True, where=good)
        references /= np.maximum(sizes, np.finfo(float).tiny)
        gram = (references * good) @ references.T
        return cls(references, good, np.asarray(np.linalg.pinv(gram, 1e-10, hermitian=True), float))

    def subtract(self, data: Floats, targets: Ints) -> None:
        """Subtract from the ``targets`` what the references explain, in place."""
        weights = (data[targets] * self.good) @ self.noise.T @ self.inverse
        data[targets] -= weights @ self.noise
