"""The scores and time courses, as either page shows them. They are read from their tables."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..core.arrays import by_key
from ..derivatives.score_files import Row, ScoreFile, is_of_session, is_of_task
from ..formats.names import natural
from ..formats.tables import MISSING, to_number
from ..results.runs import Finished

EVERYONE = ""
"""The group of all who are included."""


class _Cell(NamedTuple):
    """What sets a figure apart from the others of its score. ``part`` is a channel, or a time."""

    condition: str
    session: str
    group: str
    cleaning: str
    unit: str
    part: str


@dataclass
class _Mean:
    """The running mean of some people's values (Welford's), with what it rests on."""

    people: int = 0
    trials: int = 0
    value: float = 0.0
    squares: float = 0.0
    sme: float = math.nan

    def add(self, row: Row) -> None:
        if math.isfinite(value := to_number(row["value"])):
            self.people += 1
            self.trials += int(row["trials"])
            step = value - self.value
            self.value += step / self.people
            self.squares += step * (value - self.value)
            self.sme = to_number(row["sme"])

    def figures(self, *, of_one_person: bool) -> list[float]:
        """The value, its error, the people and the trials."""
        pairs = self.people * (self.people - 1)
        across_people = math.sqrt(self.squares / pairs) if pairs else math.nan
        error = self.sme if of_one_person else across_people
        return [self.value if self.people else math.nan, error, self.people, self.trials]


def _difference(first: list[float], second: list[float]) -> list[float]:
    """The figures of the difference between two groups, with Welch's standard error."""
    counts = [first[2] + second[2], first[3] + second[3]]
    return [first[0] - second[0], math.hypot(first[1], second[1]), *counts]


def _lines(means: dict[_Cell, _Mean], *, of_one_person: bool) -> list[dict[str, Any]]:
    """A line for each condition, session, group and cleaning, with the figures of its parts."""
    figures = {cell: mean.figures(of_one_person=of_one_person) for cell, mean in means.items()}
    groups = sorted({cell.group for cell in figures} - {EVERYONE}, key=natural)
    if len(groups) == 2:
        for cell in [cell for cell in figures if cell.group == groups[0]]:
            if other := figures.get(cell._replace(group=groups[1])):
                figures[cell._replace(group=" − ".join(groups))] = _difference(figures[cell], other)
        groups.append(" − ".join(groups))
    conditions = list(dict.fromkeys(cell.condition for cell in figures))
    lines = by_key((cell._replace(part=""), (cell.part, own)) for cell, own in figures.items())

    def place(cell: _Cell) -> tuple[Any, ...]:
        group = [EVERYONE, *groups].index(cell.group)
        return conditions.index(cell.condition), natural(cell.session), group

    return [
        {
            **{key: value for key, value in cell._asdict().items() if key != "part"},
            "parts": [part for part, _ in lines[cell]],
            "figures": [[float(f"{number:.6g}") for number in own] for _, own in lines[cell]],
        }
        for cell in sorted(lines, key=place)
    ]


def _summaries(
    rows: Iterable[Row], asked: dict[str, Any], groups_of: Callable[[str], list[str]] | None
) -> list[dict[str, Any]]:
    """Each score or time course in some rows, which without ``groups_of`` are one person's."""
    means: dict[str, dict[_Cell, _Mean]] = {}
    for row in rows:
        if row["unit"] == "NA":  # this participant cannot have the score
            continue
        of_score = means.setdefault(row.get("time_course") or row["score"], {})
        part = row["time"] if "time_course" in row else row.get("channel", "NA")
        session = "" if row["session"] == MISSING else row["session"]
        for group in groups_of(row["participant_id"]) if groups_of else [EVERYONE]:
            cell = _Cell(
                row["condition"], session, group, row.get("cleaning", ""), row["unit"], part
            )
            (of_score.get(cell) or of_score.setdefault(cell, _Mean())).add(row)
    return [
        {"name": name, "asked": asked.get(name), "lines": _lines(own, of_one_person=not groups_of)}
        for name, own in means.items()
    ]


class Results:
    """The tables of a folder. ``comparison`` takes the place of scores.tsv, whose rows it has."""

    def __init__(self, folder: Path, comparison: Path | None = None) -> None:
        self._files = {
            "Scores": ScoreFile(comparison or folder / "scores.tsv"),
            "TimeCourses": ScoreFile(folder / "time_courses.tsv"),
        }

    def _asked(self, table: str, run: Finished) -> dict[str, Any]:
        """Each score's keys, with the ``words`` that describe it."""
        of_task = self._files[table].tasks.get(run.task, {})
        words = of_task.get("Words", {}).get(table, {})
        return {
            name: keys | {"words": words.get(name)} for name, keys in of_task.get(table, {}).items()
        }

    def of_participant(self, person: str, examples: Sequence[Finished]) -> list[dict[str, Any]]:
        """A participant's results in the session and task of each of the ``examples``."""
        rows = {table: file.rows_of(person) for table, file in self._files.items()}
        return [
            {
                table: _summaries(
                    (row for row in own if is_of_session(row, run)), self._asked(table, run), None
                )
                for table, own in rows.items()
            }
            for run in examples
        ]

    def of_group(self, run: Finished, group_of: Callable[[str], str | None]) -> dict[str, Any]:
        """The means over those who are included in the task of a run, and over each group."""

        def groups_of(person: str) -> list[str]:
            return [EVERYONE, *filter(None, [group_of(person)])]

        return {
            table: _summaries(
                (row for row in file.rows() if row["included"] == "TRUE" and is_of_task(row, run)),
                self._asked(table, run),
                groups_of,
            )
            for table, file in self._files.items()
        }
