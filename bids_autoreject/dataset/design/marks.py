"""Which rows of events.tsv say something of the signal, and so are never trials."""

import re
from collections.abc import Callable

from ...formats.tables import Table
from ...notices import Notices, listing
from ..signal.timeline import is_artifact, is_eeglab_boundary, is_mark

_NAMING_COLUMNS = ("trial_type", "value", "type", "event_type")
_LEAST_TRIALS, _LEAST_SHARE = 10, 0.1


def is_naming(column: str) -> bool:
    """Whether a column is one of those in which recorders and converters say what a row is."""
    return re.sub("[ -]", "_", column.lower()) in _NAMING_COLUMNS


def _is_a_category(table: Table, artifacts: list[int], others: list[int]) -> bool:
    """Man-made objects are called artifacts too: many rows, as long as the other trials are."""
    durations = table.get("duration")
    own = {durations[row] for row in artifacts}
    many = len(artifacts) >= max(_LEAST_TRIALS, _LEAST_SHARE * len(table))
    return many and len(own) == 1 and own <= {durations[row] for row in others}


def find_marks(
    table: Table,
    column: str | None,
    is_asked_for: Callable[[str], bool],
    notices: Notices,
    *,
    eeglab: bool,
) -> dict[int, str]:
    """The name of each row that is a mark. ``column`` is the user's column of conditions."""
    naming = [
        cells
        for name, cells in table.columns.items()
        if is_naming(name) or name.lower() == (column or "").lower()
    ]
    marks, artifacts = dict[int, str](), dict[int, str]()
    for row in range(len(table)):
        for name in (cells[row] for cells in naming):
            if is_mark(name) or (eeglab and is_eeglab_boundary(name)):
                marks.setdefault(row, name if is_mark(name) else "boundary")
            elif is_artifact(name) and not is_asked_for(name):
                artifacts.setdefault(row, name)
    others = [row for row in range(len(table)) if row not in marks and row not in artifacts]
    if _is_a_category(table, list(artifacts), others):
        notices.warn(
            "artifact-condition",
            f"Rows called {listing(sorted(set(artifacts.values())))} look like the other trials, "
            "and are cut as a condition. If they mark artifacts, rename them to BAD_artifact.",
        )
        return marks
    return artifacts | marks
