"""The spans that a run's file and table mark bad, each on all channels or on some."""

import re
from dataclasses import replace

from ..formats.names import natural
from ..notices import Notices, listing
from .design.events import Event, EventTable
from .design.marks import is_naming
from .sensors.channels import match_names
from .signal.opened import Opened
from .signal.timeline import Mark, bare, is_artifact, is_mark


def _on_the_runs_channels(mark: Mark, names: list[str]) -> Mark:
    """A cell may list channels in many ways. A mark on an unknown one, such as all, is on all."""
    rows: list[int | None] = []
    for text in mark.channels:
        # A channel's own name may hold a space or a comma.
        for pattern in ("$^", r"[,;|:\[\]()'\"]", r"[\s,;|:\[\]()'\"]"):
            parts = [part.strip() for part in re.split(pattern, text) if part.strip()]
            found = [match_names([part], names).get(part) for part in parts]
            if None not in found:
                break
        rows += found
    known = [names[row] for row in rows if row is not None]
    is_on_all = len(known) < len(rows) or len(set(known)) > len(names) / 2
    return replace(mark, channels=() if is_on_all else tuple(known))


def marked_spans(
    opened: Opened, table: EventTable, events: list[Event], notices: Notices
) -> list[Mark]:
    """The marks in the file and in the table. What one of the ``events`` is called is none."""
    named = {text for row in events for column, text in row.columns.items() if is_naming(column)}
    named = set(map(bare, named | {row.condition for row in events}))
    in_file = [
        mark
        for mark in opened.annotations
        if is_mark(mark.name, in_file=True) and bare(mark.name) not in named
    ]
    if not any(is_artifact(row.condition) for row in events):
        in_file += [mark for mark in opened.annotations if is_artifact(mark.name)]
    names = opened.info.ch_names
    in_table = [_on_the_runs_channels(mark, names) for mark in table.spans]
    in_file = [_on_the_runs_channels(mark, names) for mark in in_file]
    # A converter lists the file's marks in the table too, and may drop their channels there.
    sample = opened.clock.sample
    on_some = {(round(sample(m.onset)), bare(m.name)) for m in in_file + in_table if m.channels}
    in_table = [
        m for m in in_table if m.channels or (round(sample(m.onset)), bare(m.name)) not in on_some
    ]
    marks = list(dict.fromkeys(in_file + in_table))
    if on_channels := sorted({name for mark in marks for name in mark.channels}, key=natural):
        notices.add(
            "channel-marks",
            f"Spans are marked bad on {listing(on_channels)} alone. They cost no trial.",
        )
    if rated := sorted(
        {m.name for m in marks if not (m.channels or is_mark(m.name, in_file=True))}
    ):
        notices.add("artifact-marks", f"No epoch overlaps a span marked {listing(rated)}.")
    return marks
