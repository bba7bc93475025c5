"""Remember an ``--overwrite`` until it has ended, so that the same command resumes a stopped one.

Without that, the command would redo what was done, and be refused without the option.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

from ... import __version__
from ...derivatives.staging import as_json
from ...formats.records import versioned
from ...options.settings import RESULT_GROUPS, Settings
from ..survey import Survey
from .rules import changed_options


def marker_of(settings: Settings) -> Path:
    """The file that an ``--overwrite`` with these settings and this selection has while it runs."""
    asked = [__version__, settings.values("Selection", *RESULT_GROUPS), settings.tasks]
    digest = hashlib.sha256(json.dumps(asked, default=str, sort_keys=True).encode()).hexdigest()
    return settings.output_dir / "logs" / f"overwriting-{digest[:16]}.json"


def resuming(survey: Survey, marker: Path, *, was_asked_again: bool) -> Survey:
    """The participant's job, sparing the results that were made since the marker was.

    Another command may have made them, with other settings. Only ``--overwrite`` replaces those.
    """
    began = marker.lstat().st_mtime_ns
    spared = frozenset(
        old.label
        for old in survey.earlier
        if old.path.lstat().st_mtime_ns > began
        and not (
            was_asked_again and changed_options(old.settings, survey.settings.for_task(old.task))
        )
    )
    return Survey(replace(survey.job, spared=spared), survey.designs)


def begin(marker: Path, command: str) -> None:
    """Write the marker, unless a stopped command has left it."""
    if not marker.exists():
        marker.parent.mkdir(exist_ok=True)
        marker.write_text(as_json(versioned({"Command": command})))
