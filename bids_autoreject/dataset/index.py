"""What pybids is asked: a saved index, and filters beyond plain entities."""

import os
import re
import secrets
import shutil
import sqlite3
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import AppError, Exit, describe
from ..notices import listing
from ..options.selection import Selection
from ..options.settings import Settings
from .layout import DATATYPES, Participant, participant_labels

_INDEX = "layout_index.sqlite"
_SHORT_NAMES = {"sub": "subject", "ses": "session", "acq": "acquisition", "description": "desc"}
_SHORT_NAMES |= {"processing": "proc"}
_KEYWORDS = ("regex_search", "scope", "invalid_filters")


def _build(root: Path, folder: Path | None, *, metadata: bool, only: list[str]) -> Any:
    """Index the dataset, or ``only`` these participants. Names need not be valid."""
    from bids import BIDSLayout, BIDSLayoutIndexer
    from bids.layout.validation import DEFAULT_LOCATIONS_TO_IGNORE

    if not root.is_dir():
        raise AppError(
            f"BIDS_DIR {root} does not exist, and this filter needs it or --bids-database-dir.",
            Exit.NO_INPUT,
        )
    others = [re.compile(f"^/sub-(?!({'|'.join(map(re.escape, only))})(/|$))")] * bool(only)
    ignore = [*DEFAULT_LOCATIONS_TO_IGNORE, *others]
    indexer = BIDSLayoutIndexer(validate=False, ignore=ignore, index_metadata=metadata)
    try:
        return BIDSLayout(root, validate=False, database_path=folder, indexer=indexer)
    except Exception as error:  # pybids has no one type for the faults of a dataset
        raise AppError(
            f"pybids cannot index {root} ({describe(error)}). Mend that, or select with labels "
            "and plain entities.",
            Exit.NOT_BIDS,
        ) from error


def _save_index(root: Path, folder: Path) -> None:
    """Whole or not at all, as the jobs of an array may all try at once."""
    inside = folder.resolve().is_relative_to(root)
    if inside and not folder.resolve().is_relative_to(root / "derivatives"):
        raise AppError(
            f"--bids-database-dir {folder} has no index, and lies in the input dataset, which is "
            "never written to. Choose another folder.",
            Exit.CANNOT_CREATE,
        )
    partial = folder / f".{secrets.token_hex(8)}"
    try:
        partial.mkdir(parents=True)
        _build(root, partial, metadata=True, only=[])
        if not (folder / _INDEX).exists():
            os.replace(partial / _INDEX, folder / _INDEX)
    except OSError as error:
        raise AppError(
            f"Cannot write an index in {folder}: {error.strerror}. Choose a folder that you may "
            "write to.",
            Exit.CANNOT_CREATE,
        ) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


@contextmanager
def _saved_index(folder: Path) -> Iterator[Any]:
    """Open a copy, which is told of no dataset: pybids insists on the path that it was made at."""
    from bids import BIDSLayout

    with TemporaryDirectory() as scratch:
        try:
            with (
                closing(
                    sqlite3.connect(shutil.copyfile(folder / _INDEX, Path(scratch, _INDEX)))
                ) as db,
                db,
            ):
                db.execute("UPDATE layout_info SET root = ?, _derivatives = 'false'", [scratch])
            layout = BIDSLayout(scratch, validate=False, database_path=scratch)
        except Exception as error:
            raise AppError(
                f"{folder / _INDEX} cannot be read as a pybids index ({describe(error)}). Remove "
                "it, and it is made again.",
                Exit.USAGE,
            ) from error
        yield layout


def _arguments(query: dict[str, Any]) -> dict[str, Any]:
    """A JSON query as ``BIDSLayout.get`` takes it, with fMRIPrep's spellings of ``Query``."""
    from bids.layout import Query

    def value(wanted: Any) -> Any:
        if isinstance(wanted, list):
            return list(map(value, wanted))
        if named := re.fullmatch(r"<?Query\.(\w+)(: \d>)?", str(wanted)):
            if named[1] not in Query.__members__:
                raise ValueError(f"{wanted} is none of Query's {listing(Query.__members__)}")
            return Query[named[1]]
        return Query.NONE if wanted is None else Query.ANY if wanted == "*" else wanted

    if refused := query.keys() & {"return_type", "target"}:
        raise ValueError(f"{listing(refused)} is no filter")
    arguments = {_SHORT_NAMES.get(name, name): value(wanted) for name, wanted in query.items()}
    return arguments | {"regex_search": str(query.get("regex_search")).lower() in ("true", "1")}


def _names(paths: list[str]) -> set[str]:
    """Those of files, and of the folders that some formats have in place of one."""
    return {part for path in paths for part in re.split(r"[/\\]", path) if part.startswith("sub-")}


def _matching(layout: Any, selection: Selection, settings: Settings) -> frozenset[str]:
    found = set()
    for datatype in DATATYPES:
        try:
            arguments = _arguments(selection.for_pybids.get(datatype, {}))
            paths = layout.get(return_type="filename", **arguments)
        except Exception as error:
            cause = describe(getattr(error, "orig", error)).partition(" If you're sure")[0]
            raise AppError(
                f"{settings.bids_filter_file}: pybids refuses the filter ({cause}). Check its "
                "entities, metadata fields and regular expressions.",
                Exit.USAGE,
            ) from error
        found |= _names([path for path in paths if datatype in re.split(r"[/\\]", path)[-5:]])
    return frozenset(found)


def _unindexed(layout: Any, selection: Selection, root: Path) -> list[str]:
    known = _names(layout.get(return_type="filename"))
    labels = selection.participants() or participant_labels(root)
    runs = (run for label in labels for run in Participant(root, label).recordings)
    return [run.label for run in runs if run.path.name not in known]


def _needs_metadata(selection: Selection) -> bool:
    from bids.layout.models import Config

    names = {
        _SHORT_NAMES.get(name, name) for query in selection.for_pybids.values() for name in query
    }
    return not names <= {*Config.load("bids").entities, *_KEYWORDS}


def select(settings: Settings, warn: Callable[[str], None], *, may_save: bool) -> Selection:
    """What the options select. pybids is started only if they need it."""
    selection, root, folder = Selection.of(settings), settings.bids_dir, settings.bids_database_dir
    if not (folder or selection.for_pybids):
        return selection
    with warnings.catch_warnings(action="ignore"):
        if folder and may_save and not (folder / _INDEX).exists():
            _save_index(root, folder)
        if folder and (folder / _INDEX).exists():
            with _saved_index(folder) as layout:
                if root.is_dir() and (lacking := _unindexed(layout, selection, root)):
                    warn(
                        f"The index in {folder} lacks {len(lacking)} recording(s), which are left "
                        f"out: {listing(lacking, 3)}. If it is out of date, remove it."
                    )
                return replace(selection, indexed=_matching(layout, selection, settings))
        if not selection.for_pybids:
            return selection
        metadata, only = _needs_metadata(selection), selection.participants()
        layout = _build(root, None, metadata=metadata, only=only)
        return replace(selection, indexed=_matching(layout, selection, settings))
