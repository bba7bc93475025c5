"""Read and write a run's sidecar, ``*_epo.json``, whose own object is a ``Record``."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import AppError
from ..formats.records import OURS, DamagedRecordError, decoded, encoded, version_of
from ..formats.text import read_json
from ..formats.versions import check_version
from ..results.runs import Finished, Record
from .integrity import checksum
from .older import upgraded
from .staging import Stage, as_json


def sidecar_text(bids_fields: Mapping[str, Any], record: Record) -> str:
    """The content of a new sidecar."""
    return as_json({**bids_fields, OURS: encoded(record)})


def _digest(stored: Mapping[str, Any]) -> str:
    # Of the record as it is stored, so that the averages of earlier releases still match.
    text = json.dumps([stored[key] for key in ("Inputs", "Settings", "Versions", "Summary")])
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def read_sidecar(path: Path) -> Finished | None:
    """The result of any release that a sidecar describes; None if the sidecar is damaged."""
    try:
        document = read_json(path)
        version = version_of(stored := document[OURS])
    except (AppError, KeyError, AttributeError):
        return None
    check_version(version, path)
    try:
        digest = _digest(stored)
        record = decoded(Record, upgraded(stored))
    except (DamagedRecordError, KeyError, AttributeError, TypeError):
        return None
    reference = document.get("iEEGReference", document.get("EEGReference"))
    return Finished(**vars(record), path=path, reference=reference, digest=digest)


def add_export(
    run: Finished, kind: str, names: list[str], stage: Stage, tables: dict[Path, str] | None = None
) -> Finished:
    """Publish an export's staged files, and the new text of the ``tables`` that it changes."""
    exports = {**run.exports, kind: {name: (stage.folder / name).stat().st_size for name in names}}
    files = dict(run.files)
    checksums = dict(run.checksums)
    for path, text in (tables or {}).items():
        files[path.name] = (stage.folder / path.name).write_bytes(text.encode())
        checksums[path.name] = checksum(stage.folder / path.name)
    document = read_json(run.path)  # the rest stays as its release wrote it
    document[OURS] |= {"Files": files, "Checksums": checksums, "Exports": exports}
    (stage.folder / run.path.name).write_text(as_json(document))
    # The sidecar goes ahead of the export, so that a kill leaves no file unlisted.
    for name in (*(path.name for path in tables or {}), run.path.name, *names):
        stage.publish(name, run.path.with_name(name))
    return replace(run, files=files, checksums=checksums, exports=exports)
