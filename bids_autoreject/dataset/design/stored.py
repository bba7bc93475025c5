"""Data that is already epoched, in a file of epochs or laid end to end in a continuous format."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...notices import Notices
from ..signal.opened import Opened, Stored
from ..signal.timeline import Clock, Timeline, is_mark
from .events import UNNAMED, Event, EventTable
from .trials import Window


def _equal_segments(timeline: Timeline) -> int | None:
    lengths = {stop - start for start, stop in timeline.segments}
    return lengths.pop() if len(lengths) == 1 and len(timeline.segments) > 1 else None


def _rows_fit(table: EventTable, clock: Clock, n_times: int) -> bool:
    """Whether the events are those of epochs this long: one each, or at one place in most."""
    n_epochs = clock.n_times // n_times
    samples = [round(clock.sample(row.onset)) for row in table.events if abs(row.onset) < 1e9]
    places = Counter(sample % n_times for sample in set(samples))
    at_one_place = max((places[p - 1] + places[p] + places[p + 1] for p in list(places)), default=0)
    return (
        len(samples) < 5
        or len(table.events) == n_epochs
        or at_one_place > min(n_epochs, len(samples) * 1.6) / 2
    )


def find_stored(
    opened: Opened, sidecar: dict[str, Any], table: EventTable, notices: Notices
) -> Stored | None:
    """The stored epochs, if that is what the run is."""
    if opened.stored:
        return opened.stored
    clock = opened.clock
    joins = [mark for mark in opened.annotations if is_mark(mark.name, in_file=True)] + table.spans
    timeline = Timeline.of(joins, clock)
    between_joins = _equal_segments(timeline)
    zeros = [m.onset for m in opened.annotations if m.name.startswith("Time 0")]  # BrainVision's
    if between_joins and len(zeros) == len(timeline.segments):
        at_zero = {
            round(mark.onset * clock.sfreq): mark.name
            for mark in opened.annotations
            if not (mark.name.startswith("Time 0") or is_mark(mark.name, in_file=True))
        }
        conditions = [at_zero.get(round(zero * clock.sfreq), UNNAMED) for zero in zeros]
        return Stored(between_joins, -zeros[0], conditions)
    if str(sidecar.get("RecordingType")).lower() != "epoched":
        return None
    lengths = []
    seconds = sidecar.get("EpochLength")
    if isinstance(seconds, int | float) and 0 < seconds <= clock.duration / 2:
        # Some writers count the last sample's period in the length, and some do not.
        lengths = [round(seconds * clock.sfreq), round(seconds * clock.sfreq) + 1]
    fitting = (n for n in lengths if n and clock.n_times % n == 0 and _rows_fit(table, clock, n))
    if n_times := between_joins or next(fitting, None):
        return Stored(n_times, math.nan, [UNNAMED] * (clock.n_times // n_times))
    notices.warn(
        "not-epoched",
        f"The sidecar says epoched, but the signal and its events do not fall into epochs of "
        f"EpochLength ({seconds}). It is treated as continuous.",
    )
    return None


def stored_events(
    stored: Stored, table: EventTable, clock: Clock, notices: Notices
) -> tuple[list[Event], Window]:
    """An event at time 0 of each epoch, named by the row of events.tsv that falls there."""
    n_times, n_epochs, sfreq = stored.n_times, len(stored.conditions), clock.sfreq
    timed = [event for event in table.events if 0 <= event.onset < clock.duration]
    rows = {round(clock.sample(event.onset)): event for event in reversed(timed)}
    if math.isnan(stored.tmin):
        counts = np.bincount([sample % n_times for sample in rows], minlength=1)
        zero = int(np.argmax(counts)) if counts.max() > n_epochs / 2 else 0
    else:
        zero = -round(stored.tmin * sfreq)
    samples = [index * n_times + zero for index in range(n_epochs)]
    matches = [rows.get(s) or rows.get(s - 1) or rows.get(s + 1) for s in samples]
    if not all(matches) and len(table.events) == n_epochs:
        matches = list(table.events)
        notices.add(
            "already-epoched", "The rows of events.tsv were matched to the epochs by their order."
        )
    elif (
        sum(map(bool, matches)) < n_epochs / 2
    ):  # the onsets are on another clock, and match by chance
        matches = [None] * n_epochs
    if not all(matches):
        if table.events:
            notices.warn(
                "already-epoched",
                "events.tsv does not have a row for each stored epoch; trials are "
                "numbered as stored.",
            )
        matches = [
            replace(match, number=index + 1) if match else Event(index + 1, 0, math.nan, condition)
            for index, (match, condition) in enumerate(zip(matches, stored.conditions, strict=True))
        ]
    events = [
        replace(
            match,
            onset=clock.seconds(sample),
            condition=match.condition if table.column else condition,
        )
        for match, sample, condition in zip(matches, samples, stored.conditions, strict=True)
        if match
    ]
    return events, Window(sfreq, -zero, n_times)
