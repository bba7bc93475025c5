"""The paper's decision rule: κ decides which trials go, ρ which cells are repaired."""

import numpy as np

from ..arrays import Bools, Ints
from ..trials import MIN_DONORS, Trials


def kappa(consensus: float, n_channels: int | Ints) -> Ints:
    """The number of bad channels at which a trial is dropped."""
    # The rounding keeps 0.3 × 10 = 3.0000000000000004 from becoming 4.
    count = np.ceil(np.round(consensus * np.asarray(n_channels), 9))
    return np.asarray(count, dtype=np.int64)


def dropped_trials(trials: Trials, bad: Bools, consensus: float) -> Bools:
    """Trials (N,) with at least κ bad cells, or with broken cells beyond repair."""
    limit = kappa(consensus, trials.examined.sum(axis=1))
    return np.asarray(trials.hopeless | (bad.sum(axis=1) >= limit))


def cells_to_repair(trials: Trials, bad: Bools, n_interpolate: int) -> Bools:
    """Every broken cell, and in each trial the ρ other bad cells of largest peak-to-peak."""
    if not trials.precisions:
        return np.zeros_like(bad)
    high = bad & ~trials.broken
    room = np.minimum(n_interpolate, (~trials.absent).sum(axis=1) - MIN_DONORS)
    crowded = np.flatnonzero(high.sum(axis=1) > room)
    sizes = np.where(high[crowded], -trials.ptp[crowded], np.inf)
    order = np.argsort(sizes, axis=1, kind="stable")
    high[crowded[:, None], order] &= np.arange(bad.shape[1]) < room[crowded, None]
    return np.asarray((high | trials.broken) & ~trials.hopeless[:, None])
