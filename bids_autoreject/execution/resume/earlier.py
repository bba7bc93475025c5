"""Hold a participant's earlier results against the present command."""

from collections.abc import Iterable
from dataclasses import replace

from ...derivatives.folder import source_moved
from ...derivatives.integrity import is_intact, participant_command
from ...errors import AppError, Exit
from ...formats.text import require_fetched
from ...pipeline.manual.corrections import differ
from ...results.runs import Finished, is_selected
from ..survey import Survey
from .fingerprints import fingerprints_of, has_other_head_position, source_files
from .rules import Asked, Earlier, Fingerprints, changed_options, complete_runs, conflict


def _as_earlier(run: Finished) -> Earlier:
    """What resuming needs to know of a result."""
    return Earlier(run.label, run.inputs, run.settings, is_intact(run))


def dropped_since(survey: Survey, fingerprints: Fingerprints) -> list[str]:
    """The runs that have a result, but are no longer downloaded."""
    return [
        run
        for run, fingerprint in fingerprints.items()
        if not fingerprint and survey.results_of(run)
    ]


def with_other_head_position(survey: Survey, labels: Iterable[str]) -> list[str]:
    """The runs whose result has the head position of a run that is no longer the first."""
    return [
        label
        for label in labels
        for old in survey.results_of(label)
        if has_other_head_position(old, survey.participant, survey.existing[label])
    ]


def standing_runs(survey: Survey, fingerprints: Fingerprints) -> set[str]:
    """The runs of a pool whose results stand, unless one of the others can join their fit."""
    dropped = dropped_since(survey, fingerprints)
    if any(differ(survey.saved_corrections, survey.corrections, run) for run in dropped):
        return set()
    if with_other_head_position(survey, [run for run in fingerprints if fingerprints[run]]):
        return set()
    results = [old for run in fingerprints for old in survey.results_of(run)]
    for old in results:
        if "rename" in changed_options(old.settings, survey.settings.for_task(old.task)):
            return set()
    earlier = list(map(_as_earlier, results))
    return complete_runs(earlier, fingerprints, overwrite=any(map(survey.overwrites, fingerprints)))


def _has_same_files(survey: Survey, old: Finished) -> bool:
    return old.source_files == source_files(
        survey.participant, survey.existing[old.label], old.options
    )


def _repeating(survey: Survey) -> str:
    """The advice to go on with the saved settings, which loses nothing."""
    settings = survey.settings
    corrections = [word for path in settings.corrections for word in ("--corrections", str(path))]
    command = participant_command(
        settings.output_dir, f"sub-{survey.job.label}", *corrections, dataset=settings.bids_dir
    )
    return f"To go on with those, give them again, or run: {command}"


def refuse_conflicts(survey: Survey) -> None:
    """Raise rather than replace a result that the user may still want."""
    require_fetched([survey.store.corrections, survey.store.command_log])
    earlier = [old for old in survey.earlier if is_selected(survey.job.selection, old)]
    selected, moved = {recording.label for recording in survey.selected}, {}
    if source_moved(survey.settings.bids_dir, survey.settings.output_dir):
        present = [
            old for old in earlier if old.label in selected and not _has_same_files(survey, old)
        ]
        moved = {old.label: fingerprints_of(survey, survey.existing[old.label]) for old in present}
    for old in earlier:
        settings = replace(
            survey.settings.for_task(old.task), overwrite=survey.overwrites(old.label)
        )
        if cause := conflict(_as_earlier(old), Asked(settings, selected, survey.existing, moved)):
            fix = "Pass --overwrite to replace it, or choose another OUTPUT_DIR."
            if changed_options(old.settings, settings).keys() - {"rename"}:
                fix = (
                    f"{_repeating(survey)}  # or, to replace the results, add --overwrite to yours"
                )
            raise AppError(f"{old.path} was made with {cause}. {fix}", Exit.CANNOT_CREATE)
