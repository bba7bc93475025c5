"""Find what an output folder holds of each participant."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import AppError
from ..formats.names import natural, parse_name
from ..formats.text import is_downloaded, read_json, require_fetched
from ..formats.versions import check_version
from .names import SIDECAR
from .reviews import Reviews
from .runs import Finished, Unfinished
from .statuses import Statuses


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
        self.command_log = self.logs / "command.txt"
        self.corrections = self.logs / "corrections.tsv"
        self.statuses, self.reviews = Statuses(self.logs), Reviews(self.logs)

    def _sidecars(self) -> list[Path]:
        paths = (self.output / f"sub-{self.label}").rglob(f"sub-*{SIDECAR}")
        return sorted(paths, key=lambda path: natural(str(path)))

    def finished(self) -> list[Finished]:
        """The results whose sidecar can be read."""
        found, paths = [], self._sidecars()
        require_fetched(paths)
        for path in paths:
            try:
                run = Finished.of(path, read_json(path))
            except (AppError, KeyError):
                continue  # damaged, so not finished: the participant level makes it again
            check_version(run.info.get("FormatVersion"), path)
            found.append(replace(run, review=self.reviews.read(run.info)))
        return found

    def results(self) -> tuple[list[Finished], list[Unfinished]]:
        """What reports show: the results that are whole, and why each other run has none."""
        finished = self.finished()
        whole = [run for run in finished if run.is_intact()]
        labels = {run.label for run in whole}
        # A kill between a result and the removal of its record leaves both.
        records = [
            r for r in self.statuses.read() if r.status != "unfinished" or r.label not in labels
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

    def commands(self) -> str | None:
        """The commands that have changed these results, one on each line, oldest first."""
        path = self.command_log
        return path.read_text("utf-8").strip() if is_downloaded(path) else None
