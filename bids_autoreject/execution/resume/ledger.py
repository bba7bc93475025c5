"""A participant's part of the output folder, while a job changes it."""

from ...derivatives.saved_epochs import trial_onsets
from ...derivatives.staging import Stage
from ...derivatives.store import remove_result
from ...pipeline.manual.corrections import with_onsets
from ...pipeline.manual.saved import save_corrections
from ...results.runs import Finished, Unfinished
from ..job import Tell
from ..summary import withdraw_group_files
from ..survey import Survey
from .provenance import save_command, save_settings


class Ledger:
    """Every change goes through here, so that a command with nothing to do touches no file."""

    def __init__(self, survey: Survey, stage: Stage, tell: Tell) -> None:
        self.tell = tell
        self.survey, self.job, self.store, self.stage = survey, survey.job, survey.store, stage
        self.earlier = survey.earlier
        self.corrections = dict(survey.saved_corrections)
        self.records = {record.label: record for record in self.store.statuses()}
        self.changed = False

    def about_to_change(self) -> None:
        """Withdraw the pages first, so that a kill cannot leave one that describes old results."""
        withdraw_group_files(self.job.settings, self.tell)
        if not self.changed:
            self.store.report.unlink(missing_ok=True)
            save_corrections(self.corrections, self.store, self.stage)
            selected = {recording.label for recording in self.survey.selected}
            staying = [old for old in self.earlier if old.label not in selected]
            save_settings(self.survey, staying, self.stage)
            save_command(self.survey, self.stage)
            self.changed = True

    def add(self, run: Finished) -> None:
        """Take note of a new result. Only now are its new corrections known to fit."""
        withdraw_group_files(self.job.settings, self.tell)  # a group job may have run meanwhile
        self.store.review_path(run.label).unlink(missing_ok=True)
        self.forget(run.label)
        lines = self.survey.corrections.get(run.label, [])
        if lines or self.corrections.get(run.label):
            self.corrections[run.label] = with_onsets(lines, trial_onsets(run))
            save_corrections(self.corrections, self.store, self.stage)

    def finish(self) -> None:
        """Save the settings of the results as they now are: the job may have been stopped early."""
        if self.changed:
            withdraw_group_files(self.job.settings, self.tell)
            save_settings(self.survey, self.store.finished(), self.stage)

    def record(self, record: Unfinished) -> None:
        """Say why a run has no result."""
        if self.records.get(record.label) != record:
            self.about_to_change()
            self.store.save_status(record, self.stage)
            self.records[record.label] = record

    def forget(self, label: str) -> None:
        """Remove a run's record, if it has one."""
        if self.records.pop(label, None):
            self.about_to_change()
            self.store.status_path(label).unlink(missing_ok=True)

    def remove(self, results: list[Finished]) -> None:
        """Delete earlier results."""
        for old in results:
            self.about_to_change()
            remove_result(old)
