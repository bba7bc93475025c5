"""Read the group level's tables of scores back, a row at a time."""

import csv
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from ..formats.records import OURS
from ..formats.tables import MISSING, unshielded
from ..formats.text import is_downloaded, read_json
from ..results.runs import StoredRun

TELLING_ENTITIES = {
    "acquisition": "acq",
    "processing": "proc",
    "recording": "recording",
    "datatype": "datatype",
}
"""The columns that a table has where its task alone does not say which runs a row is of."""
Row = dict[str, str]


def is_of_task(row: Row, run: StoredRun) -> bool:
    """Whether a row is of the same task and kind of recording as a run."""
    return row["task"] == run.task and all(
        row[column] == run.entity(key) for column, key in TELLING_ENTITIES.items() if column in row
    )


def is_of_session(row: Row, run: StoredRun) -> bool:
    """Whether a row is of a run's task and session, or pools that with the other sessions."""
    return is_of_task(row, run) and row["session"] in (MISSING, run.entity("ses"))


class ScoreFile:
    """scores.tsv, time_courses.tsv or comparison.tsv. One that is not there has no rows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.exists = is_downloaded(path) and is_downloaded(path.with_suffix(".json"))

    @cached_property
    def _about(self) -> dict[str, Any]:
        about = read_json(self.path.with_suffix(".json")) if self.exists else {}
        return dict(about.get(OURS, {}))

    @property
    def tasks(self) -> dict[str, Any]:
        """What the study file asked of each task, as the table's JSON file has it."""
        return dict(self._about.get("Tasks", {}))

    @property
    def warnings(self) -> list[str]:
        """What was said of the scores when they were made."""
        return list(self._about.get("Warnings", []))

    @cached_property
    def columns(self) -> list[str]:
        """The header."""
        with self.path.open(encoding="utf-8", errors="replace", newline="") as file:
            return list(map(unshielded, next(csv.reader(file, delimiter="\t"), [])))

    def _parsed(self, lines: Iterable[str]) -> Iterator[Row]:
        for cells in csv.reader(lines, delimiter="\t"):
            if len(cells) == len(self.columns):
                plain = [unshielded(cell) if cell[:1] == "'" else cell for cell in cells]
                yield dict(zip(self.columns, plain, strict=True))

    def rows(self) -> Iterator[Row]:
        """Every row."""
        if self.exists:
            with self.path.open(encoding="utf-8", errors="replace", newline="") as file:
                next(file, None)
                yield from self._parsed(file)

    @cached_property
    def _spans(self) -> dict[bytes, list[list[int]]]:
        """Where each participant's lines begin and end, so that the table need not be in memory."""
        spans: dict[bytes, list[list[int]]] = {}
        position = 0
        with self.path.open("rb") as file:
            for line in file:
                own = spans.setdefault(line.partition(b"\t")[0], [])
                if not own or own[-1][1] != position:
                    own.append([position, position])
                position = own[-1][1] = position + len(line)
        return spans

    def rows_of(self, person: str) -> list[Row]:
        """The rows of ``sub-<label>``."""
        if not self.exists:
            return []
        rows: list[Row] = []
        with self.path.open("rb") as file:
            for start, stop in self._spans.get(person.encode(), ()):
                file.seek(start)
                rows += self._parsed(file.read(stop - start).decode(errors="replace").split("\n"))
        return rows
