"""Versioned ``.npz`` files of arrays and a JSON header. Nothing in them is pickled."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AppError, describe
from .versions import FORMAT_VERSION, check_version

_OF_DAMAGE = (
    *(ValueError, LookupError, TypeError, AttributeError, EOFError, NotImplementedError),
    *(zipfile.BadZipFile, zlib.error),
)


def write_archive(
    path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Any], *, overwrite: bool
) -> None:
    """Write under exactly this name, whole or not at all."""
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    text = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **header})
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def unpacking(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever an altered file provokes into an error that names it."""
    try:
        yield
    except AppError:
        raise
    except _OF_DAMAGE as error:
        raise AppError(
            f"{path} is damaged, or is not a {kind} saved by bids_autoreject "
            f"({describe(error)}). Make it again."
        ) from error


def read_archive(
    path: Path,
    kind: str,
    wanted: Callable[[str], bool] | None = None,
    *,
    bare: Collection[str] = (),
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header, and the arrays: all, or those whose name is ``wanted``.

    A file of just the ``bare`` arrays, as other programs write them, needs no header.
    """
    with path.open("rb") as file, unpacking(path, kind):
        with np.load(file) as stored:
            names = [n for n in stored.files if not wanted or n == "header" or wanted(n)]
            arrays = {name: stored[name] for name in names}
        if bare and set(arrays) == set(bare):
            return {}, arrays
        header = json.loads(arrays.pop("header").tobytes())
        check_version(header["format_version"], path)
        if header["kind"] != kind:
            raise AppError(f"{path} holds a {header['kind']}, not a {kind}. Give the right file.")
    return header, arrays
