"""Contrasts: weighted sums of conditions, whose terms may be MNE's tags."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..formats.text import composed
from ..options.analysis import Contrasts

_LARGEST_NAVE = 2**31 - 1  # that a FIF file holds


@dataclass(frozen=True)
class Contrast:
    """A difference wave, of one participant or of the group."""

    weights: Mapping[str, float]
    values: Floats
    """The weighted sum of the averages, (channels, axis)."""
    count: int
    """The number of trials in the contrast, or of participants."""
    nave: int
    """MNE's count: how many trials would give a plain average that is as noisy."""
    errors: Floats | None = None
    """The standard error across participants, NaN where there is only one."""


class WholeName(str):
    """A term that is a condition's name in the study, and so no tag for someone who lacks it."""


def conditions_of(term: str, conditions: Collection[str]) -> list[str]:
    """The condition of that name; else those with its tags, as ``hand/left`` has ``left``."""
    if composed(term) in conditions or isinstance(term, WholeName):
        return [name for name in conditions if name == composed(term)]
    tags = set(composed(term).split("/"))
    return [name for name in conditions if tags <= set(composed(name).split("/"))]


def _by_condition(weights: Mapping[str, float], counts: Mapping[str, int]) -> dict[str, float]:
    """Each condition's weight, or nothing if a term has no trials. A tag pools its trials."""
    found: dict[str, float] = {}
    for term, weight in weights.items():
        if not (names := conditions_of(term, counts)):
            return {}
        n_trials = sum(counts[name] for name in names)
        for name in names:
            found[name] = found.get(name, 0) + weight * counts[name] / n_trials
    return found


def contrasts_of(
    values: Mapping[str, Floats], counts: Mapping[str, int], asked: Contrasts
) -> dict[str, Contrast]:
    """The contrasts that one participant's averages allow, which have ``counts`` trials."""
    found = {}
    for name, weights in asked.items():
        if by_condition := _by_condition(weights, counts):
            wave = np.sum(
                [weight * values[condition] for condition, weight in by_condition.items()], axis=0
            )
            variance = sum(
                weight**2 / counts[condition] for condition, weight in by_condition.items()
            )
            nave = max(round(min(1 / variance, _LARGEST_NAVE)), 1) if variance else 1
            found[name] = Contrast(weights, wave, sum(counts[c] for c in by_condition), nave)
    return found
