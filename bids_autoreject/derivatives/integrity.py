"""Whether an output's files are as they were written, and the command that makes them again.

Sizes are compared whenever a result is found. Checksums are compared when a file is to be read, as
that takes the whole file.
"""

from collections.abc import Mapping
from pathlib import Path

import xxhash

from ..errors import AppError
from ..formats.shell import command_line
from ..formats.text import is_placeholder, require_fetched
from ..results.runs import Finished, participant_of
from .folder import source_folder

_BYTES_AT_ONCE = 1 << 18


def checksum(path: Path) -> str:
    """A file's XXH3 hash of 64 bits, as ``xxhsum -H3`` gives it."""
    digest = xxhash.xxh3_64()
    with path.open("rb", buffering=0) as file:
        while block := file.read(_BYTES_AT_ONCE):
            digest.update(block)
    return digest.hexdigest()


def is_whole(path: Path, size: int, expected_checksum: str | None = None) -> bool:
    """Whether an output is as it was written. One that is not downloaded is taken to be."""
    if path.is_file() and path.stat().st_size == size:
        return expected_checksum is None or checksum(path) == expected_checksum
    return is_placeholder(path)


def _are_there(run: Finished, sizes: Mapping[str, int]) -> bool:
    return all(is_whole(run.path.with_name(name), size) for name, size in sizes.items())


def is_intact(run: Finished) -> bool:
    """Whether every file has the size it was written with, or is merely not downloaded."""
    return _are_there(run, run.files)


def has_export(run: Finished, kind: str) -> bool:
    """Whether an export is whole. The result itself does not depend on it."""
    return kind in run.exports and _are_there(run, run.exports[kind])


def participant_command(
    output: Path, participant: str, *options: str, dataset: Path | None = None
) -> str:
    """The command that cleans ``sub-<label>`` with the settings that were saved for them."""
    saved = output / "logs" / participant / "settings.toml"
    words = ["bids_autoreject", str(dataset or source_folder(output)), str(output), "participant"]
    words += ["--config", str(saved)] if saved.exists() else []
    return command_line([*words, "--participant-label", participant[4:], *options])


def damage(run: Finished, path: Path) -> AppError:
    """The error for a file of a result that is not as it was written."""
    output = run.path.parents[2 + run.path.parents[1].name.startswith("ses-")]
    task = ["--task-id", run.task] if "task" in run.source.entities else []
    command = participant_command(output, participant_of(run), *task, "--overwrite")
    return AppError(f"{path} is damaged, or was edited. Make it again with: {command}")


def verified(run: Finished, *endings: str) -> list[Path]:
    """The result's files that end in these ways. Raises unless they are fetched and undamaged."""
    require_fetched(paths := run.paths(*endings))
    for path in (path for path in paths if path.name not in run.verified):
        if not is_whole(path, run.files[path.name], run.checksums.get(path.name)):
            raise damage(run, path)
        run.verified.add(path.name)
    return paths
