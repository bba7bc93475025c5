"""What a later look at its recording found wrong with a result of format 1."""

from pathlib import Path
from typing import Any

from ..formats.text import read_json
from ..formats.versions import FORMAT_VERSION, check_version
from .runs import Finished
from .staging import Stage, as_json


class Reviews:
    """One participant's reviews. They lie among the logs, so that a result stays as it is."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs

    def _path(self, label: str) -> Path:
        return self._logs / f"{label}_review.json"

    def read(self, info: dict[str, Any]) -> list[str] | None:
        """The faults of the result whose sidecar has ``info``; None if it is not reviewed."""
        path = self._path(info["Source"]["Label"])
        if info["FormatVersion"] > 1 or not path.is_file():
            return None
        record = read_json(path)
        check_version(record.get("FormatVersion"), path)
        return list(record["Faults"]) if record["Inputs"] == info["Inputs"] else None

    def write(self, stage: Stage, run: Finished) -> None:
        """Keep a run's review."""
        record = {
            "FormatVersion": FORMAT_VERSION,
            "Inputs": run.info["Inputs"],
            "Faults": run.review,
        }
        stage.write(self._path(run.label), as_json(record))

    def remove(self, label: str) -> None:
        """Remove the review of a result that has been replaced."""
        self._path(label).unlink(missing_ok=True)
