"""Channels and cells that are far larger than the other channels suggest.

One that is over its threshold need not be: the threshold may be strict, or the whole trial large.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, known_median
from ..thresholds import Threshold
from ..trials import Trials

_OVER_INTERPOLATION, _OVER_THE_MEDIAN = 1.4, 2
_TRIALS_FOR_COVARIANCE, _RIDGE = 40, 0.3


def loud_channels(fits: Sequence[Threshold | None], bad: Bools) -> Bools:
    """The channels (Q,) that are mostly ``bad``, and usually larger than their interpolation."""
    excess = [
        np.median(fit.real_ptp) / np.median(fit.interpolated_ptp) if fit and share > 0.5 else 0
        for fit, share in zip(fits, bad.mean(axis=0), strict=True)
    ]
    return np.asarray(np.array(excess) > _OVER_INTERPOLATION)


def oversized_cells(fits: Sequence[Threshold | None], trials: Trials) -> Bools:
    """Cells (N, Q) of the trials that the thresholds were fitted on."""
    present = np.where(trials.absent, np.nan, trials.ptp)
    present[trials.absent.all(axis=1)] = np.inf
    by_size = _OVER_THE_MEDIAN * known_median(present, 1)[:, None]
    if not trials.precisions:
        return np.asarray(trials.ptp > by_size)
    # A cluster of noisy channels predicts its members as large, so size alone counts too.
    expected = np.repeat(by_size, len(fits), axis=1)
    for channel, fit in enumerate(fits):
        if fit:
            rows = ~trials.absent[:, channel] & ~trials.hopeless
            expected[rows, channel] = np.minimum(expected[rows, channel], fit.interpolated_ptp)
    return np.asarray(trials.ptp > _OVER_INTERPOLATION * expected)


def noisy_by_themselves(trials: Trials) -> Bools:
    """The channels (Q,) of which the others explain far less than they do of most.

    A MEG sensor near the heart or the eyes is large, and unlike what a model of the brain predicts.
    But its neighbours see the same field, so in the data's own covariance it is not alone.
    """
    n_trials, n_channels, _ = trials.data.shape
    covariance = np.zeros((n_channels, n_channels))
    for index in range(0, n_trials, 1 + n_trials // _TRIALS_FOR_COVARIANCE):
        trial = trials.data[index].copy()
        trial -= trial.mean(axis=1, keepdims=True)
        covariance += trial @ trial.T
    present = np.diag(covariance) > 0
    if not present.any():
        return present
    ridge = _RIDGE * np.median(np.diag(covariance)[present])
    unpredicted = 1 / np.diag(np.linalg.inv(covariance + ridge * np.eye(n_channels)))
    return np.asarray(unpredicted > _OVER_THE_MEDIAN**2 * np.median(unpredicted[present]))
