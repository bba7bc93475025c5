"""A manual decision, how later ones combine with earlier ones, and whether they fit a run."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...dataset.plan import RunPlan
from ...dataset.sensors.channels import match_names
from ...errors import AppError, Exit
from ...formats.tables import MISSING
from ...notices import Notice, listing

WITHDRAW = "withdraw"
# An onset may move by its rounding and still be the same trial.
_SAME_ONSET_SECONDS = 0.25


@dataclass(frozen=True)
class Correction:
    """A decision on a trial, on a channel, or, with both, on a cell."""

    trial: int | None
    channel: str | None
    decision: str
    place: str = ""
    """The file and line, for errors."""
    format_version: str = MISSING
    onset: float = math.nan
    """The trial's onset when this was decided, if that is known."""
    saved: bool = False
    """Whether an earlier command applied it, and this one merely carries it on."""
    spelled: str | None = None
    """The channel as the user's table has it, once ``channel`` is the recording's name for it."""

    def __str__(self) -> str:
        parts = [f"trial {self.trial}" if self.trial else None, self.channel, self.decision]
        return " ".join(filter(None, parts))

    def record(self) -> dict[str, Any]:
        """What the sidecar keeps."""
        return {
            "trial": self.trial,
            "channel": self.spelled or self.channel,
            "decision": self.decision,
        }

    def is_elsewhere(self, onset: float) -> bool:
        """Whether it is known to be about a trial at another time."""
        return abs(self.onset - onset) > _SAME_ONSET_SECONDS

    def replaces(self, earlier: "Correction") -> bool:
        """Whether it is about the same trial, channel or cell; or withdraws all of a run's."""
        if self.trial is None and self.channel is None:
            return True
        same = (self.trial, self.channel) == (earlier.trial, earlier.channel)
        return same and not self.is_elsewhere(earlier.onset)

    def misfit(self, cause: str, fix: str) -> Notice:
        """Refuse a new line that does not fit the data. A saved one waits until it fits again."""
        if not self.saved:
            raise AppError(f"{self.place}: {cause}. {fix}", Exit.USAGE)
        message = (
            f"The earlier manual decision '{self}' is not applied: {cause}. It stays saved for "
            f"when it fits again; a table with the decision {WITHDRAW} removes it."
        )
        return Notice("correction-waiting", message, "warning")


Corrections = dict[str, list[Correction]]
"""Corrections by the label of their recording."""


def with_onsets(lines: Iterable[Correction], onsets: Mapping[int, float]) -> list[Correction]:
    """A line that does not say where its trial was is about the trial at ``onsets``.

    A withdrawal needs none: it also reaches a decision on a trial that has since moved.
    """
    return [
        replace(line, onset=onsets.get(line.trial, math.nan))
        if line.trial and math.isnan(line.onset) and line.decision != WITHDRAW
        else line
        for line in lines
    ]


def combined(earlier: Iterable[Correction], later: Iterable[Correction]) -> list[Correction]:
    """One run's decisions. An earlier one stays unless a later line replaces or withdraws it."""
    later = list(later)
    staying = [old for old in earlier if not any(new.replaces(old) for new in later)]
    decisions = staying + [new for new in later if new.decision != WITHDRAW]
    # Whole channels first, so that a decision on one of their cells overrules them.
    return sorted(
        decisions, key=lambda correction: (correction.trial or 0, correction.channel or "")
    )


def differ(first: Corrections, second: Corrections, label: str) -> bool:
    """Whether two sets have other decisions on a run."""
    ours, theirs = ([line.record() for line in lines.get(label, [])] for lines in (first, second))
    return ours != theirs


def _objection(plan: RunPlan, line: Correction) -> tuple[str, str] | None:
    """Why the run does not have what a line names, and what to do about it."""
    label = plan.recording.label
    if line.trial is not None:
        trial = next(
            (planned for planned in plan.trials if planned.event.number == line.trial), None
        )
        if line.format_version == "1" and not plan.design.numbers_as_in_first_release:
            return (
                f"release 0.1.0 cut {label} into other trials than it is cut into now",
                "Give the options that restore those (--fixed-length 2, or --event-column and "
                "--onset-unit s), or decide anew in the report.",
            )
        if trial is None:
            cause = f"{label} has no selected trial {line.trial}"
            return cause, "Take the number from the report."
        if trial.skipped:
            return f"trial {line.trial} is not cut ({trial.skipped})", "Remove the line."
        if line.is_elsewhere(trial.event.onset):
            return (
                f"trial {line.trial} was at {line.onset:g} s when this was decided, and is now at "
                f"{trial.event.onset:g} s",
                "Give the options of that time, or run without --corrections and decide anew in "
                "the report.",
            )
    if line.channel is not None and line.channel not in plan.info.ch_names:
        return f"{label} has no channel {line.channel!r}", f"It has {listing(plan.info.ch_names)}."
    return None


def _under_the_runs_name(plan: RunPlan, line: Correction) -> Correction:
    """A line's channel is matched as a row of channels.tsv is."""
    names = plan.info.ch_names
    if line.channel is None or not (rows := match_names([line.channel], names)):
        return line
    return replace(line, channel=names[rows[line.channel]], spelled=line.channel)


def fitting(plan: RunPlan, lines: Iterable[Correction]) -> tuple[list[Correction], list[Notice]]:
    """The lines that fit a run, and a warning for each saved one that does not."""
    fit, notices = dict[tuple[int | None, str | None], Correction](), []
    for given in sorted(lines, key=lambda line: not line.saved):
        line = _under_the_runs_name(plan, given)
        objection = _objection(plan, line)
        if other := None if objection else fit.get((line.trial, line.channel)):
            fix = f"Spell the channel alike in both, as {other.spelled}."
            objection = f"there is another decision on this, '{other}'", fix
        if objection:
            notices.append(line.misfit(*objection))
        else:
            fit[line.trial, line.channel] = line
    return combined([], fit.values()), notices
