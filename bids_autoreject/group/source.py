"""Hold the results against the dataset: is it theirs, and which of its recordings have none?

Only what is in the dataset can be missing, and only if the saved settings select it.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..dataset.index import select
from ..dataset.layout import Participant, Recording, participant_labels
from ..derivatives.folder import is_source, source_moved, source_name
from ..derivatives.store import Store
from ..derivatives.writer import describe_source
from ..errors import AppError, Exit
from ..execution.from_results import present_participants
from ..formats.text import is_downloaded
from ..notices import warn
from ..options.config import read_config
from ..options.selection import Selection
from ..options.settings import Settings
from ..results.runs import Finished, Unfinished, by_participant
from .cohort import Cohort
from .freshness import UNCHECKED, DatasetCheck, Flaw, damaged_files, pending_corrections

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


class _MissingRuns:
    """Finds the runs that one participant after another lacks. Some have been ``started``."""

    def __init__(self, output: Path, cohort: Cohort, started: Sequence[str]) -> None:
        runs: list[Finished | Unfinished] = [*cohort.finished, *cohort.unfinished]
        self._started = started
        self._traced = {run.label for run in runs}
        self._done_for_others = set(map(_without_participant, self._traced))
        self._tasks = {run.task for run in cohort.finished}
        self._selection_of = cache(lambda label: _saved_selection(Store(output, label)))

    def _was_selected(self, recording: Recording, by: str) -> bool:
        selection, filtered = self._selection_of(by) or (Selection({}, {}), True)
        # A filter may have gone since, so what it selects is judged by the other participants.
        if filtered and _without_participant(recording.label) not in self._done_for_others:
            return False
        return selection.includes(recording.entities, recording.datatype, recording.path.name)

    def of(self, participant: Participant) -> Iterator[Unfinished]:
        """The runs that the saved settings select, and that have left no trace."""
        recordings = participant.recordings
        if participant.label in self._started:
            judges, message = [participant.label], _NOT_REACHED
        else:
            judges, message = list(self._started), _NEVER_STARTED
            recordings = [r for r in recordings if r.task in self._tasks] or recordings
        for recording in (r for r in recordings if r.label not in self._traced):
            if any(self._was_selected(recording, by) for by in judges):
                yield Unfinished(describe_source(recording), "missing", message)


def _require_same_dataset(settings: Settings, runs: list[Finished]) -> None:
    """BIDS_DIR may be absent, but another dataset would misstate who is missing."""
    root, output = settings.bids_dir, settings.output_dir
    cause = None
    if not is_source(root, output):
        if root != output and is_downloaded(root / "dataset_description.json"):
            cause = f"is another dataset than {source_name(output)!r}"
    elif runs and source_moved(root, output) and participant_labels(root):
        # Many datasets share a name, or have none.
        has_one = any(os.path.lexists(root / run.source.file) for run in runs)
        cause = None if has_one else "is another dataset: it has none of the recordings"
    if cause:
        raise AppError(
            f"BIDS_DIR {root} {cause}, from which the results in {output} were made. Give that "
            "dataset, or an empty folder.",
            Exit.CANNOT_CREATE,
        )


def _held_against_dataset(
    settings: Settings, stored: Cohort, started: Sequence[str], labels: Sequence[str]
) -> Cohort:
    """The cohort with its missing runs and its flaws. The dataset has those ``labels``."""
    if not labels:
        also = " Nor could the corrections be compared." if settings.corrections else ""
        flaw = Flaw(UNCHECKED, f"The dataset is not at {settings.bids_dir}.{also}")
        return stored.having({run.label: flaw for run in stored.finished})
    check, missing = DatasetCheck(settings), _MissingRuns(settings.output_dir, stored, started)
    results = {name[4:]: runs for name, runs in by_participant(stored.finished).items()}
    unfinished, flaws = list(stored.unfinished), dict[str, Flaw]()
    for label in dict.fromkeys([*labels, *results]):
        # One at a time, as each keeps the names of all its files in memory.
        participant = Participant(settings.bids_dir, label)
        unfinished += missing.of(participant)
        flaws |= check.flaws(participant, results.get(label, ()))
    for label, flaw in pending_corrections(settings, stored.finished).items():
        if label not in flaws or flaws[label].status == UNCHECKED:
            flaws[label] = flaw
    return Cohort(stored.finished, unfinished, labels).having(flaws)


def read_cohort(settings: Settings, analysis: Settings) -> tuple[Cohort, Cohort]:
    """All runs of the study, with or without a current result, and those that are selected.

    ``analysis`` has the scores, which say what files are going to be read.
    """
    root, output = settings.bids_dir, settings.output_dir
    selection = select(settings, warn, may_save=False)
    if not root.is_dir() and not output.is_dir():
        raise AppError(f"Neither {root} nor {output} exists. Check the paths.", Exit.NO_INPUT)
    labels = participant_labels(root) if is_source(root, output) else []
    started = present_participants(settings, selection, labels)
    stored = Cohort.read(output, started)
    _require_same_dataset(settings, stored.finished)
    everyone = _held_against_dataset(settings, stored, started, labels)
    everyone = everyone.having(damaged_files(everyone.selected(selection).finished, analysis))
    chosen = everyone.selected(selection)
    if not chosen.finished and all(run.status == "missing" for run in chosen.unfinished):
        raise AppError(
            f"No result in {output} matches the selection. Widen it.", Exit.NOTHING_SELECTED
        )
    return everyone, chosen
