"""Smoother signals: fewer samples for drawing, and the slow part of a trial."""

import numpy as np
from scipy.fft import dct, dst, idct, idst

from ..arrays import Floats


def fewer_samples(values: Floats, most: int) -> Floats:
    """The signals at ``fewer_times``, without the frequencies that so few samples cannot hold.

    Were samples merely skipped, those frequencies would be drawn as slow waves that are not there.
    """
    if (n_times := values.shape[-1]) <= most:
        return values
    return np.asarray(
        idct(dct(values, norm="ortho")[..., :most], norm="ortho") * np.sqrt(most / n_times)
    )


def fewer_times(times: Floats, most: int) -> Floats:
    """The middles of ``most`` equal parts of the span that these samples stand for."""
    if len(times) <= most:
        return times
    return np.asarray(
        times[0] + (times[1] - times[0]) * ((np.arange(most) + 0.5) * len(times) / most - 0.5)
    )


def low_pass_gains(frequencies: float | Floats, edges: tuple[float, float]) -> Floats:
    """The share that ``low_passed`` keeps of each frequency: half a cosine between the edges."""
    return np.asarray(np.sin(np.pi / 2 * np.interp(frequencies, edges, [1, 0])) ** 2)


def low_passed(values: Floats, sfreq: float, edges: tuple[float, float]) -> Floats:
    """Short signals (..., T) with all below the lower edge in Hz, and nothing above the upper.

    Each is continued by its reflection about its ends, which thus keep their values.
    """
    if (n_times := values.shape[-1]) < 3:
        return values
    line = values[..., :1] + np.linspace(0, 1, n_times) * (values[..., -1:] - values[..., :1])
    frequencies = np.arange(1, n_times - 1) * sfreq / (2 * (n_times - 1))
    gains = low_pass_gains(frequencies, edges)
    line[..., 1:-1] += idst(gains * dst((values - line)[..., 1:-1], type=1), type=1)
    return np.asarray(line)
