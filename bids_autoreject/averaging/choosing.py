"""Which of a run's saved trials count at the group level, and the subsets that each is in."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from ..core.arrays import Bools
from ..dataset.design.events import Event
from ..dataset.design.links import find_links, link_columns
from ..dataset.design.roles import Role, find_roles
from ..derivatives.saved_epochs import read_trials
from ..formats.tables import MISSING, to_number
from ..options.query import Column, Comparison, Operand, Query, parse
from ..results.runs import Finished

Rows = Sequence[Mapping[str, str]]
"""Rows of a trials table."""
TRUTHS = {"true": 1.0, "false": 0.0}
_SIGNS = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OF_OURS = ("trial", "status", "status_description", "epoch_index", "source_condition", "has_blink")
_RUNS_FOR_ROLES = 12


def as_number(cell: str) -> float:
    """A cell's number, where true is 1 and false is 0; else NaN."""
    return TRUTHS.get(cell.lower(), to_number(cell))


def _holds(comparison: Comparison, row: Mapping[str, str]) -> bool:
    """Whether a row meets a comparison. As in pandas, a missing value meets only ``!=``."""

    def value(operand: Operand) -> str | float:
        return row.get(operand.name, MISSING) if isinstance(operand, Column) else operand

    operands = comparison.left, comparison.right
    values = [value(operand) for operand in operands]
    numbers = [as_number(v) if isinstance(v, str) else v for v in values]
    is_text = any(isinstance(operand, str) for operand in operands)
    is_text |= all(isinstance(v, str) for v in values) and bool(np.isnan(numbers).any())
    compare = _SIGNS.get(comparison.sign, operator.eq)
    is_so = MISSING not in values and bool(compare(*(values if is_text else numbers)))
    return is_so != (comparison.sign == "!=")


def selects(query: Query, rows: Rows) -> Bools:
    """The rows that meet a query."""
    if isinstance(query, Comparison):
        return np.array([_holds(query, row) for row in rows], bool)
    parts = np.array([selects(part, rows) for part in query.parts], bool)
    parts = parts.reshape(len(query.parts), len(rows))
    if query.word == "not":
        return np.asarray(~parts[0])
    return np.asarray(parts.all(axis=0) if query.word == "and" else parts.any(axis=0))


@dataclass(frozen=True)
class Queries:
    """A task's ``where`` and ``subsets`` as they were written, which files of averages record."""

    where: str | None = None
    subsets: Mapping[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.where or self.subsets)

    def sentences(self) -> Iterator[str]:
        """What the pages and the methods text say of them."""
        if self.where:
            yield f"Only the trials with {self.where} were analysed."
        for name, text in self.subsets.items():
            yield f"The subset {name} was the trials with {text}."


def _as_events(rows: Rows) -> list[Event]:
    return [
        Event(
            int(row["trial"]),
            to_number(row["onset"]),
            0,
            row.get("source_condition", row["trial_type"]),
            {name: cell for name, cell in row.items() if name not in _OF_OURS},
        )
        for row in rows
    ]


@dataclass(frozen=True)
class Chooser:
    """Applies a task's queries to the trials of any of its ``runs``."""

    queries: Queries = field(default_factory=Queries)
    runs: Sequence[Finished] = ()

    @cached_property
    def _roles(self) -> dict[str, Role]:
        """The roles of the rows in results of releases up to 0.3.0, which linked none."""
        older = [
            run for run in self.runs if run.format_version < 4 and run.processing.cut == "events"
        ]
        return find_roles([_as_events(read_trials(run)) for run in older[:_RUNS_FOR_ROLES]], {})

    def _links(self, run: Finished) -> dict[int, dict[str, str]]:
        if run.format_version >= 4 or run.processing.cut != "events" or not self._roles:
            return {}
        rows = read_trials(run)
        events = _as_events(rows)
        links: dict[int, dict[str, str]] = {}
        names = {
            event.condition: row["trial_type"] for event, row in zip(events, rows, strict=True)
        }
        # Under --conditions, a row that the table lacks may be the stimulus that was answered.
        has_gaps = bool(run.options.conditions)
        for _, unbroken in groupby(enumerate(events), lambda e: has_gaps and e[1].number - e[0]):
            links |= find_links([event for _, event in unbroken], self._roles, names)
        return links

    def added_columns(self, run: Finished) -> list[str]:
        """The links that a run's trials table lacks."""
        return link_columns(self._links(run).values())

    def completed(self, run: Finished, rows: Rows) -> list[dict[str, str]]:
        """A run's rows with all that a query may name: their links, and whose they are."""
        links = self._links(run)
        whose = {"run": run.entity("run"), "session": run.entity("ses")}
        return [whose | links.get(int(row["trial"]), {}) | dict(row) for row in rows]

    def masks(self, run: Finished, rows: Rows) -> tuple[Bools, dict[str, Bools]]:
        """Which of a run's rows count, and which of those are in each subset."""
        where, subsets = self.queries.where, self.queries.subsets
        rows = self.completed(run, rows) if self.queries else rows
        counts = selects(parse(where), rows) if where else np.ones(len(rows), bool)
        return counts, {name: counts & selects(parse(text), rows) for name, text in subsets.items()}
