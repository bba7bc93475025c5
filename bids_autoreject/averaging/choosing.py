"""Which of a run's saved trials count at the group level, and the subsets that each is in."""

import operator
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.arrays import Bools
from ..formats.tables import MISSING, to_number
from ..options.query import Column, Comparison, Operand, Query

Rows = Sequence[Mapping[str, str]]
"""Rows of a trials table."""
TRUTHS = {"true": 1.0, "false": 0.0}
_SIGNS = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OF_OURS = ("trial", "status", "status_description", "epoch_index", "source_condition", "has_blink")
_RUNS_FOR_ROLES = 12


def as_number(cell: str) -> float:
    """A cell's number, where true is 1 and false is 0; else NaN."""
    return TRUTHS.get(cell.lower(), to_number(cell))


def _holds(comparison: Comparison, row: Mapping[str, str]) -> bool:
    """Whether a row meets a comparison. As in pandas, a missing value meets only ``!=``."""

    def value(operand: Operand) -> str | float:
        return row.get(operand.name, MISSING) if isinstance(operand, Column) else operand

    operands = comparison.left, comparison.right
    values = [value(operand) for operand in operands]
    numbers = [as_number(v) if isinstance(v, str) else v for v in values]
    is_text = any(isinstance(operand, str) for operand in operands)
    is_text |= all(isinstance(v, str) for v in values) and bool(np.isnan(numbers).any())
    compare = _SIGNS.get(comparison.sign, operator.eq)
    is_so = MISSING not in values and bool(compare(*(values if is_text else numbers)))
    return is_so != (comparison.sign == "!=")


def selects(query: Query, rows: Rows) -> Bools:
    """The rows that meet a query."""
    if isinstance(query, Comparison):
        return np.array([_holds(query, row) for row in rows], bool)
    parts = np.array([selects(part, rows) for part in query.parts], bool)
    parts = parts.reshape(len(query.parts), len(rows))
    if query.word == "not":
        return np.asarray(~parts[0])
    return np.asarray(parts.all(axis=0) if query.word == "and" else parts.any(axis=0))
