"""The search for ρ and κ."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .arrays import Bools, Floats, Ints, Scratch, blocks, equal_rows, thread_map
from .consensus import cells_to_repair, dropped_trials, kappa
from .medians import median_of_rows
from .trials import Trials

_STANDARD_ERRORS = 2
_PRICE_OF_A_TRIAL = 3

_Cells = tuple[Ints, Ints, Floats]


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


def _repaired_values(trials: Trials, cells: Bools) -> _Cells:
    """Channel, trial and new samples of every cell, in order of channel; zero without geometry."""
    channels, rows = np.nonzero(cells.T)
    slot = np.cumsum(cells.T).reshape(cells.T.shape) - 1
    values = np.zeros((len(rows), trials.data.shape[-1]))
    for trial, channel, new in trials.repairs(cells):
        values[slot[channel, trial]] = new
    return channels, rows, values


def _patch(block: Floats, rows: slice, cells: _Cells, centre: Floats) -> None:
    channels, trials, values = cells
    span = slice(*np.searchsorted(channels, [rows.start, rows.stop]))
    local = channels[span] - rows.start
    block[local, trials[span]] = values[span] - centre[local]


def evaluate_grid(
    trials: Trials,
    bad: Bools,
    doomed: Bools,
    consensus: Floats,
    n_interpolate: Ints,
    folds: tuple[Bools, Bools],
    n_jobs: int = 1,
) -> Grid:
    """Evaluate two ascending grids on ``folds``, the masks of training and held-out trials.

    ``doomed`` trials are dropped whatever κ is.

    The loss is infinite where a fold has no training trial left, and where ρ ≥ κ unless that is
    so everywhere. Held-out trials are not cleaned, but their absent cells are interpolated, as the
    median needs a value there.
    """
    n_channels, _, n_times = trials.data.shape
    train, held_out = folds
    all_kept = np.array([~(doomed | dropped_trials(trials, bad, level)) for level in consensus])
    kept, level_of = np.unique(all_kept, axis=0, return_inverse=True)
    counts = train.astype(float) @ kept.T
    absent = trials.absent & ~trials.hopeless[:, None]
    # A larger ρ repairs a superset of the cells, so it only redoes the trials where they differ.
    fills = [absent, *(absent | cells_to_repair(trials, bad, rho) for rho in n_interpolate)]
    fills[1:] = [new & (new != old).any(axis=1, keepdims=True) for old, new in pairwise(fills)]
    filled, *repairs = thread_map(lambda c: _repaired_values(trials, c), fills[::-1], n_jobs)[::-1]
    # Trials that train in the same folds are summed once; for K-fold these groups are the folds.
    groups = equal_rows(train.T)
    trains_in = train[:, [group[0] for group in groups]].astype(float)
    spans = [slice(g[0], g[-1] + 1) if g[-1] - g[0] < len(g) else g for g in groups]
    weights = [kept[:, group].astype(float) for group in groups]
    scale = 1 / np.maximum(counts, 1)[:, None, :, None]

    scratch = Scratch()

    def block_sums(rows: slice) -> tuple[Floats, Floats]:
        block = scratch("block", *trials.data[rows].shape)
        block[:] = trials.data[rows]
        sums = scratch("sums", len(groups), len(block), len(kept), n_times)
        means = scratch("means", len(train), *sums.shape[1:])
        _patch(block, rows, filled, np.zeros((len(block), n_times)))
        medians = np.array([median_of_rows(block[:, fold], scratch) for fold in held_out])
        centre = medians.mean(axis=0)
        block -= centre[:, None]
        medians -= centre
        squared, power = [], []
        for cells in repairs:
            _patch(block, rows, cells, centre)
            for weight, span, out in zip(weights, spans, sums, strict=True):
                np.matmul(weight, block[:, span], out=out)
            np.matmul(trains_in, sums.reshape(len(sums), -1), out=means.reshape(len(means), -1))
            means *= scale
            means -= medians[:, :, None]
            squared.append(np.vecdot(means, means).sum(axis=1).T)
            power.append(np.vecdot(block, block).sum(axis=0))
        return np.stack(squared, axis=1), np.stack(power, axis=1)

    squared, power = zip(*thread_map(block_sums, blocks(n_channels), n_jobs), strict=True)
    loss = np.sqrt(np.sum(squared, axis=0) / (n_channels * n_times))
    loss = np.where(counts.T[:, None] > 0, loss, np.inf)[level_of]
    n_examined = trials.examined.sum(axis=1).max()
    too_many = np.array([n_interpolate >= kappa(level, n_examined) for level in consensus])
    if not too_many.all():
        loss[too_many] = np.inf
    n_kept = kept.sum(axis=1)
    variance = kept @ np.sum(power, axis=0) / np.maximum(n_kept, 1)[:, None] ** 2
    return Grid(loss, variance[level_of], n_kept[level_of])
