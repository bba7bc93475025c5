"""Do one participant's job: resume, clean, write and report. One failed run stops no other."""

import logging
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ..dataset.cutting import load_run
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..dataset.sensors.anatomy import slices_through
from ..dataset.signal.opened import quiet_mne
from ..derivatives.folder import retract_group_files
from ..derivatives.staging import Stage, staging
from ..derivatives.store import Finished, Store, Unfinished, is_selected, name_runs
from ..derivatives.writer import describe_source, write_run
from ..errors import AppError, Exit, describe
from ..formats.text import is_downloaded
from ..notices import Notice
from ..options.config import dump_config
from ..options.resources import available_memory
from ..pipeline.decide import assign_groups, clean_runs
from ..quality.measures import RunResult
from ..reports.participant import write_participant_report
from .job import Job, Outcome, Survey, memory_needed, too_large
from .review import review

Tell = Callable[[int, str], None]
"""Takes a logging level and a line; DOING and STEP label the bar, and STEP adds half a run."""
DOING, STEP = 1, 2

Value = TypeVar("Value")


class _StoppedError(Exception):
    """A run failed under --stop-on-first-crash."""


def _add_anatomy(result: RunResult) -> None:
    positions = result.plan.positions
    if positions.image and positions.contacts:
        try:
            slices = slices_through(
                positions.image, 1000 * np.median(list(positions.contacts.values()), axis=0)
            )
        except Exception as error:  # a picture is no reason to lose a result
            result.plan.notices.add(
                "anatomy", f"{positions.image.name} is not shown: {describe(error)}"
            )
        else:
            result.diagnostics |= {f"anatomy/{name}": array for name, array in slices.items()}


class _Worker:
    def __init__(self, job: Job, stage: Stage, n_jobs: int, tell: Tell) -> None:
        self.job, self.settings, self.stage = job, job.settings, stage
        self.n_jobs, self.tell = n_jobs, tell
        self.survey = Survey(job)
        self.store, self.outcome = self.survey.store, Outcome()
        self.earlier = self.store.finished()
        self.records = {record.label: record for record in self.store.unfinished()}
        self.changed = False

    def run(self) -> None:
        self.survey.refuse_conflicts()
        try:
            for family in self.survey.families():
                self._process(family)
        except _StoppedError:
            pass
        self._remove_orphans()
        if self.changed or self.settings.overwrite or not self.store.report.exists():
            write_participant_report(self.store, self.stage)

    def _about_to_change(self) -> None:
        """Withdraw the pages first, so that a kill cannot leave one that describes old results."""
        if not self.changed:
            self.store.report.unlink(missing_ok=True)
            retract_group_files(self.settings.output_dir)
            self.stage.write(self.store.logs / "settings.toml", dump_config(self.settings))
            self.stage.write(self.store.logs / "command.txt", self.job.command + "\n")
            self.changed = True

    def _record(self, recording: Recording, status: str, message: str) -> None:
        record = Unfinished(describe_source(recording), status, message)
        if self.records.get(record.label) != record:
            self._about_to_change()
            self.store.record(self.stage, record)
            self.records[record.label] = record

    def _old(self, recording: Recording) -> list[Finished]:
        return [old for old in self.earlier if old.label == recording.label]

    def _fail(self, recording: Recording, error: Exception) -> None:
        code = error.code if isinstance(error, AppError) else Exit.RECORDING_FAILED
        if code == Exit.USAGE:
            raise error
        message = describe(error)
        if not isinstance(error, AppError | MemoryError):
            message = f"{recording.path} met an unforeseen fault ({message}); -v shows where."
        if self.settings.verbose:
            self.tell(logging.ERROR, "".join(traceback.format_exception(error)).rstrip())
        if self._old(recording) and self.settings.overwrite:
            self._about_to_change()
            for old in self._old(recording):
                old.remove()
        elif self._old(recording):
            message += " The earlier result is left in place."
        if code == Exit.NOTHING_SELECTED:
            self.outcome.skipped.append(message)
            self.tell(logging.INFO, f"{recording.label} skipped: {message}")
            self._record(recording, "skipped", message)
            return
        self.outcome.failed += 1
        self.tell(logging.ERROR, f"{recording.label} failed: {message}")
        self._record(recording, "failed", message)
        if self.settings.stop_on_first_crash:
            raise _StoppedError

    def _attempt(
        self, recordings: list[Recording], step: Callable[[Recording], Value]
    ) -> dict[str, Value]:
        values = {}
        for recording in recordings:
            try:
                values[recording.label] = step(recording)
            except Exception as error:  # whatever one run does, the others are finished
                self._fail(recording, error)
        return values

    def _complete(self, family: list[Recording], digests: dict[str, str | None]) -> list[Recording]:
        """The runs that are finished, provided that they were fitted with each other alone."""
        inputs = {
            old.label: old.info["Inputs"]
            for recording in family
            for old in self._old(recording)
            if old.is_intact()
            and old.label in digests
            and self.survey.has_same_inputs(old, recording, digests[old.label])
        }
        own = {label: pooled[label] for label, pooled in inputs.items()}
        consistent = (
            all(pooled == own for pooled in inputs.values()) and not self.settings.overwrite
        )
        return [recording for recording in family if consistent and recording.label in inputs]

    def _load(self, plan_of: dict[str, RunPlan], recording: Recording) -> RunResult:
        result = RunResult(load_run(plan_of[recording.label], self.settings, self.n_jobs))
        assign_groups(result)
        self.tell(STEP, f"{recording.label}: {len(result.dropped)} trials cut")
        return result

    def _process(self, family: list[Recording]) -> None:
        digests = self._attempt(family, self.survey.digest)
        complete = self._complete(family, digests)
        rest = [r for r in family if r not in complete and r.label in digests]
        for recording in rest:
            if recording.label not in self.records and not self._old(recording):
                self._record(
                    recording, "unfinished", "The command was stopped before it finished this run."
                )
        # The runs without a result go first: if they all fail again, the finished fit stands.
        plans: dict[str, RunPlan] = {}
        results: dict[str, RunResult] = {}
        for batch in (rest, complete):
            plans |= self._attempt(batch, self.survey.plan)
            budget = int(self.settings.mem_gb * 1e9) if self.settings.mem_gb else available_memory()
            # A run that is too large even alone must not take the others with it.
            for recording in (r for r in batch if r.label in plans):
                if (needed := memory_needed([plans[recording.label]], self.settings)) > budget:
                    del plans[recording.label]
                    error = too_large(self.job.label, needed, budget, Exit.RECORDING_FAILED)
                    self._fail(recording, error)
            opened = [recording for recording in batch if recording.label in plans]
            if opened and (needed := memory_needed(list(plans.values()), self.settings)) > budget:
                for recording in (r for r in family if r.label in plans):
                    self._fail(
                        recording, too_large(self.job.label, needed, budget, Exit.RECORDING_FAILED)
                    )
                return
            results |= self._attempt(opened, partial(self._load, plans))
            if not results:
                break
        if results:
            self._clean([results.pop(r.label) for r in family if r.label in results], digests)
            return
        for recording in complete:
            self.outcome.unchanged += 1
            self._forget(recording.label)
            self.tell(logging.INFO, f"{recording.label}: already complete, skipped")
        reviewed = [self._reviewed(old, r) for r in complete for old in self._old(r)]
        self._tell_notices([(run, run.outdated) for run in reviewed])

    def _reviewed(self, old: Finished, recording: Recording) -> Finished:
        if old.info["FormatVersion"] > 1 or old.review is not None:
            return old
        try:
            old = replace(old, review=review(old, self.survey.plan(recording)))
        except AppError as error:
            if not all(map(is_downloaded, self.survey.participant.companions(recording))):
                return old
            old = replace(old, review=[f"its recording is now refused: {error}".rstrip(".")])
        self._about_to_change()
        self.store.record_review(self.stage, old)
        return old

    def _forget(self, label: str) -> None:
        if self.records.pop(label, None):
            self._about_to_change()
            self.store.forget(label)

    def _clean(self, results: list[RunResult], digests: dict[str, str | None]) -> None:
        recordings = [result.plan.recording for result in results]
        n_trials = sum(len(result.dropped) for result in results)
        self.tell(
            DOING, f"sub-{self.job.label}: fitting {n_trials} trials of {len(results)} run(s)"
        )
        failed = clean_runs(results, self.settings, self.job.corrections, self.n_jobs)
        for recording in (r for r in recordings if r.label in failed):
            self._fail(recording, failed[recording.label])
        inputs = {recording.label: digests[recording.label] for recording in recordings}
        written = []
        while results:
            result = results.pop(0)
            recording = result.plan.recording
            if recording.label in failed:
                continue
            _add_anatomy(result)
            self._about_to_change()
            stems, old = self.survey.stems[recording.label], self._old(recording)
            try:
                run = write_run(result, self.settings, stems, inputs, self.stage, old)
            except OSError:  # the disk's fault, which the next run would meet too
                raise
            except Exception as error:
                self._fail(recording, error)
                continue
            written.append(run)
            self.store.forget_review(recording.label)
            self._forget(recording.label)
            self.outcome.finished += 1
            counts = run.info["Summary"]["Trials"].items()
            self.tell(STEP, f"{run.label}: " + ", ".join(f"{n} {word}" for word, n in counts if n))
        self._tell_notices([(run, run.notices) for run in written])

    def _tell_notices(self, runs: list[tuple[Finished, list[Notice]]]) -> None:
        """Each notice once, under the names of all the runs that it concerns."""
        concerned: dict[Notice, list[Finished]] = {}
        for run, notices in runs:
            for notice in notices:
                concerned.setdefault(notice, []).append(run)
        for notice, members in concerned.items():
            warning = notice.level == "warning"
            line = f"{name_runs(members)}: {'warning' if warning else 'notice'}: {notice.message}"
            self.tell(logging.WARNING if warning else logging.INFO, line)

    def _remove_orphans(self) -> None:
        """Records, and with --overwrite results, of recordings that the dataset no longer has."""
        existing = {recording.label for recording in self.survey.participant.recordings}
        for label in [label for label in self.records if label not in existing]:
            self._forget(label)
        for old in self.earlier:
            if (
                old.label not in existing
                and self.settings.overwrite
                and is_selected(self.job.selection, old)
            ):
                self._about_to_change()
                old.remove()


def process_participant(job: Job, n_jobs: int, tell: Tell) -> Outcome:
    """Run a job on ``n_jobs`` threads. Errors come back in the outcome."""
    outcome = Outcome()
    try:
        with (
            staging(Store(job.settings.output_dir, job.label).logs, own=True) as stage,
            threadpool_limits(1),
            quiet_mne(),
        ):
            worker = _Worker(job, stage, n_jobs, tell)
            outcome = worker.outcome
            worker.run()
    except Exception as error:
        if job.settings.verbose:
            tell(logging.ERROR, traceback.format_exc().rstrip())
        if isinstance(error, AppError) and error.code != Exit.RECORDING_FAILED:
            outcome.fatal = AppError(str(error), error.code)
        else:
            outcome.failed += 1
            tell(logging.ERROR, f"sub-{job.label} failed: {describe(error)}")
    return outcome


def record_lost_worker(job: Job, cause: str, tell: Tell) -> Outcome:
    """Record the runs that a dead worker left without a result."""
    survey = Survey(job)
    store, message = (
        survey.store,
        f"{cause} If it ran out of memory, lower --nprocs or set --mem-gb. Run the "
        "command again to retry.",
    )
    with staging(store.logs, own=True) as stage:
        settled = {run.label for run in store.finished()} | {
            r.label for r in store.unfinished() if r.status != "unfinished"
        }
        lost = [recording for recording in survey.selected if recording.label not in settled]
        retract_group_files(job.settings.output_dir)
        for recording in lost:
            store.record(stage, Unfinished(describe_source(recording), "failed", message))
        write_participant_report(store, stage)
    tell(logging.ERROR, f"sub-{job.label} failed: {message}")
    return Outcome(failed=max(len(lost), 1))
