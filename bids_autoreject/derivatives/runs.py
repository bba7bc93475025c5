"""A run as an output folder knows it: by its result, or by the reason that it has none."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import AppError
from ..formats.names import natural
from ..formats.tables import MISSING, read_table, to_number
from ..formats.text import is_placeholder, read_json
from ..notices import Notice, Notices, listing
from ..options.selection import Selection
from .names import EVOKED, SIDECAR, SPECTRA
from .outdated import outdated_notices
from .staging import Stage, as_json


def has_size(path: Path, size: int) -> bool:
    """Whether an output is as it was written. One that is not downloaded is taken to be."""
    return (path.is_file() and path.stat().st_size == size) or is_placeholder(path)


@dataclass(frozen=True)
class Finished:
    """A run's result. Its sidecar is written last and removed first, so it vouches for the rest."""

    path: Path
    info: dict[str, Any]
    """The sidecar's ``Autoreject`` object."""
    review: list[str] | None = None
    """For a result of format 1: the faults that a later look at its recording found."""
    reference: object = None
    """The sidecar's description of the EEG's or iEEG's reference."""

    @classmethod
    def of(cls, path: Path, sidecar: dict[str, Any]) -> "Finished":
        """The result whose sidecar this is."""
        reference = sidecar.get("iEEGReference", sidecar.get("EEGReference"))
        return cls(path, sidecar["Autoreject"], reference=reference)

    @property
    def source(self) -> dict[str, Any]:
        """Label, Entities, Datatype and File of the recording."""
        source: dict[str, Any] = self.info["Source"]
        return source

    @property
    def label(self) -> str:
        """The recording's label."""
        return str(self.source["Label"])

    @property
    def task(self) -> str:
        """The task's label."""
        return str(self.source["Entities"].get("task", MISSING))

    @property
    def notices(self) -> list[Notice]:
        """What was inferred, and what is in doubt."""
        return self.outdated + [Notice(**entry) for entry in self.info["Notices"]]

    @property
    def outdated(self) -> list[Notice]:
        """What there is to say if an earlier release made this result."""
        return outdated_notices(self.info, self.review)

    def file(self, ending: str) -> Path:
        """The result's file whose name ends so."""
        return self.path.with_name(
            next(name for name in self.info["Files"] if name.endswith(ending))
        )

    def files(self, *endings: str) -> list[Path]:
        """All of the result's files whose names end in one of these ways."""
        return [self.path.with_name(name) for name in self.info["Files"] if name.endswith(endings)]

    @property
    def stem(self) -> str:
        """How the names of its data files begin."""
        return self.path.name.removesuffix(SIDECAR)

    @property
    def family(self) -> Path:
        """How the paths begin of the files that it shares with the other runs of its task."""
        return self.path.with_name(re.sub("_run-[^_]+", "", self.stem))

    @property
    def epochs_path(self) -> Path | None:
        """The epochs file or its first part; None if every trial was rejected."""
        return (
            self.file("_epo.fif") if any(n.endswith(".fif") for n in self.info["Files"]) else None
        )

    def trials(self) -> list[dict[str, str]]:
        """The rows of the trials table that are trials, and not marks for a continuous export."""
        needed = ["onset", "trial_type", "trial", "status", "epoch_index"]
        table = read_table(self.file("autoreject_events.tsv"), Notices(), needed)
        rows = (
            {name: cells[i] for name, cells in table.columns.items()} for i in range(len(table))
        )
        return [row for row in rows if row["trial"] != MISSING]

    def kept_trials(self, n_epochs: int) -> list[dict[str, str]]:
        """The row of each saved epoch. Raises unless the table has just ``n_epochs``, in order."""
        rows = [row for row in self.trials() if row["epoch_index"] != MISSING]
        if [int(row["epoch_index"]) for row in rows] != list(range(n_epochs)):
            raise AppError(
                f"{self.epochs_path} does not match its trials table. Run the participant level "
                "again with --overwrite."
            )
        return rows

    def conditions_of(self, codes: Iterable[int]) -> list[str]:
        """Saved epochs' conditions, as the dataset spells them; ``event_id`` may escape them."""
        names = {code: name for name, code in self.info["EventCodes"].items()}
        return [names[code] for code in codes]

    def trial_columns(self) -> list[str]:
        """The header of the trials table."""
        with self.file("autoreject_events.tsv").open(encoding="utf-8", errors="replace") as file:
            return next(csv.reader(file, delimiter="\t"))

    def onsets(self) -> dict[int, float]:
        """Where each trial is, by its number."""
        return {int(row["trial"]): to_number(row["onset"]) for row in self.trials()}

    def is_intact(self) -> bool:
        """Whether every file has the size it was written with, or is merely not downloaded."""
        return self._are_there(self.info["Files"])

    def _are_there(self, sizes: dict[str, int]) -> bool:
        paths = {self.path.with_name(name): size for name, size in sizes.items()}
        return all(has_size(path, size) for path, size in paths.items())

    def has_export(self, kind: str) -> bool:
        """Whether that export is whole. The result itself does not depend on it."""
        exports = self.info.get("Exports", {})
        return kind in exports and self._are_there(exports[kind])

    def adding_export(
        self, kind: str, names: list[str], stage: Stage, tables: dict[Path, str] | None = None
    ) -> "Finished":
        """Publish an export's staged files, and the new text of the ``tables`` that it changes."""
        document = read_json(self.path)
        info = document["Autoreject"]
        info.setdefault("Exports", {})[kind] = {n: (stage.folder / n).stat().st_size for n in names}
        for path, text in (tables or {}).items():
            (stage.folder / path.name).write_bytes(data := text.encode())
            info["Files"][path.name] = len(data)
        (stage.folder / self.path.name).write_text(as_json(document))
        # The sidecar goes ahead of the export, so that a kill leaves no file unlisted.
        for name in (*(path.name for path in tables or {}), self.path.name, *names):
            stage.publish(name, self.path.with_name(name))
        return replace(self, info=info)

    def remove_averages(self) -> None:
        """Delete the averages that it is part of."""
        for path in (Path(f"{self.family}{ending}") for ending in (EVOKED, SPECTRA)):
            path.with_suffix(".json").unlink(missing_ok=True)
            path.unlink(missing_ok=True)

    def remove(self) -> None:
        """Delete the result, and the folders that this leaves empty."""
        self.remove_averages()
        exported = [name for names in self.info.get("Exports", {}).values() for name in names]
        for name in (*exported, self.path.name, *self.info["Files"]):
            self.path.with_name(name).unlink(missing_ok=True)
        if not any(self.path.parent.glob("*_electrodes.tsv")):
            for shared in self.path.parent.glob("*_coordsystem.json"):
                shared.unlink()
        for folder in self.path.parents[: 2 + ("ses" in self.source["Entities"])]:
            if not any(folder.iterdir()):
                folder.rmdir()


@dataclass(frozen=True)
class Unfinished:
    """``status`` is failed, skipped (nothing selected in it) or unfinished (stopped midway)."""

    source: dict[str, Any]
    status: str
    message: str

    @property
    def label(self) -> str:
        """The recording's label."""
        return str(self.source["Label"])


def is_selected(selection: Selection, run: Finished | Unfinished) -> bool:
    """Whether the selection includes the recording of a stored run."""
    source = run.source
    return selection.includes(source["Entities"], source["Datatype"], Path(source["File"]).name)


def name_runs(runs: Sequence[Finished]) -> str:
    """One run's label, or for several of one fit: ``sub-01_task-x_eeg, runs 1, 2, 10``."""
    if len(runs) == 1:
        return runs[0].label
    numbers = sorted((run.source["Entities"].get("run", "n/a") for run in runs), key=natural)
    return f"{re.sub('_run-[^_]+', '', runs[0].label)}, runs {listing(numbers, 30)}"


def task_title(run: Finished | Unfinished, *without: str) -> str:
    """What sets a run's family apart, such as ``ses-1 task-faces (meg)``."""
    entities = run.source["Entities"]
    parts = [
        f"{key}-{value}" for key, value in entities.items() if key not in ("sub", "run", *without)
    ]
    return " ".join([*parts, f"({run.source['Datatype']})"])


def participant_of(run: Finished | Unfinished) -> str:
    """``sub-<label>``."""
    return f"sub-{run.source['Entities']['sub']}"


def by_participant(runs: Iterable[Finished]) -> dict[str, list[Finished]]:
    """The runs under ``sub-<label>``, in their order."""
    people: dict[str, list[Finished]] = {}
    for run in runs:
        people.setdefault(participant_of(run), []).append(run)
    return people


def name_in_average(run: Finished | Unfinished) -> str:
    """``sub-01``, or ``sub-01 ses-a``."""
    session = run.source["Entities"].get("ses")
    return f"{participant_of(run)} ses-{session}" if session else participant_of(run)


def families(runs: Iterable[Finished]) -> list[list[Finished]]:
    """The runs in the sets that are averaged together: those that differ only in their number."""
    found: dict[Path, list[Finished]] = {}
    for run in runs:
        found.setdefault(run.family, []).append(run)
    return list(found.values())
