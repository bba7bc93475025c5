"""Recordings that the participant level should have left a trace of, and has not.

Only what is in the dataset can be missing, and only if the saved settings select it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..dataset.layout import Participant, Recording
from ..derivatives.cohort import Cohort
from ..derivatives.runs import Finished, Unfinished
from ..derivatives.store import Store
from ..derivatives.writer import describe_source
from ..errors import AppError
from ..options.config import read_config
from ..options.selection import Selection
from ..options.settings import Settings

_NEVER_STARTED = "The participant level has not been run for this participant."
_NOT_REACHED = "The participant level has not been run on this recording, or was stopped before it."


def _without_participant(label: str) -> str:
    return label.partition("_")[2]


def _saved_selection(store: Store) -> tuple[Selection, bool] | None:
    """The labels that a participant's settings select by, and whether a filter narrows those."""
    with suppress(AppError):
        saved = read_config(store.logs / "settings.toml")
        filtered = saved.pop("bids_filter_file", None) is not None
        saved.pop("participant_label", None)
        return Selection.of(Settings(Path(), Path(), **saved)), filtered
    return None


def missing_runs(
    settings: Settings, cohort: Cohort, started: Sequence[str], known: Sequence[str]
) -> Iterator[Unfinished]:
    """Of the ``known`` participants of the dataset, some of whom have been ``started``."""
    runs: list[Finished | Unfinished] = [*cohort.finished, *cohort.unfinished]
    traced = {run.label for run in runs}
    done_for_others = set(map(_without_participant, traced))
    tasks = {run.task for run in cohort.finished}

    @cache
    def selection_of(label: str) -> tuple[Selection, bool] | None:
        return _saved_selection(Store(settings.output_dir, label))

    def was_selected(recording: Recording, by: str) -> bool:
        selection, filtered = selection_of(by) or (Selection({}, {}), True)
        # A filter may have gone since, so what it selects is judged by the other participants.
        if filtered and _without_participant(recording.label) not in done_for_others:
            return False
        return selection.includes(recording.entities, recording.datatype, recording.path.name)

    for label in known:
        recordings = Participant(settings.bids_dir, label).recordings
        if label in started:
            judges, message = [label], _NOT_REACHED
        else:
            judges, message = list(started), _NEVER_STARTED
            recordings = [own for own in recordings if own.task in tasks] or recordings
        for recording in recordings:
            if recording.label not in traced and any(was_selected(recording, by) for by in judges):
                yield Unfinished(describe_source(recording), "missing", message)
