"""The search for ρ and κ."""

from dataclasses import dataclass

import numpy as np

from .. import native
from ..arrays import Bools, Floats, Ints, blocks, equal_rows, thread_map
from ..rows import Rows
from ..trials import Trials
from .consensus import cells_to_repair, dropped_trials, kappa

_STANDARD_ERRORS = 2
_PRICE_OF_A_TRIAL = 3


@dataclass(frozen=True)
class Grid:
    """What each pair of consensus (axis 0) and ρ (axis 1) would give."""

    loss: Floats
    """(κ, ρ, folds): RMS of (mean of cleaned training trials - median of held-out trials)."""
    variance: Floats
    """(κ, ρ): the variance of the mean of the cleaned trials, summed over its samples."""
    n_kept: Ints
    """(κ,)"""

    def choose(self) -> tuple[int, int]:
        """Indices of the best pair among those that cross-validation cannot tell from its minimum.

        The loss is nearly flat, so its bare minimum is noise. Within two paired standard errors of
        it we minimise variance / kept³, which has no sampling noise from the folds. This drops a
        set of trials only if their power is over five times that of the rest.
        """
        mean = self.loss.mean(axis=-1)
        if not np.isfinite(mean).any():
            return int(np.argmax(self.n_kept)), mean.shape[1] - 1
        best = np.unravel_index(np.argmin(mean), mean.shape)
        with np.errstate(invalid="ignore", divide="ignore"):
            excess = self.loss - self.loss[best]
            error = np.sqrt(excess.var(axis=-1) / max(excess.shape[-1] - 1, 1))
            plausible = excess.mean(axis=-1) <= _STANDARD_ERRORS * error
            cost = self.variance / self.n_kept[:, None].astype(float) ** _PRICE_OF_A_TRIAL
        # Of equal pairs the strictest wins, so that new trials worse than any seen are dropped.
        level, rho = np.unravel_index(np.argmin(np.where(plausible, cost, np.inf)), cost.shape)
        return int(level), int(rho)


def _repairs(trials: Trials, bad: Bools, n_interpolate: Ints, used: Bools) -> list[Rows]:
    """The data with its absent cells filled, and then with each ρ's repairs in the ``used`` trials.

    A larger ρ repairs a superset of the cells, so it only redoes the trials where they differ.
    """
    earlier = absent = trials.absent & ~trials.hopeless[:, None]
    versions = [trials.repaired(absent)]
    for rho in n_interpolate:
        cells = absent | cells_to_repair(trials, bad, rho)
        redone = used & (cells != earlier).any(axis=1)
        new = trials.repaired(cells & redone[:, None])
        versions.append(versions[-1].having(redone, new[redone]))
        earlier = cells
    return versions


def evaluate_grid(
    trials: Trials,
    bad: Bools,
    doomed: Bools,
    consensus: Floats,
    n_interpolate: Ints,
    folds: tuple[Bools, Bools],
) -> Grid:
    """Evaluate two ascending grids on ``folds``, the masks of training and held-out trials.

    ``doomed`` trials are dropped whatever κ is.

    The loss is infinite where a fold has no training trial left, and where ρ ≥ κ unless that is
    so everywhere. Held-out trials are not cleaned, but their absent cells are interpolated, as the
    median needs a value there.
    """
    n_trials, n_channels, n_times = trials.data.shape
    train, held_out = folds
    all_kept = np.array([~(doomed | dropped_trials(trials, bad, level)) for level in consensus])
    _, firsts, level_of = np.unique(all_kept.sum(axis=1), return_index=True, return_inverse=True)
    # Each level keeps the trials of the one before, so in this order it keeps the first ones.
    kept = all_kept[firsts]
    order, n_kept = np.argsort(-kept.sum(axis=0), kind="stable"), kept.sum(axis=1)
    counts = (kept.astype(float) @ train.T).astype(int)
    # Trials that train in the same folds are summed once; for K-fold these groups are the folds.
    groups, group_of = equal_rows(train.T[order]), np.empty(n_trials, int)
    for index, members in enumerate(groups):
        group_of[members] = index
    trains_in = train[:, order[[members[0] for members in groups]]]
    filled, *repairs = _repairs(trials, bad, n_interpolate, kept[-1])
    ordered = Rows.join([version[order, :, None] for version in repairs], axis=2).transposed()

    def block_sums(channels: slice) -> tuple[Floats, Floats]:
        squared, power = np.zeros((len(repairs), *counts.shape)), np.zeros((len(repairs), n_trials))
        all_medians = native.fold_medians(filled[:, channels].transposed(), held_out)
        for channel, medians in enumerate(all_medians, channels.start):
            found = native.level_errors(
                ordered[:, channel], n_kept, group_of, trains_in, counts, medians
            )
            squared += found[0]
            power += found[1]
        return squared, power

    parts = thread_map(block_sums, blocks(n_channels, 4), trials.resources.n_jobs)
    squared, power = (np.sum(sums, axis=0) for sums in zip(*parts, strict=True))
    loss = np.sqrt(squared.swapaxes(0, 1) / (n_channels * n_times))
    loss = np.where(counts[:, None] > 0, loss, np.inf)[level_of]
    n_examined = trials.examined.sum(axis=1).max()
    too_many = np.array([n_interpolate >= kappa(level, n_examined) for level in consensus])
    if not too_many.all():
        loss[too_many] = np.inf
    variance = np.array([power[:, :n].sum(axis=1) / max(n, 1) ** 2 for n in n_kept])
    return Grid(loss, variance[level_of], n_kept[level_of])
