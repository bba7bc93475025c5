"""One participant's job: what it covers, what it needs, and whether it is done already."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from ..cleaning.groups import CLEANED_TYPES
from ..dataset.design.task import TaskEvents
from ..dataset.layout import Participant, Recording
from ..dataset.plan import RunPlan, plan_run
from ..derivatives.folder import source_moved
from ..derivatives.store import Finished, Stems, Store, is_selected, output_stems
from ..errors import AppError, Exit
from ..formats.names import natural
from ..formats.text import is_downloaded
from ..notices import listing
from ..options.selection import Selection
from ..options.settings import Settings, flag
from ..pipeline.corrections import Correction, prepare_plan
from ..pipeline.reference import reference_electrodes

BASE_MEMORY = 350 * 10**6
_SIDECARS = (
    ("channels", ".tsv"),
    ("events", ".tsv"),
    ("events", ".json"),
    ("electrodes", ".tsv"),
    ("coordsystem", ".json"),
)


@dataclass(frozen=True)
class Job:
    """All that a worker is sent."""

    settings: Settings
    selection: Selection
    label: str
    command: str = ""
    corrections: dict[str, list[Correction]] = field(default_factory=dict)


@dataclass
class Outcome:
    """How a participant's runs ended. A ``fatal`` error ends the whole command."""

    finished: int = 0
    unchanged: int = 0
    skipped: list[str] = field(default_factory=list)
    failed: int = 0
    fatal: AppError | None = None


class Survey:
    """A job's recordings and earlier results, found without reading any signal."""

    def __init__(self, job: Job) -> None:
        self.job, self.settings = job, job.settings
        self.participant = Participant(job.settings.bids_dir, job.label)
        self.events = TaskEvents(self.participant, job.settings)
        self.store = Store(job.settings.output_dir, job.label)
        everything = self.participant.recordings
        self.selected = [
            r for r in everything if job.selection.includes(r.entities, r.datatype, r.path.name)
        ]
        self.stems: dict[str, Stems] = {}
        for folder in {recording.path.parent for recording in everything}:
            inside = [recording for recording in everything if recording.path.parent == folder]
            stems = output_stems([(r.entities, r.name.suffix) for r in inside], folder.name)
            self.stems |= {r.label: stem for r, stem in zip(inside, stems, strict=True)}

    def families(self) -> list[list[Recording]]:
        """The selected runs, in the sets that are fitted together."""
        found: dict[object, list[Recording]] = {}
        for recording in self.selected:
            key = recording.family if self.settings.fit_scope == "participant" else recording.label
            found.setdefault(key, []).append(recording)
        return list(found.values())

    def plan(self, recording: Recording) -> RunPlan:
        """Open a run and check its corrections and its reference."""
        plan = plan_run(self.participant, recording, self.events, self.settings)
        prepare_plan(plan, self.job.corrections.get(recording.label, []))
        reference_electrodes(plan, self.settings.eeg_reference)
        return plan

    def digest(self, recording: Recording, conditions: list[str] | None = None) -> str | None:
        """A fingerprint of a run's inputs; None while its signal is not downloaded.

        Signal files count by size and time, sidecars and corrections by content.
        """
        participant, files = self.participant, self.participant.companions(recording)
        if not all(map(is_downloaded, files)):
            return None
        kinds = [*_SIDECARS, (recording.datatype, ".json"), (recording.name.suffix, ".json")]
        sidecars = [p for kind in kinds for p in participant.sidecars(recording, *kind, ("space",))]
        sidecars += [Path(montage)] if os.path.isabs(montage := self.settings.montage or "") else []
        hashes = []
        for path in filter(Path.is_file, sidecars):
            with path.open("rb") as file:
                hashes.append(hashlib.file_digest(file, "sha256").hexdigest())
        facts = [
            [(path.name, path.stat().st_size, int(path.stat().st_mtime * 1000)) for path in files],
            hashes,
            self.events.conditions(recording.task) if conditions is None else conditions,
            [correction.record() for correction in self.job.corrections.get(recording.label, [])],
            vars(self.stems[recording.label]),
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:24]

    def has_same_inputs(self, old: Finished, recording: Recording, digest: str | None) -> bool:
        """Whether a result was made from the files whose fingerprint is now ``digest``."""
        stored = old.info["Inputs"][old.label]
        if digest in (None, stored):
            return True
        # The same tables gave release 0.1.0 other conditions. That is no change of input.
        conditions_then = list(old.info["EventCodes"])
        is_format_1 = old.info["FormatVersion"] == 1
        return bool(is_format_1 and self.digest(recording, conditions_then) == stored)

    def _conflict(self, old: Finished, moved: bool) -> str | None:
        wanted = json.loads(json.dumps(self.settings.result_values()))
        stored = (
            json.loads(json.dumps(Settings(Path(), Path()).result_values())) | old.info["Settings"]
        )
        # A montage file counts as an input, by its content, wherever it is.
        for values in (wanted, stored):
            values["montage"] = values["montage"] and Path(values["montage"]).name
        if changed := [name for name in wanted if wanted[name] != stored[name]]:
            return "other settings: " + listing(
                f"{flag(n)} was {json.dumps(stored[n])}" for n in changed
            )
        if (
            old.info["Corrections"]
            and old.label not in self.job.corrections
            and not self.settings.corrections
        ):
            return "manual corrections, which this command does not give"
        existing, selected = (
            {r.label for r in runs} for runs in (self.participant.recordings, self.selected)
        )
        if left_out := sorted(set(old.info["Inputs"]) & existing - selected, key=natural):
            return f"a fit that also pooled {listing(left_out, 3)}"
        # Names do not tell datasets apart; other files in another place do.
        for recording in (r for r in self.selected if moved and r.label == old.label):
            if not self.has_same_inputs(old, recording, self.digest(recording)):
                return "other files, of a dataset in another place"
        return None

    def refuse_conflicts(self) -> None:
        """Raise rather than replace a result that the user may still want."""
        if self.settings.overwrite:
            return
        moved = source_moved(self.settings.bids_dir, self.settings.output_dir)
        for old in self.store.finished():
            if is_selected(self.job.selection, old) and (conflict := self._conflict(old, moved)):
                raise AppError(
                    f"{old.path} was made with {conflict}. Pass --overwrite to replace it, or "
                    "choose another OUTPUT_DIR.",
                    Exit.CANNOT_CREATE,
                )

    def memory(self) -> int:
        """Bytes for the largest family, from the headers of the runs that open."""
        needs = [BASE_MEMORY]
        for family in self.families():
            plans = []
            for recording in family:
                try:
                    plans.append(self.plan(recording))
                except Exception:
                    continue
            needs.append(memory_needed(plans, self.settings))
        return max(needs)

    def rough_memory(self) -> int:
        """A generous guess from file sizes, which spares opening the headers of small datasets."""
        files = (p for r in self.selected for p in self.participant.companions(r) if p.is_file())
        return BASE_MEMORY + 40 * sum(path.stat().st_size for path in files)


def memory_needed(plans: list[RunPlan], settings: Settings) -> int:
    """Peak bytes: the pooled epochs, plus a raw run (loading) or a working copy (fitting)."""
    if not plans:
        return BASE_MEMORY
    pooled, types = sum(plan.epochs_bytes for plan in plans), plans[0].info.get_channel_types()
    largest_group = max(types.count(kind) for kind in CLEANED_TYPES)
    copy = pooled * largest_group / len(types)
    augmented = copy * min(68 / largest_group, 1)
    # Each thread holds some channels' trials several times over; few channels make that count.
    fitting = (
        copy * (2.5 if settings.method == "refined" else 1.5)
        + augmented
        + 14 * copy / largest_group
    )
    loading = 1.2 * max(plan.raw_bytes for plan in plans)
    return int(
        BASE_MEMORY + pooled * (2.1 if settings.detect_l_freq else 1.1) + max(loading, fitting)
    )


def too_large(label: str, needed: int, budget: int, code: Exit) -> AppError:
    """The refusal of a participant that cannot fit."""
    return AppError(
        f"sub-{label} needs an estimated {needed / 1e9:.2f} GB of memory, "
        f"and {budget / 1e9:.2f} GB "
        "is allowed. Raise --mem-gb or the job's memory, or lower the need with --fit-scope run, "
        "--resample, --conditions or shorter epochs.",
        code,
    )
