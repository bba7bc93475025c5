"""A run's three tables. Each comes with the description of its columns."""

import re
from typing import Any

import numpy as np
from mne.io.constants import FIFF

from ..cleaning.groups import CLEANED_TYPES
from ..cleaning.model import Reason
from ..dataset.sensors.channels import match_names
from ..formats.tables import MISSING, to_number
from .result import Result

Described = tuple[dict[str, dict[str, Any]], list[list[Any]]]

_BIDS_TYPES = {
    **{
        kind: kind.upper()
        for kind in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg", "resp", "gsr")
    },
    "stim": "TRIG",
    "temperature": "TEMP",
    "grad": "MEGGRADPLANAR",
    "chpi": "HLU",
}
_UNITS = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m"}
# MNE types axial gradiometers as mag, since they measure in tesla.
_GRADIOMETERS = {code for name, code in FIFF.items() if re.fullmatch("FIFFV_COIL_.*GRAD.*", name)}
# The validator checks these against files or versions that only the source dataset has.
_SOURCE_ONLY = ("HED", "stim_file", "channel")
_NUMERIC = ("sample", "response_time")


def _column(text: str, units: str | None = None, **levels: str) -> dict[str, Any]:
    return (
        {"Description": text}
        | ({"Units": units} if units else {})
        | ({"Levels": levels} if levels else {})
    )


_TRIAL = _column(
    "The row in the source events.tsv, counted from 1 below the header; or the number of the "
    "window or stored epoch"
)
_CONDITION = _column("The trial's condition")


def _bids_type(channel: dict[str, Any], kind: str) -> str:
    if kind in ("mag", "ref_meg"):
        shape = "GRADAXIAL" if channel["coil_type"] & 0xFFFF in _GRADIOMETERS else "MAG"
        return ("MEG" if kind == "mag" else "MEGREF") + shape
    return _BIDS_TYPES.get(kind, "MISC")


def channel_table(result: Result) -> Described:
    """One row for every channel of the epochs."""
    info, decisions, measures = result.epochs.info, result.decisions, result.measures
    roles = decisions.roles
    # BIDS requires these two for iEEG, in this place.
    edges = {"low_cutoff": info["highpass"], "high_cutoff": info["lowpass"]}
    cutoffs = edges if result.plan.recording.datatype == "ieeg" else {}
    columns: dict[str, dict[str, Any]] = {
        **{
            name: {} for name in ("name", "type", "units", *cutoffs, "status", "status_description")
        },
        "verdict": _column(
            "What the recording of the channel was like",
            good="Good in most trials, or of a type that is not examined",
            marked="Marked bad in the source dataset",
            flat="Flat or not finite in most trials",
            noisy="Bad, and unlike the other channels, in most trials",
            unplaced="Without a position, so carried along and not examined",
        ),
        "threshold": _column(
            "The largest peak-to-peak value of a good cell, in the channel's units"
        ),
        "bad_fraction": _column("The share of cut trials in which the channel is bad"),
        "repaired_fraction": _column(
            "The share of cut trials that are kept with the channel repaired"
        ),
    }
    spellings = {correction["channel"] for correction in decisions.corrections} - {None}
    corrected = {
        name: row for one in spellings for name, row in match_names([one], roles.names).items()
    }
    rows = []
    for index, (channel, kind, verdict) in enumerate(
        zip(info["chs"], info.get_channel_types(), measures.verdicts, strict=True)
    ):
        name = channel["ch_name"]
        remarks = {
            "marked bad in the source dataset": verdict == "marked",
            "interpolated": verdict == "marked" and name not in info["bads"],
            roles.set_aside.get(name, ""): name in roles.set_aside,
            "bad as recorded, and rebuilt by SSS": name in result.plan.rebuilt,
            "the declared reference": name in roles.references,
            "corrected manually": index in corrected.values(),
        }
        rows.append(
            [
                name,
                _bids_type(channel, kind),
                None if kind in ("stim", "misc") else _UNITS.get(channel["unit"]),
                *(float(edge) if kind in CLEANED_TYPES else None for edge in cutoffs.values()),
                "bad" if name in info["bads"] else "good",
                "; ".join(text for text, holds in remarks.items() if holds),
                verdict,
                float(decisions.thresholds[index]),
                float(measures.bad_fraction[index]),
                float(measures.repaired_fraction[index]),
            ]
        )
    return columns, rows


def _source_columns(result: Result, taken: set[str]) -> dict[str, str]:
    """The output name of each of the source's other columns."""
    plan = result.plan
    present = dict.fromkeys(name for trial in plan.trials for name in trial.event.columns)
    shown = {"onset", "duration", *(["trial_type"] if plan.event_column == "trial_type" else [])}
    renamed = {}
    for name in (name for name in present if name not in shown):
        values = {trial.event.columns.get(name, MISSING) for trial in plan.trials} - {MISSING}
        misfit = name in _NUMERIC and any(np.isnan(to_number(value)) for value in values)
        new = name
        if name in taken or name in _SOURCE_ONLY or misfit:
            while new in present or new in taken:
                new = f"source_{new}"
        taken.add(new)
        renamed[name] = new
    return renamed


def trial_table(result: Result, *, applied: bool) -> Described:
    """One row for every selected event, in order of onset."""
    columns: dict[str, dict[str, Any]] = {
        "onset": {},
        "duration": {},
        "trial_type": _CONDITION,
        "trial": _TRIAL,
        "status": _column(
            "What became of the trial"
            if applied
            else "What would become of the trial; nothing was applied",
            good="Kept as it was",
            repaired="Kept, with every bad cell repaired",
            flagged="Kept, with a bad cell unrepaired",
            rejected="Dropped",
            skipped="Never cut",
        ),
        "status_description": _column("The reason for the status"),
        "epoch_index": _column("The trial's index in the epochs file, counted from 0"),
    }
    if is_renamed := any(trial.event.source_name for trial in result.plan.trials):
        columns["source_condition"] = _column("The condition as the source dataset names it")
    renamed = _source_columns(result, {*columns, "has_blink"})
    for name, new in renamed.items():
        theirs = result.plan.column_descriptions.get(name)
        text = theirs.get("Description") if isinstance(theirs, dict) else None
        columns[new] = _column(
            text
            if isinstance(text, str) and text
            else f"The column {name} of the source events.tsv"
        )
    columns["has_blink"] = _column(
        "Whether the trial had a blink as recorded; n/a if the channels cannot show it",
        true="A blink, or a vertical eye movement as large",
        false="None was found",
    )
    blinks = result.subtracted.blinks
    decisions, statuses = result.decisions, result.measures.statuses
    n_bad, n_repaired = decisions.bad.sum(axis=1), decisions.cells.repaired.sum(axis=1)
    rows, row, index = [], 0, 0
    for trial in result.plan.trials:
        event, status, text, position = trial.event, "skipped", trial.skipped, None
        has_blink = None
        if not trial.skipped:
            status = statuses[row]
            has_blink = None if blinks is None else str(blinks[row]).lower()
            remarks = [
                decisions.remarks.get(row),
                status in ("repaired", "flagged")
                and f"{n_repaired[row]} of {n_bad[row]} bad channels repaired",
                decisions.cells.manual[row].any() and "cells corrected manually",
                not applied and status != "good" and "not applied (--mark-only)",
            ]
            text = "; ".join(remark for remark in remarks if remark)
            if status != "rejected" or not applied:
                position, index = index, index + 1
            row += 1
        others = (event.columns.get(name) for name in renamed)
        rows.append(
            [
                event.onset,
                event.duration,
                event.condition,
                event.number,
                status,
                text,
                position,
                *([event.source_name] if is_renamed else []),
                *others,
                has_blink,
            ]
        )
    return columns, rows


def artifact_table(result: Result, *, applied: bool) -> Described:
    """One row for every bad cell."""
    columns: dict[str, dict[str, Any]] = {
        "onset": {},
        "duration": {},
        "trial_type": _CONDITION,
        "channel": _column("The bad channel; onset and duration are those of its epoch"),
        "trial": _TRIAL,
        "action": _column(
            "What was done" if applied else "What would be done; nothing was applied",
            repaired="The cell is interpolated",
            kept="The cell is left as it was",
            rejected="The trial is dropped",
        ),
        "reason": _column(
            "Why the cell is bad",
            peak_to_peak="Over the channel's threshold",
            flat="Flat for a stretch",
            non_finite="NaN or infinite for a stretch",
            residual="Not explained by the other channels (refined method)",
            manual="Marked in the corrections file",
            marked="The source dataset marks the channel bad, throughout or at that time",
        ),
        "peak_to_peak": _column("The value that the decision saw, in the channel's units"),
    }
    cut, window, decisions = result.plan.cut, result.plan.window, result.decisions
    cells, duration = decisions.cells, window.n_times / window.sfreq
    actions = np.select(
        [decisions.dropped[:, None], cells.repaired], ["rejected", "repaired"], "kept"
    )
    rows = []
    for row, column in np.argwhere(decisions.bad).tolist():
        event, onset = cut[row].event, round(cut[row].start, 9)
        name, reason = decisions.roles.names[column], Reason(cells.reason[row, column])
        size = (
            None if reason in (Reason.NON_FINITE, Reason.MARKED) else float(cells.ptp[row, column])
        )
        cell = [event.condition, name, event.number]
        rows.append([onset, duration, *cell, actions[row, column], reason.name.lower(), size])
    return columns, rows
