"""Lay the user's wishes over the method's decisions: manual corrections, and marked channels."""

from dataclasses import replace

import numpy as np

from ...cleaning.decisions import RunDecisions, changed
from ...cleaning.groups import Group
from ...cleaning.model import Reason
from ...dataset.plan import RunPlan
from ...notices import Notice, listing
from .corrections import Correction


def _rows(plan: RunPlan) -> dict[int | None, int]:
    return {trial.event.number: row for row, trial in enumerate(plan.cut)}


def _not_applied(
    decisions: RunDecisions, correction: Correction, cause: str, fix: str
) -> RunDecisions:
    others = tuple(record for record in decisions.corrections if record != correction.record())
    return replace(decisions, corrections=others).noting(correction.misfit(cause, fix))


def interpolate_marked(decisions: RunDecisions, group: Group) -> RunDecisions:
    """``--interpolate-marked``, for one group."""
    marked = [name for name in group.names if name in decisions.roles.marked]
    if not marked:
        return decisions
    if not group.repairable:
        message = f"{listing(marked)} cannot be interpolated, and stays marked bad."
        return decisions.noting(Notice("marked", message, "warning"))
    everywhere = np.s_[:, decisions.roles.columns(marked)]
    cells = decisions.cells.having(everywhere, reason=Reason.MARKED, repaired=True)
    return replace(decisions, cells=cells)


def correct_cells(
    decisions: RunDecisions, plan: RunPlan, corrections: list[Correction], group: Group
) -> RunDecisions:
    """Overrule one group's cells. No trial is dropped or kept because of this."""
    cells, set_aside, row_of = decisions.cells, dict(decisions.roles.set_aside), _rows(plan)
    for correction in corrections:
        if correction.channel not in group.names:
            continue
        column, whole = decisions.roles.names.index(correction.channel), correction.trial is None
        rows = np.flatnonzero(cells.examined[:, column]) if whole else [row_of[correction.trial]]
        finite = [row for row in rows if cells.reason[row, column] != Reason.NON_FINITE]
        if correction.decision == "bad":
            cells = cells.having((finite, column), reason=Reason.MANUAL)
            cells = cells.having((rows, column), repaired=group.repairable, manual=True)
            continue
        if len(rows) and not finite:
            cause = f"{correction.channel} is not finite there, so it cannot be good"
            decisions = _not_applied(decisions, correction, cause, "Remove the line.")
            continue
        cells = cells.having((finite, column), reason=Reason.NONE, repaired=False, manual=True)
        if whole:
            set_aside.pop(correction.channel, None)
    return replace(decisions, cells=cells).setting_aside(set_aside)


def kept_manually(plan: RunPlan, corrections: list[Correction]) -> list[bool]:
    """Whether a correction keeps each cut trial."""
    kept = {correction.trial for correction in corrections if correction.decision == "keep"}
    return [trial.event.number in kept for trial in plan.cut]


def _correct_trial(decisions: RunDecisions, row: int, correction: Correction) -> RunDecisions:
    cells, keep = decisions.cells, correction.decision == "keep"
    left_as_nan = decisions.bad & ~cells.repaired & (cells.reason == Reason.NON_FINITE)
    if keep and left_as_nan[row].any():
        cause = f"trial {correction.trial} has non-finite samples beyond repair, and cannot be kept"
        return _not_applied(decisions, correction, cause, "Remove the line.")
    return replace(
        decisions,
        dropped=changed(decisions.dropped, row, not keep),
        manual_trials=changed(decisions.manual_trials, row, True),
        remarks={**decisions.remarks, row: "kept manually" if keep else "rejected manually"},
    )


def correct_trials(
    decisions: RunDecisions, plan: RunPlan, corrections: list[Correction]
) -> RunDecisions:
    """Overrule whole trials, and mark the bad channels that no repair can reach."""
    roles, row_of = decisions.roles, _rows(plan)
    repairable = {name for group in roles.groups if group.repairable for name in group.names}
    for correction in corrections:
        name = correction.channel
        if name is None:
            decisions = _correct_trial(decisions, row_of[correction.trial], correction)
        elif correction.trial is None:
            if correction.decision == "bad" and name not in (*repairable, *roles.marked):
                set_aside = {**decisions.roles.set_aside, name: "marked bad manually"}
                decisions = decisions.setting_aside(set_aside)
        elif not decisions.cells.examined[row_of[correction.trial], roles.names.index(name)]:
            cause = f"{name} is not examined, so it has no cell to mark"
            decisions = _not_applied(decisions, correction, cause, "Mark the whole channel.")
    return decisions
