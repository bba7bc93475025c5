"""Drop the trials that add more noise to the average than they take out.

The squared standard error of the average of n trials is the sum of their powers over n². One more
trial lowers it only if its power is under twice the mean of the others'.
"""

from dataclasses import dataclass

import numpy as np

from . import native
from .arrays import Bools, Floats, Ints, blocks, equal_rows, known_median, thread_map
from .rows import Rows
from .search.folds import MIN_TRIALS
from .trials import Trials

BREAK_EVEN = 2
# The median channel tells only part of a trial's noise, so it must be further out.
MEDIAN_PRICE = 3
_LEAST_GAIN = 1.03


@dataclass(frozen=True)
class Pruning:
    """A trial goes if its mean square about ``centre`` (Q, T), after repair, is over ``limit``."""

    centre: Floats
    limit: float
    alone: bool = False
    """Whether this takes the place of the count of bad channels, κ."""


def median_trial(data: Rows, present: Bools, n_jobs: int) -> Floats:
    """Each channel's median (Q, T) over its ``present`` cells (N, Q); zero if it has none."""
    medians = np.zeros(data.shape[1:])

    def find(channels: Ints) -> None:
        if len(rows := np.flatnonzero(present[:, channels[0]])):
            medians[channels] = native.median(data[np.ix_(rows, channels)].transposed())

    parts = [alike[part] for alike in equal_rows(present.T) for part in blocks(len(alike))]
    thread_map(find, parts, n_jobs)
    return medians


def cell_powers(trials: Trials, centre: Floats, unknown: Bools) -> Floats:
    """Each cell's mean square (N, Q) about ``centre``, once the ``unknown`` ones are repaired.

    It is NaN where the channel is marked bad.
    """
    squares = np.empty(unknown.shape)

    def measure(rows: Ints, geometry: int) -> None:
        model = trials.precisions[geometry] if trials.precisions else None, trials.response
        squares[rows] = native.distances(trials.data[rows], *model, unknown[rows], centre)

    trials.in_parts(measure)
    return np.where(trials.examined, squares / centre.shape[1], np.nan)


def trial_powers(cells: Floats, *, repairable: bool) -> Floats:
    """What a trial is judged by, (N,).

    Where cells can be repaired, that is its median channel: what is local is for repair, and blinks
    are for eye correction, since dropping them would select trials by the participant's behaviour.
    """
    return known_median(cells, 1) if repairable else np.asarray(np.nanmean(cells, axis=1))


def average_noise(powers: Floats) -> float:
    """The squared standard error of the average of trials with these powers."""
    return float(powers.sum() / len(powers) ** 2) if len(powers) else np.inf


def power_limit(powers: Floats, price: float) -> float:
    """The limit that gives the most precise average; infinite if that is hardly worth a trial.

    It is at least ``price`` times the mean of what stays. At least half of the trials stay,
    as a quiet minority may be a dead amplifier.
    """
    if len(powers) <= MIN_TRIALS:
        return np.inf
    ordered, counts = np.sort(powers), np.arange(1, len(powers) + 1)
    noise = np.cumsum(ordered) / counts**2
    fewest = max(len(powers) // 2, MIN_TRIALS)
    best = fewest + int(noise[fewest:].argmin())
    if noise[-1] <= _LEAST_GAIN * noise[best]:
        return np.inf
    return float(max(price * ordered[: best + 1].mean(), ordered[best]))
