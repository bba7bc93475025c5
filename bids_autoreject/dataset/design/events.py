"""events.tsv as conditions and marks."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path
from typing import Any

from ...errors import AppError
from ...formats.tables import MISSING, read_table, to_number
from ...formats.text import composed
from ...notices import Notice, Notices, did_you_mean, listing
from ..signal.timeline import Mark, is_artifact, is_mark
from .marks import find_marks

UNNAMED, WINDOW = "event", "window"
_SAMPLE_COLUMNS = ("sample", "event_sample", "onset_sample")
_CHANNEL_COLUMNS = ("channel", "channels", "ch_names")


@dataclass(frozen=True)
class Event:
    """A row of events.tsv, or a window. ``number`` counts from 1."""

    number: int
    onset: float
    duration: float
    condition: str
    columns: dict[str, str] = field(default_factory=dict)
    source_name: str | None = None
    """The dataset's name for the condition, if the study file has renamed it."""

    @property
    def sample(self) -> float:
        """What the table gives as its sample, under BIDS's name or an older one; else NaN."""
        texts = (self.columns[name] for name in _SAMPLE_COLUMNS if name in self.columns)
        return to_number(next(texts, MISSING))

    @property
    def channels(self) -> tuple[str, ...]:
        """The cell that names the channels which the row is about, if it has one."""
        cells = (text for name, text in self.columns.items() if name.lower() in _CHANNEL_COLUMNS)
        return tuple(text for text in cells if text != MISSING)


@dataclass(frozen=True)
class EventTable:
    """A run's events, apart from its marks."""

    events: list[Event] = field(default_factory=list)
    marks: list[Event] = field(default_factory=list)
    """The rows that are marks; ``condition`` is the mark's name."""
    column: str | None = None
    """The column that names the conditions. Until one is chosen, all events are ``UNNAMED``."""
    notices: tuple[Notice, ...] = ()
    name: str = "the recording"
    """The name of the rows' source, for messages."""
    has_rounded_onsets: bool = False
    """Whether the source rounds them, and the rows were moved to their samples."""
    memo: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """What has been worked out from these rows, which takes seconds for a long table."""

    @property
    def columns(self) -> list[str]:
        """The columns of the source."""
        return list(self.events[0].columns) if self.events else []

    def find_column(self, wanted: str) -> str | None:
        """The column of that name, else one that differs only in letter case; else ``a/b``."""
        if (column := _named(self.columns, wanted)) or "/" not in wanted:
            return column
        parts = [_named(self.columns, part) for part in wanted.split("/")]
        return "/".join(filter(None, parts)) if all(parts) else None

    def labelled(self, wanted: str | None) -> "EventTable":
        """A copy whose conditions come from a column."""
        if wanted is None or not self.events:
            return self
        if (column := self.find_column(wanted)) is None:
            lacking = next(part for part in wanted.split("/") if not _named(self.columns, part))
            raise _no_such_column(self.name, lacking, "--event-column", self.columns)
        parts = [column] if column in self.columns else column.split("/")

        @cache
        def condition(*cells: str) -> str:
            tags = map(as_condition, cells)
            return "/".join(tag for tag in tags if tag != MISSING) or MISSING

        # Far quicker than dataclasses.replace, which a long table would wait seconds for.
        events = [
            Event(
                row.number,
                row.onset,
                row.duration,
                condition(*(row.columns[part] for part in parts)),
                row.columns,
            )
            for row in self.events
        ]
        return replace(self, events=events, column=column)

    @property
    def spans(self) -> list[Mark]:
        """The marks, as the timeline takes them."""
        return [Mark(row.onset, row.duration, row.condition, row.channels) for row in self.marks]

    @property
    def conditions(self) -> set[str]:
        """The conditions that occur."""
        return {event.condition for event in self.events} - {MISSING}


def _named(columns: list[str], wanted: str) -> str | None:
    alike = [name for name in columns if name.lower() == composed(wanted).lower()]
    return composed(wanted) if composed(wanted) in alike else next(iter(alike), None)


def _no_such_column(table: str, wanted: str, option: str, columns: list[str]) -> AppError:
    others = [name for name in columns if name not in ("onset", "duration")]
    return AppError(
        f"{table} has no column {wanted!r}. {did_you_mean(wanted, others)}Give {option} one of: "
        f"{listing(others, 30)}."
    )


def as_condition(text: str) -> str:
    """A code that a spreadsheet saved as 1.0 is the condition 1."""
    return text.partition(".")[0] if re.fullmatch(r"-?[0-9]+\.0", text) else text


def read_events(
    path: Path,
    wanted_column: str | None,
    asked: tuple[str, ...],
    *,
    eeglab: bool,
    onset_column: str | None = None,
) -> EventTable:
    """Read a table of events. A name that is ``asked`` for by the user is a condition."""
    notices = Notices()
    table = read_table(path, notices, ["onset"], ["onset", "duration"])
    columns = {composed(name): list(map(composed, cells)) for name, cells in table.columns.items()}
    table = replace(table, columns=columns)
    onsets = table.numbers("onset")
    if onset_column and len(table):
        if (column := _named(list(columns), onset_column)) is None:
            raise _no_such_column(str(path), onset_column, "--onset-column", list(columns))
        onsets = table.numbers(column)
    durations = [d if (d := to_number(text)) >= 0 else math.nan for text in table.get("duration")]
    mark_names = find_marks(
        table, wanted_column, partial(is_named, patterns=asked), notices, eeglab=eeglab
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
    events = [Event(row + 1, onsets[row], durations[row], UNNAMED, cells[row]) for row in rows]
    return EventTable(events, marks, None, tuple(notices), str(path))


def is_selected(condition: str, patterns: tuple[str, ...], known: Collection[str] = ()) -> bool:
    """Whether a name, a glob or a tag selects a condition: ``Left`` selects ``Auditory/Left``.

    The whole name of one of the ``known`` conditions selects that one alone.
    """
    tags = set() if condition == MISSING else set(condition.split("/"))
    return not patterns or any(
        condition == p if p in known else fnmatchcase(condition, p) or set(p.split("/")) <= tags
        for p in map(composed, patterns)
    )


def is_named(mark: str, patterns: tuple[str, ...]) -> bool:
    """Whether the user asks for what looks like a mark. A pattern such as * is not meant to."""
    literal = tuple(p for p in patterns if is_artifact(p) or is_mark(p, in_file=True))
    return bool(literal) and is_selected(mark, literal)
