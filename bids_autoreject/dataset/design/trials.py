"""The place of each event's epoch in the signal, or why it has none."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from ...formats.tables import MISSING
from ..signal.timeline import Timeline
from .events import Event
from .rhythm import bounce_seconds


@dataclass(frozen=True)
class Window:
    """An epoch's extent around its event, in samples at the output rate."""

    sfreq: float
    first: int
    n_times: int
    ratio: Fraction = Fraction(1)
    """The output rate over the recording's, as the resampler can make it.

    For an odd rate this is a close fraction, so the output's samples are counted with it and never
    with ``sfreq``: the difference would add up along the run.
    """

    @property
    def shape(self) -> tuple[float, int, int]:
        """What the epochs of two runs must share to be pooled."""
        return round(self.sfreq, 2), self.first, self.n_times

    @property
    def tmin(self) -> float:
        """Seconds from the event to the first sample."""
        return self.first / self.sfreq

    @property
    def tmax(self) -> float:
        """Seconds from the event to the last sample."""
        return (self.first + self.n_times - 1) / self.sfreq


@dataclass(frozen=True)
class Trial:
    """A selected event. ``skipped`` says why it is not cut, and ``log`` says so in MNE's words."""

    event: Event
    skipped: str = ""
    log: str = ""
    segment: int = 0
    sample: int = 0
    """The event's sample from its segment's start, at the output rate."""
    start: float = math.nan
    """The epoch's first sample, in seconds on the recording's clock."""
    is_marked: bool = False
    """Whether it is skipped for a span that the dataset marks bad."""


def place_trials(events: Iterable[Event], timeline: Timeline, window: Window) -> list[Trial]:
    """One trial for every event, in order of onset; those without an onset come last."""
    ordered = sorted(events, key=lambda e: (math.inf if math.isnan(e.onset) else e.onset, e.number))
    taken: dict[tuple[int, int], int] = {}
    trials, latest, bounce = [], dict[str, tuple[float, int]](), bounce_seconds(ordered)
    for event in ordered:
        trial = _place(event, timeline, window)
        if not trial.skipped:
            first = taken.setdefault((trial.segment, trial.sample), event.number)
            onset, number = latest.get(event.condition, (-math.inf, 0))
            if first != event.number:
                trial = Trial(event, f"on the same sample as trial {first}", "DROP DUPLICATE")
            elif event.onset - onset <= bounce:
                why = f"a doubled trigger, within a few ms of the same event as trial {number}"
                trial = Trial(event, why, "DROP DUPLICATE")
            latest[event.condition] = event.onset, number if trial.skipped else event.number
        trials.append(trial)
    return trials


def _place(event: Event, timeline: Timeline, window: Window) -> Trial:
    if math.isnan(event.onset):
        return Trial(event, "no onset", "NO_ONSET")
    if event.condition == MISSING:
        return Trial(event, "no condition", "NO_CONDITION")
    outside = Trial(event, "the epoch reaches outside the recording", "NO_DATA")
    if not timeline.segments or abs(event.onset) > 1e9:
        return outside
    segment = timeline.segment_at(event.onset)
    start, stop = timeline.segments[segment]
    clock = timeline.clock
    if clock.is_paused(event.onset):
        return Trial(event, "the recording was paused", "BAD boundary")
    up, down = window.ratio.as_integer_ratio()  # as arithmetic with a Fraction is slow
    sample = round((clock.sample(event.onset) - start) * (up / down))
    first = sample + window.first
    seconds = clock.seconds(start + first * down / up)
    if mark := timeline.overlap(seconds, seconds + window.n_times / window.sfreq):
        return Trial(event, f"the epoch overlaps {mark.name}", mark.name, is_marked=True)
    length = -((start - stop) * up // down)
    early, late = first < 0, max(first + window.n_times, sample) > length
    if (early and segment > 0) or (late and segment < len(timeline.segments) - 1):
        return Trial(event, "the epoch spans a boundary in the recording", "BAD boundary")
    return outside if early or late else Trial(event, "", "", segment, sample, seconds)
