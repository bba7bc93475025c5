"""The source's event columns, as the saved epochs have them."""

import math
import re
from collections.abc import Iterable
from typing import Any

from ..dataset.plan import RunPlan
from ..formats.tables import MISSING, to_number


def _values(texts: list[str], whole_column: set[str]) -> list[Any]:
    # A leading zero, or more digits than a float holds, makes it an identifier.
    if any(math.isnan(to_number(text)) or re.match(r"0\d|\d{16}", text) for text in whole_column):
        return [None if text == MISSING else text for text in texts]
    if all(re.fullmatch(r"-?\d{1,15}", text) for text in texts):
        return [int(text) for text in texts]
    return [None if text == MISSING else to_number(text) for text in texts]


def event_columns(plan: RunPlan, selection: Iterable[int]) -> dict[str, list[Any]]:
    """The events' columns for the trials at these places in ``plan.trials``; None where missing."""
    events, columns = [trial.event for trial in plan.cut], {}
    for name in dict.fromkeys(name for trial in plan.trials for name in trial.event.columns):
        every = {trial.event.columns.get(name, MISSING) for trial in plan.trials} - {MISSING}
        columns[name] = _values([event.columns.get(name, MISSING) for event in events], every)
    if any(event.source_name for event in events):
        columns["source_condition"] = [event.source_name for event in events]
    places = (place for place, trial in enumerate(plan.trials) if not trial.skipped)
    row_of = {place: row for row, place in enumerate(places)}
    rows = [row_of[place] for place in selection]
    return {name: [values[row] for row in rows] for name, values in columns.items()}
