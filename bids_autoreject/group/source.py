"""Hold the results against the dataset: is it theirs, and which of its recordings have none?

Only what is in the dataset can be missing, and only if the saved settings select it.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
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


def _missing_runs(
    settings: Settings, cohort: Cohort, started: Sequence[str], known: Mapping[str, Participant]
) -> Iterator[Unfinished]:
    """The runs that the ``known`` participants lack. Some of those have been ``started``."""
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

    for label, participant in known.items():
        recordings = participant.recordings
        if label in started:
            judges, message = [label], _NOT_REACHED
        else:
            judges, message = list(started), _NEVER_STARTED
            recordings = [
                recording for recording in recordings if recording.task in tasks
            ] or recordings
        for recording in recordings:
            if recording.label not in traced and any(was_selected(recording, by) for by in judges):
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


def _flaws(
    settings: Settings, runs: list[Finished], known: Mapping[str, Participant]
) -> dict[str, Flaw]:
    if not known:
        also = " Nor could the corrections be compared." if settings.corrections else ""
        flaw = Flaw(UNCHECKED, f"The dataset is not at {settings.bids_dir}.{also}")
        return {run.label: flaw for run in runs}
    check = DatasetCheck(settings)
    flaws: dict[str, Flaw] = {}
    for name, results in by_participant(runs).items():
        flaws |= check.flaws(
            known.get(name[4:]) or Participant(settings.bids_dir, name[4:]), results
        )
    for label, flaw in pending_corrections(settings, runs).items():
        if label not in flaws or flaws[label].status == UNCHECKED:
            flaws[label] = flaw
    return flaws


def read_cohort(settings: Settings, analysis: Settings) -> tuple[Cohort, Cohort]:
    """All runs of the study, with or without a current result, and those that are selected.

    ``analysis`` has the scores, which say what files are going to be read.
    """
    root, output = settings.bids_dir, settings.output_dir
    selection = select(settings, warn, may_save=False)
    if not root.is_dir() and not output.is_dir():
        raise AppError(f"Neither {root} nor {output} exists. Check the paths.", Exit.NO_INPUT)
    labels = participant_labels(root) if is_source(root, output) else []
    known = {label: Participant(root, label) for label in labels}
    started = present_participants(settings, selection, labels)
    stored = Cohort.read(output, started)
    _require_same_dataset(settings, stored.finished)
    missing = _missing_runs(settings, stored, started, known)
    everyone = Cohort(stored.finished, [*stored.unfinished, *missing], labels)
    everyone = everyone.having(_flaws(settings, stored.finished, known))
    everyone = everyone.having(damaged_files(everyone.selected(selection).finished, analysis))
    chosen = everyone.selected(selection)
    if not chosen.finished and all(run.status == "missing" for run in chosen.unfinished):
        raise AppError(
            f"No result in {output} matches the selection. Widen it.", Exit.NOTHING_SELECTED
        )
    return everyone, chosen
