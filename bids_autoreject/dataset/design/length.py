"""``--tmax auto``: how long epochs should be, from the rows' durations, their pace and the words.

These rules are released, and stay as they are. The preset has its own, in ``paradigm``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import words as kinds
from .events import Event
from .rhythm import gaps
from .sifting import words
from .words import Wording

_BRIEF_SECONDS, _LEAST_IN_POWER = 1.0, 2.0
_MOST_BY_PACE, _MOST_IN_POWER, _MOST_SECONDS = 3.0, 4.0, 10.0
_LASTING_SECONDS = 2.0


@dataclass(frozen=True)
class Length:
    """The end that a task's events call for. ``why`` completes "because"."""

    tmax: float
    why: str
    lasts: bool = False
    """Whether the rows themselves say that a trial goes on for seconds."""
    in_power: bool = False
    """Whether the effect is likely to be a change of power, which an average does not show."""


def tenths(seconds: float) -> float:
    """A time rounded down to a tenth of a second, unless it is nearly the next."""
    return math.floor(10 * seconds + 0.2) / 10


def without_answers(rows: list[Event]) -> list[Event]:
    """The rows without the participant's answers, which come in the middle of a trial."""
    others = [row for row in rows if not kinds.RESPONSE.search(words(row.condition))]
    return others if len(others) >= max(len(rows) / 4, 2) else rows


def trial_length(runs: Sequence[list[Event]], wording: Wording) -> Length:
    """How long trials should be, judged from some runs' rows, whose times are in seconds."""
    runs = [without_answers(rows) for rows in runs]
    between = np.concatenate([np.empty(0), *map(gaps, runs)])
    pace = float(np.quantile(between, 0.75)) if len(between) else math.inf
    durations = np.array([row.duration for rows in runs for row in rows])
    # A duration that runs on over the next trials is in another unit, or means something else.
    plausible = durations[(durations > 0.1) & (durations <= 1.5 * pace)]
    duration = float(np.quantile(plausible, 0.5)) if len(plausible) > len(durations) / 4 else 0
    brief = wording.find(kinds.BRIEF, in_conditions=False) or wording.find(kinds.QUICK)
    slow = wording.find(kinds.STEADY_STATE, in_conditions=False) or wording.find(kinds.IN_POWER)
    if brief and not wording.find(kinds.IN_POWER, in_conditions=False):
        return Length(_BRIEF_SECONDS, f'"{brief}" names a response that is over within a second')
    if duration >= _LASTING_SECONDS:
        in_power = bool(slow or wording.find(kinds.STEADY_STATE)) or duration >= _MOST_IN_POWER
        why = f"its trials last {duration:.3g} s"
        return Length(tenths(min(duration, _MOST_SECONDS)), why, lasts=True, in_power=in_power)
    coming = f"its trials come about every {pace:.2g} s" if len(between) else "its trials are rare"
    if slow:
        tmax = tenths(min(max(pace, _LEAST_IN_POWER), _MOST_IN_POWER))
        return Length(tmax, f'"{slow}" names an effect that lasts, and {coming}', in_power=True)
    if (by_pace := min(pace, _MOST_BY_PACE)) < max(duration, _BRIEF_SECONDS):
        if duration > _BRIEF_SECONDS:
            return Length(tenths(duration), f"its trials last {duration:.3g} s")
        return Length(_BRIEF_SECONDS, f"{coming}, and late responses take a second")
    return Length(tenths(by_pace), coming)
