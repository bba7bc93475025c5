"""Data that is already epoched, in a file of epochs or laid end to end in a continuous format."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import AppError
from ...notices import Notices
from ..signal.opened import Opened, Stored
from ..signal.timeline import Clock, Timeline
from .events import UNNAMED, Event, EventTable
from .trials import Window


def _equal_segments(timeline: Timeline) -> int | None:
    lengths = {stop - start for start, stop in timeline.segments}
    return lengths.pop() if len(lengths) == 1 and len(timeline.segments) > 1 else None


def find_stored(
    opened: Opened, sidecar: dict[str, Any], timeline: Timeline, path: Path
) -> Stored | None:
    """The stored epochs, if that is what the run is."""
    clock, sfreq = opened.clock, opened.clock.sfreq
    if opened.stored:
        return opened.stored
    zeros = [m.onset for m in opened.annotations if m.name.startswith("Time 0")]  # BrainVision's
    segmented = _equal_segments(timeline) and len(zeros) == len(timeline.segments)
    if str(sidecar.get("RecordingType")).lower() != "epoched" and not segmented:
        return None
    lengths = [_equal_segments(timeline)]
    if (
        isinstance(seconds := sidecar.get("EpochLength"), int | float)
        and 0 < seconds <= clock.duration + 1
    ):
        # Some writers count the last sample's period in the length, and some do not.
        lengths += [round(seconds * sfreq), round(seconds * sfreq) + 1]
    n_times = next((n for n in lengths if n and clock.n_times % n == 0), None)
    if n_times is None:
        raise AppError(
            f"{path} is declared as epoched, but its {clock.n_times} samples are no whole number "
            f"of epochs of EpochLength ({seconds}). Mend RecordingType or EpochLength in its "
            "sidecar."
        )
    return Stored(
        n_times, -zeros[0] if segmented else math.nan, [UNNAMED] * (clock.n_times // n_times)
    )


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
