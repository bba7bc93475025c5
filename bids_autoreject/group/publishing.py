"""Replace the group's files, so that a kill or an overlapping job leaves current ones or none.

A participant's job withdraws them before and after it changes a result. That leaves a group job
which read the result earlier and writes later, so the group job looks again once it has written.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..averaging.stored import replace_averages, with_other_contrasts
from ..derivatives.folder import SCORE_FILES, retract_group_files
from ..derivatives.staging import Batch, clearing_stages, staging
from ..derivatives.store import Store, participants_in
from ..errors import AppError, Exit
from ..formats.names import natural
from ..notices import in_prose, listing, log, warn
from ..options.settings import Settings
from ..reports.participant import update_contrasts
from ..results.runs import by_participant, families
from .people import People
from .saved_settings import save_record
from .score_tables import write_scores
from .task_analysis import TaskAnalysis
from .task_averages import (
    TaskAverage,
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


def _update_contrasts(
    settings: Settings, analyses: Sequence[TaskAnalysis], watch: ResultWatch
) -> None:
    """Bring the contrasts in each participant's averages and page into line with the study file."""
    analysis_of = {run.family: analysis for analysis in analyses for run in analysis.runs}
    runs = [run for analysis in analyses for run in analysis.runs]
    for name, person_runs in by_participant(runs).items():
        changed = []
        for family in families(person_runs):
            analysis = analysis_of[family[0].family]
            if averages := with_other_contrasts(family, analysis.contrasts, analysis.chooser):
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
    people: People,
    task_averages: Sequence[TaskAverage],
    analyses: Sequence[TaskAnalysis],
    texts: Mapping[str, str],
    watch: ResultWatch,
) -> None:
    """Write the scores, the averages and the ``texts``. Nothing is removed until all are made."""
    output = settings.output_dir
    logs = output / "logs"
    with clearing_stages(logs), staging(logs / "group", exclusive=True) as stage:
        batch = Batch(stage.folder)
        save_record(settings, batch)  # first, so that it describes whatever a kill leaves
        for line in write_scores(analyses, included_families(task_averages), people, stage.folder):
            warn(line)
        tables = [name for name in SCORE_FILES if (stage.folder / name).exists()]
        for name in tables:
            batch.set_aside(name, output / name)
        write_grand_averages(task_averages, output, batch)
        write_pooled_averages(task_averages, output, batch)
        for name, text in texts.items():
            batch.write(output / name, text)
        retract_group_files(output)
        _update_contrasts(settings, analyses, watch)
        batch.commit()
    if tables:
        log.info("Wrote %s in %s", in_prose(n for n in tables if n.endswith(".tsv")), output)
