"""Replace the group's files, so that a kill or an overlapping job leaves current ones or none.

A participant's job withdraws them before and after it changes a result. That leaves a group job
which read the result earlier and writes later, so the group job looks again once it has written.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ..averaging.stored import replace_averages, with_other_contrasts
from ..derivatives.folder import SCORE_FILES, retract_group_files
from ..derivatives.staging import Batch, Stage, staging
from ..derivatives.store import Store, participants_in
from ..errors import AppError, Exit
from ..execution.forking import forked_map
from ..formats.names import natural
from ..notices import in_prose, listing, log
from ..options.resources import available_cpus
from ..options.settings import Settings
from ..reports.participant import page_has_scores, score_views, update_results
from ..reports.results import Results
from ..results.runs import Finished, by_participant, families, participant_of
from .comparison import Cleaning
from .saved_settings import save_record
from .task_averages import write_grand_averages, write_pooled_averages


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


def _update_participants(own: Cleaning, results: Results, watch: ResultWatch, cpus: int) -> None:
    """Bring each participant's averages, and the contrasts and scores on their page, into line."""
    analysis_of = {run.family: analysis for analysis in own.analyses for run in analysis.runs}
    analysed = by_participant(own.runs.values())

    def update(runs: list[Finished]) -> None:
        name, changed = participant_of(runs[0]), []
        for family in families(analysed.get(name, ())):
            analysis = analysis_of[family[0].family]
            if averages := with_other_contrasts(family, analysis.contrasts, analysis.chooser):
                changed.append((family, averages))
        store = Store(own.folder, name.removeprefix("sub-"))
        scores = score_views(runs, results)
        if changed or not page_has_scores(store, scores):
            with staging(store.logs, exclusive=True) as stage:
                if watch.has_changed(store.label):  # as by the job that held the lock
                    return
                for family, averages in changed:
                    replace_averages(family, averages, stage)
                update_results(store, changed, scores, stage)

    list(forked_map(update, list(by_participant(own.everyone).values()), cpus))


def publish(
    settings: Settings, own: Cleaning, texts: Mapping[str, str], stage: Stage, watch: ResultWatch
) -> None:
    """Write the averages, the ``texts`` and the staged scores. Nothing goes until all are made."""
    output = settings.output_dir
    batch = Batch(stage.folder)
    save_record(settings, batch)  # first, so that it describes whatever a kill leaves
    write_grand_averages(own.task_averages, output, batch)
    write_pooled_averages(own.task_averages, output, batch)
    tables = [name for name in SCORE_FILES if (stage.folder / name).exists()]
    for name in tables:
        batch.set_aside(name, output / name)
    for name, text in texts.items():
        batch.write(output / name, text)
    retract_group_files(output)
    _update_participants(own, Results(stage.folder), watch, settings.nprocs or available_cpus())
    batch.commit()
    if tables:
        log.info("Wrote %s in %s", in_prose(n for n in tables if n.endswith(".tsv")), output)
