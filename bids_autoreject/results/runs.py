"""A run as an output folder knows it: by its result, or by the reason that it has none."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.arrays import by_key
from ..formats.names import natural
from ..formats.tables import MISSING
from ..formats.text import NOT_DOWNLOADED
from ..notices import Concern, Notice, listing
from ..options.selection import Selection
from ..options.settings import Settings
from .names import SIDECAR
from .parts import (
    DesignRecord,
    EyesRecord,
    Facts,
    FitRecord,
    HeartRecord,
    IcaRecord,
    ManualDecision,
    MaxwellRecord,
    Origin,
    PresetChoice,
    Processing,
    SourceFiles,
    Summary,
)

STALE = "stale"
"""The status of a run whose result is there, but is not of the dataset as it now is."""
GONE = (
    "The dataset no longer has this recording, so its result is left out. Delete the result's "
    "files, or restore the recording and run the participant level."
)


class StoredRun:
    """The names of a run, which come from its recording."""

    source: Origin

    @property
    def label(self) -> str:
        """The recording's label."""
        return self.source.label

    @property
    def task(self) -> str:
        """The task's label."""
        return self.entity("task")

    @property
    def session(self) -> str | None:
        """The session's label."""
        return self.source.entities.get("ses")

    @property
    def number(self) -> str | None:
        """The run's index, as its name spells it."""
        return self.source.entities.get("run")

    def entity(self, key: str) -> str:
        """The label of a BIDS entity, or of ``datatype``; ``n/a`` if the name has none."""
        return self.source.datatype if key == "datatype" else self.source.entities.get(key, MISSING)


@dataclass(frozen=True, kw_only=True)
class Record(StoredRun):
    """What a run's sidecar holds. Mappings are by channel type, unless they say otherwise."""

    format_version: int
    source: Origin
    settings: Mapping[str, Any]
    """The options that shaped the result, by name, as far as its release had them."""
    preset: Mapping[str, PresetChoice] = field(default_factory=dict)
    """What ``--preset auto`` or ``--tmax auto`` chose, by option. Formats 1 to 3 do not say."""
    processing: Processing
    revisions: Mapping[str, int] = field(default_factory=dict)
    """The revision of each step in the release that made the result; 1 where none is given."""
    facts: Facts
    design: DesignRecord | None = None
    event_codes: Mapping[str, int]
    """The event code of each condition."""
    renamed_channels: Mapping[str, str]
    maxwell_filter: MaxwellRecord | None
    eyes: Mapping[str, EyesRecord]
    heart: Mapping[str, HeartRecord]
    ica: IcaRecord | None = None
    fits: Mapping[str, FitRecord]
    corrections: Sequence[ManualDecision]
    summary: Summary
    concerns: Sequence[Concern]
    notices: Sequence[Notice]
    versions: Mapping[str, str]
    """The version of each package."""
    inputs: Mapping[str, str | None]
    """The fingerprint of each run that it was fitted with, by label."""
    source_files: SourceFiles | None = None
    """What the group level holds against the dataset. Formats 1 to 3 have only the ``inputs``."""
    files: Mapping[str, int]
    """The size of each of its files, by name."""
    checksums: Mapping[str, str] = field(default_factory=dict)
    """The checksum of each of its files, by name. Formats 1 to 3 have none."""
    exports: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """The ``files`` of each kind of export."""

    @property
    def options(self) -> Settings:
        """The ``settings``, with the default of each option that is newer than the result."""
        return Settings.stored(self.settings)


@dataclass(frozen=True, kw_only=True)
class Finished(Record):
    """A run's result: its record, and where its files are."""

    path: Path
    """The path of the sidecar."""
    reference: object
    """The sidecar's description of the EEG's or iEEG's reference."""
    digest: str
    """A hash of what was made from what, by which averages know that they are of this result."""
    review: Sequence[str] | None = None
    """The faults that a later look at the recording found, for a result of format 1."""
    fault: str | None = None
    """What the earlier release that made this result got wrong in it, with the remedy."""
    verified: set[str] = field(default_factory=set, compare=False, repr=False)
    """The names of the files that were found undamaged, and need not be read for that again."""

    @property
    def outdated(self) -> Notice | None:
        """What there is to say if an earlier release made this result."""
        if self.fault:
            return Notice("outdated", self.fault, "warning")
        if self.format_version == 1 and self.review is None:
            return Notice(
                "unreviewed",
                "Release 0.1.0 made this result, and misread some kinds of recording. Run the "
                "same command again, which checks whether this is one.",
            )
        return None

    @property
    def all_notices(self) -> list[Notice]:
        """The stored notices, after any on the release that made them."""
        return [self.outdated, *self.notices] if self.outdated else list(self.notices)

    @property
    def all_concerns(self) -> list[Concern]:
        """The stored concerns, after any fault of the release that made the result."""
        return [Concern("outdated", self.fault), *self.concerns] if self.fault else [*self.concerns]

    def paths(self, *endings: str) -> list[Path]:
        """The result's files whose names end in one of these ways."""
        return [self.path.with_name(name) for name in self.files if name.endswith(endings)]

    def file(self, ending: str) -> Path:
        """The result's file whose name ends so."""
        return self.paths(ending)[0]

    @property
    def epochs_path(self) -> Path | None:
        """The epochs file or its first part; None if every trial was rejected."""
        return next(iter(self.paths("_epo.fif")), None)

    @property
    def stem(self) -> str:
        """How the names of the result's data files begin."""
        return self.path.name.removesuffix(SIDECAR)

    @property
    def family(self) -> Path:
        """How the paths begin of the files that the runs of one session and task share."""
        return self.path.with_name(without_run(self.stem))


@dataclass(frozen=True)
class Unfinished(StoredRun):
    """A run without a result, and why."""

    source: Origin
    status: str
    """failed, skipped (nothing is selected), unfinished (stopped midway), missing or stale."""
    message: str

    @property
    def is_not_fetched(self) -> bool:
        """Whether it failed for want of a download, which says nothing of the recording."""
        return NOT_DOWNLOADED in self.message


def is_selected(selection: Selection, run: StoredRun) -> bool:
    """Whether the selection includes the recording of a stored run."""
    source = run.source
    return selection.includes(source.entities, source.datatype, Path(source.file).name)


def without_run(name: str) -> str:
    """What the names of the runs of one session and task share."""
    return re.sub("_run-[^_]+", "", name)


def name_runs(runs: Sequence[Finished]) -> str:
    """One run's label, or for several of one fit: ``sub-01_task-x_eeg, runs 1, 2, 10``."""
    if len(runs) == 1:
        return runs[0].label
    numbers = sorted((run.number or "n/a" for run in runs), key=natural)
    return f"{without_run(runs[0].label)}, runs {listing(numbers, 30)}"


def task_title(run: StoredRun, *without: str) -> str:
    """What sets a run's family apart, such as ``ses-1 task-faces (meg)``."""
    entities = run.source.entities
    parts = [
        f"{key}-{value}" for key, value in entities.items() if key not in ("sub", "run", *without)
    ]
    return " ".join([*parts, f"({run.source.datatype})"])


def participant_of(run: StoredRun) -> str:
    """``sub-<label>``."""
    return f"sub-{run.source.entities['sub']}"


def by_participant(runs: Iterable[Finished]) -> dict[str, list[Finished]]:
    """The runs under ``sub-<label>``, in their order."""
    return by_key((participant_of(run), run) for run in runs)


def name_in_average(run: StoredRun) -> str:
    """``sub-01``, or ``sub-01 ses-a``."""
    session = run.session
    return f"{participant_of(run)} ses-{session}" if session else participant_of(run)


def families(runs: Iterable[Finished]) -> list[list[Finished]]:
    """The runs in the sets that are averaged together: those that differ only in their number."""
    return list(by_key((run.family, run) for run in runs).values())
