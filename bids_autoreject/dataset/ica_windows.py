"""Read windows from all over some runs in the band that ICLabel expects, to fit ICA on."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from ..core.arrays import Floats, Ints, by_key
from ..notices import Notices
from ..options.settings import Settings
from .filtering import Filtered, Filtering, of_types
from .plan import RunPlan
from .sketching import projector
from .workspace import Workspace

BAND = 1.0, 100.0
MOST_SAMPLES = 76_000
_SECONDS, _LEAST_RATE = 2, 250

_Place = tuple[int, int]
"""A segment, and the sample in it at which a window starts."""


def _length(plan: RunPlan) -> int:
    """The samples of a window, as recorded. Stored epochs may be shorter than the usual one."""
    longest = max(stop - start for start, stop in plan.timeline.segments)
    return min(round(_SECONDS * plan.info["sfreq"]), longest)


def _places(plan: RunPlan, length: int) -> list[_Place]:
    """The windows of the segments that have trials, but for those in spans that are marked bad."""
    bad = plan.timeline.samples_of(plan.timeline.bad)
    return [
        (segment, first - start)
        for segment in sorted({trial.segment for trial in plan.cut})
        for start, stop in [plan.timeline.segments[segment]]
        for first in range(start, stop - length + 1, length)
        if not ((bad[:, 0] < first + length) & (bad[:, 1] > first)).any()
    ]


def _read(
    plan: RunPlan, places: Sequence[_Place], length: int, step: int, filtering: Filtering
) -> Floats:
    """(windows, EEG channels, times). A cell with a fault, or that is marked bad, is NaN."""
    eeg, lags = of_types(plan.info, "eeg"), np.arange(0, length, step)
    windows = np.zeros((len(places), len(eeg), len(lags)))
    is_absent = np.tile(np.isin(plan.info.ch_names, plan.info["bads"]), (len(places), 1))

    def take(rows: Ints, starts: Ints, part: Filtered) -> None:
        for signal, channel in zip(part.data, part.rows, strict=True):
            if channel in eeg:
                windows[rows, np.searchsorted(eeg, channel)] = signal[starts[:, None] + lags]
        for fault in part.faults:
            firsts = starts.astype(float)
            is_absent[rows, fault.channel] |= fault.overlaps(firsts, firsts + length)

    in_segments = by_key((segment, (row, start)) for row, (segment, start) in enumerate(places))
    for segment, pairs in in_segments.items():
        filtering.segment(plan.timeline.segments[segment], partial(take, *np.transpose(pairs)))
    firsts = np.array([plan.timeline.segments[segment][0] + start for segment, start in places])
    for mark in plan.timeline.on_channels:
        ((start, stop),) = plan.timeline.samples_of([mark])
        is_hit = (firsts < stop) & (firsts + length > start)
        is_absent |= np.outer(is_hit, np.isin(plan.info.ch_names, mark.channels))
    if any(not projection["active"] for projection in plan.info["projs"]):
        windows = projector(plan.info)[np.ix_(eeg, eeg)] @ windows
    windows[is_absent[:, eeg]] = np.nan
    return windows


def read_windows(
    plans: Sequence[RunPlan], names: Sequence[str], settings: Settings, workspace: Workspace
) -> tuple[Floats, float]:
    """Evenly spread windows (windows, names, times), and their rate.

    Runs that were recorded at another rate than the first are not read.
    """
    sfreq = plans[0].info["sfreq"]
    plans = [plan for plan in plans if plan.info["sfreq"] == sfreq]
    length, step = min(map(_length, plans)), max(int(sfreq // _LEAST_RATE), 1)
    every = [(run, place) for run, plan in enumerate(plans) for place in _places(plan, length)]
    count = min(len(every), MOST_SAMPLES * step // length)
    chosen = by_key(every[at] for at in np.linspace(0, len(every) - 1, count).astype(int))
    parts = [np.empty((0, len(names), len(range(0, length, step))))]
    for run, places in chosen.items():
        plan = plans[run]
        in_band = replace(
            plan,
            processing=replace(
                plan.processing, l_freq=BAND[0], h_freq=BAND[1] if sfreq > 2 * BAND[1] else None
            ),
            window=replace(plan.window, sfreq=sfreq, ratio=Fraction(1)),
        )
        filtering = Filtering(in_band, settings, workspace, Notices())
        eeg = [plan.info.ch_names[pick] for pick in of_types(plan.info, "eeg")]
        windows = _read(plan, places, length, step, filtering)
        parts.append(windows[:, [eeg.index(name) for name in names]])
    return np.concatenate(parts), sfreq / step
