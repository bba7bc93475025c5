"""Replace the group's files, so that a kill or an overlapping job leaves current ones or none.

A participant's job withdraws them before and after it changes a result. That leaves a group job
which read the result earlier and writes later, so the group job looks again once it has written.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..averaging.choosing import Chooser
from ..averaging.stored import replace_averages, with_other_contrasts
from ..derivatives.folder import retract_group_files
from ..derivatives.staging import Batch, clearing_stages, staging
from ..derivatives.store import Store, participants_in
from ..errors import AppError, Exit
from ..formats.names import natural
from ..notices import listing, log
from ..options.settings import Settings
from ..reports.participant import update_contrasts
from ..results.runs import Finished, by_participant, families
from .cohort import Cohort
from .saved_settings import save_record
from .score_tables import Scoring, write_scores
from .task_averages import (
    TaskAverage,
    applicable,
    by_grand_average,
    included_families,
    write_grand_averages,
    write_pooled_averages,
)


class ResultWatch:
    """Tells whether results have been written or removed since it was made."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._then = {label: self._stamps(label) for label in participants_in(output)}

    def _stamps(self, label: str) -> dict[Path, int]:
        stamps = {}
        for path in Store(self._output, label).sidecars():
            with suppress(FileNotFoundError):
                stamps[path] = path.lstat().st_mtime_ns
        return stamps

    def has_changed(self, label: str) -> bool:
        """Whether this participant's results have changed since the watch was made."""
        return self._stamps(label) != self._then.get(label, {})

    def require_unchanged(self) -> None:
        """Withdraw the group's files and raise, if any participant's results have changed."""
        labels = {*self._then, *participants_in(self._output)}
        if changed := [f"sub-{label}" for label in labels if self.has_changed(label)]:
            retract_group_files(self._output)
            raise AppError(
                f"The results of {listing(sorted(changed, key=natural), 4)} changed while the "
                "group level ran, so it leaves no files. Run it again when the participants' jobs "
                "have ended.",
                Exit.CANNOT_CREATE,
            )


@contextmanager
def watching(output: Path) -> Iterator[ResultWatch]:
    """Watch the results during the group level. A change explains any error in reading them."""
    watch = ResultWatch(output)
    try:
        yield watch
    finally:
        watch.require_unchanged()


def _update_contrasts(settings: Settings, runs: list[Finished], watch: ResultWatch) -> None:
    """Bring the contrasts in each participant's averages and page into line with the study file."""
    contrasts = {
        run.family: asked
        for alike in by_grand_average(runs)
        for asked in [applicable(settings.for_task(alike[0].task).contrasts, alike)]
        for run in alike
    }
    for name, person_runs in by_participant(runs).items():
        changed = []
        for family in families(person_runs):
            if averages := with_other_contrasts(family, contrasts[family[0].family], Chooser()):
                changed.append((family, averages))
        if changed:
            store = Store(settings.output_dir, name.removeprefix("sub-"))
            with staging(store.logs, exclusive=True) as stage:
                if watch.has_changed(store.label):  # as by the job that held the lock
                    continue
                for family, averages in changed:
                    replace_averages(family, averages, stage)
                update_contrasts(store, changed, stage)


def publish(
    settings: Settings,
    chosen: Cohort,
    task_averages: Sequence[TaskAverage],
    scorings: Sequence[Scoring],
    texts: Mapping[str, str],
    watch: ResultWatch,
) -> None:
    """Write the scores, the averages and the ``texts``. Nothing is removed until all are made."""
    output = settings.output_dir
    logs = output / "logs"
    with clearing_stages(logs), staging(logs / "group", exclusive=True) as stage:
        batch = Batch(stage.folder)
        save_record(settings, batch)  # first, so that it describes whatever a kill leaves
        if scorings:
            write_scores(scorings, included_families(task_averages), output, batch)
        write_grand_averages(task_averages, output, batch)
        write_pooled_averages(task_averages, settings, batch)
        for name, text in texts.items():
            batch.write(output / name, text)
        retract_group_files(output)
        _update_contrasts(settings, chosen.finished, watch)
        batch.commit()
    if scorings:
        log.info("Wrote %s and trial_scores.tsv", output / "scores.tsv")
