"""scores.tsv, trial_scores.tsv and time_courses.tsv, written one participant at a time."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from pathlib import Path
from typing import TextIO

import numpy as np

from ..core.arrays import Floats, by_key
from ..derivatives.saved_epochs import trial_columns
from ..derivatives.score_files import TELLING_ENTITIES
from ..derivatives.staging import as_json
from ..execution.forking import forked_map
from ..formats.records import OURS, versioned
from ..formats.tables import MISSING, shielded
from ..notices import Digest, Notice, counted, tell
from ..options.resources import available_cpus
from ..results.runs import Finished, by_participant, families, name_in_average, participant_of
from ..scores.arithmetic import RESAMPLES
from .estimates import COURSE, SCORE, Estimates, Session, SessionReader, estimates
from .footprint import FOOTPRINT_COLUMNS, footprint_warnings
from .people import GAIN, People, uneven_groups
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
TABLES = ("scores", "trial_scores", "time_courses")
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


def _tell_of_repeated_people(analysis: TaskAnalysis) -> None:
    n_people = len(by_participant(analysis.runs))
    if not analysis.pools_sessions and (n_sessions := len(families(analysis.runs))) > n_people:
        message = (
            f"Task {analysis.runs[0].task} has scores of {n_sessions} sessions of "
            f"{counted(n_people, 'participant')}, which a test must not take for as many people. "
            'For one row each, write sessions = "pool" in the study file.'
        )
        tell(Notice("sessions", message))


class _Tables:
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


@dataclass
class _Scored:
    """What one participant adds."""

    lines: dict[str, list[str]]
    """The lines of each table that is wanted."""
    footprints: dict[tuple[str, str], dict[str, tuple[Floats, int]]] = field(default_factory=dict)
    """The mean footprint and the trials, by score and included session, and then by condition."""
    notes: list[tuple[str, str, str]] = field(default_factory=list)

    def note_footprint(self, score: str, run: Finished, found: Estimates) -> None:
        if len(known := found.figures[found.figures[:, 2] > 0]):
            figures = known[:, 3:].mean(axis=0), int(known[:, 2].max())
            self.footprints.setdefault((score, name_in_average(run)), {})[found.condition] = figures


def _score_participant(
    analysis: TaskAnalysis,
    included: Collection[Path],
    tables: _Tables,
    reader: SessionReader,
    person_runs: Sequence[Finished],
) -> _Scored:
    scored = _Scored({name: [] for name in tables.columns})
    reader.notes = scored.notes
    keys = [(SCORE, name) for name in analysis.measures]
    if "time_courses" in scored.lines:
        keys += [(COURSE, name) for name in analysis.courses]
    sessions = [reader.read(family, analysis) for family in families(person_runs)]
    inside = [session for session in sessions if session.runs[0].family in included]
    for session in sessions if analysis.measures and "trial_scores" in scored.lines else ():
        lines = tables.trial_lines(
            session, analysis, is_included=session.runs[0].family in included
        )
        scored.lines["trial_scores"].append("".join(lines))
    for pooled in [inside or sessions] if analysis.pools_sessions else [[s] for s in sessions]:
        runs = [run for session in pooled for run in session.runs]
        about = {"is_included": runs[0].family in included, "is_pooled": analysis.pools_sessions}
        for key in keys:
            table = "scores" if key[0] == SCORE else "time_courses"
            for found in estimates(runs, reader.alike(pooled, key), key, analysis):
                scored.lines[table] += tables.lines(runs[0], key, found, **about)
                is_condition = found.condition not in analysis.contrasts
                if about["is_included"] and key[0] == SCORE and is_condition:
                    scored.note_footprint(key[1], runs[0], found)
    return scored


def _write_task(
    analysis: TaskAnalysis,
    included: Collection[Path],
    tables: _Tables,
    files: Mapping[str, TextIO],
    digest: Digest,
) -> list[str]:
    """Write the rows of one participant after another; return the warnings on their footprints."""
    footprints: dict[str, dict[str, dict[str, tuple[Floats, int]]]] = {}
    score = partial(_score_participant, analysis, included, tables, SessionReader())
    cpus = analysis.settings.nprocs or available_cpus()
    for scored in forked_map(score, list(by_participant(analysis.runs).values()), cpus):
        for name, lines in scored.lines.items():
            files[name].writelines(lines)
        for note in scored.notes:
            digest.add(*note)
        for (name, who), figures in scored.footprints.items():
            footprints.setdefault(name, {})[who] = figures
    return list(_warnings(footprints, analysis.runs[0].task, tables.people))


def _warnings(
    footprints: Mapping[str, Mapping[str, Mapping[str, tuple[Floats, int]]]],
    task: str,
    people: People,
) -> Iterator[str]:
    """The warnings on the footprints, which are by score, included participant and condition."""
    for name, figures in footprints.items():
        for text in footprint_warnings(figures):
            yield f"Score {name} of task {task}: {text} See scores.tsv."
        gains = {who.split()[0]: next(iter(own.values()))[0][-1] for who, own in figures.items()}
        for text in uneven_groups(people, GAIN, gains) if people.group_by else ():
            yield f"Score {name} of task {task}: {text}"


def _definitions(analyses: Sequence[TaskAnalysis]) -> dict[str, object]:
    return {
        task: {
            "Scores": {n: vars(measure.score) for a in alike for n, measure in a.measures.items()},
            "TimeCourses": {n: a.settings.time_courses[n] for a in alike for n in a.courses},
            "Words": {
                "Scores": {n: own.words() for a in alike for n, own in a.measures.items()},
                "TimeCourses": {n: own.words() for a in alike for n, own in a.courses.items()},
            },
            "Sessions": alike[0].settings.sessions,
            "Where": alike[0].chooser.queries.where,
            "Subsets": {n: text for a in alike for n, text in a.chooser.queries.subsets.items()},
            "Contrasts": {name: terms for a in alike for name, terms in a.contrasts.items()},
        }
        for task, alike in by_key(
            (analysis.runs[0].task, analysis) for analysis in analyses
        ).items()
    }


def write_scores(
    analyses: Sequence[TaskAnalysis],
    included: Collection[Path],
    people: People,
    folder: Path,
    names: Collection[str] = TABLES,
) -> list[str]:
    """Write the tables that are asked for, with their JSON files; return the warnings on them.

    ``included`` has families, and ``names`` the tables that are wanted.
    """
    analyses = [analysis for analysis in analyses if analysis.measures or analysis.courses]
    tables, digest, warnings = _Tables(analyses, people), Digest(), []
    tables.columns = {name: columns for name, columns in tables.columns.items() if name in names}
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(
                (folder / f"{name}.tsv").open("w", -1, "utf-8", "backslashreplace", "")
            )
            for name in tables.columns
        }
        for name, columns in tables.columns.items():
            files[name].write(_cells(columns)[1:] + "\n")
        for analysis in analyses:
            warnings += _write_task(analysis, included, tables, files, digest)
            _tell_of_repeated_people(analysis)
    ours = {OURS: versioned({"Tasks": _definitions(analyses), "Warnings": warnings})}
    for name, columns in tables.columns.items():
        document = {column: {"Description": text} for column, text in columns.items()}
        (folder / f"{name}.json").write_text(
            as_json(document | ours), "utf-8", "backslashreplace", ""
        )
    digest.tell()
    return warnings
