"""The fingerprint of a run's inputs, by which a later command knows whether they have changed."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...dataset.design.columns import usual_column
from ...dataset.design.design import TABLE
from ...dataset.design.kinds import CONTINUOUS
from ...dataset.files import sidecars_of
from ...dataset.layout import Participant, Recording
from ...dataset.maxwell_plan import first_position
from ...derivatives.integrity import checksum
from ...errors import AppError
from ...formats.names import natural
from ...formats.text import is_downloaded
from ...options.settings import Settings
from ...results.parts import SourceFiles
from ...results.runs import Finished
from ..survey import Survey


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _coded_conditions(survey: Survey, recording: Recording) -> list[str]:
    """A run's event codes depend on the tables of the task's other runs too."""
    design = survey.designs.of(survey.participant, recording)
    from_tables = design.source == TABLE and design.kind != CONTINUOUS
    return survey.designs.conditions(survey.participant, recording) if from_tables else []


def _usual_conditions(survey: Survey, recording: Recording) -> list[str]:
    found: set[str] = set()
    for other in (r for r in survey.participant.recordings if r.task == recording.task):
        with suppress(AppError):
            table = survey.designs.table(survey.participant, other)
            found |= table.labelled(usual_column([table])).conditions
    return sorted(found, key=lambda name: (natural(name), name))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, int(status.st_mtime * 1000)


def _lasting_stamp(path: Path) -> tuple[int, int]:
    """A stamp that a new fetch leaves as it is: git-annex's link names the content's checksum."""
    size, time = _stamp(path)
    target = os.readlink(path) if path.is_symlink() else ""
    key = re.search(r"annex/objects/.*/(?:MD5|SHA)\w*-s\d+--([0-9a-f]{12})", target)
    return size, int(key[1], 16) if key else time


def source_files(participant: Participant, recording: Recording, settings: Settings) -> SourceFiles:
    """The dataset's files of a run, as they now are."""

    def described(paths: Iterable[Path], describe: Callable[[Path], Any]) -> dict[str, Any]:
        top = len(recording.root.parts)
        return {
            "/".join(path.parts[top:]): describe(path) if is_downloaded(path) else None
            for path in dict.fromkeys(paths)
            if path.parts[:top] == recording.root.parts and not path.is_dir()
        }

    return SourceFiles(
        described(participant.companions(recording), _lasting_stamp),
        described(sidecars_of(participant, recording, settings), checksum),
    )


def fingerprints_with(
    survey: Survey, recording: Recording, readings: Iterable[list[str]]
) -> Iterator[str]:
    """A run's fingerprint under each of these lists of its task's conditions.

    Signal files count by size and time, sidecars and corrections by content. A run that is not
    downloaded has none.
    """
    files = survey.participant.companions(recording)
    if not all(map(is_downloaded, files)):
        return
    sidecars = sidecars_of(survey.participant, recording, survey.settings.for_task(recording.task))
    # Releases up to 0.3.0 went by the time alone.
    stampings = dict.fromkeys(
        tuple((path.name, *stamp(path)) for path in files) for stamp in (_lasting_stamp, _stamp)
    )
    hashes = [_hash(path) for path in sidecars if path.is_file()]
    corrections = [line.record() for line in survey.corrections.get(recording.label, [])]
    stems = vars(survey.stems[recording.label])
    for names in readings:
        for stamps in stampings:
            text = json.dumps([stamps, hashes, names, corrections, stems])
            yield hashlib.sha256(text.encode()).hexdigest()[:24]


def readings_of(survey: Survey, recording: Recording) -> Iterator[list[str]]:
    """The task's conditions, and then those that release 0.1.0 may have read in the same tables."""
    yield _coded_conditions(survey, recording)
    for old in survey.results_of(recording.label):
        if old.format_version == 1:
            yield list(old.event_codes)
            yield _usual_conditions(survey, recording)


def fingerprints_of(survey: Survey, recording: Recording) -> list[str]:
    """The fingerprint of a run's inputs, and then any others that stand for the same inputs."""
    return list(fingerprints_with(survey, recording, readings_of(survey, recording)))


def has_other_head_position(run: Finished, participant: Participant, recording: Recording) -> bool:
    """Whether SSS would now bring the head elsewhere, as the task has another first run."""
    if not (run.maxwell_filter and (then := run.maxwell_filter.head_position_of)):
        return False
    alike = (r for r in participant.recordings if (r.task, r.datatype) == (recording.task, "meg"))
    with suppress(AppError):  # what is not downloaded cannot be judged
        is_still_first = next(alike).label == then
        return not is_still_first and first_position(participant, recording, run.options)[1] != then
    return False
