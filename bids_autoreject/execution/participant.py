"""Do one participant's job: take each pool that is not finished through the stages, then report."""

import logging
import traceback
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..averaging.choosing import Queries
from ..averaging.stored import stored_analyses, update_averages
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..dataset.signal.opened import quiet_mne
from ..dataset.workspace import Workspace
from ..derivatives.older import with_review
from ..derivatives.staging import staging
from ..derivatives.writer import Destination, describe_source
from ..errors import AppError, Exit, describe
from ..formats.scratch import Scratch
from ..formats.text import is_downloaded, require_inputs
from ..notices import listing
from ..options.analysis import Contrasts
from ..pipeline.attempts import each
from ..pipeline.export import export_pool
from ..pipeline.load import Loaded, load, plan
from ..pipeline.manual.corrections import WITHDRAW
from ..pipeline.stages import clean_pool
from ..quality.task_verdicts import task_verdicts
from ..reports.participant import has_page, report
from ..results.parts import SourceFiles
from ..results.runs import GONE, STALE, Finished, StoredRun, Unfinished, is_selected, without_run
from .failures import record_failure
from .job import DOING, STEP, TRIALS_CUT, Job, Outcome, Tell
from .memory import memory_budget, memory_needed, too_large
from .progress import tell_notices
from .resume.earlier import (
    dropped_since,
    refuse_conflicts,
    standing_runs,
    with_other_head_position,
)
from .resume.fingerprints import fingerprints_of, source_files
from .resume.ledger import Ledger
from .resume.review import review
from .summary import in_brief
from .survey import Survey


class _StoppedError(BaseException):
    """A run failed under --stop-on-first-crash. No stage may take this for another failure."""


class _Host:
    """Answers the stages (see ``pipeline.stages.Host``), and counts how the runs end."""

    def __init__(self, survey: Survey, ledger: Ledger, workspace: Workspace, tell: Tell) -> None:
        self.survey, self.ledger, self.workspace, self.tell = survey, ledger, workspace, tell
        self.fingerprints: dict[str, list[str]] = {}
        self.source_files: dict[str, SourceFiles] = {}
        self.failed: set[str] = set()
        self.outcome = Outcome()

    def fail(self, label: str, error: Exception) -> None:
        self.failed.add(label)
        self.outcome += record_failure(self.survey.existing[label], error, self.ledger, self.tell)
        if self.outcome.failed and self.survey.settings.stop_on_first_crash:
            raise _StoppedError

    def admit(self, plans: dict[str, RunPlan]) -> dict[str, RunPlan]:
        budget = memory_budget(self.survey.settings)

        def check(run_plans: list[RunPlan]) -> None:
            settings = self.survey.settings.for_task(run_plans[0].recording.task)
            if (needed := memory_needed(run_plans, settings)) > budget:
                raise too_large(self.survey.job.label, needed, budget, Exit.RECORDING_FAILED)

        # A run that is too large even alone must not take the others with it.
        possible = {run: plans[run] for run in each(plans, lambda r: check([plans[r]]), self.fail)}
        check_all = cache(lambda: check(list(possible.values())))
        fitting = each(possible, lambda _: check_all(), self.fail)
        return {run: plans[run] for run in fitting}

    def loaded(self, run: Loaded) -> Loaded:
        self.tell(STEP, f"{run.plan.recording.label}: {len(run.epochs)} {TRIALS_CUT}")
        return run

    def fitting(self, runs: dict[str, Loaded]) -> None:
        if n_trials := sum(len(run.epochs) for run in runs.values()):
            subject = f"sub-{self.survey.job.label}"
            self.tell(DOING, f"{subject}: fitting {n_trials} trials of {len(runs)} run(s)")

    def destination(self, label: str, pooled: list[str]) -> Destination:
        self.ledger.about_to_change()
        inputs = {run: next(iter(self.fingerprints[run]), None) for run in pooled}
        stems, replaces = self.survey.stems[label], self.survey.results_of(label)
        chosen = self.survey.job.chosen.get(self.survey.existing[label].task)
        if not chosen and replaces and not self.survey.overwrites(label):
            chosen = replaces[0].preset  # as when the saved settings are given, with a correction
        return Destination(
            self.ledger.stage, stems, inputs, self.source_files[label], chosen or {}, replaces
        )

    def written(self, run: Finished) -> Finished:
        self.ledger.add(run)
        self.outcome += Outcome(finished=1)
        counts = run.summary.trials.items()
        self.tell(STEP, f"{run.label}: " + ", ".join(f"{n} {status}" for status, n in counts if n))
        return run


def _any_loads(runs: dict[str, Recording], host: _Host) -> bool:
    def try_out(label: str) -> bool:
        request = host.survey.request(runs[label].task)
        admitted = host.admit({label: plan(runs[label], request)}).values()
        workspace = host.workspace.for_pool(admitted)
        return any(load(planned, request.settings, workspace) for planned in admitted)

    return any(each([label], try_out, host.fail).get(label) for label in runs)


def _leave_complete(runs: list[Recording], host: _Host) -> None:
    ledger, reviewed = host.ledger, []
    for recording in runs:
        host.outcome += Outcome(unchanged=1)
        ledger.forget(recording.label)
        host.tell(logging.INFO, f"{recording.label}: already complete, skipped")
        for old in host.survey.results_of(recording.label):
            downloaded = host.fingerprints[recording.label] and all(
                map(is_downloaded, old.paths(".tsv"))
            )
            if old.format_version == 1 and old.review is None and downloaded:
                old = with_review(old, review(old, recording, host.survey.request(recording.task)))
                ledger.about_to_change()
                ledger.store.save_review(old, ledger.stage)
            reviewed.append((old, [old.outdated] if old.outdated else []))
    tell_notices(reviewed, host.tell)


def _tell_of_saved_corrections(pool: dict[str, Recording], host: _Host) -> None:
    """Say so where a user might expect them to be gone: left out of a table, or overwritten."""
    survey = host.survey
    for label in pool:
        given = survey.job.corrections.get(label, [])
        lines = [line for line in survey.corrections.get(label, []) if line.saved]
        if lines and (survey.overwrites(label) or not all(line.saved for line in given)):
            message = (
                f"Earlier manual decisions stay: {listing(lines, 5)}. To remove one, list it with "
                f"the decision {WITHDRAW}."
            )
            host.tell(logging.INFO, f"{label}: notice: {message}")


def _resume_pool(pool: dict[str, Recording], host: _Host) -> None:
    survey, ledger = host.survey, host.ledger
    known = each(pool, lambda run: fingerprints_of(survey, pool[run]), host.fail)
    host.fingerprints |= known
    complete = standing_runs(survey, known)
    _tell_of_saved_corrections(pool, host)
    if moved := with_other_head_position(survey, pool):
        message = "the task's first run has changed, so SSS is done again for its head position."
        host.tell(logging.WARNING, f"{listing(moved, 4)}: warning: {message}")
    others = {run: pool[run] for run in known if run not in complete}
    for run, recording in others.items():
        if run not in ledger.records and not survey.results_of(run):
            message = "The command was stopped before it finished this run."
            ledger.record(Unfinished(describe_source(recording), "unfinished", message))
    # If the runs without a result all fail again, the finished fit stands.
    if complete and not _any_loads(others, host):
        _leave_complete([pool[run] for run in known if run in complete], host)
        return
    if (absent := dropped_since(survey, known)) and not any(map(survey.overwrites, pool)):
        # A new fit without them would quietly change the results of the other runs.
        each(
            absent, lambda run: require_inputs(survey.participant.companions(pool[run])), host.fail
        )
        return
    sound = {run: recording for run, recording in pool.items() if run not in host.failed}
    request = survey.request_for(pool)
    for label, recording in sound.items():  # before they are read, so that no change is missed
        host.source_files[label] = source_files(survey.participant, recording, request.settings)
    written = clean_pool(sound, request, host)
    tell_notices([(run, run.all_notices) for run in written], host.tell)


def _export_pool(pool: dict[str, Recording], host: _Host) -> None:
    survey = host.survey

    def fail(label: str, error: Exception) -> None:
        if isinstance(error, AppError) and error.code != Exit.RECORDING_FAILED:
            raise error
        if survey.settings.verbose:
            host.tell(logging.ERROR, "".join(traceback.format_exception(error)).rstrip())
        host.tell(logging.ERROR, f"{label} is cleaned, but its export failed: {describe(error)}")
        host.outcome += Outcome(failed=1)
        if survey.settings.stop_on_first_crash:
            raise _StoppedError

    sound = pool.keys() - host.failed
    results = {run.label: run for run in survey.store.results()[0] if run.label in sound}
    said = export_pool(
        results, survey.existing, survey.request_for(pool), host.ledger.stage, host.workspace, fail
    )
    tell_notices(said, host.tell)


def _settle_orphans(survey: Survey, ledger: Ledger, tell: Tell) -> None:
    """Deal with the records and results of recordings that the dataset no longer has."""
    orphans = [old for old in ledger.earlier if old.label not in survey.existing]
    if survey.settings.overwrite:
        ledger.remove([old for old in orphans if is_selected(survey.job.selection, old)])
    orphans = [old for old in orphans if old.path.exists()]
    # Beside the other runs of its session, a renumbered run would count twice.
    present = {without_run(label) for label in survey.existing}
    superseded = {old.label: old for old in orphans if without_run(old.label) in present}
    for label in ledger.records.keys() - survey.existing.keys() - superseded.keys():
        ledger.forget(label)
    for old in superseded.values():
        ledger.record(Unfinished(old.source, STALE, GONE))
    if orphans:
        tell(logging.WARNING, f"{listing((old.label for old in orphans), 4)}: warning: {GONE}")


def _average(
    survey: Survey, ledger: Ledger, analyses: Mapping[Path, tuple[Contrasts, Queries]], tell: Tell
) -> None:
    for name, notices in update_averages(survey.store.results()[0], ledger.stage, analyses):
        for notice in notices:
            if notice.level == "warning" and notice.code != "mark-only":
                tell(logging.WARNING, f"{name}: warning: {notice.message}")


def _verdicts(survey: Survey) -> Outcome:
    """The verdicts on the tasks that this command was about."""
    tasks = {(recording.entities.get("task"), recording.datatype) for recording in survey.selected}

    def is_asked(run: StoredRun) -> bool:
        return (run.source.entities.get("task"), run.source.datatype) in tasks

    finished, unfinished = survey.store.results()
    return Outcome(
        verdicts=in_brief(task_verdicts(filter(is_asked, finished), filter(is_asked, unfinished)))
    )


def process_participant(job: Job, n_jobs: int, tell: Tell) -> Outcome:
    """Run a job on ``n_jobs`` threads. Errors come back in the outcome."""
    host = None
    try:
        survey = Survey(job)
        with (
            staging(survey.store.logs, exclusive=True) as stage,
            closing(Scratch(stage.folder)) as scratch,
            threadpool_limits(1),
            quiet_mne(),
        ):
            ledger = Ledger(survey, stage, tell)
            host = _Host(survey, ledger, Workspace(n_jobs, scratch), tell)
            refuse_conflicts(survey)
            analyses = stored_analyses(ledger.earlier)  # a new result removes its averages
            with suppress(_StoppedError):
                for pool in survey.pools():
                    _resume_pool(pool, host)
                    if survey.request_for(pool).settings.export:
                        _export_pool(pool, host)
            _settle_orphans(survey, ledger, tell)
            ledger.finish()
            _average(survey, ledger, analyses, tell)
            if ledger.changed or not has_page(survey.store):
                report(survey.store, stage)
            host.outcome += _verdicts(survey)
    except Exception as error:
        if job.settings.verbose:
            tell(logging.ERROR, traceback.format_exc().rstrip())
        if isinstance(error, AppError) and error.code != Exit.RECORDING_FAILED:
            return Outcome(fatal=AppError(str(error), error.code))
        tell(logging.ERROR, f"sub-{job.label} failed: {describe(error)}")
        return (host.outcome if host else Outcome()) + Outcome(failed=1)
    return host.outcome
