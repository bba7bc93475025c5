"""Write out of sight, so that a file appears whole or not at all."""

import errno
import json
import math
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ..errors import AppError, Exit
from ..formats.tables import MISSING, shielded

_STAGE = ".staging"


def has_text(path: Path, text: str) -> bool:
    """Whether a file holds just this text."""
    with suppress(OSError):  # absent, or just being replaced by a job on another node
        return path.read_bytes() == text.encode(errors="backslashreplace")
    return False


@dataclass(frozen=True)
class Stage:
    """A folder on the output's file system where files are finished before they are moved."""

    folder: Path

    def publish(self, name: str, target: Path) -> None:
        """Give a staged file its final name."""
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.replace(self.folder / name, target)
        except FileNotFoundError:
            raise
        except OSError:  # perhaps another file system: copy to a hidden name beside the target
            hidden = target.with_name(f".{secrets.token_hex(8)}.partial")
            try:
                shutil.copyfile(self.folder / name, hidden)
                os.replace(hidden, target)
            finally:
                hidden.unlink(missing_ok=True)

    def write(self, target: Path, text: str) -> None:
        """Write text unless the file has it already."""
        if not has_text(target, text):
            self.replace(target, text)

    def replace(self, target: Path, text: str) -> None:
        """Write text."""
        (self.folder / "text.partial").write_bytes(text.encode(errors="backslashreplace"))
        self.publish("text.partial", target)

    def withdraw(self, target: Path) -> None:
        """Remove a file that must not be seen beside the next that is published."""
        target.unlink(missing_ok=True)


@dataclass(frozen=True)
class Batch(Stage):
    """A stage that changes nothing outside itself until ``commit``, when all its files are made."""

    targets: dict[str, Path] = field(default_factory=dict)

    def set_aside(self, name: str, target: Path) -> None:
        """Have ``commit`` publish a staged file, which can be read under its name until then."""
        self.targets[name] = target

    def publish(self, name: str, target: Path) -> None:
        """Set a staged file aside for ``commit``."""
        ready = f"{len(self.targets)}.ready"
        os.replace(self.folder / name, self.folder / ready)
        self.set_aside(ready, target)

    def write(self, target: Path, text: str) -> None:
        """Stage text, even if the file has it now."""
        self.replace(target, text)

    def withdraw(self, target: Path) -> None:
        """Leave the file to the caller, who removes the earlier ones just before ``commit``."""

    def commit(self) -> None:
        """Give the files their final names, in the order in which they came."""
        for name, target in self.targets.items():
            super().publish(name, target)


def _lock(file: IO[bytes]) -> None:
    """Wait until no other process has locked ``file``."""
    if sys.platform == "win32":
        import msvcrt

        while True:
            with suppress(PermissionError):
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                break
            time.sleep(0.1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)


@contextmanager
def _turn(home: Path) -> Iterator[None]:
    """Wait for other jobs in ``home``, where the file system can lock. A kill frees the lock."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            _lock(stack.enter_context((home / ".lock").open("ab")))
        for left_by_a_kill in home.glob(f"{_STAGE}*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        yield


@contextmanager
def staging(home: Path, *, exclusive: bool = False) -> Iterator[Stage]:
    """A stage in ``home`` that no other job uses, so that sharing ``home`` needs no lock.

    Many cluster file systems lock within one node, or not at all. Only a participant's folder is
    ``exclusive``: locked against a second job on that participant, and cleared of earlier stages.
    """
    folder = home / f"{_STAGE}-{secrets.token_hex(8)}"
    with writing(home):
        home.mkdir(parents=True, exist_ok=True)
        with _turn(home) if exclusive else nullcontext():
            folder.mkdir()
            try:
                yield Stage(folder)
            finally:
                shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def clearing_stages(home: Path) -> Iterator[None]:
    """Remove the stages that killed jobs left in a folder that is shared without a lock.

    Such a stage is used for a moment, so one that outlasts the enclosed work is nobody's.
    """
    found = list(home.glob(f"{_STAGE}*"))
    yield
    for folder in found:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def writing(home: Path) -> Iterator[None]:
    """Turn a failure of the disk into an error that ends the command: every run would meet it."""
    try:
        yield
    except OSError as error:
        denied = isinstance(error, PermissionError | FileExistsError | NotADirectoryError)
        denied |= error.errno == errno.EROFS
        fix = (
            "Choose a folder that you may write to"
            if denied
            else "Free some space or mend the disk"
        )
        raise AppError(
            f"Cannot write {error.filename or home}: {error.strerror or error}. {fix}, then run "
            "the same command again.",
            Exit.CANNOT_CREATE if denied else Exit.IO_FAILURE,
        ) from error


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(document: Any, indent: int | None = 2) -> str:
    """Strict JSON: arrays become lists, and what is not finite becomes null."""
    return json.dumps(_finite(document), indent=indent) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else MISSING
    text = (
        MISSING
        if value is None or value == ""
        else " ".join(str(value).replace("\t", " ").splitlines())
    )
    text = shielded(text)
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def as_tsv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A BIDS table, in which no text is a formula for a spreadsheet."""
    return "".join("\t".join(map(_cell, row)) + "\n" for row in (header, *rows))
