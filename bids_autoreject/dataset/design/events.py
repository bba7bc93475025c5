"""events.tsv as conditions and marks."""

import math
import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

from ...errors import AppError
from ...formats.tables import MISSING, Table, read_table, to_number
from ...formats.text import composed
from ...notices import Notices, listing
from ..signal.timeline import Mark, is_artifact
from .marks import find_marks

UNNAMED, WINDOW = "event", "window"
_DEFAULT_COLUMNS = ("trial_type", "value")


@dataclass(frozen=True)
class Event:
    """A row of events.tsv, or a window. ``number`` counts from 1."""

    number: int
    onset: float
    duration: float
    condition: str
    columns: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class EventTable:
    """A run's events, apart from its marks."""

    events: list[Event] = field(default_factory=list)
    marks: list[Event] = field(default_factory=list)
    """The rows that are marks; ``condition`` is the mark's name."""
    column: str | None = None
    """The column that names the conditions."""
    notices: Notices = field(default_factory=Notices)

    @property
    def spans(self) -> list[Mark]:
        """The marks, as the timeline takes them."""
        return [Mark(row.onset, row.duration, row.condition) for row in self.marks]

    @property
    def conditions(self) -> set[str]:
        """Those that occur."""
        return {event.condition for event in self.events} - {MISSING}


def _condition_column(
    table: Table, rows: list[int], wanted: str | None, notices: Notices
) -> str | None:
    wanted = wanted and composed(wanted)
    others = listing([name for name in table.columns if name not in ("onset", "duration")], 30)
    if wanted:
        alike = [name for name in table.columns if name.lower() == wanted.lower()]
        if not alike:
            raise AppError(
                f"{table.path} has no column {wanted!r}. Give --event-column one of: {others}."
            )
        return wanted if wanted in alike else alike[0]
    for name in _DEFAULT_COLUMNS:
        values = table.get(name)
        if any(values[row] != MISSING for row in rows):
            if name != "trial_type":
                notices.add(
                    "event-column", f"events.tsv has no trial_type; conditions come from {name}."
                )
            return name
    if rows:
        notices.add(
            "event-column",
            f"events.tsv has neither trial_type nor value, so all events are one condition. "
            f"Columns for --event-column: {others}.",
        )
    return None


def _condition(text: str) -> str:
    """A code that a spreadsheet saved as 1.0 is the condition 1."""
    return text.partition(".")[0] if re.fullmatch(r"-?[0-9]+\.0", text) else text


def read_events(
    path: Path, wanted_column: str | None, asked: tuple[str, ...], *, eeglab: bool
) -> EventTable:
    """Read a table of events. A name that is ``asked`` for by the user is a condition."""
    notices = Notices()
    table = read_table(path, notices, ["onset"], ["onset", "duration"])
    columns = {composed(name): list(map(composed, cells)) for name, cells in table.columns.items()}
    table = replace(table, columns=columns)
    onsets = table.numbers("onset")
    durations = [d if (d := to_number(text)) >= 0 else math.nan for text in table.get("duration")]
    # A pattern such as * is not meant to bring the raters' marks in.
    literal = tuple(pattern for pattern in asked if is_artifact(pattern))
    mark_names = find_marks(
        table,
        wanted_column,
        lambda name: bool(literal) and is_selected(name, literal),
        notices,
        eeglab=eeglab,
    )
    cells = [{name: column[row] for name, column in columns.items()} for row in range(len(table))]
    marks, rows = [], []
    for row in range(len(table)):
        name = mark_names.get(row)
        if name is None:
            rows.append(row)
        elif math.isnan(onsets[row]):
            notices.warn(
                "marks",
                f"{path.name}, line {table.lines[row]}: {name} has no onset and is ignored.",
            )
        else:
            duration = (
                table.numbers("duration")[row]
                if math.isnan(durations[row]) and table.get("duration")[row] != MISSING
                else durations[row]
            )
            marks.append(
                Event(row + 1, onsets[row], duration if duration > 0 else 0, name, cells[row])
            )
    if marks:
        kinds = listing(sorted({mark.condition for mark in marks}))
        notices.add(
            "marks", f"In events.tsv, these are marks on the signal, not conditions: {kinds}."
        )
    column = _condition_column(table, rows, wanted_column, notices)
    names = table.get(column) if column else [UNNAMED] * len(table)
    events = [
        Event(
            row + 1,
            onsets[row],
            durations[row],
            _condition(names[row]),
            cells[row],
        )
        for row in rows
    ]
    return EventTable(events, marks, column, notices)


def is_selected(condition: str, patterns: tuple[str, ...]) -> bool:
    """By name, by glob, or as in MNE by a tag: ``Left`` selects ``Auditory/Left``."""
    tags = set() if condition == MISSING else set(condition.split("/"))
    return not patterns or any(
        fnmatchcase(condition, p) or set(p.split("/")) <= tags for p in map(composed, patterns)
    )
