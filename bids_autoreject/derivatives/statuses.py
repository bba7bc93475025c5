"""The records of why runs have no result."""

from pathlib import Path

from ..formats.names import natural
from ..formats.text import read_json
from ..formats.versions import FORMAT_VERSION, check_version
from .runs import Unfinished
from .staging import Stage, as_json


class Statuses:
    """One participant's ``*_status.json`` files."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs

    def _path(self, label: str) -> Path:
        return self._logs / f"{label}_status.json"

    def read(self) -> list[Unfinished]:
        """All the records."""
        found = []
        for path in sorted(self._logs.glob("sub-*_status.json"), key=lambda p: natural(p.name)):
            record = read_json(path)
            check_version(record.get("FormatVersion"), path)
            found.append(Unfinished(record["Source"], record["Status"], record["Message"]))
        return found

    def write(self, stage: Stage, run: Unfinished) -> None:
        """Say why a run has no result."""
        record = {
            "FormatVersion": FORMAT_VERSION,
            "Source": run.source,
            "Status": run.status,
            "Message": run.message,
        }
        stage.write(self._path(run.label), as_json(record))

    def remove(self, label: str) -> None:
        """Remove a run's record."""
        self._path(label).unlink(missing_ok=True)
