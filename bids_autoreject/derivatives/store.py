"""What an output folder holds: finished runs, and records of those that are not."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import AppError
from ..formats.names import natural, parse_name
from ..formats.tables import MISSING, read_table, to_number
from ..formats.text import read_json
from ..formats.versions import FORMAT_VERSION, check_version
from ..notices import Notice, Notices, listing
from ..options.selection import Selection
from .outdated import outdated_notices
from .staging import Stage, as_json

SIDECAR = "_desc-autoreject_epo.json"
EVOKED, SPECTRA = "_desc-autoreject_ave.fif", "_desc-autoreject_spectra.npz"
_ON_EVENTS = ("sub", "ses", "task", "acq", "run")


@dataclass(frozen=True)
class Stems:
    """How a run's files begin. BIDS allows fewer entities on tables than sources have."""

    data: str
    channels: str
    events: str


def output_stems(sources: Sequence[tuple[dict[str, str], str]], datatype: str) -> list[Stems]:
    """Stems for all the runs in one folder, from their entities and suffixes.

    Where sources differ only in what a name cannot carry, that is folded into ``acq``.
    """

    def stem(entities: dict[str, str], keys: Sequence[str]) -> str:
        order = dict.fromkeys([*_ON_EVENTS, *keys])
        return "_".join(
            f"{key}-{entities[key]}" for key in order if key in keys and key in entities
        )

    def names(allowed: Container[str]) -> list[str]:
        keys = [[k for k in e if k in allowed] for e, _ in sources]
        plain = [stem(entities, kept) for (entities, _), kept in zip(sources, keys, strict=True)]
        counts, found = Counter(plain), []
        for (entities, suffix), kept, name in zip(sources, keys, plain, strict=True):
            lost = "".join(k.title() + v for k, v in entities.items() if k not in kept)
            lost += suffix.title() if suffix in ("raw", "epo") else ""
            if counts[name] > 1 and lost:
                name = stem(entities | {"acq": entities.get("acq", "") + lost}, [*kept, "acq"])
            found.append(name)
        return found

    on_data = {key for entities, _ in sources for key in entities} - {"desc"}
    on_channels = (*_ON_EVENTS, "proc") if datatype == "meg" else _ON_EVENTS
    return [
        Stems(*row) for row in zip(*map(names, (on_data, on_channels, _ON_EVENTS)), strict=True)
    ]


@dataclass(frozen=True)
class Finished:
    """A run's result. Its sidecar is written last and removed first, so it vouches for the rest."""

    path: Path
    info: dict[str, Any]
    """The sidecar's ``Autoreject`` object."""
    review: list[str] | None = None
    """For a result of format 1: the faults that a later look at its recording found."""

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

    def onsets(self) -> dict[int, float]:
        """Where each trial is, by its number."""
        return {int(row["trial"]): to_number(row["onset"]) for row in self.trials()}

    def is_intact(self) -> bool:
        """Whether every file is there at the size it was written with."""
        return self._are_there(self.info["Files"])

    def _are_there(self, sizes: dict[str, int]) -> bool:
        paths = {self.path.with_name(name): size for name, size in sizes.items()}
        return all(path.is_file() and path.stat().st_size == size for path, size in paths.items())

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


def participants_in(output: Path) -> list[str]:
    """The labels of all who have a result or a record."""
    folders = [*output.glob("sub-*/"), *output.glob("logs/sub-*/")]
    return sorted({folder.name[4:] for folder in folders if folder.is_dir()}, key=natural)


class Store:
    """One participant's part of an output folder."""

    def __init__(self, output: Path, label: str) -> None:
        self.output, self.label = output, label
        self.logs = output / "logs" / f"sub-{label}"
        self.report = output / f"sub-{label}.html"

    def _sidecars(self) -> list[Path]:
        paths = (self.output / f"sub-{self.label}").rglob(f"sub-*{SIDECAR}")
        return sorted(paths, key=lambda path: natural(str(path)))

    def finished(self) -> list[Finished]:
        """The results whose sidecar can be read."""
        found = []
        for path in self._sidecars():
            try:
                info = read_json(path)["Autoreject"]
            except (AppError, KeyError):
                continue  # damaged, so not finished: the participant level makes it again
            check_version(info.get("FormatVersion"), path)
            found.append(Finished(path, info, self._review(info)))
        return found

    def _review_path(self, label: str) -> Path:
        return self.logs / f"{label}_review.json"

    def _review(self, info: dict[str, Any]) -> list[str] | None:
        path = self._review_path(info["Source"]["Label"])
        if info["FormatVersion"] > 1 or not path.is_file():
            return None
        record = read_json(path)
        check_version(record.get("FormatVersion"), path)
        return list(record["Faults"]) if record["Inputs"] == info["Inputs"] else None

    def record_review(self, stage: Stage, run: Finished) -> None:
        """Keep a review beside the result, which itself stays as it is."""
        record = {
            "FormatVersion": FORMAT_VERSION,
            "Inputs": run.info["Inputs"],
            "Faults": run.review,
        }
        stage.write(self._review_path(run.label), as_json(record))

    def forget_review(self, label: str) -> None:
        """Remove the review of a result that has been replaced."""
        self._review_path(label).unlink(missing_ok=True)

    def _record_path(self, label: str) -> Path:
        return self.logs / f"{label}_status.json"

    def unfinished(self) -> list[Unfinished]:
        """The records of runs that gave no result."""
        found = []
        for path in sorted(self.logs.glob("sub-*_status.json"), key=lambda p: natural(p.name)):
            record = read_json(path)
            check_version(record.get("FormatVersion"), path)
            found.append(Unfinished(record["Source"], record["Status"], record["Message"]))
        return found

    def results(self) -> tuple[list[Finished], list[Unfinished]]:
        """What reports show: the results that are whole, and why each other run has none."""
        finished = self.finished()
        whole = [run for run in finished if run.is_intact()]
        labels = {run.label for run in whole}
        # A kill between a result and the removal of its record leaves both.
        records = [
            r for r in self.unfinished() if r.status != "unfinished" or r.label not in labels
        ]
        message = "Some of its files are missing or changed. Run the participant level again."
        broken = [run.source for run in finished if run.label not in labels]
        broken += map(
            self._source_by_name,
            (p for p in self._sidecars() if p not in {run.path for run in finished}),
        )
        return whole, records + [Unfinished(source, "failed", message) for source in broken]

    def _source_by_name(self, sidecar: Path) -> dict[str, Any]:
        """What the name of an unreadable sidecar still says of its recording."""
        stem, datatype = sidecar.name.removesuffix(SIDECAR), sidecar.parent.name
        name = parse_name(label := f"{stem}_{datatype}")
        entities = (name.entities if name else {}) | {"sub": self.label}
        return {"Label": label, "Entities": entities, "Datatype": datatype, "File": label}

    def record(self, stage: Stage, run: Unfinished) -> None:
        """Say why a run has no result."""
        record = {
            "FormatVersion": FORMAT_VERSION,
            "Source": run.source,
            "Status": run.status,
            "Message": run.message,
        }
        stage.write(self._record_path(run.label), as_json(record))

    def forget(self, label: str) -> None:
        """Remove a run's record."""
        self._record_path(label).unlink(missing_ok=True)

    def command(self) -> str | None:
        """The command that last changed these results."""
        path = self.logs / "command.txt"
        return path.read_text("utf-8").strip() if path.is_file() else None
