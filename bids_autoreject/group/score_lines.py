"""The columns of the tables of scores, and the text of their lines."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from ..derivatives.saved_epochs import trial_columns
from ..derivatives.score_files import TELLING_ENTITIES
from ..formats.tables import MISSING, shielded
from ..results.runs import Finished, participant_of
from ..scores.arithmetic import RESAMPLES
from .estimates import COURSE, SCORE, Estimates, Session
from .footprint import FOOTPRINT_COLUMNS
from .people import People
from .task_analysis import TaskAnalysis

_UNKNOWN = "NA"
"""R takes ``n/a`` for text, and then the whole column. R and pandas both know this."""
_WHOSE = {
    "participant_id": "The participant",
    "session": "The session label; in scores.tsv n/a where sessions are pooled",
    "task": "The task label",
}
_INCLUDED = {
    "included": "Whether the grand average holds this participant, in this task and session"
}
_SCORES = {
    "score": "The score's name in the study file",
    "condition": "The condition, or a contrast's name",
    "value": "The score of the average of the kept trials",
    "unit": "Of value and sme",
    "sme": "The score's standardised measurement error (Luck et al. 2021): analytic, or for a "
    f"latency or a peak from {RESAMPLES} bootstrap resamples",
    "trials": "The kept trials that the score rests on",
}
_TRIAL_SCORES = {
    "run": "The run label",
    "trial": "The trial's number in the run's trials table",
    "condition": "The trial's condition",
    "score": "The score's name in the study file",
    "value": "The trial's own score, in the unit that scores.tsv gives",
}
_COURSES = {
    "time_course": "The time course's name in the study file",
    "condition": _SCORES["condition"],
    "time": "The middle of the window, in seconds from the event",
    "value": "The mean power of the kept trials, against that of their baseline",
    "unit": _SCORES["unit"],
    "sme": "The value's standardised measurement error",
    "trials": "The kept trials that the value rests on",
}
_CHANNEL = {"channel": 'The channel, in a score whose channels are "each"'}
_RESERVED = (*TELLING_ENTITIES, *_CHANNEL, "cleaning", "time_course")
"""Names that mean something in the tables that have them, and so are never a participant's."""
_NOT_CARRIED = ("trial", "trial_type", "status_description", "epoch_index")


def _telling_entities(analyses: Sequence[TaskAnalysis]) -> dict[str, str]:
    """Columns without which two rows of one task could not be told apart."""
    examples = [analysis.runs[0] for analysis in analyses]
    return {
        column: key
        for column, key in TELLING_ENTITIES.items()
        if len({(run.task, run.entity(key)) for run in examples}) > len({r.task for r in examples})
    }


def _event_columns(analyses: Sequence[TaskAnalysis], taken: set[str]) -> dict[str, str]:
    """The trials tables' columns, and the name that each gets. BIDS events often have a value."""
    names: dict[str, None] = {}
    for analysis in analyses:
        for run in analysis.runs:
            names |= dict.fromkeys([*trial_columns(run), *analysis.chooser.added_columns(run)])
    renamed = {}
    for name in (name for name in names if name not in _NOT_CARRIED):
        new = name
        while new in taken or (new != name and new in names):
            new = f"source_{new}"
        renamed[name] = new
    return renamed


def _text(cell: str) -> str:
    """A cell as it stands in a line. Millions of rows are too many for the csv module."""
    if cell in (MISSING, ""):
        return _UNKNOWN
    cell = shielded(cell)
    return cell if set(cell).isdisjoint('"\t\r\n') else '"' + cell.replace('"', '""') + '"'


def _cells(cells: Iterable[str]) -> str:
    """Cells that follow others in a line."""
    return "".join(f"\t{_text(cell)}" for cell in cells)


def _number(value: float) -> str:
    return f"{value:.9g}" if math.isfinite(value) else _UNKNOWN


class ScoreTables:
    """The columns of the three tables, and their lines."""

    def __init__(self, analyses: Sequence[TaskAnalysis], people: People) -> None:
        self.people, self.entities = people, _telling_entities(analyses)
        entities = {column: f"The {column} label" for column in self.entities}
        self.has_channel = any(m.score.is_for_each for a in analyses for m in a.measures.values())
        channel = _CHANNEL if self.has_channel else {}
        fixed = _WHOSE | _TRIAL_SCORES | _INCLUDED | entities
        self.event_columns = _event_columns(analyses, {*fixed, *channel})
        carried = {
            new: f"{old} in the run's trials table" for old, new in self.event_columns.items()
        }
        self.columns = {}
        if any(analysis.measures for analysis in analyses):
            self.columns["scores"] = (
                _WHOSE | _SCORES | _INCLUDED | entities | FOOTPRINT_COLUMNS | channel
            )
            self.columns["trial_scores"] = fixed | carried | channel
        if any(analysis.courses for analysis in analyses):
            self.columns["time_courses"] = _WHOSE | _COURSES | _INCLUDED | entities
        for columns in self.columns.values():
            for name in people.columns:
                new = name
                while new in (*columns, *_RESERVED) or (new != name and new in people.columns):
                    new = f"participant_{new}"
                columns[new] = f"{name} in the dataset's participants.tsv"

    def header(self, table: str) -> str:
        """The first line of a table."""
        return _cells(self.columns[table])[1:] + "\n"

    def _of_a_family(
        self, run: Finished, *, is_included: bool, is_pooled: bool
    ) -> tuple[str, str, str]:
        """The cells that begin a family's rows, those after their figures, and the last ones."""
        person, session = participant_of(run), MISSING if is_pooled else run.entity("ses")
        whose = "\t".join(map(shielded, (person, session, run.task)))
        # R takes TRUE for a logical value, but true for text.
        labels = [
            str(is_included).upper(),
            *(shielded(run.entity(k)) for k in self.entities.values()),
        ]
        return whose, "\t" + "\t".join(labels), _cells(self.people.cells(person)) + "\n"

    def _channels(self, parts: Sequence[str]) -> list[str]:
        return [_cells([part] if self.has_channel else []) for part in parts]

    def trial_lines(
        self, session: Session, analysis: TaskAnalysis, *, is_included: bool
    ) -> Iterator[str]:
        """A family's lines of trial_scores.tsv."""
        whose, labels, last = self._of_a_family(
            session.runs[0], is_included=is_included, is_pooled=False
        )
        rows = [
            row
            for part in session.saved
            for row in compress(analysis.chooser.completed(part.run, part.rows), part.is_kept)
        ]
        runs = [part.run.entity("run") for part in session.saved for kept in part.is_kept if kept]
        trials = [
            (
                f"{whose}\t{run}\t{row['trial']}\t{_text(condition)}",
                labels + _cells(row.get(n, MISSING) for n in self.event_columns),
            )
            for run, row, condition in zip(runs, rows, session.conditions, strict=True)
        ]
        for (kind, name), own in session.values.items():
            if kind != SCORE or (singles := own.measure.trial_scores(own.values)) is None:
                continue
            score, endings = (
                _cells([name]),
                [channel + last for channel in self._channels(own.parts)],
            )
            numbers = np.where(own.has_signal, singles, np.nan).tolist()
            for (start, events), values in compress(
                zip(trials, numbers, strict=True), session.counts
            ):
                for value, ending in zip(values, endings, strict=True):
                    yield f"{start}{score}\t{_number(value)}{events}{ending}"

    def lines(
        self, run: Finished, key: tuple[str, str], found: Estimates, **about: bool
    ) -> Iterator[str]:
        """The lines of one condition in scores.tsv or in time_courses.tsv."""
        whose, labels, last = self._of_a_family(run, **about)
        start = whose + _cells([key[1], found.condition])
        each = zip(
            found.parts,
            self._channels(found.parts),
            found.units,
            found.figures.tolist(),
            strict=True,
        )
        for part, channel, unit, (value, sme, n_trials, *footprint) in each:
            figures = (
                f"{_number(value)}\t{unit or _UNKNOWN}\t{_number(sme)}\t{n_trials:.0f}{labels}"
            )
            if key[0] == COURSE:
                yield f"{start}\t{part or _UNKNOWN}\t{figures}{last}"
            else:
                yield "\t".join([start, figures, *map(_number, footprint)]) + channel + last
