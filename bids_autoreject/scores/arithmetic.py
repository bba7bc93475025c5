"""Power in a band, latencies and the bootstrap, as functions of arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from ..core.arrays import Floats, Ints, blocks

RESAMPLES = 1000
_DRAWS_AT_ONCE = 1 << 20
_PADDING = 4


def band_power(trials: Floats, sfreq: float, band: Sequence[float], segment: int) -> Floats:
    """The power in a band, averaged over channels: (trials,) from (trials, channels, times).

    It is Welch's, with Hann segments that overlap by half or more and together cover every sample.
    """
    n_times = trials.shape[-1]
    n_segments = 1 + int(np.ceil(2 * (n_times - segment) / segment))
    n_fft, taper = next_fast_len(_PADDING * segment, real=True), np.hanning(segment + 1)[:-1]
    # A frequency counts by the part of its bin that lies in the band.
    frequencies, half = rfftfreq(n_fft, 1 / sfreq), sfreq / n_fft / 2
    widths = np.minimum(frequencies + half, band[1]) - np.maximum(frequencies - half, band[0])
    inside, total = widths > 0, np.zeros(len(trials))
    for start in np.linspace(0, n_times - segment, n_segments).round().astype(int):
        part = trials[..., start : start + segment]
        spectra = rfft((part - part.mean(axis=-1, keepdims=True)) * taper, n_fft)[..., inside]
        total += ((spectra.real**2 + spectra.imag**2) @ widths[inside]).mean(axis=1)
    return np.asarray(2 * total / (n_segments * sfreq * (taper @ taper)))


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
