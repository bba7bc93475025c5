"""Power, peaks, latencies and the bootstrap, as functions of arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from ..core.arrays import Bools, Floats, Ints, blocks

RESAMPLES = 1000
_DRAWS_AT_ONCE = 1 << 20
PADDING = 4
"""How many times their length segments are padded to, for finer bins."""


def periodogram(segments: Floats, n_fft: int) -> Floats:
    """The power at each frequency along the last axis, about the mean and under a Hann window."""
    taper = np.hanning(segments.shape[-1] + 1)[:-1]
    spectra = rfft((segments - segments.mean(axis=-1, keepdims=True)) * taper, n_fft)
    return np.asarray((spectra.real**2 + spectra.imag**2) / (taper @ taper))


def band_powers(
    trials: Floats, sfreq: float, bands: Sequence[Sequence[float]], segment: int
) -> Floats:
    """The power in each band: (..., bands) from (..., times).

    It is Welch's, with Hann segments that overlap by half or more and together cover every sample.
    """
    n_times = trials.shape[-1]
    n_segments = 1 + int(np.ceil(2 * (n_times - segment) / segment))
    n_fft = next_fast_len(PADDING * segment, real=True)
    # A frequency counts by the part of its bin that lies in the band.
    frequencies, half = rfftfreq(n_fft, 1 / sfreq)[:, None], sfreq / n_fft / 2
    low, high = np.transpose(bands)
    widths = (np.minimum(frequencies + half, high) - np.maximum(frequencies - half, low)).clip(0)
    starts = np.linspace(0, n_times - segment, n_segments).round().astype(int)
    powers = [periodogram(trials[..., start : start + segment], n_fft) @ widths for start in starts]
    return np.asarray(2 * np.mean(powers, axis=0) / sfreq)


def local_peak(waves: Floats, inside: slice, reach: int, polarity: str) -> tuple[Ints, Bools]:
    """Where each wave (..., samples) has its largest local peak ``inside``, and whether it has one.

    As in ERPLAB, a peak is beyond the next sample and the mean of ``reach`` samples on each side.
    """
    padded = np.pad(waves, [(0, 0)] * (waves.ndim - 1) + [(reach, reach)], "edge")
    beside = [padded[..., shift : shift + waves.shape[-1]] for shift in range(2 * reach + 1)]
    rivals = (
        beside[reach - 1],
        beside[reach + 1],
        sum(beside[:reach]) / reach,
        sum(beside[-reach:]) / reach,
    )
    heights = np.full(waves.shape, -np.inf)
    for sign in {"positive": [1], "negative": [-1]}.get(polarity, [1, -1]):
        is_peak = np.all([sign * waves > sign * rival for rival in rivals], axis=0)
        heights[is_peak] = sign * waves[is_peak]
    heights = heights[..., inside]
    return inside.start + heights.argmax(axis=-1), np.isfinite(heights.max(axis=-1))


def half_area_latency(waves: Floats, times: Floats, polarity: str) -> Floats:
    """The first of ``times`` by which half of each wave's area has passed; NaN if it has none."""
    sign = -1 if polarity == "negative" else 1
    heights = np.abs(waves) if polarity == "both" else np.maximum(sign * waves, 0)
    areas = np.cumsum(heights[..., 1:] + heights[..., :-1], axis=-1)
    first = np.argmax(areas >= areas[..., -1:] / 2, axis=-1)
    return np.where(areas[..., -1] > 0, times[1:][first], np.nan)


def resampled_sums(parts: Floats, strata: Sequence[Ints]) -> Floats:
    """Bootstrap the sum of (trials, columns), drawing within each stratum: (resamples, columns)."""
    # The seed is the same for every score, so that none depends on which others are asked for.
    rng = np.random.default_rng(0)
    sums = np.zeros((RESAMPLES, parts.shape[1]))
    for rows in strata:
        for some in blocks(RESAMPLES, 1 + _DRAWS_AT_ONCE // len(rows)):
            shape = some.stop - some.start, len(rows)
            # Each resample's draws are moved to a range of their own, to count all at once.
            offsets = len(rows) * np.arange(shape[0])[:, None]
            draws = rng.integers(len(rows), size=shape) + offsets
            counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(shape)
            sums[some] += counts.astype(float) @ parts[rows]
    return sums
