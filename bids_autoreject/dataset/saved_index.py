"""``--bids-database-dir``: make a pybids index, and read which recordings one has."""

import json
import os
import re
import secrets
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import AppError, Exit, describe
from ..formats.folders import require_writable
from .layout import DATATYPES
from .queries import Entry

INDEX = "layout_index.sqlite"
# What lies in a datatype's folder, and anything further down if that is a folder itself.
_IN_DATATYPE = re.compile(rf"/(sub-[^/]+/(?:ses-[^/]+/)?(?:{'|'.join(DATATYPES)})/sub-[^/]+)(/.*)?")


@dataclass(frozen=True)
class Index:
    """What an index knows of the M/EEG folders."""

    entries: list[Entry]
    folders: set[str]
    """The names of the recordings that are folders, of which it has no metadata."""
    fields: set[str]


def check_new_index(root: Path, folder: Path) -> None:
    """Raise if no index may be made in this folder."""
    inside = folder.resolve().is_relative_to(root)
    if inside and not folder.resolve().is_relative_to(root / "derivatives"):
        raise AppError(
            f"--bids-database-dir {folder} has no index, and lies in the input dataset, which is "
            "never written to. Choose another folder.",
            Exit.CANNOT_CREATE,
        )
    require_writable(folder)


def _build(root: Path, folder: Path) -> None:
    """Names need not be valid."""
    from bids import BIDSLayout, BIDSLayoutIndexer

    indexer = BIDSLayoutIndexer(validate=False)
    try:
        BIDSLayout(root, validate=False, database_path=folder, indexer=indexer)
    except Exception as error:  # pybids has no one type for the faults of a dataset
        if isinstance(cause := getattr(error, "orig", None), sqlite3.OperationalError):
            raise OSError(str(cause)) from error
        raise AppError(
            f"pybids cannot index {root} ({describe(error)}). Mend that, or leave out "
            "--bids-database-dir.",
            Exit.NOT_BIDS,
        ) from error


def make_index(root: Path, folder: Path) -> None:
    """Whole or not at all, as the jobs of an array may all try at once."""
    partial = folder / f".{secrets.token_hex(8)}"
    try:
        partial.mkdir(parents=True)
        _build(root, partial)
        if not (folder / INDEX).exists():
            os.replace(partial / INDEX, folder / INDEX)
    except OSError as error:
        raise AppError(
            f"Cannot write an index in {folder}: {error.strerror or error}. Choose a folder that "
            "you may write to, and that has room.",
            Exit.CANNOT_CREATE,
        ) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _value(text: str, dtype: str) -> Any:
    if dtype == "bool":
        return text == "True"
    if dtype == "json":
        return json.loads(text)
    return int(text) if dtype == "int" else float(text) if dtype == "float" else text


def _read(database: sqlite3.Connection, *, with_metadata: bool) -> Index:
    (root,) = database.execute("SELECT root FROM layout_info").fetchone()
    metadata: dict[str, dict[str, Any]] = {}
    if with_metadata:
        query = "SELECT file_path, entity_name, _value, _dtype FROM tags WHERE is_metadata"
        for path, name, text, dtype in database.execute(query):
            metadata.setdefault(path, {})[name] = _value(text, dtype)
    entries, folders = {}, set()
    for (path,) in database.execute("SELECT path FROM files"):
        if found := _IN_DATATYPE.fullmatch(path.removeprefix(root).replace("\\", "/")):
            entries[found[1]] = Entry(PurePosixPath(found[1]), metadata.get(path, {}))
            if found[2]:
                folders.add(PurePosixPath(found[1]).name)
    fields = {name for (name,) in database.execute("SELECT name FROM entities")}
    return Index(list(entries.values()), folders, fields)


def read_index(folder: Path, *, with_metadata: bool) -> Index:
    """Read it in place, without a lock or a copy. pybids opens one only where it was made."""
    path = folder / INDEX
    if not os.access(path, os.R_OK):
        raise AppError(f"{path} may not be read. Give this user read access.", Exit.NO_INPUT)
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            return _read(database, with_metadata=with_metadata)
    except (sqlite3.Error, TypeError, ValueError) as error:
        raise AppError(
            f"{path} cannot be read as a pybids index ({describe(error)}). Remove it, and it is "
            "made again.",
            Exit.USAGE,
        ) from error
