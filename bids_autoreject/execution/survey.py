"""A job's recordings and earlier results, found without reading any signal."""

import hashlib
import json
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from ..dataset.design.columns import usual_column
from ..dataset.design.infer import TABLE
from ..dataset.design.kinds import CONTINUOUS
from ..dataset.design.task import Designs
from ..dataset.layout import Participant, Recording
from ..dataset.maxwell_plan import site_files
from ..derivatives.folder import source_moved
from ..derivatives.names import Stems, output_stems
from ..derivatives.runs import Finished, is_selected
from ..derivatives.store import Store
from ..errors import AppError, Exit
from ..formats.names import natural
from ..formats.text import is_downloaded, require_content, require_fetched
from ..pipeline.load import Request, plan
from ..pipeline.manual.corrections import Corrections
from ..pipeline.manual.saved import saved_corrections, with_given
from .job import Job
from .memory import BASE_MEMORY, memory_needed
from .resume import Asked, Earlier, Fingerprints, changed_options, complete_runs, conflict

_SIDECARS = (
    ("channels", ".tsv"),
    ("events", ".tsv"),
    ("events", ".json"),
    ("electrodes", ".tsv"),
    ("coordsystem", ".json"),
)


def _as_earlier(run: Finished) -> Earlier:
    """What resuming needs to know of a result."""
    info = run.info
    return Earlier(run.label, info["Inputs"], info["Settings"], run.is_intact())


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
        """Those, with this command's laid over them."""
        return with_given(self.saved_corrections, self.job.corrections, self.earlier)

    def _has_new_corrections(self, label: str) -> bool:
        """Whether this command changes the manual decisions on a run."""
        before, after = (
            [line.record() for line in own.get(label, [])]
            for own in (self.saved_corrections, self.corrections)
        )
        return before != after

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

    def _coded_conditions(self, recording: Recording) -> list[str]:
        """A run's event codes depend on the tables of the task's other runs too."""
        design = self.designs.of(self.participant, recording)
        from_tables = design.source == TABLE and design.kind != CONTINUOUS
        return self.designs.conditions(self.participant, recording) if from_tables else []

    def _usual_conditions(self, recording: Recording) -> list[str]:
        found: set[str] = set()
        for other in (r for r in self.participant.recordings if r.task == recording.task):
            with suppress(AppError):
                table = self.designs.table(self.participant, other)
                found |= table.labelled(usual_column([table])).conditions
        return sorted(found, key=lambda name: (natural(name), name))

    def fingerprints(self, recording: Recording) -> list[str]:
        """That of a run's inputs, then those that its earlier results would give them.

        Signal files count by size and time, sidecars and corrections by content. A run that is not
        downloaded has none.
        """
        participant, files = self.participant, self.participant.companions(recording)
        if not all(map(is_downloaded, files)):
            return []
        kinds = [*_SIDECARS, (recording.datatype, ".json"), (recording.name.suffix, ".json")]
        sidecars = [p for kind in kinds for p in participant.sidecars(recording, *kind, ("space",))]
        in_other_case = (participant.table(recording, name) for name in ("channels", "events"))
        sidecars += [table for table in in_other_case if table and table not in sidecars]
        if os.path.isabs(montage := self.settings.for_task(recording.task).montage or ""):
            sidecars.append(Path(montage))
        if self.settings.for_task(recording.task).maxwell_filter != "none":
            sidecars += site_files(participant, recording).values()
        stamps = [(p.name, p.stat().st_size, int(p.stat().st_mtime * 1000)) for p in files]
        hashes = [_hash(path) for path in sidecars if path.is_file()]
        corrections = [own.record() for own in self.corrections.get(recording.label, [])]
        readings = [self._coded_conditions(recording)]
        # The same tables gave release 0.1.0 other conditions. That is no change of input.
        for old in self.results_of(recording.label):
            if old.info["FormatVersion"] == 1:
                readings += [list(old.info["EventCodes"]), self._usual_conditions(recording)]
        stems = vars(self.stems[recording.label])
        texts = [json.dumps([stamps, hashes, names, corrections, stems]) for names in readings]
        return [hashlib.sha256(text.encode()).hexdigest()[:24] for text in texts]

    def results_of(self, label: str) -> list[Finished]:
        """What a run has before this job."""
        return [old for old in self.earlier if old.label == label]

    def dropped_since(self, fingerprints: Fingerprints) -> list[str]:
        """The runs that have a result, but are no longer downloaded."""
        return [run for run, own in fingerprints.items() if not own and self.results_of(run)]

    def complete_runs(self, fingerprints: Fingerprints) -> set[str]:
        """The runs of a pool whose results stand, unless one of the others can join their fit."""
        if any(map(self._has_new_corrections, self.dropped_since(fingerprints))):
            return set()
        results = [old for run in fingerprints for old in self.results_of(run)]
        for old in results:
            if "rename" in changed_options(old.info["Settings"], self.settings.for_task(old.task)):
                return set()
        earlier = list(map(_as_earlier, results))
        return complete_runs(earlier, fingerprints, overwrite=self.settings.overwrite)

    def require_downloaded(self, recording: Recording) -> None:
        """Raise the error that says how to fetch a run."""
        for path in self.participant.companions(recording):
            require_content(path)

    def refuse_conflicts(self) -> None:
        """Raise rather than replace a result that the user may still want."""
        require_fetched([self.store.corrections, self.store.command_log])
        earlier = [old for old in self.earlier if is_selected(self.job.selection, old)]
        selected, moved = {recording.label for recording in self.selected}, {}
        if source_moved(self.settings.bids_dir, self.settings.output_dir):
            present = [old for old in earlier if old.label in selected]
            moved = {old.label: self.fingerprints(self.existing[old.label]) for old in present}
        for old in earlier:
            asked = Asked(self.settings.for_task(old.task), selected, self.existing, moved)
            if cause := conflict(_as_earlier(old), asked):
                raise AppError(
                    f"{old.path} was made with {cause}. Pass --overwrite to replace it, or "
                    "choose another OUTPUT_DIR.",
                    Exit.CANNOT_CREATE,
                )

    def memory(self) -> int:
        """Bytes for the largest pool, from the headers of the runs that open."""
        needs = [BASE_MEMORY]
        for pool in self.pools():
            plans, request = [], self.request_for(pool)
            for recording in pool.values():
                with suppress(Exception):  # it is reported when its turn comes
                    plans.append(plan(recording, request))
            needs.append(memory_needed(plans, request.settings))
        return max(needs)

    def rough_memory(self) -> int:
        """A generous guess from file sizes, which spares opening the headers of small datasets."""
        files = (p for r in self.selected for p in self.participant.companions(r) if p.is_file())
        return BASE_MEMORY + 40 * sum(path.stat().st_size for path in files)
