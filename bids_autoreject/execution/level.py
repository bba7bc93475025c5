"""The participant level: check all that can be checked first, then hand out the jobs."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from ..dataset.design.task import Designs
from ..dataset.index import select
from ..dataset.layout import participant_labels
from ..derivatives.folder import check_output, prepare_output
from ..errors import AppError, Exit
from ..formats.folders import require_writable
from ..formats.names import natural, same_label
from ..notices import listing, log, printable, warn
from ..options.resources import available_cpus
from ..options.settings import FOR_THE_GROUP, Settings, flag
from ..pipeline.manual.tables import read_corrections
from .job import Job, Outcome
from .memory import memory_budget, too_large
from .mistakes import check_options, check_task_tables
from .progress import progress
from .resolving import Reasons, resolve, with_source_conditions
from .study_file import check_destination
from .summary import tell_next_command, tell_verdicts
from .survey import Survey
from .workers import run_locally


def _tell_group_options(settings: Settings) -> None:
    """At the participant level. In a study file they are in their place, and need no word."""
    if names := [flag(name) for name in FOR_THE_GROUP if name in settings.typed]:
        log.info("notice: %s can have no effect until the group level.", listing(names))


def _check_dataset(settings: Settings) -> None:
    root = settings.bids_dir
    if not root.is_dir():
        cause = "is not a folder" if root.exists() else "does not exist"
        raise AppError(
            f"BIDS_DIR {root} {cause}. Check the path, and in a container the mount.", Exit.NO_INPUT
        )
    description = root / "dataset_description.json"
    if not (description.exists() or description.is_symlink() or settings.skip_bids_validation):
        raise AppError(
            f"{root} is not a BIDS dataset: it has no dataset_description.json. Give the dataset's "
            "top folder, or pass --skip-bids-validation.",
            Exit.NOT_BIDS,
        )


def _surveys(settings: Settings, command: str) -> list[Survey]:
    root, selection = settings.bids_dir, select(settings, warn, may_save=True)
    labels = selection.participants()
    if unknown := [label for label in labels if not (root / f"sub-{label}").is_dir()]:
        raise AppError(
            f"{root} has no participant {listing(unknown)}. It has: "
            f"{listing(participant_labels(root))}.",
            Exit.NOTHING_SELECTED,
        )
    corrections = read_corrections(settings.corrections, root, warn)
    surveys, designs = [], Designs(settings)
    for label in labels or participant_labels(root):
        own = {name: rows for name, rows in corrections.items() if name.startswith(f"sub-{label}_")}
        job = Job(settings, selection, label, command, own, len(own) < len(corrections))
        surveys.append(Survey(job, designs))
    recordings = [recording for survey in surveys for recording in survey.participant.recordings]
    if not recordings:
        raise AppError(
            f"{root} has no EEG, MEG or iEEG "
            f"recording{' for these participants' * bool(labels)}. They belong in "
            "sub-*/[ses-*/]eeg, meg or ieeg.",
            Exit.NOTHING_SELECTED,
        )
    present = {
        key: sorted({r.entities[key] for r in recordings if key in r.entities}, key=natural)
        for key in ("ses", "task", "run")
    }
    if not any(survey.selected for survey in surveys):
        offer = "; ".join(f"{key}: {listing(values)}" for key, values in present.items())
        datatypes = listing(sorted({recording.datatype for recording in recordings}))
        raise AppError(
            f"No recording matches the selection. There are {offer}; datatype: {datatypes}.",
            Exit.NOTHING_SELECTED,
        )
    for key, values in present.items():
        for wanted in map(str, selection.labels.get(key, [])):
            if not any(same_label(key, wanted, value) for value in values):
                log.warning(
                    "warning: no recording has %s-%s; there are %s.", key, wanted, listing(values)
                )
    if idle := [survey.job.label for survey in surveys if labels and not survey.selected]:
        log.warning("warning: nothing is selected for participant %s.", listing(idle))
    for survey in surveys:
        if unused := survey.job.corrections.keys() - {run.label for run in survey.selected}:
            warn(f"The corrections of {listing(sorted(unused))} are not applied: not selected.")
    return [survey for survey in surveys if survey.selected]


def _resolved(surveys: list[Survey], settings: Settings) -> tuple[list[Survey], Reasons]:
    """The same participants, with ordinary settings."""
    runs = [(survey.participant, recording) for survey in surveys for recording in survey.selected]
    named = with_source_conditions(settings, sorted({recording.task for _, recording in runs}))
    designs = surveys[0].designs if named == settings else Designs(named)
    resolved, reasons = resolve(named, runs, designs)
    if resolved != settings:
        designs = Designs(resolved)
        surveys = [Survey(replace(survey.job, settings=resolved), designs) for survey in surveys]
    for task, chosen in reasons.items() if not settings.dry_run else ():
        for choice in chosen:
            log.info(
                "task-%s: %s, because %s.", printable(task), choice.as_option, printable(choice.why)
            )
    return surveys, reasons


def _memory_needs(surveys: list[Survey], settings: Settings, cpus: int, budget: int) -> list[int]:
    rough = [survey.rough_memory() for survey in surveys]
    at_once = min(cpus, len(surveys))
    if not settings.mem_gb and (at_once == 1 or max(rough) * at_once < budget):
        return rough
    needs = [survey.memory() for survey in surveys]
    if settings.mem_gb and max(needs) > budget:
        raise too_large(surveys[needs.index(max(needs))].job.label, max(needs), budget, Exit.USAGE)
    return needs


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
    _check_dataset(settings)
    check_output(settings.bids_dir, settings.output_dir)
    check_task_tables(settings)
    if settings.write_config:
        check_destination(settings.write_config, settings)
    surveys, reasons = _resolved(_surveys(settings, command), settings)
    settings = surveys[0].settings
    check_options(surveys, settings)
    # A dry run goes on through every check below, so that it is refused where the run would be.
    foretold = None
    if settings.dry_run:
        from .dry_run import dry_run

        foretold = dry_run(surveys, reasons)
    for survey in surveys:
        survey.refuse_conflicts()
    jobs = [survey.job for survey in surveys]
    n_runs = sum(len(survey.selected) for survey in surveys)
    with ExitStack() as stack:
        if settings.dask_scheduler:
            from . import cluster

            client = stack.enter_context(cluster.connect(settings.dask_scheduler))
            start = partial(cluster.run_on_cluster, client, jobs)
        else:
            cpus = settings.nprocs or available_cpus()
            budget = memory_budget(settings)
            needs = _memory_needs(surveys, settings, cpus, budget)
            start = partial(run_locally, list(zip(jobs, needs, strict=True)), cpus, budget)
        if foretold is not None:
            require_writable(settings.output_dir / "logs")
            return foretold
        prepare_output(settings.bids_dir, settings.output_dir)
        log.info("Cleaning %d run(s) of %d participant(s).", n_runs, len(jobs))
        total = _conclude(start(stack.enter_context(progress(n_runs))), settings)
    if total.skipped and not (total.finished or total.unchanged or total.failed):
        raise AppError(total.skipped[0], Exit.NOTHING_SELECTED)
    log.info(
        "%d run(s) cleaned, %d already complete, %d skipped, %d failed. Reports: %s",
        *(total.finished, total.unchanged, len(total.skipped), total.failed),
        settings.output_dir / (f"sub-{jobs[0].label}.html" if len(jobs) == 1 else "sub-*.html"),
    )
    tell_verdicts(total.verdicts)
    if total.finished or total.unchanged:
        tell_next_command(settings)
    return Exit.RECORDING_FAILED if total.failed else Exit.OK
