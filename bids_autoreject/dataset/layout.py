"""One participant's recordings, and the sidecars that apply to each by BIDS inheritance.

Only that participant's folders and the top level are listed, and no file is opened, so neither the
size of the dataset nor its faults elsewhere matter.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import AppError
from ..formats.folders import names_in
from ..formats.names import Name, natural, parse_name, same_label
from ..formats.tables import MISSING, read_table
from ..formats.text import read_json
from ..notices import Notices

DATATYPES = ("eeg", "meg", "ieeg")
READABLE = (
    *(".fif", ".fif.gz", ".ds", "", ".pdf", ".con", ".sqd"),
    *(".vhdr", ".edf", ".bdf", ".set", ".mefd", ".nwb"),
)
"""The extensions that can be read, in order of preference where a run has several.

No extension, or .pdf, is a 4D/BTi folder.
"""
_NOT_SIGNALS = (".json", ".tsv", ".tsv.gz", ".txt", ".html", ".png", ".log", ".md", ".bak")
_COMPANIONS = (".eeg", ".vmrk", ".fdt", ".dat", ".mrk")


@dataclass(frozen=True)
class Recording:
    """A run's signal: one file or folder, or the parts of a split FIF."""

    root: Path
    parts: tuple[Path, ...]
    name: Name

    @property
    def path(self) -> Path:
        """The file to open."""
        return self.parts[0]

    @property
    def datatype(self) -> str:
        """eeg, meg or ieeg."""
        return self.path.parent.name

    @cached_property
    def folders(self) -> list[Path]:
        """The folders from the dataset's root down to the recording's."""
        return [self.root / folder for folder in reversed(self.path.relative_to(self.root).parents)]

    @cached_property
    def entities(self) -> dict[str, str]:
        """The run's entities. Its folders say whose it is, even if a copy's name does not."""
        folders = dict(part.split("-", 1) for part in self.path.relative_to(self.root).parts[:-2])
        named = {key: value for key, value in self.name.entities.items() if key != "split"}
        return folders | named | folders

    @cached_property
    def label(self) -> str:
        """The name that logs, reports and corrections know the run by."""
        return "_".join([*(f"{k}-{v}" for k, v in self.entities.items()), self.name.suffix])

    @property
    def task(self) -> str:
        """The task label, which a valid dataset always has."""
        return self.entities.get("task", "n/a")

    @property
    def family(self) -> tuple[object, ...]:
        """What runs must share to be pooled."""
        return (
            self.path.parent,
            self.name.suffix,
            *(i for i in self.entities.items() if i[0] != "run"),
        )


def participant_labels(root: Path) -> list[str]:
    """The dataset's participants, without the empty room."""
    names = (
        entry.name for entry in os.scandir(root) if entry.name.startswith("sub-") and entry.is_dir()
    )
    return sorted((name[4:] for name in names if name != "sub-emptyroom"), key=natural)


def listed_participants(root: Path) -> list[str]:
    """The labels in participants.tsv, whether or not their folders are there."""
    with suppress(AppError):
        table = read_table(root / "participants.tsv", Notices(), ["participant_id"])
        labels = {name.removeprefix("sub-") for name in table.get("participant_id")}
        return sorted(labels - {MISSING, "emptyroom"}, key=natural)
    return []


def _is_signal(name: Name, datatype: str) -> bool:
    entities = name.entities
    if datatype == "meg" and entities.get("acq") in ("calibration", "crosstalk"):
        return False
    if datatype == "meg" and entities.get("task", "").lower() in ("noise", "emptyroom"):
        return False
    named = name.suffix == datatype or (name.suffix in ("raw", "epo") and name.extension == ".fif")
    return named and not name.extension.endswith((*_NOT_SIGNALS, ".lock", "~"))


def _preference(name: Name) -> tuple[int, bool]:
    rank = READABLE.index(name.extension) if name.extension in READABLE else len(READABLE)
    return rank, name.extension in _COMPANIONS


class Participant:
    """The files of one participant."""

    def __init__(self, root: Path, label: str) -> None:
        self.root, self.label = root, label
        self._listings: dict[Path, list[tuple[Path, Name]]] = {}
        self._kinds: dict[Path, dict[tuple[str, str], list[tuple[Path, Name]]]] = {}

    def _listing(self, folder: Path) -> list[tuple[Path, Name]]:
        if folder not in self._listings:
            files = sorted(
                (file for file in names_in(folder) if "_" in file or "." in file), key=natural
            )
            self._listings[folder] = [(folder / f, name) for f in files if (name := parse_name(f))]
        return self._listings[folder]

    def _by_kind(self, folder: Path) -> dict[tuple[str, str], list[tuple[Path, Name]]]:
        """A folder's files by their suffix and extension."""
        if folder not in self._kinds:
            self._kinds[folder] = {}
            for path, name in self._listing(folder):
                self._kinds[folder].setdefault((name.suffix, name.extension), []).append(
                    (path, name)
                )
        return self._kinds[folder]

    @cached_property
    def recordings(self) -> list[Recording]:
        """Every run, whether or not it is selected or readable."""
        home = self.root / f"sub-{self.label}"
        sessions = [home / name for name in sorted(names_in(home)) if name.startswith("ses-")]
        found: dict[tuple[Path, str], Recording] = {}
        for folder in (parent / datatype for parent in (home, *sessions) for datatype in DATATYPES):
            signals = [
                (p, n)
                for p, n in self._listing(folder)
                if "sub" in n.entities and _is_signal(n, folder.name)
            ]
            for path, name in sorted(signals, key=lambda signal: _preference(signal[1])):
                new = Recording(self.root, (path,), name)
                first = found.setdefault((folder, new.label), new)
                if (
                    first is not new
                    and first.name.extension == name.extension
                    and "split" in first.name.entities
                ):
                    found[folder, new.label] = replace(first, parts=(*first.parts, path))
        return sorted(found.values(), key=lambda recording: natural(str(recording.path)))

    def sidecars(
        self, recording: Recording, suffix: str, extension: str, free: tuple[str, ...] = ()
    ) -> list[Path]:
        """The files that apply, nearest last. Entities in ``free`` need not be the recording's."""
        entities, found = recording.name.entities, []
        for depth, folder in enumerate(recording.folders):
            for path, name in self._by_kind(folder).get((suffix, extension), ()):
                unlike = name.entities.items() - entities.items()
                if all(
                    key in free or (key in entities and same_label(key, value, entities[key]))
                    for key, value in unlike
                ):
                    found.append((depth, len(name.entities.keys() - free), path))
        return [path for *_, path in sorted(found)]

    def table(self, recording: Recording, suffix: str) -> Path | None:
        """The nearest table, which wins whole."""
        exact = self.sidecars(recording, suffix, ".tsv")
        if exact and exact[-1].parent == recording.path.parent:
            return exact[-1]
        # BIDS forbids names that differ only in letter case, so such a table is meant for this run.
        wanted = f"{recording.path.name.rpartition('_')[0]}_{suffix}.tsv".lower()
        names = sorted(os.listdir(recording.path.parent))
        alike = [recording.path.with_name(name) for name in names if name.lower() == wanted]
        return next(iter(alike + exact[::-1]), None)

    def metadata(
        self, recording: Recording, notices: Notices, suffix: str | None = None
    ) -> dict[str, Any]:
        """The JSON sidecars merged downward; by default, the recording's own."""
        merged: dict[str, Any] = {}
        for wanted in dict.fromkeys(
            [suffix] if suffix else [recording.datatype, recording.name.suffix]
        ):
            for path in self.sidecars(recording, wanted, ".json"):
                merged |= read_json(path, notices)
        return merged

    def companions(self, recording: Recording) -> list[Path]:
        """Every file that the signal is read from."""
        stem = recording.path.name.partition(".")[0]
        beside = [
            path
            for path, name in self._listing(recording.path.parent)
            if name.extension in _COMPANIONS and path.name.partition(".")[0] == stem
        ]
        pattern = "**/[!.]*" if recording.name.extension == ".mefd" else "[!.]*"
        inside = sorted(recording.path.glob(pattern)) if recording.path.is_dir() else []
        return [
            path
            for path in dict.fromkeys([*recording.parts, *beside, *inside])
            if not path.is_dir()
        ]
