"""Record why a run has no result, and tell the user."""

import logging
import traceback

from ..dataset.layout import Recording
from ..derivatives.staging import staging
from ..derivatives.writer import describe_source
from ..errors import AppError, Exit, describe
from ..reports.participant import report
from ..results.runs import Unfinished
from .job import Job, Outcome, Tell
from .resume.ledger import Ledger
from .summary import withdraw_group_files
from .survey import Survey

OUT_OF_MEMORY = (
    "If it ran out of memory, lower --nprocs or set --mem-gb. Run the command again to retry."
)


def record_failure(recording: Recording, error: Exception, ledger: Ledger, tell: Tell) -> Outcome:
    """A run in which nothing is selected is skipped. An error that is not the run's is raised."""
    settings, label = ledger.job.settings, recording.label
    code = error.code if isinstance(error, AppError) else Exit.RECORDING_FAILED
    if code not in (Exit.RECORDING_FAILED, Exit.NOTHING_SELECTED):
        raise error
    message = describe(error)
    if not isinstance(error, AppError | MemoryError):
        message = f"{recording.path} met an unforeseen fault ({message}); -v shows where."
    if settings.verbose:
        tell(logging.ERROR, "".join(traceback.format_exception(error)).rstrip())
    if ledger.survey.overwrites(label):
        ledger.remove(ledger.survey.results_of(label))
    elif ledger.survey.results_of(label):
        message += " The earlier result is left in place."
    skipped = code == Exit.NOTHING_SELECTED
    status = "skipped" if skipped else "failed"
    tell(logging.INFO if skipped else logging.ERROR, f"{label} {status}: {message}")
    ledger.record(Unfinished(describe_source(recording), status, message))
    return Outcome(skipped=(message,)) if skipped else Outcome(failed=1)


def record_lost_worker(job: Job, message: str, tell: Tell) -> Outcome:
    """Record the runs that a dead worker left without a result."""
    survey = Survey(job)
    store = survey.store
    with staging(store.logs, exclusive=True) as stage:
        settled = {run.label for run in store.finished()}
        settled |= {run.label for run in store.statuses() if run.status != "unfinished"}
        lost = [recording for recording in survey.selected if recording.label not in settled]
        withdraw_group_files(job.settings, tell)
        for recording in lost:
            store.save_status(Unfinished(describe_source(recording), "failed", message), stage)
        report(store, stage)
    tell(logging.ERROR, f"sub-{job.label} failed: {message}")
    return Outcome(failed=max(len(lost), 1))
