"""scores.tsv, trial_scores.tsv and time_courses.tsv, written one participant at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TextIO

from ..core.arrays import Floats, by_key
from ..derivatives.staging import as_json
from ..execution.forking import forked_map
from ..formats.records import OURS, versioned
from ..notices import Digest, Notice, counted, tell
from ..options.resources import available_cpus
from ..results.runs import Finished, by_participant, families, name_in_average
from .estimates import COURSE, SCORE, Estimates, SessionReader, estimates
from .footprint import footprint_warnings
from .people import GAIN, People, uneven_groups
from .score_lines import ScoreTables
from .task_analysis import TaskAnalysis

TABLES = ("scores", "trial_scores", "time_courses")


def _tell_of_repeated_people(analysis: TaskAnalysis) -> None:
    n_people = len(by_participant(analysis.runs))
    if not analysis.pools_sessions and (n_sessions := len(families(analysis.runs))) > n_people:
        message = (
            f"Task {analysis.runs[0].task} has scores of {n_sessions} sessions of "
            f"{counted(n_people, 'participant')}, which a test must not take for as many people. "
            'For one row each, write sessions = "pool" in the study file.'
        )
        tell(Notice("sessions", message))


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
    tables: ScoreTables,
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
    tables: ScoreTables,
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
    tables, digest, warnings = ScoreTables(analyses, people), Digest(), []
    tables.columns = {name: columns for name, columns in tables.columns.items() if name in names}
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(
                (folder / f"{name}.tsv").open("w", -1, "utf-8", "backslashreplace", "")
            )
            for name in tables.columns
        }
        for name in tables.columns:
            files[name].write(tables.header(name))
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
