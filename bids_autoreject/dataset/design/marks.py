"""Which rows say something of the signal, and so are never trials."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ...formats.tables import Table, to_number
from ...notices import Notices, listing
from ..signal.timeline import Mark, bare, is_artifact, is_eeglab_boundary, is_mark

_NAMING_COLUMNS = ("trial_type", "value", "type", "event_type")
_LEAST_TRIALS, _LEAST_SHARE = 10, 0.1
_RECORDERS_OWN = re.compile(r"(?i)boundary|acq_skip|new segment|dc correction")
# What raters and programs call bad: a stretch of data, or the cause of an artifact.
_OF_THE_SIGNAL = re.compile(
    r"(?i)(?<![a-z])(et|eye|blink|saccade|gaze|e[oemc]g|meg|muscle|move|movement|motion|jump|flat|"
    r"peak|nan|noise|noisy|art[ie]fact|segment|span|interval|break|epoch|trial|data|signal|"
    r"chan|channel|electrode|manual|user|autoreject)s?(?![a-z])"
)
_LEAST_IN_TURN = 3


def is_naming(column: str) -> bool:
    """Whether a column is one of those in which recorders and converters say what a row is."""
    return re.sub("[ -]", "_", column.lower()) in _NAMING_COLUMNS


def _take_turns(marks: Sequence[Mark], trials: Sequence[Mark]) -> bool:
    """Whether rows last as the trials do, and come in place of a trial rather than at any time."""
    onsets = np.unique([row.onset for row in trials if np.isfinite(row.onset)])
    if len(marks) < _LEAST_IN_TURN or len(onsets) < _LEAST_IN_TURN:
        return False
    lengths, own_lengths = (
        np.nan_to_num([row.duration for row in rows]) for rows in (trials, marks)
    )
    as_long = (own_lengths >= 0.9 * lengths.min()) & (own_lengths <= 1.1 * lengths.max())
    # Between two trials, a third is half their gap from either. A mark is a quarter, on average.
    times = np.array([row.onset for row in marks])
    following = np.searchsorted(onsets, times).clip(1, len(onsets) - 1)
    apart = np.minimum(*(np.abs(onsets[following - back] - times) for back in (0, 1)))
    in_turn = apart >= 0.35 * np.quantile(np.diff(onsets), 0.25)
    return bool(np.mean(as_long & in_turn) >= 0.8)


def lookalikes(rows: Sequence[Mark], is_asked_for: Callable[[str], bool]) -> dict[str, bool]:
    """The conditions whose names look like marks, such as ``bad_outcome``, and if each is certain.

    ``rows`` are a file's annotations, or one column of a table.
    """
    names = {row.name for row in rows}
    marks = {name for name in names if is_mark(name, in_file=True)}
    trials = [row for row in rows if row.name not in marks]
    endings = {re.sub("^[a-z]+", "", bare(name).lower()) for name in names - marks} - {""}
    found = {}
    for name in sorted(marks):
        word = bare(name)
        if _RECORDERS_OWN.search(word):
            continue
        if is_asked_for(name):
            found[name] = True
        elif word.startswith(("BAD", "EDGE")) or _OF_THE_SIGNAL.search(word):
            continue
        elif word.lower().removeprefix("bad") in endings:  # as good_outcome is to bad_outcome
            found[name] = True
        elif _take_turns([row for row in rows if row.name == name], trials):
            found[name] = False
    return found


def tell_lookalikes(found: dict[str, bool], notices: Notices) -> None:
    """Say which names were taken for conditions, and warn where that is a guess."""
    if certain := [name for name, is_certain in found.items() if is_certain]:
        notices.add("not-marks", f"Rows called {listing(certain)} are a condition, not marks.")
    if guessed := [name for name, is_certain in found.items() if not is_certain]:
        notices.warn(
            "not-marks",
            f"Rows called {listing(guessed)} look like the other trials, and are cut as a "
            "condition. To confirm that, name them in --conditions. If they are marks on the "
            "signal, write BAD or EDGE in capitals.",
        )


def _is_a_category(table: Table, artifacts: list[int], others: list[int]) -> bool:
    """Man-made objects are called artifacts too: many rows, as long as the other trials are."""
    durations = table.get("duration")
    artifact_durations = {durations[row] for row in artifacts}
    many = len(artifacts) >= max(_LEAST_TRIALS, _LEAST_SHARE * len(table))
    return (
        many
        and len(artifact_durations) == 1
        and artifact_durations <= {durations[row] for row in others}
    )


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
        if is_naming(name)
        or name.lower() in ((column or "").lower(), *(column or "").lower().split("/"))
    ]
    conditions: dict[str, bool] = {}
    for cells in (cells for cells in naming if any(map(is_mark, set(cells)))):
        durations = map(to_number, table.get("duration"))
        rows = list(map(Mark, table.numbers("onset"), durations, cells))
        conditions |= {n: sure for n, sure in lookalikes(rows, is_asked_for).items() if is_mark(n)}
    tell_lookalikes(conditions, notices)
    marks, artifacts = dict[int, str](), dict[int, str]()
    for row in range(len(table)):
        for name in (cells[row] for cells in naming if cells[row] not in conditions):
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
