"""scores.tsv and trial_scores.tsv, written one participant at a time."""

import csv
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ..averaging.contrasts import conditions_of
from ..averaging.stored import why_not_joined
from ..core.arrays import Floats, by_key
from ..derivatives.epochs_file import Headers
from ..derivatives.saved_epochs import SavedEpochs, trial_columns
from ..derivatives.staging import Stage, as_json
from ..formats.names import natural
from ..formats.records import OURS, versioned
from ..formats.tables import MISSING, shielded, to_number
from ..notices import Notice, Notices, counted, tell, warn
from ..options.analysis import Contrasts
from ..results.runs import Finished, by_participant, families, name_in_average, participant_of
from ..scores.arithmetic import RESAMPLES
from ..scores.measures import Measure, MisfitError, Terms
from .footprint import FOOTPRINT_COLUMNS, Footprints, footprint_warnings
from .scoring import TrialValues, trial_values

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
    f"latency from {RESAMPLES} bootstrap resamples",
    "trials": "The kept trials that the score rests on",
}
_TRIAL_SCORES = {
    "run": "The run label",
    "trial": "The trial's number in the run's trials table",
    "condition": "The trial's condition",
    "score": "The score's name in the study file",
    "value": "The trial's own score, in the unit that scores.tsv gives",
}
_RARER_ENTITIES = {"acquisition": "acq", "processing": "proc", "recording": "recording"}
_NOT_CARRIED = ("trial", "trial_type", "status_description", "epoch_index")


@dataclass(frozen=True)
class Scoring:
    """What is to be scored in the runs of one grand average."""

    runs: Sequence[Finished]
    measures: Mapping[str, Measure]
    """Each score by name, as it applies to the first participant who can have it."""
    contrasts: Contrasts
    pools_sessions: bool = False


@dataclass(frozen=True)
class _Session:
    """The kept trials of one family of runs, and what each score needs of them."""

    runs: Sequence[Finished]
    is_included: bool
    conditions: list[str]
    values: dict[str, TrialValues]
    """The values of each score that the family can have."""


def _telling_entities(scorings: Sequence[Scoring]) -> dict[str, str]:
    """Columns without which two rows of one task could not be told apart."""
    examples = [scoring.runs[0] for scoring in scorings]
    return {
        column: key
        for column, key in (_RARER_ENTITIES | {"datatype": "datatype"}).items()
        if len({(run.task, run.entity(key)) for run in examples}) > len({r.task for r in examples})
    }


def _event_columns(scorings: Sequence[Scoring], taken: set[str]) -> dict[str, str]:
    """The trials tables' columns, and the name that each gets. BIDS events often have a value."""
    names: dict[str, None] = {}
    for run in (run for scoring in scorings for run in scoring.runs):
        names |= dict.fromkeys(trial_columns(run))
    renamed = {}
    for name in (name for name in names if name not in _NOT_CARRIED):
        new = name
        while new in taken or (new != name and new in names):
            new = f"source_{new}"
        renamed[name] = new
    return renamed


def _text(cell: str) -> str:
    """A cell without a leading sign that a spreadsheet would run, unless it is a number."""
    if cell == MISSING:
        return _UNKNOWN
    return str(shielded(cell)) if cell[:1] in ' "=+-@' and math.isnan(to_number(cell)) else cell


def _number(value: float) -> str:
    return f"{value:.9g}" if math.isfinite(value) else _UNKNOWN


def _rows_of(runs: Sequence[Finished], kept: list[str], contrasts: Contrasts) -> dict[str, Terms]:
    """Each condition and contrast, as terms over the trials, whose conditions are ``kept``."""
    names = sorted({name for run in runs for name in run.summary.conditions}, key=natural)
    labels = np.array(kept, str)
    rows: dict[str, Terms] = {name: [(1, labels == name)] for name in names}
    for name, weights in contrasts.items():
        rows[name] = [
            (w, np.isin(labels, conditions_of(term, names))) for term, w in weights.items()
        ]
    return rows


def _alike(sessions: list[_Session], name: str) -> list[_Session]:
    """The sessions whose values of a score have the unit and the columns of the first's."""
    forms = [(one.values[name].measure.unit, one.values[name].values.shape[1]) for one in sessions]
    are_alike = [form == forms[0] for form in forms]
    for session in compress(sessions, (not is_alike for is_alike in are_alike)):
        run = session.runs[0]
        warn(
            f"{name_in_average(run)} task-{run.task}: Score {name}: it is not pooled, as it has "
            "another rate or baseline than the first session. Clean all with the same options."
        )
    return list(compress(sessions, are_alike))


def _tell_of_repeated_people(scoring: Scoring) -> None:
    n_people = len(by_participant(scoring.runs))
    if not scoring.pools_sessions and (n_sessions := len(families(scoring.runs))) > n_people:
        message = (
            f"Task {scoring.runs[0].task} has scores of {n_sessions} sessions of "
            f"{counted(n_people, 'participant')}, which a test must not take for as many people. "
            'For one row each, write sessions = "pool" in the study file.'
        )
        tell(Notice("sessions", message))


class _Writer:
    """Takes one family of runs after another."""

    def __init__(self, scorings: Sequence[Scoring], tables: Sequence[Any]) -> None:
        self.scores, self.trial_scores = tables
        self.footprints = Footprints()
        self.figures: dict[str, dict[str, dict[str, tuple[Floats, int]]]] = {}
        """The footprint and the trials, by score, included participant and condition."""
        self.entities, self.headers = _telling_entities(scorings), Headers()
        entities = {column: f"The {column} label" for column in self.entities}
        fixed = _WHOSE | _TRIAL_SCORES | _INCLUDED | entities
        self.event_columns = _event_columns(scorings, set(fixed))
        carried = {
            new: f"{old} in the run's trials table" for old, new in self.event_columns.items()
        }
        self.columns = _WHOSE | _SCORES | _INCLUDED | entities | FOOTPRINT_COLUMNS, fixed | carried
        for table, columns in zip(tables, self.columns, strict=True):
            table.writerow(map(shielded, columns))

    def _row_ends(
        self, run: Finished, *, is_included: bool, is_pooled: bool = False
    ) -> tuple[list[str], list[str]]:
        """The cells that begin a row about a run's family, and those that follow its figures."""
        session = MISSING if is_pooled else run.entity("ses")
        labels = [shielded(run.entity(key)) for key in self.entities.values()]
        # R takes TRUE for a logical value, but true for text.
        return [participant_of(run), shielded(session), shielded(run.task)], [
            str(is_included).upper(),
            *labels,
        ]

    def _kept_trials(self, saved: SavedEpochs) -> Iterator[tuple[list[str], list[str]]]:
        """Each kept trial's cells before its score, and the events' after it."""
        for row, condition in compress(
            zip(saved.rows, saved.conditions, strict=True), saved.is_kept
        ):
            events = [_text(row.get(name, MISSING)) for name in self.event_columns]
            yield [saved.run.entity("run"), row["trial"], _text(condition)], events

    def add_trials(self, runs: list[Finished], scoring: Scoring, *, is_included: bool) -> _Session:
        """Write a family's rows of single trials."""
        obstacle = why_not_joined(runs)
        saved = [] if obstacle else SavedEpochs.open(runs, self.headers)
        conditions = [name for part in saved for name in compress(part.conditions, part.is_kept)]
        footprints = list(map(self.footprints.of_run, saved))
        session = _Session(runs, is_included, conditions, {})
        whose, last = self._row_ends(runs[0], is_included=is_included)
        cells = [trial for part in saved for trial in self._kept_trials(part)]
        for name, example in scoring.measures.items():
            notices = Notices()
            if obstacle:
                notices.warn("score", f"it has no value. {obstacle}")
            try:
                if saved:
                    session.values[name] = trial_values(saved, footprints, example.score, notices)
            except MisfitError as error:
                notices.warn("score", f"it has no value, as {error}")
            for notice in notices:
                tell(notice, f"{name_in_average(runs[0])} task-{runs[0].task}: Score {name}: ")
        for name, (measure, values, _) in session.values.items():
            if (singles := measure.trial_scores(values)) is not None:
                self.trial_scores.writerows(
                    [*whose, *trial, _text(name), _number(value), *last, *events]
                    for (trial, events), value in zip(cells, singles.tolist(), strict=True)
                )
        return session

    def add_scores(self, sessions: Sequence[_Session], scoring: Scoring) -> None:
        """Write the scores of these sessions' trials together. Without trials, they are NA."""
        first = sessions[0]
        whose, last = self._row_ends(
            first.runs[0], is_included=first.is_included, is_pooled=scoring.pools_sessions
        )
        runs = [run for session in sessions for run in session.runs]
        for name in scoring.measures:
            having = _alike([session for session in sessions if name in session.values], name)
            conditions = [condition for session in having for condition in session.conditions]
            if having:
                values = np.concatenate([session.values[name].values for session in having])
                footprints = np.concatenate([session.values[name].footprint for session in having])
            for condition, terms in _rows_of(runs, conditions, scoring.contrasts).items():
                figures = _UNKNOWN, _UNKNOWN, _UNKNOWN, 0
                footprint = np.full(len(FOOTPRINT_COLUMNS), np.nan)
                if having:
                    measure = having[0].values[name].measure
                    value, sme, count = measure.estimate(values, terms)
                    figures = _number(value), measure.unit, _number(sme), count
                    if (is_used := np.any([trials for _, trials in terms], axis=0)).any():
                        footprint = footprints[is_used].mean(axis=0)
                    if count and first.is_included and condition not in scoring.contrasts:
                        of_score = self.figures.setdefault(name, {})
                        of_score.setdefault(name_in_average(runs[0]), {})[condition] = (
                            footprint,
                            count,
                        )
                shares = [_number(round(share, 4)) for share in footprint.tolist()]
                self.scores.writerow(
                    [*whose, _text(name), _text(condition), *figures, *last, *shares]
                )

    def add(self, scoring: Scoring, included: Collection[Path]) -> None:
        """Write the rows of one participant after another."""
        for runs in by_participant(scoring.runs).values():
            sessions = [
                self.add_trials(family, scoring, is_included=family[0].family in included)
                for family in families(runs)
            ]
            if scoring.pools_sessions:
                self.add_scores([one for one in sessions if one.is_included] or sessions, scoring)
            else:
                for session in sessions:
                    self.add_scores([session], scoring)
        for name, figures in self.figures.items():
            for text in footprint_warnings(figures):
                warn(f"Score {name} of task {scoring.runs[0].task}: {text} See scores.tsv.")
        self.figures.clear()


def write_scores(
    scorings: Sequence[Scoring],
    included: Collection[Path],
    output: Path,
    stage: Stage,
) -> None:
    """Write both tables and their JSON files. ``included`` has families."""
    names = "scores", "trial_scores"
    with ExitStack() as stack:
        files = [
            stack.enter_context(
                (stage.folder / f"{name}.tsv").open("w", -1, "utf-8", "backslashreplace", "")
            )
            for name in names
        ]
        writer = _Writer(
            scorings, [csv.writer(f, delimiter="\t", lineterminator="\n") for f in files]
        )
        for scoring in scorings:
            writer.add(scoring, included)
            _tell_of_repeated_people(scoring)
    definitions = {
        task: {
            "Scores": {n: vars(measure.score) for s in alike for n, measure in s.measures.items()},
            "Sessions": "pool" if alike[0].pools_sessions else "apart",
            "Contrasts": {name: terms for s in alike for name, terms in s.contrasts.items()},
        }
        for task, alike in by_key((scoring.runs[0].task, scoring) for scoring in scorings).items()
    }
    for name, columns in zip(names, writer.columns, strict=True):
        document = {column: {"Description": text} for column, text in columns.items()}
        ours = {OURS: versioned({"Tasks": definitions})}
        stage.write(output / f"{name}.json", as_json(document | ours))
        stage.publish(f"{name}.tsv", output / f"{name}.tsv")
