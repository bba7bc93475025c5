"""Whether the refined repairs help a recording, judged on trials that they were not learned on."""

from dataclasses import replace

import numpy as np

from .. import native
from ..arrays import Bools, Floats, Ints, thread_map
from ..pruning import (
    MEDIAN_PRICE,
    average_noise,
    cell_powers,
    power_limit,
    trial_powers,
)
from ..refine import FirstStage, fit_refinement
from ..sensors.sources import Brain
from ..trials import Trials
from .folds import MIN_TRIALS

_MOST_TEACHERS = 150
# The refined repairs touch far fewer good cells, which is worth this much noise.
_ALLOWANCE = 0.95


def _signal_kept(trials: Trials, cells: Bools, dropped: Bools, brain: Brain) -> Floats:
    """Each trial's share (N,) of a signal from the brain that the repair of ``cells`` leaves."""
    wanted, lost = cells & ~dropped[:, None], np.empty(len(cells))
    unknown = (cells | trials.absent) & wanted.any(axis=1, keepdims=True)
    pairs = [(precision, precision @ brain.gram) for precision in trials.precisions]

    def measure(rows: Ints, geometry: int) -> None:
        lost[rows] = native.traces_lost(*pairs[geometry], unknown[rows], wanted[rows])

    trials.in_parts(measure)
    return np.asarray(1 - lost / np.trace(brain.gram))


def _signal_over_noise(gains: Floats, powers: Floats, kept: Bools) -> float:
    if not kept.any():
        return 0
    return float(gains[kept].mean() ** 2 / average_noise(np.nanmean(powers[kept], axis=1)))


def refinement_helps(
    trials: Trials, first: FirstStage, brain: Brain, centre: Floats, powers: Floats, *, prune: bool
) -> bool:
    """Clean the odd trials as the even ones teach, and the reverse; compare that with local.

    Noise is measured about ``centre`` (Q, T), the median trial. ``powers`` (N, Q) are the cells'
    after the local repairs.
    """
    halves = [np.arange(start, len(first.dropped), 2) for start in (0, 1)]
    teachers = [half[~first.dropped[half]] for half in halves]
    if min(map(len, teachers)) < MIN_TRIALS:
        return False
    gains = _signal_kept(trials, first.repaired, first.dropped, brain)
    local, gains, powers = (gains, powers), gains.copy(), powers.copy()

    dropped, cerebral = np.zeros((2, len(gains)), bool)
    # The halves go side by side, so that one's threads work while the other solves and sorts.
    shared = replace(
        trials, resources=replace(trials.resources, n_jobs=max(trials.resources.n_jobs // 2, 1))
    )

    def clean(half: int) -> None:
        rows, others = halves[half], teachers[1 - half]
        others = others[:: 1 + len(others) // _MOST_TEACHERS]
        model, _ = fit_refinement(shared.subset(others), first.subset(others), brain)
        repairing = model.repairing(shared.subset(rows))
        cells, dropped[rows], cerebral[rows] = model.flag(repairing, first.suspect[rows])
        unknown = (cells | repairing.absent) & ~dropped[rows, None]
        powers[rows] = cell_powers(repairing, centre, unknown)
        gains[rows] = _signal_kept(repairing, cells, dropped[rows], brain)

    thread_map(clean, (0, 1), trials.resources.n_jobs)
    kept, sizes = ~dropped, trial_powers(powers, repairable=True)
    if prune:
        kept &= sizes <= power_limit(sizes[kept], MEDIAN_PRICE)
    # Without labels a rare response counts as noise, and local would score by removing it.
    ours = _signal_over_noise(gains, powers, kept & ~cerebral)
    return ours >= _ALLOWANCE * _signal_over_noise(*local, ~first.dropped & ~cerebral)
