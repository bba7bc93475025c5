"""Work on one unbroken stretch of continuous signal, (channels, samples)."""

import math
from dataclasses import dataclass
from fractions import Fraction

import mne
import numpy as np

from ..core import faults
from ..core.arrays import Bools, Floats, Ints, blocks, thread_map

_SAMPLES_PER_CALL = 1 << 21
_CONTEXT_SECONDS = 5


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


def _jumps(signal: Floats, flat: Bools, reach: int) -> Bools:
    """The flat stretches that lie outside the range of the signal around them."""
    jumps = np.zeros_like(flat)
    for start, stop in _spans(flat):
        around = slice(max(start - reach, 0), stop + reach)
        near, levels = signal[around][~flat[around]], signal[start:stop]
        jumps[start:stop] = near.size and (levels.min() < near.min() or levels.max() > near.max())
    return jumps


def bridge_faults(data: Floats, examined: Ints, sfreq: float, *, filtered: bool) -> list[Fault]:
    """Find the faults, and draw a line across those that a filter or projector would spread.

    Those are non-finite stretches in any channel, and flat stretches of ``examined`` channels that
    jump out of the signal's range, as a dropout to zero does on a large offset.
    """
    found, length = [], faults.flat_length(sfreq)
    suspects = set(np.flatnonzero(faults.may_be_flat(data, length))) & set(examined)
    for channel, signal in enumerate(data):
        holes = np.zeros(len(signal), bool)
        flat = faults.flat_samples(signal, length) if channel in suspects else holes
        if faults.unusable(np.array([signal.min(), signal.max()])).any():
            holes = faults.unusable(signal)
            found.append(Fault(channel, _spans(holes), flat=False))
            _bridge(signal, holes)
        if flat.any():
            found.append(Fault(channel, _spans(flat), flat=True))
            if filtered and (jumps := _jumps(signal, flat, round(_CONTEXT_SECONDS * sfreq))).any():
                _bridge(signal, jumps | holes)
    return found


def _chunks(data: Floats, picks: Ints, n_jobs: int) -> list[Ints]:
    size = max(1, min(_SAMPLES_PER_CALL // data.shape[1], math.ceil(len(picks) / n_jobs)))
    return [picks[part] for part in blocks(len(picks), size)]


def band_pass(
    data: Floats, picks: Ints, sfreq: float, low: float | None, high: float | None, n_jobs: int
) -> None:
    """MNE's default FIR filter, in place."""

    def run(rows: Ints) -> None:
        data[rows] = mne.filter.filter_data(data[rows], sfreq, low, high, copy=False)

    if low or high:
        thread_map(run, _chunks(data, picks, n_jobs), n_jobs)


def resample(data: Floats, triggers: Ints, ratio: Fraction, n_jobs: int) -> Floats:
    """Polyphase resampling, which keeps sample 0 at time 0; FFT padding can shift it."""
    from scipy.signal import resample_poly

    out = np.empty((len(data), math.ceil(data.shape[1] * ratio)))

    def run(rows: Ints) -> None:
        offset = data[rows].mean(axis=1, keepdims=True)
        out[rows] = offset + resample_poly(
            data[rows] - offset, *ratio.as_integer_ratio(), axis=1, padtype="edge"
        )

    thread_map(run, _chunks(data, np.setdiff1d(np.arange(len(data)), triggers), n_jobs), n_jobs)
    # A trigger code must stay a code, and a short pulse must not vanish between two samples.
    edges = (
        np.ceil((np.arange(out.shape[1]) - 0.5) / float(ratio))
        .clip(0, data.shape[1] - 1)
        .astype(int)
    )
    for row in triggers:
        out[row] = np.maximum.reduceat(data[row], edges)
    return out


def regress_out(data: Floats, targets: Ints, references: Ints, good: Bools) -> None:
    """Subtract from ``targets`` their least-squares fit to ``references`` on ``good`` samples."""
    noise = data[references] - data[references][:, good].mean(axis=1, keepdims=True)
    noise /= np.maximum(noise[:, good].std(axis=1, keepdims=True), np.finfo(float).tiny)
    fitted = noise * good
    weights = np.linalg.pinv(fitted @ fitted.T, rcond=1e-10, hermitian=True) @ (fitted @ data.T)
    for row in targets:
        data[row] -= weights[:, row] @ noise
