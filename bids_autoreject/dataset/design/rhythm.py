"""How events are spaced in time, which tells a machine's ticks, an experiment and chance apart."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ...core.arrays import Floats
from .events import Event

_LONGEST_BOUNCE, _OF_THE_PACE = 0.025, 0.1


def _onsets(rows: Iterable[Event]) -> Floats:
    onsets = np.array([row.onset for row in rows], float)
    return np.unique(onsets[np.isfinite(onsets)])


def _bounce(between: Floats) -> float:
    # Most gaps may be those of a bouncing trigger, so the pace is that of the longer ones.
    pace = np.quantile(between, 0.9, method="lower") if len(between) else 0
    return float(min(_LONGEST_BOUNCE, _OF_THE_PACE * pace))


def bounce_seconds(rows: Iterable[Event]) -> float:
    """The gap up to which two alike rows are one trigger that was sent twice."""
    return _bounce(np.diff(_onsets(rows)))


def gaps(rows: Iterable[Event]) -> Floats:
    """Seconds between successive onsets, of which those of a bouncing trigger are one."""
    between = np.diff(onsets := _onsets(rows))
    return np.diff(np.delete(onsets, 1 + np.flatnonzero(between <= _bounce(between))))


def usual_gap(rows: Iterable[Event]) -> float:
    """The median gap; infinite if there is none."""
    return float(np.median(found)) if len(found := gaps(rows)) else np.inf


def is_periodic(rows: Iterable[Event], share: float = 0.9) -> bool:
    """Whether this share of the gaps are the same, to 1% and a sample of a slow recorder."""
    found = gaps(rows)
    if len(found) < 3:
        return False
    period = np.median(found)
    return bool((np.abs(found - period) <= 0.01 * period + 0.008).mean() >= share)


def steadiness(rows: Iterable[Event]) -> float:
    """The share of gaps within a factor of two of the median: 0.46 by chance, near 1 for trials."""
    found = gaps(rows)
    if len(found) < 3:
        return 0.0
    return float((np.abs(np.log2(found / np.median(found))) <= 1).mean())


def switch_rate(labels: list[str]) -> float:
    """How often a label differs from the one before."""
    return sum(a != b for a, b in pairwise(labels)) / max(len(labels) - 1, 1)
