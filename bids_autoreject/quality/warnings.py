"""The warnings that a scientist should see before using a result."""

from collections import Counter

import numpy as np
from scipy.special import chdtrc

from ..cleaning.repairs import Repairs
from ..core.arrays import Floats
from ..core.sensors.repair import error_growth
from ..notices import Notice, Notices, listing
from ..results.parts import RepairQuality

HEAVY_LOSS = 0.25
_MANY_SPOILED = 0.1
_UNEVEN_LOSS, _UNEVEN_P = 0.1, 0.05
_POOR_GROWTH, _POOR_SHARE = 1.2, 0.25


def _growth(repairs: Repairs) -> Floats:
    """Each cell's predicted error, over what it would be if it were the trial's only repair."""
    growth = np.ones(repairs.cells.shape)
    for trial_growth, unknown in zip(growth, repairs.unknown, strict=True):
        if unknown.any():
            trial_growth[unknown] = error_growth(repairs.precision, np.flatnonzero(unknown))
    return growth


def assess_repairs(
    runs: list[Repairs], *, is_after_sss: bool = False
) -> tuple[RepairQuality, Notices]:
    """How often a channel is repaired from afar, because its neighbours are bad too."""
    group, notices = runs[0].group, Notices()
    cells = np.concatenate([run.cells for run in runs])
    growth = np.concatenate([_growth(run) for run in runs])
    poor = cells & (growth > _POOR_GROWTH)
    often = poor.mean(axis=0) > _POOR_SHARE
    # A cluster that is bad in one run of many still spoils that run.
    for in_run in np.split(poor, np.cumsum([len(run.cells) for run in runs[:-1]], dtype=int)):
        often |= in_run.mean(axis=0) > 2 * _POOR_SHARE
    # SSS leaves no sensor a signal of its own, so neighbours then cross their thresholds together.
    if clustered := [] if is_after_sss else np.compress(often, group.names).tolist():
        worst = max(np.median(growth[poor[:, column], column]) for column in np.flatnonzero(often))
        notices.concern(
            "clustered-bad-sensors",
            f"Clustered bad {group.kind} sensors: {listing(clustered)} often had bad "
            "neighbours too. That raises the predicted interpolation error up to "
            f"{worst:.1f} times that of a lone sensor, so their repair is likely to be poor.",
        )
    figures = RepairQuality(
        median_growth=float(np.median(growth[cells])),
        largest_growth=float(growth[cells].max()),
        poorly_repaired_trials=int(poor.any(axis=1).sum()),
        clustered_channels=clustered,
    )
    return figures, notices


def uneven_shares(cut: Counter[str], hit: Counter[str]) -> list[tuple[str, float]]:
    """The conditions with the highest and lowest share of trials ``hit``, if those really differ.

    A chi-squared test of equal shares keeps chance among few trials from raising an alarm.
    """
    overall = hit.total() / max(cut.total(), 1)
    if len(cut) < 2 or not 0 < overall < 1:
        return []
    shares = {name: hit[name] / count for name, count in cut.items()}
    spread = sum(cut[name] * (share - overall) ** 2 for name, share in shares.items())
    p_value = chdtrc(len(cut) - 1, spread / (overall * (1 - overall)))
    least, most = min(shares, key=shares.__getitem__), max(shares, key=shares.__getitem__)
    if shares[most] - shares[least] > _UNEVEN_LOSS and p_value < _UNEVEN_P and hit[most] > 2:
        return [(most, shares[most]), (least, shares[least])]
    return []


def of_run(statuses: tuple[str, ...]) -> list[Notice]:
    """Warn of heavy loss."""
    count, notices = len(statuses), Notices()
    share = statuses.count("rejected") / count
    if share == 1:
        notices.warn("all-rejected", f"Every trial was rejected: all {count}.")
    elif share > HEAVY_LOSS:
        notices.warn("heavy-loss", f"Heavy loss: {share:.0%} of the {count} trials were rejected.")
    return notices


def of_pool(trials: list[tuple[str, str]], n_spoiled: int = 0) -> Notices:
    """Warn of uneven loss and of unrepaired cells, from each trial's condition and status.

    The skipped trials among them are those that were lost to the dataset's marks.
    ``n_spoiled`` of the flagged trials hold a real fault. The others are only over a strict
    threshold, which is so common and so harmless that a warning would teach people to ignore it.
    """
    cut, notices = Counter(condition for condition, _ in trials), Notices()
    lost = Counter(condition for condition, status in trials if status in ("rejected", "skipped"))
    fate = "rejected or marked bad" if any(s == "skipped" for _, s in trials) else "rejected"
    if uneven := uneven_shares(cut, lost):
        (most, high), (least, low) = uneven
        notices.concern(
            "uneven-loss",
            f"Loss differs between conditions: {high:.0%} of {most} was {fate}, but "
            f"{low:.0%} of {least}. A contrast between them may be biased.",
        )
    if flagged := sum(status == "flagged" for _, status in trials):
        kept = cut.total() - lost.total()
        count = (
            f"{flagged} of {kept} kept trials have a bad cell left unrepaired; their status is "
            "flagged."
        )
        if n_spoiled > max(_MANY_SPOILED * kept, 2):
            notices.concern(
                "unrepaired",
                f"{count} In {n_spoiled}, that cell is far larger than the other channels, or "
                "flat. Look at them in the report; a lower --consensus would reject them.",
            )
        else:
            notices.add("unrepaired", count)
    return notices
