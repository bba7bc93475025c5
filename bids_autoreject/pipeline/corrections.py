"""Manual decisions: read from a table, and checked against a run."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..dataset.layout import Participant
from ..dataset.plan import RunPlan
from ..errors import AppError, Exit
from ..formats.names import parse_name, same_label
from ..formats.tables import MISSING, read_table, to_number
from ..formats.versions import check_version
from ..notices import Notices, listing

_OPTIONAL = ("trial", "channel", "onset", "format_version")
# An onset may move by its rounding and still be the same trial.
_SAME_ONSET_SECONDS = 0.25
_ON_TRIALS, _ON_CHANNELS = ("keep", "reject"), ("good", "bad")


@dataclass(frozen=True)
class Correction:
    """A decision on a trial, on a channel, or, with both, on a cell."""

    trial: int | None
    channel: str | None
    decision: str
    place: str
    """The file and line, for errors."""
    format_version: str = MISSING
    onset: float = math.nan
    """Where the trial was when this was decided, if that is known."""

    def record(self) -> dict[str, Any]:
        """What the sidecar keeps."""
        return {"trial": self.trial, "channel": self.channel, "decision": self.decision}

    def refuse(self, message: str) -> AppError:
        """The error for a correction that does not fit the data."""
        return AppError(f"{self.place}: {message}", Exit.USAGE)


Corrections = dict[str, list[Correction]]
"""By the label of their recording."""


def _recording(text: str, bids_dir: Path, participants: dict[str, Participant]) -> str:
    """The label of the one recording that ``text`` names, with or without a suffix."""
    text = Path(text).name.partition(".")[0]
    name = parse_name(text) or parse_name(f"{text}_any")
    label = name.entities.get("sub") if name else None
    if name is None or label is None:
        raise ValueError(
            f"{text!r} is not a recording's name. Write it as sub-01_task-faces_run-1."
        )
    recordings = participants.setdefault(label, Participant(bids_dir, label)).recordings
    found = [
        r.label
        for r in recordings
        if r.entities.keys() == name.entities.keys()
        and all(same_label(k, v, r.entities[k]) for k, v in name.entities.items())
        and name.suffix in ("any", r.name.suffix)
    ]
    if len(found) != 1:
        raise ValueError(
            f"{text} is not one recording. sub-{label} has: {listing(r.label for r in recordings)}."
        )
    return found[0]


def _parse(trial: str, channel: str, decision: str, place: str) -> Correction:
    if trial != MISSING and not (to_number(trial) >= 1 and to_number(trial).is_integer()):
        raise ValueError(f"trial is {trial!r}. Write the trial's number in the report, or n/a.")
    if trial == channel == MISSING:
        raise ValueError("neither a trial nor a channel is named. Name one or both.")
    allowed = _ON_TRIALS if channel == MISSING else _ON_CHANNELS
    if decision.lower() not in allowed:
        what = "a whole trial" if channel == MISSING else "a channel or cell"
        raise ValueError(f"decision is {decision!r}. For {what}, write {' or '.join(allowed)}.")
    # The viewer shields a name that a spreadsheet would take for a formula.
    name = None if channel == MISSING else re.sub(r"^'(?=[=+@-])", "", channel)
    return Correction(
        None if trial == MISSING else int(to_number(trial)), name, decision.lower(), place
    )


def read_corrections(path: Path | None, bids_dir: Path) -> Corrections:
    """Read the table, if one is given."""
    if path is None:
        return {}
    found: dict[str, dict[tuple[int | None, str | None], Correction]] = {}
    participants: dict[str, Participant] = {}
    try:
        table = read_table(
            path,
            Notices(),
            ["recording", "decision"],
            ["trial", "onset"],
            _OPTIONAL,
        )
        # A misspelt column would turn a decision on a cell into one on a whole channel.
        absent = [name for name in ("trial", "channel") if name not in table.columns]
        if absent and set(table.columns) - {"recording", "decision", *_OPTIONAL}:
            raise AppError(
                f"{path}, line 1: there is no column {listing(absent)}. Name the columns "
                "recording, trial, channel and decision."
            )
        versions, onsets = table.get("format_version"), table.numbers("onset")
        for version in set(versions) - {MISSING}:
            check_version(version.removesuffix(".0"), path)
        columns = (table.get(name) for name in ("recording", "trial", "channel", "decision"))
        for row, (recording, trial, channel, decision) in enumerate(zip(*columns, strict=True)):
            try:
                new = _parse(trial, channel, decision, f"{path}, line {table.lines[row]}")
                new = replace(
                    new, format_version=versions[row].removesuffix(".0"), onset=onsets[row]
                )
                own = found.setdefault(_recording(recording, bids_dir, participants), {})
            except ValueError as error:
                raise table.error(row, str(error)) from error
            if (old := own.setdefault((new.trial, new.channel), new)).decision != new.decision:
                raise new.refuse(
                    f"this contradicts {old.place.rpartition(', ')[2]}. Keep one of them."
                )
    except AppError as error:
        raise AppError(str(error), Exit.USAGE) from error
    # Whole channels first, so that a decision on one of their cells overrules them.
    return {
        label: sorted(own.values(), key=lambda c: (c.trial or 0, c.channel or ""))
        for label, own in found.items()
    }


def check_corrections(plan: RunPlan, corrections: list[Correction]) -> None:
    """Refuse what the run does not have."""
    trials = {trial.event.number: trial for trial in plan.trials}
    for correction in corrections:
        if correction.trial is not None:
            if correction.format_version == "1" and not plan.design.numbers_as_in_first_release:
                raise correction.refuse(
                    f"release 0.1.0 cut {plan.recording.label} into other trials than it is cut "
                    "into now. Give the options that restore those (--fixed-length 2, or "
                    "--event-column and --onset-unit s), or decide anew in the report."
                )
            if correction.trial not in trials:
                raise correction.refuse(
                    f"{plan.recording.label} has no selected trial {correction.trial}. Take the "
                    "number from the report."
                )
            if why := trials[correction.trial].skipped:
                raise correction.refuse(
                    f"trial {correction.trial} is not cut ({why}). Remove the line."
                )
            if (
                abs((onset := trials[correction.trial].event.onset) - correction.onset)
                > _SAME_ONSET_SECONDS
            ):
                raise correction.refuse(
                    f"trial {correction.trial} was at {correction.onset:g} s when this was "
                    f"decided, and is now at {onset:g} s. Give the options of that time, or run "
                    "without --corrections and decide anew in the report."
                )
        if correction.channel is not None and correction.channel not in plan.info.ch_names:
            raise correction.refuse(
                f"{plan.recording.label} has no channel {correction.channel!r}. It has "
                f"{listing(plan.info.ch_names)}."
            )
