"""Find what an output folder holds of each participant, and remove results from it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import AppError
from ..formats.names import natural, parse_name
from ..formats.records import DamagedRecordError, Decoded, decoded, version_of, versioned
from ..formats.text import is_downloaded, read_json, require_fetched
from ..formats.versions import FORMAT_VERSION, check_version
from ..results.names import EVOKED, SIDECAR, SPECTRA
from ..results.parts import Origin
from ..results.runs import STALE, Finished, Unfinished
from .integrity import is_intact, participant_command
from .older import with_review
from .sidecar import read_sidecar
from .staging import Stage, as_json


def participants_in(output: Path) -> list[str]:
    """The labels of all who have a result or a record."""
    folders = [*output.glob("sub-*/"), *output.glob("logs/sub-*/")]
    return sorted({folder.name[4:] for folder in folders if folder.is_dir()}, key=natural)


@dataclass(frozen=True)
class _Review:
    """What a later look at its recording found wrong with a result of format 1."""

    inputs: Mapping[str, str | None]
    faults: Sequence[str]


def _read(kind: type[Decoded], path: Path) -> Decoded | None:
    """A record among the logs; None if it is damaged. The next command writes it anew."""
    require_fetched([path])
    try:
        stored = read_json(path)
    except AppError:
        return None
    check_version(version_of(stored) or FORMAT_VERSION, path)
    with suppress(DamagedRecordError):
        return decoded(kind, stored)
    return None


class Store:
    """One participant's part of an output folder."""

    def __init__(self, output: Path, label: str) -> None:
        self.output, self.label = output, label
        self.logs = output / "logs" / f"sub-{label}"
        self.report = output / f"sub-{label}.html"
        self.command_log = self.logs / "command.txt"
        self.corrections = self.logs / "corrections.tsv"

    def status_path(self, label: str) -> Path:
        """The file that says why a run has no result."""
        return self.logs / f"{label}_status.json"

    def statuses(self) -> list[Unfinished]:
        """The runs that have such a file."""
        paths = sorted(self.logs.glob("sub-*_status.json"), key=lambda path: natural(path.name))
        return [run for path in paths if (run := _read(Unfinished, path))]

    def save_status(self, run: Unfinished, stage: Stage) -> None:
        """Say why a run has no result."""
        stage.write(self.status_path(run.label), as_json(versioned(run)))

    def review_path(self, label: str) -> Path:
        """The file of a run's review. It lies among the logs, so that the result stays as it is."""
        return self.logs / f"{label}_review.json"

    def _review(self, run: Finished) -> Sequence[str] | None:
        if run.format_version > 1 or not (path := self.review_path(run.label)).is_file():
            return None
        review = _read(_Review, path)
        return review.faults if review and review.inputs == run.inputs else None

    def save_review(self, run: Finished, stage: Stage) -> None:
        """Keep a run's review."""
        review = _Review(run.inputs, run.review or ())
        stage.write(self.review_path(run.label), as_json(versioned(review)))

    def sidecars(self) -> list[Path]:
        """The sidecar of each result."""
        paths = (self.output / f"sub-{self.label}").rglob(f"sub-*{SIDECAR}")
        return sorted(paths, key=lambda path: natural(str(path)))

    def _read_sidecars(self, paths: list[Path]) -> list[Finished]:
        require_fetched(paths)
        return [with_review(run, self._review(run)) for run in map(read_sidecar, paths) if run]

    def finished(self) -> list[Finished]:
        """The results whose sidecar can be read. The participant level makes the others again."""
        return self._read_sidecars(self.sidecars())

    def results(self) -> tuple[list[Finished], list[Unfinished]]:
        """What reports show: the results that are whole, and why each other run has none."""
        finished = self._read_sidecars(sidecars := self.sidecars())
        present = {run.label for run in finished}
        statuses = [r for r in self.statuses() if r.status != STALE or r.label in present]
        stale = {record.label for record in statuses if record.status == STALE}
        whole = [run for run in finished if is_intact(run) and run.label not in stale]
        labels = {run.label for run in whole} | stale
        # A kill between a result and the removal of its record leaves both.
        records = [r for r in statuses if r.status != "unfinished" or r.label not in labels]
        broken = [run.source for run in finished if run.label not in labels]
        readable = {run.path for run in finished}
        broken += [self._source_by_name(path) for path in sidecars if path not in readable]
        for source in broken:
            command = participant_command(self.output, f"sub-{self.label}")
            message = f"Some of its files are missing or damaged. Make them again with: {command}"
            records.append(Unfinished(source, "failed", message))
        return whole, records

    def _source_by_name(self, sidecar: Path) -> Origin:
        """What the name of an unreadable sidecar still says of its recording."""
        stem, datatype = sidecar.name.removesuffix(SIDECAR), sidecar.parent.name
        name = parse_name(label := f"{stem}_{datatype}")
        entities = (name.entities if name else {}) | {"sub": self.label}
        return Origin(label, entities, datatype, label)

    def commands(self) -> str | None:
        """The commands that have changed these results, one on each line, oldest first."""
        path = self.command_log
        return path.read_text("utf-8").strip() if is_downloaded(path) else None


def remove_averages(run: Finished) -> None:
    """Delete the averages that a result is part of."""
    for path in (Path(f"{run.family}{ending}") for ending in (EVOKED, SPECTRA)):
        path.with_suffix(".json").unlink(missing_ok=True)
        path.unlink(missing_ok=True)


def remove_result(run: Finished) -> None:
    """Delete the result, and the folders that this leaves empty."""
    remove_averages(run)
    exported = [name for names in run.exports.values() for name in names]
    for name in (*exported, run.path.name, *run.files):
        run.path.with_name(name).unlink(missing_ok=True)
    if not any(run.path.parent.glob("*_electrodes.tsv")):
        for shared in run.path.parent.glob("*_coordsystem.json"):
            shared.unlink()
    for folder in run.path.parents[: 2 + (bool(run.session))]:
        if not any(folder.iterdir()):
            folder.rmdir()
