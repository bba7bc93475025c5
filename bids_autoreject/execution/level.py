"""The participant level: check all that can be checked first, then hand out the jobs."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from ..dataset.design.task import Designs
from ..derivatives.folder import check_output, prepare_output
from ..derivatives.staging import clearing_stages
from ..errors import AppError, Exit
from ..formats.folders import require_writable
from ..notices import Digest, listing, log
from ..options.resources import available_cpus
from ..options.settings import FOR_THE_GROUP, Settings, flag
from .job import Outcome
from .memory import memory_budget, participant_memory, rough_participant_memory, too_large
from .preflight.mistakes import check_destinations, check_options, check_task_tables
from .preflight.resolving import Resolved, resolve, with_source_conditions
from .preflight.selecting import check_dataset, selected_surveys
from .progress import digesting, progress
from .resume.earlier import refuse_conflicts
from .resume.overwriting import begin, marker_of, resuming
from .summary import tell_next_command, tell_verdicts
from .survey import Survey
from .workers import run_locally


def _tell_group_options(settings: Settings) -> None:
    """Say that the group's options do nothing here.

    In a study file they are in their place, and need no word.
    """
    if names := [flag(name) for name in FOR_THE_GROUP if name in settings.typed]:
        log.info("notice: %s can have no effect until the group level.", listing(names))


def _resolved(surveys: list[Survey], settings: Settings) -> tuple[list[Survey], Resolved]:
    """The same participants, with ordinary settings."""
    runs = [(survey.participant, recording) for survey in surveys for recording in survey.selected]
    named = with_source_conditions(settings, sorted({recording.task for _, recording in runs}))
    designs = surveys[0].designs if named == settings else Designs(named)
    resolved = resolve(named, runs, designs, surveys[0].job.selection)
    if resolved.settings != settings:
        designs = Designs(resolved.settings)
        jobs = (replace(s.job, settings=resolved.settings, chosen=resolved.chosen) for s in surveys)
        surveys = [Survey(job, designs) for job in jobs]
    for task, choices in resolved.reasons.items() if not settings.dry_run else ():
        for choice in choices:
            log.info("task-%s: %s.", task, choice)
    return surveys, resolved


def _memory_needs(surveys: list[Survey], settings: Settings, cpus: int, budget: int) -> list[int]:
    rough = [rough_participant_memory(survey) for survey in surveys]
    at_once = min(cpus, len(surveys))
    if not settings.mem_gb and (at_once == 1 or max(rough) * at_once < budget):
        return rough
    needs = [participant_memory(survey) for survey in surveys]
    if settings.mem_gb and max(needs) > budget:
        raise too_large(surveys[needs.index(max(needs))].job.label, max(needs), budget, Exit.USAGE)
    return needs


def _foretell(surveys: list[Survey], resolved: Resolved) -> Exit:
    """The dry run. The list of inputs takes its place, as that is asked for before any fetch."""
    from .preflight.dry_run import dry_run
    from .preflight.inputs import list_inputs

    settings = surveys[0].settings
    if not settings.list_inputs:
        return dry_run(surveys, resolved)
    list_inputs(settings.list_inputs, surveys, resolved)
    return dry_run(surveys, resolved) if settings.write_config else Exit.OK


def _conclude(outcomes: Generator[Outcome, None, None], settings: Settings) -> Outcome:
    total = Outcome()
    with closing(outcomes):
        for outcome in outcomes:
            if outcome.fatal:
                raise outcome.fatal
            total += outcome
            if total.failed and settings.stop_on_first_crash:
                break
    return total


def run_participant_level(settings: Settings, command: str) -> Exit:
    """Clean the selected recordings."""
    _tell_group_options(settings)
    if settings.reports_only:
        from .from_results import rebuild_participant_reports

        return rebuild_participant_reports(settings)
    check_dataset(settings)
    check_output(settings.bids_dir, settings.output_dir)
    check_task_tables(settings)
    check_destinations(settings)
    marker = marker_of(settings)
    was_stopped = marker.exists()
    was_asked = settings.overwrite
    if was_stopped:
        log.info("notice: Resuming this command's --overwrite, which was stopped.")
        settings = replace(settings, overwrite=True)
    surveys, resolved = _resolved(selected_surveys(settings, command), settings)
    if was_stopped:
        surveys = [resuming(survey, marker, was_asked_again=was_asked) for survey in surveys]
    settings = surveys[0].settings
    check_options(surveys, settings)
    # A dry run goes on through every check below, so that it is refused where the run would be.
    foretold = _foretell(surveys, resolved) if settings.dry_run else None
    for survey in surveys:
        refuse_conflicts(survey)
    jobs = [survey.job for survey in surveys]
    n_runs = sum(len(survey.selected) for survey in surveys)
    digest = Digest()
    with ExitStack() as stack:
        if settings.dask_scheduler:
            from . import cluster

            client = stack.enter_context(cluster.connect(settings.dask_scheduler))
            start = partial(cluster.run_on_cluster, client, surveys)
        else:
            cpus = settings.nprocs or available_cpus()
            budget = memory_budget(settings)
            needs = _memory_needs(surveys, settings, cpus, budget)
            start = partial(run_locally, list(zip(jobs, needs, strict=True)), cpus, budget)
        if foretold is not None:
            require_writable(settings.output_dir / "logs")
            return foretold
        stack.enter_context(clearing_stages(settings.output_dir / "logs"))
        prepare_output(settings.bids_dir, settings.output_dir)
        if settings.overwrite:
            begin(marker, command)
        log.info("Cleaning %d run(s) of %d participant(s).", n_runs, len(jobs))
        tell = stack.enter_context(progress(n_runs))
        if len(jobs) > 1 and not settings.verbose:
            tell = digesting(tell, digest)
        try:
            total = _conclude(start(tell), settings)
        except BaseException:
            digest.tell()
            raise
    digest.tell("info")
    if not (total.failed and settings.stop_on_first_crash):
        marker.unlink(missing_ok=True)
    if total.skipped and not (total.finished or total.unchanged or total.failed):
        raise AppError(total.skipped[0], Exit.NOTHING_SELECTED)
    log.info(
        "%d run(s) cleaned, %d already complete, %d skipped, %d failed. Reports: %s",
        *(total.finished, total.unchanged, len(total.skipped), total.failed),
        settings.output_dir / (f"sub-{jobs[0].label}.html" if len(jobs) == 1 else "sub-*.html"),
    )
    tell_verdicts(total.verdicts)
    digest.tell("warning")  # last, as these need action
    if total.finished or total.unchanged:
        tell_next_command(settings)
    return Exit.RECORDING_FAILED if total.failed else Exit.OK
