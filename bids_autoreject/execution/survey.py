"""A job's recordings, earlier results and corrections, found without reading any signal."""

from functools import cached_property

from ..dataset.design.task import Designs
from ..dataset.layout import Participant, Recording
from ..derivatives.store import Store
from ..pipeline.load import Request
from ..pipeline.manual.corrections import Corrections
from ..pipeline.manual.saved import saved_corrections, with_given
from ..results.names import Stems, output_stems
from ..results.runs import Finished
from .job import Job


class Survey:
    """One participant, in the dataset and in the output folder."""

    def __init__(self, job: Job, designs: Designs | None = None) -> None:
        self.job, self.settings = job, job.settings
        self.participant = Participant(job.settings.bids_dir, job.label)
        self.designs = designs or Designs(job.settings)
        self.store = Store(job.settings.output_dir, job.label)
        everything = self.participant.recordings
        self.existing = {recording.label: recording for recording in everything}
        self.selected = [
            r for r in everything if job.selection.includes(r.entities, r.datatype, r.path.name)
        ]
        self.stems: dict[str, Stems] = {}
        for folder in {recording.path.parent for recording in everything}:
            inside = [recording for recording in everything if recording.path.parent == folder]
            stems = output_stems([(r.entities, r.name.suffix) for r in inside], folder.name)
            self.stems |= {r.label: stem for r, stem in zip(inside, stems, strict=True)}

    @cached_property
    def earlier(self) -> list[Finished]:
        """The results that the participant has before this job."""
        return self.store.finished()

    @cached_property
    def saved_corrections(self) -> Corrections:
        """The manual decisions of earlier commands."""
        return saved_corrections(self.store, self.earlier)

    @cached_property
    def corrections(self) -> Corrections:
        """The saved corrections, updated with those given to this command."""
        return with_given(self.saved_corrections, self.job.corrections, self.earlier)

    def request(self, task: str) -> Request:
        """What is asked for this participant's runs of a task."""
        settings = self.settings.for_task(task)
        return Request(settings, self.participant, self.designs, self.corrections)

    def request_for(self, pool: dict[str, Recording]) -> Request:
        """What is asked for runs that are fitted together, and so are of one task."""
        return self.request(next(iter(pool.values())).task)

    def pools(self) -> list[dict[str, Recording]]:
        """The selected runs by label, in the sets that are fitted together."""
        found: dict[object, dict[str, Recording]] = {}
        for recording in self.selected:
            settings = self.settings.for_task(recording.task)
            key = recording.family if settings.fit_scope == "participant" else recording.label
            found.setdefault(key, {})[recording.label] = recording
        return list(found.values())

    def results_of(self, label: str) -> list[Finished]:
        """What a run has before this job."""
        return [old for old in self.earlier if old.label == label]

    def overwrites(self, label: str) -> bool:
        """Whether this job replaces a run's result, even if that is complete."""
        return self.settings.overwrite and label not in self.job.spared
