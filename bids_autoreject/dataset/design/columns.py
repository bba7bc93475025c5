"""Which column of events.tsv holds the conditions."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ...formats.tables import MISSING, to_number
from ...notices import listing
from .events import EventTable, as_condition
from .rhythm import switch_rate
from .sifting import words

USUAL_COLUMNS = ("trial_type", "value")
"""The columns in which BIDS puts the conditions, in order of preference."""

_KINDS_OF_MARKER = {"stimulus", "response", "comment", "status", "trigger", "toggle", "event"}
_TIMING = re.compile(r"onset|offset|duration|sample|latency|time|\b(rt|isi|iti|soa|hed)\b")
_OF_THE_EVENT = re.compile(r"\b(event|stim|stimulus|trial|trig|trigger|marker)\b|^type$")
_A_CLASS = re.compile(r"type|cond|categ|label|name|class|code|value|stage|trig|marker|target")
_NO_CONDITION = re.compile(
    r"resp|answer|accura|correct|error|choice|rating|button|\bkey|file|path|\bbad|outlier|reject"
    r"|num(ber)?$|index|count|\b(n|nr|no|idx|run|block|session|subject|order|channel|electrode)s?$"
    r"|^trials?$"
)
_THE_CONDITION = re.compile(
    r"((trial|event|stim|stimulus|task|exp|experimental) )?cond(ition)?s?( name| label)?"
)
_FILE = re.compile(r"(?i)\.(jpe?g|png|bmp|gif|tiff?|wav|mp[34]|ogg|flac|avi|mov|mpe?g|webm)$")
_LEAST_ROWS_OF_A_LEVEL, _MOST_FILES = 3, 20


@dataclass(frozen=True)
class ColumnChoice:
    """``doubt`` is empty where the evidence settles it."""

    column: str | None
    why: str = ""
    doubt: str = ""


@dataclass(frozen=True)
class _Column:
    name: str
    runs: list[list[str]]
    description: Any

    @property
    def values(self) -> list[str]:
        return [value for run in self.runs for value in run if value != MISSING]

    @property
    def filled(self) -> float:
        return len(self.values) / max(sum(map(len, self.runs)), 1)

    @property
    def has_levels(self) -> bool:
        return isinstance(self.description, dict) and "Levels" in self.description

    def is_constant(self) -> bool:
        """A stray row or two of another value, as a recorder's note is, makes no condition."""
        counts = sorted(Counter(self.values).values())
        strays = sum(counts[:-1])
        return not strays or (counts[-2] < _LEAST_ROWS_OF_A_LEVEL and strays < 0.05 * counts[-1])

    def differs_in_every_row(self, share: float) -> bool:
        """Whether the rows of a run differ. The next run may well show the same list again."""
        runs = [[value for value in run if value != MISSING] for run in self.runs]
        runs = [run for run in runs if len(run) >= 5]
        return bool(runs) and sum(len(set(run)) for run in runs) > share * sum(map(len, runs))

    def names_files(self) -> bool:
        """A few pictures may each be a condition, but not dozens."""
        levels = set(self.values)
        return len(levels) > _MOST_FILES and sum(map(bool, map(_FILE.search, levels))) > 0.8 * len(
            levels
        )

    def counts_trials(self) -> bool:
        """Whether the column is one stem and a number that only rises: ``trial_1``, ``trial_2``."""
        runs = [
            [re.fullmatch(r"(\D*)(\d{1,9})", v) for v in run if v != MISSING] for run in self.runs
        ]
        matches = [match for run in runs for match in run]
        if len(set(self.values)) <= _MOST_FILES or not all(matches) or self.has_levels:
            return False
        steps = [int(b[2]) - int(a[2]) for run in runs for a, b in pairwise(run) if a and b]
        return len({m[1] for m in matches if m}) == 1 and all(step in (0, 1) for step in steps)

    def is_a_quantity(self) -> bool:
        """A measurement or a counter."""
        numbers = [to_number(value) for value in self.values]
        if self.has_levels or any(number != number for number in numbers):
            return False
        if len(set(numbers)) > 12 and not all(number.is_integer() for number in numbers):
            return True
        rising = all(a <= b for run in self.runs for a, b in pairwise(map(to_number, run)))
        return rising and len(set(numbers)) > 2 and not _A_CLASS.search(words(self.name))

    def promise(self) -> float:
        """How much the column looks like conditions: by its name first, then by its content."""
        name = words(self.name)
        is_text = any(to_number(value) != to_number(value) for value in self.values[:100])
        interleaved = max(map(switch_rate, self.runs)) > 0.2
        by_name = 2 * bool(_OF_THE_EVENT.search(name)) + 3 * bool(_A_CLASS.search(name))
        by_name += 3 * bool(_THE_CONDITION.fullmatch(name))
        described = bool(self.description) + self.has_levels
        return by_name + described + is_text + interleaved + 5 * self.filled


def _columns(tables: list[EventTable], descriptions: dict[str, Any]) -> dict[str, _Column]:
    tables = [table for table in tables if table.events]
    return {
        name: _Column(
            name,
            [[as_condition(row.columns.get(name, MISSING)) for row in t.events] for t in tables],
            descriptions.get(name),
        )
        for name in dict.fromkeys(name for table in tables for name in table.columns)
        if not _TIMING.search(words(name))
    }


def _fault(column: _Column | None) -> str | None:
    """Why a column cannot tell the conditions apart."""
    if column is None or not column.values:
        return "is missing"
    if column.is_constant():
        return "is the same in every row"
    # trial_type is the authors' own statement, so it may have many rare levels.
    if column.differs_in_every_row(0.9 if column.name == "trial_type" else 0.6):
        return "differs in nearly every row"
    if column.names_files():
        return "names the stimulus files"
    return "counts the trials" if column.counts_trials() else None


def _says_more(column: _Column, value: _Column) -> bool:
    """Whether the authors' own words put a column before ``value``, which may be a bare code."""
    name = words(column.name)
    is_explained = column.has_levels and not value.has_levels and bool(_A_CLASS.search(name))
    return column.filled >= 0.9 * value.filled and bool(
        _THE_CONDITION.fullmatch(name) or is_explained
    )


def usual_column(tables: list[EventTable]) -> str | None:
    """trial_type if it has any value, else value."""
    rows = [row for table in tables for row in table.events]
    filled = (n for n in USUAL_COLUMNS if any(r.columns.get(n, MISSING) != MISSING for r in rows))
    return next(filled, None)


def choose_column(tables: list[EventTable], descriptions: dict[str, Any]) -> ColumnChoice:
    """Choose for a task, from some of its tables and from events.json."""
    columns = _columns(tables, descriptions)
    trial_type, value = (columns.get(name) for name in USUAL_COLUMNS)
    cause = _fault(trial_type)
    if trial_type and not cause:
        only_kinds = {words(name) for name in trial_type.values} <= _KINDS_OF_MARKER
        finer = value and not _fault(value) and value.filled >= 0.9 * trial_type.filled
        if not (
            only_kinds and value and finer and len({*value.values}) > len({*trial_type.values})
        ):
            return ColumnChoice("trial_type")
        cause = "only names kinds of marker"
    because = "events.tsv has no trial_type" if cause == "is missing" else f"trial_type {cause}"
    telling = [
        column
        for name, column in columns.items()
        if name != "trial_type" and not _fault(column) and not column.is_a_quantity()
    ]
    candidates = [column for column in telling if not _NO_CONDITION.search(words(column.name))]
    if value and value in candidates:
        candidates = [candidate for candidate in candidates if _says_more(candidate, value)] or [
            value
        ]
    best = max(candidates, key=_Column.promise, default=None)
    others = listing([column.name for column in telling if column is not best], 8)
    offer = "" if others == "none" else f" Other columns for --event-column: {others}."
    if best is None:
        constant = (c.name for c in (trial_type, value) if c and c.values and c.is_constant())
        why = (
            f"{because}, and no other column tells conditions apart, so all events are one.{offer}"
        )
        faults = {_fault(trial_type), _fault(value)}
        lost = bool(faults - {None, "is missing", "is the same in every row"})
        doubt = f"{why} To use its values all the same, name it with --event-column."
        return ColumnChoice(next(constant, None), why, doubt * lost)
    why = f"{because}; conditions come from {best.name}.{offer}"
    named = _A_CLASS.search(words(best.name)) or _OF_THE_EVENT.search(words(best.name))
    guess = f"The conditions were taken from the column {best.name}, which is a guess."
    doubt = f"{guess} Confirm it with --event-column {best.name}.{offer}"
    return ColumnChoice(best.name, why, doubt * (not named and not best.has_levels))
