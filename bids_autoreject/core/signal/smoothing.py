"""Fewer samples of a signal, for drawing."""

import numpy as np
from scipy.fft import dct, idct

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
