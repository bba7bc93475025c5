"""The signal that all electrodes of a cap share, which any reference removes."""

import numpy as np

from ..arrays import Bools, Floats


def common_mode(trial: Floats, usable: Bools) -> Floats:
    """The mean (T,) of the middle half of a trial's ``usable`` channels (Q, T), at each sample.

    A plain mean would carry one channel's artifact into all the others.
    """
    ordered = np.sort(trial[usable], axis=0)
    if len(ordered) < 2:
        return np.zeros(trial.shape[-1])
    trimmed = len(ordered) // 4
    return np.asarray(ordered[trimmed : len(ordered) - trimmed].mean(axis=0))
