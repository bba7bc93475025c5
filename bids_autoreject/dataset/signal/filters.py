"""Work on one unbroken stretch of continuous signal, (channels, samples)."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import mne
import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ...core import faults
from ...core.arrays import Bools, Floats, Ints, blocks, thread_map

_SAMPLES_PER_CALL = 1 << 18
_LEAST_BLOCK = 1 << 14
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


def bridge_faults(data: Floats, examined: Ints, sfreq: float, *, filtered: bool) -> list[Fault]:
    """Find the faults, and draw a line across those that a filter or projector would spread.

    Those are non-finite stretches in any channel, and flat stretches of ``examined`` channels that
    jump out of the signal's range, as a dropout to zero does on a large offset.
    """
    found, length = [], faults.flat_length(sfreq)
    suspects = set(np.flatnonzero(faults.may_be_flat(data, length))) & set(examined)
    for channel, signal in enumerate(data):
        holes = np.zeros(len(signal), bool)
        flat = faults.flat_spans(signal, length) if channel in suspects else np.empty((0, 2), int)
        if faults.unusable(np.array([signal.min(), signal.max()])).any():
            holes = faults.unusable(signal)
            found.append(Fault(channel, _spans(holes), flat=False))
            _bridge(signal, holes)
        if len(flat):
            found.append(Fault(channel, flat, flat=True))
            if filtered and (jumps := _jumps(signal, flat, round(_CONTEXT_SECONDS * sfreq))).any():
                _bridge(signal, jumps | holes)
    return found


def _chunks(data: Floats, picks: Ints, padding: int = 0) -> list[Ints]:
    """An even number of rows where they fit, as the FFT takes two at a time."""
    size = 2 * max(1, _SAMPLES_PER_CALL // (data.shape[1] + padding) // 2)
    return [picks[part] for part in blocks(len(picks), size)]


@lru_cache(8)
def _fir(sfreq: float, low: float | None, high: float | None) -> Floats:
    return np.asarray(mne.filter.create_filter(None, sfreq, low, high))


def band_pass(
    data: Floats, picks: Ints, sfreq: float, low: float | None, high: float | None, n_jobs: int
) -> bool:
    """Apply MNE's default FIR filter in place; return whether the signal is as long as the filter.

    The result is that of ``raw.filter``, several times sooner: the filter is designed once, and
    channels are transformed together.
    """
    if not (low or high):
        return True
    fir = _fir(sfreq, low, high)
    n_times, half = data.shape[1], len(fir) // 2
    mirrored = min(half, n_times - 1)
    # Overlap-save, in blocks that fit the cache; scipy's oaconvolve picks ones that do not.
    n_blocks = math.ceil(n_times / max(4 * len(fir), _LEAST_BLOCK))
    step = math.ceil(n_times / n_blocks)
    n_fft = next_fast_len(step + 2 * half, real=True)
    response = rfft(fir, n_fft)

    def run(rows: Ints) -> None:
        padded = np.zeros((len(rows), (n_blocks - 1) * step + n_fft))
        padded[:, half - mirrored : half + n_times + mirrored] = np.pad(
            data[rows], [(0, 0), (mirrored, mirrored)], "reflect", reflect_type="odd"
        )
        for start in range(0, n_times, step):
            block = irfft(rfft(padded[:, start : start + n_fft]) * response, n_fft)
            data[rows, start : start + step] = block[:, 2 * half :][:, : min(step, n_times - start)]

    thread_map(run, _chunks(data, picks, len(fir)), n_jobs)
    return bool(data.shape[1] >= len(fir))


def resample(data: Floats, triggers: Ints, ratio: Fraction, n_jobs: int) -> Floats:
    """Polyphase resampling, which keeps sample 0 at time 0; FFT padding can shift it."""
    from scipy.signal import resample_poly

    out = np.empty((len(data), math.ceil(data.shape[1] * ratio)))

    def run(rows: Ints) -> None:
        offset = data[rows].mean(axis=1, keepdims=True)
        out[rows] = offset + resample_poly(
            data[rows] - offset, *ratio.as_integer_ratio(), axis=1, padtype="edge"
        )

    thread_map(run, _chunks(data, np.setdiff1d(np.arange(len(data)), triggers)), n_jobs)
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


def regress_out(data: Floats, targets: Ints, references: Ints, good: Bools) -> None:
    """Subtract from ``targets`` their least-squares fit to ``references`` on ``good`` samples."""
    noise = data[references] - data[references][:, good].mean(axis=1, keepdims=True)
    noise /= np.maximum(noise[:, good].std(axis=1, keepdims=True), np.finfo(float).tiny)
    fitted = noise * good
    weights = np.linalg.pinv(fitted @ fitted.T, rcond=1e-10, hermitian=True) @ (fitted @ data.T)
    for row in targets:
        data[row] -= weights[:, row] @ noise
