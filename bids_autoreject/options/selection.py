"""Which participants and runs the options select, in a dataset or among derivatives."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import AppError, Exit
from ..formats.names import same_label
from ..formats.tables import MISSING, read_table
from ..formats.text import read_json, read_text
from ..notices import Notices
from .settings import Settings

ENTITIES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "processing": "proc",
    "description": "desc",
    **{
        key: key
        for key in ("sub", "ses", "task", "acq", "run", "proc", "desc", "space", "recording")
    },
    **{key: key for key in ("datatype", "suffix", "extension")},
}
_DATATYPES = ("eeg", "meg", "ieeg")
_ANY = ("*", "<Query.ANY: 2>", "<Query.REQUIRED: 2>")
_NONE = (None, "<Query.NONE: 1>")

_Filter = dict[str, list[str | None]]


def _listed(path: Path, key: str) -> list[str]:
    """The labels in a file: a BIDS table such as participants.tsv, or nothing but labels."""
    text, column = read_text(path), {"sub": "participant", "ses": "session"}.get(key, key) + "_id"
    text = re.sub(r"#.*", "", text)
    if re.search(column.replace("_", "[ _-]"), text, re.IGNORECASE):
        return [
            label for label in read_table(path, Notices(), [column]).get(column) if label != MISSING
        ]
    return re.findall(r"[^\s,;\"']+", text)


def read_labels(values: tuple[str, ...], key: str) -> list[str | None]:
    """Labels as given, or from the files that are given."""
    labels = []
    for value in values:
        path = Path(value)
        if os.path.isfile(value):
            found = _listed(path, key)
            if not found:
                raise AppError(f"{path} lists no label. Write one on each line.", Exit.USAGE)
            labels += found
        elif "/" in value.rstrip("/") or path.suffix in (".txt", ".tsv", ".csv"):
            raise AppError(
                f"The file of labels {path} does not exist. Check the path.", Exit.NO_INPUT
            )
        else:
            labels.append(value.rstrip("/"))
    return list(dict.fromkeys(label.removeprefix(f"{key}-") for label in labels))


def _read_queries(path: Path) -> dict[str, dict[str, Any]]:
    """The file's query for each datatype."""
    document = read_json(path)
    if not any(isinstance(value, dict) for value in document.values()):
        document = dict.fromkeys(_DATATYPES, document)
    queries = {datatype: document[datatype] for datatype in _DATATYPES if datatype in document}
    if not queries:
        raise AppError(f"{path} has no filter for eeg, meg or ieeg. Add one.")
    if not all(isinstance(query, dict) for query in queries.values()):
        raise AppError(f'{path}: a filter must look like {{"eeg": {{"session": "01"}}}}.')
    return queries


def _listed_values(wanted: Any) -> list[Any]:
    return wanted if isinstance(wanted, list) else [wanted]


def _is_plain(query: dict[str, Any]) -> bool:
    """Whether a run's name is enough to judge it by, so that pybids need not be started."""
    values = [value for wanted in query.values() for value in _listed_values(wanted)]
    special = any("Query." in str(value) and value not in (*_ANY, *_NONE) for value in values)
    return query.keys() <= ENTITIES.keys() and not special


def _filter(query: dict[str, Any]) -> _Filter:
    return {
        ENTITIES[name]: [
            None if value in _NONE else str(value).removeprefix(f"{ENTITIES[name]}-").lstrip(".")
            for value in _listed_values(wanted)
        ]
        for name, wanted in query.items()
    }


def _passes(entities: dict[str, str], query: _Filter) -> bool:
    def matches(key: str, wanted: str | None) -> bool:
        if wanted is None or key not in entities:
            return wanted is None and key not in entities
        return wanted in _ANY or same_label(key, wanted, entities[key])

    return all(any(matches(key, value) for value in values) for key, values in query.items())


def _asked_labels(settings: Settings) -> _Filter:
    given = {
        "sub": settings.participant_label,
        "ses": settings.session_label,
        "task": settings.task_id,
        "run": settings.run_id,
        "datatype": settings.datatype,
        "label": settings.recordings,
    }
    return {key: read_labels(values, key) for key, values in given.items() if values}


@dataclass(frozen=True)
class Selection:
    """The command line's labels, and the filter file's queries by datatype."""

    labels: _Filter
    queries: dict[str, _Filter]
    for_pybids: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The queries that are beyond ``queries``, as the file has them."""
    indexed: frozenset[str] | None = None
    """The names of the files that pybids has found, once it has been asked."""
    by_task: dict[str, _Filter] = field(default_factory=dict)
    """The filters that replace ``labels`` for the tasks that have a table in the study file."""

    @classmethod
    def of(cls, settings: Settings) -> "Selection":
        """Read the files of labels and filters."""
        try:
            labels = _asked_labels(settings)
            by_task = {task: _asked_labels(settings.for_task(task)) for task in settings.tasks}
            queries = _read_queries(path) if (path := settings.bids_filter_file) else {}
        except AppError as error:
            raise AppError(
                str(error), Exit.NO_INPUT if error.code == Exit.NO_INPUT else Exit.USAGE
            ) from error
        plain = {kind: _filter(query) for kind, query in queries.items() if _is_plain(query)}
        for_pybids = {kind: query for kind, query in queries.items() if kind not in plain}
        return cls(labels, plain, for_pybids, by_task=by_task)

    def participants(self) -> list[str]:
        """The participants asked for; none means all."""
        return [label for label in self.labels.get("sub", []) if label is not None]

    def includes(self, entities: Mapping[str, str], datatype: str, file_name: str) -> bool:
        """Whether a run with these entities is selected."""
        if self.indexed is not None and file_name not in self.indexed:
            return False
        suffix, _, extension = file_name.rpartition("_")[2].partition(".")
        known = {**entities, "datatype": datatype, "suffix": suffix, "extension": extension}
        pairs = [f"{key}-{value}" for key, value in entities.items() if key != "sub"]
        known["label"] = "_".join([*pairs, suffix])
        labels = self.by_task.get(entities.get("task", MISSING), self.labels)
        return _passes(known, labels) and _passes(known, self.queries.get(datatype, {}))
