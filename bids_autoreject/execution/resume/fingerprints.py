"""The fingerprint of a run's inputs, by which a later command knows whether they have changed."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from ...dataset.design.columns import usual_column
from ...dataset.design.infer import TABLE
from ...dataset.design.kinds import CONTINUOUS
from ...dataset.layout import Recording
from ...dataset.maxwell_plan import site_files
from ...errors import AppError
from ...formats.names import natural
from ...formats.text import is_downloaded
from ..survey import Survey

_SIDECARS = (
    ("channels", ".tsv"),
    ("events", ".tsv"),
    ("events", ".json"),
    ("electrodes", ".tsv"),
    ("coordsystem", ".json"),
)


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


def fingerprints_of(survey: Survey, recording: Recording) -> list[str]:
    """The fingerprint of a run's inputs, then those that release 0.1.0 would have given them.

    Signal files count by size and time, sidecars and corrections by content. A run that is not
    downloaded has none.
    """
    participant, files = survey.participant, survey.participant.companions(recording)
    if not all(map(is_downloaded, files)):
        return []
    kinds = [*_SIDECARS, (recording.datatype, ".json"), (recording.name.suffix, ".json")]
    sidecars = [p for kind in kinds for p in participant.sidecars(recording, *kind, ("space",))]
    in_other_case = (participant.table(recording, name) for name in ("channels", "events"))
    sidecars += [table for table in in_other_case if table and table not in sidecars]
    if os.path.isabs(montage := survey.settings.for_task(recording.task).montage or ""):
        sidecars.append(Path(montage))
    if survey.settings.for_task(recording.task).maxwell_filter != "none":
        sidecars += site_files(participant, recording).values()
    stamps = [(p.name, p.stat().st_size, int(p.stat().st_mtime * 1000)) for p in files]
    hashes = [_hash(path) for path in sidecars if path.is_file()]
    corrections = [
        correction.record() for correction in survey.corrections.get(recording.label, [])
    ]
    readings = [_coded_conditions(survey, recording)]
    # The same tables gave release 0.1.0 other conditions. That is no change of input.
    for old in survey.results_of(recording.label):
        if old.format_version == 1:
            readings += [list(old.event_codes), _usual_conditions(survey, recording)]
    stems = vars(survey.stems[recording.label])
    texts = [json.dumps([stamps, hashes, names, corrections, stems]) for names in readings]
    return [hashlib.sha256(text.encode()).hexdigest()[:24] for text in texts]
