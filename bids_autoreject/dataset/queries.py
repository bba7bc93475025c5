"""Filters in the full language of pybids, put to a layout that holds one file for each recording.

pybids' own indexer would mislead them. It seeks entities in the absolute path, so that a dataset
below a folder called ``meg`` has no EEG; and it gives no metadata to recordings that are folders.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import AppError, Exit, describe
from ..formats.names import parse_name
from ..notices import listing

_SHORT_NAMES = {"sub": "subject", "ses": "session", "acq": "acquisition", "description": "desc"}
_SHORT_NAMES |= {"processing": "proc"}
_KEYWORDS = ("regex_search", "scope", "invalid_filters")
_CONFIGS = ("bids", "derivatives")

Queries = Mapping[str, dict[str, Any]]
"""The filter file's queries, by datatype."""


@dataclass(frozen=True)
class Entry:
    """A recording, by its path within the dataset."""

    path: PurePosixPath
    metadata: Mapping[str, Any] | None = field(default_factory=dict)
    """The recording's sidecar; None if it cannot be read.

    It is then selected, and fails with that error.
    """


def needs_metadata(queries: Queries) -> bool:
    """Whether they ask for more than a file's name says."""
    from bids.layout.models import Config

    names = {_SHORT_NAMES.get(name, name) for query in queries.values() for name in query}
    entities = {name for config in _CONFIGS for name in Config.load(config).entities}
    return not names <= {*entities, *_KEYWORDS}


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


def _layout(entries: Iterable[Entry], fields: Collection[str]) -> Any:
    from bids import BIDSLayout
    from bids.layout.models import BIDSFile, Entity, Tag

    def fill(layout: Any) -> None:
        named = {n: e for config in layout.config.values() for n, e in config.entities.items()}
        known = {name: Entity(name) for name in fields} | named
        for entry in entries:
            file = BIDSFile(f"/{entry.path}")
            values = {name: entity.match_file(file) for name, entity in named.items()}
            if name := parse_name(entry.path.name):
                values["suffix"] = name.suffix  # a 4D folder has no extension to find it by
            in_name = {key: value for key, value in values.items() if value is not None}
            layout.session.add(file)
            for key, value in {**(entry.metadata or {}), **in_name}.items():
                if value is not None:
                    entity = known.setdefault(key, Entity(key))
                    dtype = "int" if key in in_name and isinstance(value, int) else None  # run-01
                    layout.session.add(Tag(file, entity, value, dtype, key not in in_name))
        layout.session.add_all(known.values())
        layout.session.commit()

    return BIDSLayout(Path("/"), validate=False, config=list(_CONFIGS), indexer=fill)


def matching(
    entries: Collection[Entry], queries: Queries, fields: Collection[str], source: object
) -> set[str]:
    """The file names of the entries that pass. ``fields`` are valid even if no entry has them."""
    layout, found = _layout(entries, fields), set()
    for datatype in sorted({entry.path.parent.name for entry in entries}):
        try:
            paths = layout.get(return_type="filename", **_arguments(queries.get(datatype, {})))
        except Exception as error:  # pybids has no one type for a wrong filter
            cause = describe(getattr(error, "orig", error)).partition(" If you're sure")[0]
            raise AppError(
                f"{source}: pybids refuses the filter ({cause}). Check its entities, metadata "
                "fields and regular expressions.",
                Exit.USAGE,
            ) from error
        found |= {path.name for path in map(Path, paths) if path.parent.name == datatype}
    return found | {entry.path.name for entry in entries if entry.metadata is None}
