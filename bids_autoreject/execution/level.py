"""The participant level: check all that can be checked first, then hand out the jobs."""

import difflib
import logging
from collections.abc import Generator
from contextlib import ExitStack, closing
from functools import partial

from ..dataset.design.events import WINDOW, is_selected
from ..dataset.design.kinds import CONTINUOUS
from ..dataset.design.task import Designs
from ..dataset.index import select
from ..dataset.layout import Participant, participant_labels
from ..dataset.sensors.templates import template
from ..derivatives.folder import check_output, prepare_output
from ..errors import AppError, Exit
from ..formats.folders import require_writable
from ..formats.names import natural, same_label
from ..notices import listing
from ..options.resources import available_cpus
from ..options.settings import Settings
from ..pipeline.manual.tables import read_corrections
from . import cluster
from .dry_run import dry_run
from .group import rebuild_participant_reports
from .job import Job, Outcome
from .memory import memory_budget, too_large
from .progress import progress, warn
from .survey import Survey
from .workers import run_locally

log = logging.getLogger("bids_autoreject")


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


def _check_task_tables(settings: Settings) -> None:
    """A table for a mistyped task would silently leave the real one at the other settings."""
    root, found = settings.bids_dir, set[str]()
    for label in participant_labels(root) if settings.tasks else ():
        found |= {recording.task for recording in Participant(root, label).recordings}
        if found >= settings.tasks.keys():
            return
    for task in sorted(settings.tasks.keys() - found):
        near = difflib.get_close_matches(task, found, 1)
        raise AppError(
            f"--config has a table [task.{task}], but {root} has no such task. "
            + (f"Did you mean {near[0]}?" if near else f"It has: {listing(sorted(found))}."),
            Exit.USAGE,
        )


def _check_conditions(surveys: list[Survey], patterns: tuple[str, ...], tasks: set[str]) -> None:
    """Refuse patterns that match nothing in these tasks; the first table that matches ends it."""
    seen: dict[str, None] = {}
    for survey in surveys:
        examples = {(r.task, r.datatype): r for r in survey.selected if r.task in tasks}
        for recording in examples.values():
            windowed = survey.designs.of(survey.participant, recording).kind == CONTINUOUS
            names = (
                [WINDOW] if windowed else survey.designs.conditions(survey.participant, recording)
            )
            if not names or any(is_selected(name, patterns) for name in names):
                return
            seen |= dict.fromkeys(names)
    raise AppError(
        f"--conditions {' '.join(patterns)} matches nothing. The conditions are: "
        f"{listing(seen, 60)}.",
        Exit.NOTHING_SELECTED,
    )


def _check_options(surveys: list[Survey], settings: Settings) -> None:
    """Refuse a montage or conditions that no run could be cleaned with."""
    asking: dict[tuple[str, ...], set[str]] = {}
    for task in sorted({recording.task for survey in surveys for recording in survey.selected}):
        own = settings.for_task(task)
        if own.montage:
            template(own.montage)
        if own.conditions:
            asking.setdefault(own.conditions, set()).add(task)
    for patterns, tasks in asking.items():
        _check_conditions(surveys, patterns, tasks)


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
    if settings.reports_only:
        return rebuild_participant_reports(settings)
    _check_dataset(settings)
    check_output(settings.bids_dir, settings.output_dir)
    _check_task_tables(settings)
    surveys = _surveys(settings, command)
    _check_options(surveys, settings)
    # A dry run goes on through every check below, so that it is refused where the run would be.
    foretold = dry_run(surveys) if settings.dry_run else None
    for survey in surveys:
        survey.refuse_conflicts()
    jobs = [survey.job for survey in surveys]
    n_runs = sum(len(survey.selected) for survey in surveys)
    with ExitStack() as stack:
        if settings.dask_scheduler:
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
    return Exit.RECORDING_FAILED if total.failed else Exit.OK
