"""The warnings that a scientist should see before using a result."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..cleaning.groups import Pool
from ..cleaning.model import Model
from ..core.arrays import Bools
from ..core.repair import error_growth
from ..notices import Notices, listing
from .measures import RunResult

HEAVY_LOSS = 0.25
_UNEVEN_LOSS, _UNEVEN_P = 0.1, 0.05
_POOR_GROWTH, _POOR_SHARE = 1.2, 0.25


def assess_repairs(model: Model, pool: Pool, cells: Bools, notices: Notices) -> dict[str, Any]:
    """How often a channel is repaired from afar, because its neighbours are bad too."""
    trials = pool.trials
    growth = np.ones(cells.shape)
    for row in np.flatnonzero(cells.any(axis=1)):
        precision = (
            model.refinement.precision
            if model.refinement
            else trials.precisions[trials.geometry[row]]
        )
        unknown = np.flatnonzero(cells[row] | trials.absent[row])
        growth[row, unknown] = error_growth(precision, unknown)
    poor = cells & (growth > _POOR_GROWTH)
    # By run, since a cluster that is bad in one run of many spoils that run.
    starts = np.flatnonzero(np.diff(pool.run, prepend=-1))
    shares = np.add.reduceat(poor, starts, dtype=float) / np.diff(starts, append=len(poor))[:, None]
    often = poor.mean(axis=0) > _POOR_SHARE
    clustered = np.compress(
        often | (shares > 2 * _POOR_SHARE).any(axis=0), model.group.names
    ).tolist()
    if clustered:
        worst = max(
            np.median(growth[poor[:, c], c]) for c in map(model.group.names.index, clustered)
        )
        notices.warn(
            "clustered-bad-sensors",
            f"Clustered bad {model.group.kind} sensors: {listing(clustered)} often had bad "
            "neighbours too. That raises the predicted interpolation error up "
            f"to {worst:.1f} times "
            "that of a lone sensor, so their repair is likely to be poor.",
        )
    return {
        "MedianGrowth": float(np.median(growth[cells])),
        "LargestGrowth": float(growth[cells].max()),
        "PoorlyRepairedTrials": int(poor.any(axis=1).sum()),
        "ClusteredChannels": clustered,
    }


def _uneven_loss(cut: Counter[str], lost: Counter[str], notices: Notices) -> None:
    """A chi-squared test of equal loss, so that chance among few trials raises no alarm."""
    overall = lost.total() / cut.total()
    if len(cut) < 2 or not 0 < overall < 1:
        return
    shares = {name: lost[name] / count for name, count in cut.items()}
    statistic = sum(cut[name] * (share - overall) ** 2 for name, share in shares.items()) / (
        overall * (1 - overall)
    )
    least, most = min(shares, key=shares.__getitem__), max(shares, key=shares.__getitem__)
    if (
        shares[most] - shares[least] > _UNEVEN_LOSS
        and chdtrc(len(cut) - 1, statistic) < _UNEVEN_P
        and lost[most] > 2
    ):
        notices.warn(
            "uneven-loss",
            f"Loss differs between conditions: {shares[most]:.0%} of {most} was rejected, but "
            f"{shares[least]:.0%} of {least}. A contrast between them may be biased.",
        )


def warn_of_losses(results: list[RunResult]) -> None:
    """Warn of heavy loss in each run, and of uneven loss and unrepaired cells over all."""
    cut, lost, flagged = Counter[str](), Counter[str](), 0
    for result in results:
        conditions, share = (
            [trial.event.condition for trial in result.plan.cut],
            result.dropped.mean(),
        )
        cut.update(conditions)
        lost.update(name for name, gone in zip(conditions, result.dropped, strict=True) if gone)
        flagged += result.statuses().count("flagged")
        if share == 1:
            result.plan.notices.warn(
                "all-rejected", f"Every trial was rejected: all {len(conditions)}."
            )
        elif share > HEAVY_LOSS:
            result.plan.notices.warn(
                "heavy-loss",
                f"Heavy loss: {share:.0%} of the {len(conditions)} trials were rejected.",
            )
    if not results:
        return
    shared = Notices()
    _uneven_loss(cut, lost, shared)
    if flagged:
        kept = cut.total() - lost.total()
        shared.warn(
            "unrepaired",
            f"{flagged} of {kept} kept trials have a bad cell left unrepaired; their "
            "status is flagged.",
        )
    for result in results:
        result.plan.notices.merge(shared)
