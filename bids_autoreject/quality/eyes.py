"""Warn where the eyes could pass for an effect: they behave differently between conditions."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from ..core.arrays import Bools, Floats
from ..notices import Notices
from .warnings import uneven_shares

_MANY = 0.1
_GAZE_P, _LEAST_GAZE, _LEAST_TRIALS = 0.001, 0.1, 5


@dataclass(frozen=True)
class TrialEyes:
    """What the eyes did in each of a run's trials."""

    conditions: NDArray[np.str_]
    blinks: Bools
    gaze: Mapping[str, Floats]
    """How far the eyes move in each trial, by axis, in usual saccades."""
    removed: Collection[str]
    """The kinds of event that were subtracted."""
    is_averaged: bool


def _risk(what: str, *, removed: bool, asked: bool) -> str:
    if removed:
        return "What the correction leaves may differ between them."
    advice = "" if asked else "; try --eye-artifacts auto"
    return f"A contrast between them will show the {what}{advice}."


def furthest_apart(
    conditions: NDArray[np.str_],
    gaze: Floats,
    p_limit: float = _GAZE_P,
    least_apart: float = _LEAST_GAZE,
) -> tuple[str, str, float] | None:
    """The two conditions whose gaze is furthest apart, and how far, if an F test bears that out."""
    known = np.isfinite(gaze)
    if not known.any():
        return None
    gaze = np.clip(gaze, *np.quantile(gaze[known], [0.02, 0.98]))
    groups = {str(name): gaze[known & (conditions == name)] for name in np.unique(conditions)}
    groups = {name: group for name, group in groups.items() if len(group) >= _LEAST_TRIALS}
    if len(groups) < 2:
        return None
    every, means = np.concatenate(list(groups.values())), {n: g.mean() for n, g in groups.items()}
    within = sum(group.var() * len(group) for group in groups.values())
    freedom = len(groups) - 1, len(every) - len(groups)
    ratio = (every.var() * len(every) - within) / freedom[0] / max(within / freedom[1], 1e-300)
    least, most = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
    apart = float(means[most] - means[least])
    return (
        (most, least, apart) if fdtrc(*freedom, ratio) < p_limit and apart > least_apart else None
    )


def eye_notices(runs: Sequence[TrialEyes], *, asked: bool) -> Notices:
    """The notices on the eyes in a pool. ``asked`` is whether the eyes were to be removed."""
    cut, blinks, notices = Counter[str](), Counter[str](), Notices()
    for run in runs:
        cut.update(run.conditions.tolist())
        blinks.update(run.conditions[run.blinks].tolist())
    if uneven := uneven_shares(cut, blinks):
        (most, high), (least, low) = uneven
        rates = f"{high:.0%} of {most} has a blink, but {low:.0%} of {least}"
        removed = all("blink" in run.removed for run in runs)
        risk = _risk("blinks", removed=removed, asked=asked)
        # States such as open and closed eyes differ so by design, and no average adds up the rest.
        is_expected = removed and not any(run.is_averaged for run in runs)
        tell = notices.add if is_expected else notices.concern
        tell("uneven-blinks", f"Blinks differ between conditions: {rates}. {risk}")
    if not asked and blinks.total() >= _MANY * max(cut.total(), 1):
        notices.add(
            "blinks",
            f"{blinks.total() / cut.total():.0%} of the trials have a blink, which thresholds "
            "hardly touch. --eye-artifacts auto subtracts them.",
        )
    for axis, field in (("horizontal", "horizontal"), ("vertical", "blink")):
        if not (seen := [run for run in runs if axis in run.gaze]):
            continue
        conditions = np.concatenate([run.conditions for run in seen])
        if found := furthest_apart(conditions, np.concatenate([run.gaze[axis] for run in seen])):
            risk = _risk("eyes", removed=all(field in run.removed for run in seen), asked=asked)
            notices.concern(
                "uneven-gaze",
                f"Gaze differs between conditions: the {axis} eye position in {found[0]} and in "
                f"{found[1]} is {found[2]:.0%} of a usual eye movement apart. {risk}",
            )
    return notices
