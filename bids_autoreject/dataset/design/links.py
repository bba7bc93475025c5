"""Link each stimulus to its response, and each response to its stimulus."""

from collections.abc import Iterable, Mapping, Sequence

from ...formats.tables import MISSING
from .events import Event
from .roles import RESPONSE, STIMULUS, Role, find_roles, in_order

_OF_A_STIMULUS = {
    "next_response": "The first response before the next stimulus",
    "next_response_latency": "The seconds from the stimulus to that response",
}
_OF_A_RESPONSE = {
    "previous_stimulus": "The last stimulus before the response",
    "previous_stimulus_latency": "The seconds from that stimulus to the response",
}
NAMING_LINKS = ("next_response", "previous_stimulus")
"""The columns that hold the name of a condition."""


def describe_link(column: str) -> str:
    """What a column of links holds."""
    carried = f"The column {column.removeprefix('previous_')} of the last stimulus"
    return (_OF_A_STIMULUS | _OF_A_RESPONSE).get(column, carried)


def find_links(
    rows: Sequence[Event], roles: Mapping[str, Role], new_names: Mapping[str, str]
) -> dict[int, dict[str, str]]:
    """The cells that each of a run's rows gains, by its number; none in a task without responses.

    ``roles`` are the task's. A kind that they lack, such as a rare error, is judged by this run.
    """
    if not any(role.role == RESPONSE for role in roles.values()):
        return {}
    rows = in_order(rows)
    if not all(row.condition in roles for row in rows):
        roles = {**find_roles([rows], {}), **roles}
    unlinked = dict.fromkeys(
        [*_OF_A_RESPONSE, *(f"previous_{c}" for r in rows[:1] for c in r.columns)]
    )
    links: dict[int, dict[str, str]] = {}
    stimulus = None
    for row in rows:
        role = roles[row.condition].role if row.condition in roles else STIMULUS
        if role == STIMULUS:
            stimulus = row
            links[row.number] = dict.fromkeys(_OF_A_STIMULUS, MISSING)
        elif role == RESPONSE and stimulus is None:
            links[row.number] = dict.fromkeys(unlinked, MISSING)
        elif role == RESPONSE and stimulus:
            latency = str(round(float(row.onset - stimulus.onset), 6))
            shown, given = (new_names.get(r.condition, r.condition) for r in (stimulus, row))
            carried = {f"previous_{column}": cell for column, cell in stimulus.columns.items()}
            own = dict(zip(_OF_A_RESPONSE, (shown, latency), strict=True))
            links[row.number] = own | carried | own  # ours come first, and win
            if links[stimulus.number]["next_response"] == MISSING:
                links[stimulus.number] = dict(zip(_OF_A_STIMULUS, (given, latency), strict=True))
    return links


def link_columns(cells: Iterable[Mapping[str, str]]) -> list[str]:
    """The columns that some rows' links have, those of stimuli first."""
    names = dict.fromkeys(name for row in cells for name in row)
    return sorted(names, key=lambda name: name not in _OF_A_STIMULUS)


def with_cells(
    columns: Mapping[str, str], cells: Mapping[str, str], taken: Sequence[str]
) -> dict[str, str]:
    """A row's columns and then its links. One of the dataset's that has a ``taken`` name yields."""
    own = {f"source_{name}" if name in taken else name: cell for name, cell in columns.items()}
    return own | {name: cells.get(name, MISSING) for name in taken}
