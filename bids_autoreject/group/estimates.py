"""One participant's scores and time courses, for each condition, subset and contrast."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..averaging.contrasts import conditions_of
from ..averaging.stored import why_not_joined
from ..core.arrays import Bools, Floats, equal_rows
from ..derivatives.epochs_file import Headers
from ..derivatives.saved_epochs import SavedEpochs
from ..formats.names import natural
from ..notices import Notice, Notices
from ..options.analysis import Contrasts
from ..results.runs import Finished, name_in_average
from ..scores.measure import MisfitError, Terms
from .footprint import FOOTPRINT_COLUMNS, Footprints
from .scoring import TrialValues, trial_values
from .task_analysis import TaskAnalysis

SCORE, COURSE = "score", "time course"
Key = tuple[str, str]
"""``SCORE`` or ``COURSE``, and its name."""


@dataclass(frozen=True)
class Session:
    """The kept trials of one family of runs, and what each score needs of them."""

    runs: Sequence[Finished]
    saved: Sequence[SavedEpochs]
    conditions: list[str]
    counts: Bools
    """Whether each trial meets ``where``."""
    subsets: dict[str, Bools]
    values: dict[Key, TrialValues]
    """The values of each score and time course that the family can have."""


def _joined(masks: Iterable[Bools]) -> Bools:
    return np.concatenate([np.empty(0, bool), *masks])


class SessionReader:
    """Reads one family of runs after another, which often share a header."""

    def __init__(self) -> None:
        self._headers, self._footprints = Headers(), Footprints()
        self.notes: list[tuple[str, str, str]] = []
        """What there is to say: of whom, at what level, and the message."""

    def tell(self, run: Finished, key: Key, notice: Notice) -> None:
        """Note something about a family's score."""
        message = f"{key[0].capitalize()} {key[1]}: {notice.message}"
        self.notes.append((f"{name_in_average(run)} task-{run.task}", notice.level, message))

    def read(self, runs: Sequence[Finished], analysis: TaskAnalysis) -> Session:
        """A family's trials."""
        obstacle = why_not_joined(runs)
        saved = [] if obstacle else SavedEpochs.open(runs, self._headers)
        conditions = [name for part in saved for name in compress(part.conditions, part.is_kept)]
        footprints = list(map(self._footprints.of_run, saved))
        masks = [analysis.chooser.masks(s.run, list(compress(s.rows, s.is_kept))) for s in saved]
        counts = _joined(counts for counts, _ in masks)
        subsets = {n: _joined(own[n] for _, own in masks) for n in analysis.chooser.queries.subsets}
        values = {}
        for kind, measures in ((SCORE, analysis.measures), (COURSE, analysis.courses)):
            for name, example in measures.items():
                notices = Notices()
                if obstacle:
                    notices.warn("score", f"it has no value. {obstacle}")
                try:
                    if saved:
                        values[kind, name] = trial_values(saved, footprints, example, notices)
                except MisfitError as error:
                    notices.warn("score", f"it has no value, as {error}")
                for notice in notices:
                    self.tell(runs[0], (kind, name), notice)
        return Session(runs, saved, conditions, counts, subsets, values)

    def alike(self, sessions: Sequence[Session], key: Key) -> list[Session]:
        """The sessions whose values of a score have the form of the first's, and can be pooled."""
        having = [session for session in sessions if key in session.values]
        each = [session.values[key] for session in having]
        forms = [
            (of_session.units, of_session.parts, of_session.values.shape[2]) for of_session in each
        ]
        for session in compress(having, (form != forms[0] for form in forms)):
            text = (
                "it is not pooled, as it has other channels, or another rate or baseline, than "
                "the first session. Clean all with the same options."
            )
            self.tell(session.runs[0], key, Notice("score", text, "warning"))
        return list(compress(having, (form == forms[0] for form in forms)))


class Estimates(NamedTuple):
    """A score of one condition, subset or contrast, with an entry for each of its parts."""

    condition: str
    parts: list[str]
    units: list[str]
    figures: Floats
    """(parts, columns): the value, its SME, the number of trials, and then the footprint."""


def _terms(
    names: Sequence[str], kept: list[str], subsets: Mapping[str, Bools], contrasts: Contrasts
) -> dict[str, Terms]:
    """Each condition, subset and contrast, as terms over trials whose conditions are ``kept``."""
    labels = np.array(kept, str)
    masks = {name: labels == name for name in names} | dict(subsets)
    rows: dict[str, Terms] = {name: [(1, mask)] for name, mask in masks.items()}
    nobody = np.zeros(len(labels), bool)
    for name, weights in contrasts.items():
        rows[name] = [
            (weight, np.any([nobody, *(masks[c] for c in conditions_of(term, masks))], axis=0))
            for term, weight in weights.items()
        ]
    return rows


def estimates(
    runs: Sequence[Finished], sessions: Sequence[Session], key: Key, analysis: TaskAnalysis
) -> Iterator[Estimates]:
    """A score of some runs, from the trials of those of their ``sessions`` that have it."""
    names = sorted(analysis.census.kept_in(runs), key=natural)
    conditions = [condition for session in sessions for condition in session.conditions]
    subsets = {n: _joined(s.subsets[n] for s in sessions) for n in analysis.chooser.queries.subsets}
    rows = _terms(names, conditions, subsets, analysis.contrasts)
    unknown = np.array([[np.nan, np.nan, 0, *np.full(len(FOOTPRINT_COLUMNS), np.nan)]])
    if not sessions:
        yield from (Estimates(condition, [""], [""], unknown) for condition in rows)
        return
    each = [session.values[key] for session in sessions]
    values = np.concatenate([of_session.values for of_session in each])
    footprints = np.concatenate([of_session.footprint for of_session in each])
    counts = np.concatenate([of_session.has_signal for of_session in each])
    counts &= _joined(session.counts for session in sessions)[:, None]
    alike_parts = equal_rows(counts.T)
    for condition, terms in rows.items():
        figures = unknown.repeat(len(each[0].parts), axis=0)
        for parts in alike_parts:
            usable = [(weight, trials & counts[:, parts[0]]) for weight, trials in terms]
            scores, errors, n_trials = each[0].measure.estimate(values[:, parts], usable)
            figures[parts, :3] = np.column_stack([scores, errors, np.full(len(parts), n_trials)])
            if n_trials:
                is_used = np.any([trials for _, trials in usable], axis=0)
                figures[parts, 3:] = footprints[is_used][:, parts].mean(axis=0).round(4)
        yield Estimates(condition, each[0].parts, each[0].units, figures)
