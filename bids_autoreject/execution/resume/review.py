"""Compare a result of release 0.1.0 with the way that its recording is read now."""

from fractions import Fraction

from ...cleaning.groups import CLEANED_TYPES, holds_several_caps
from ...dataset.design.design import TABLE
from ...dataset.design.kinds import CONTINUOUS, STORED
from ...dataset.layout import Recording
from ...dataset.plan import RunPlan
from ...dataset.signal.timeline import is_mark
from ...derivatives.older import DRIFT
from ...derivatives.saved_epochs import read_trials
from ...errors import AppError
from ...formats.tables import read_our_table
from ...pipeline import load
from ...pipeline.load import Request
from ...results.runs import Finished


def _drifted(plan: RunPlan) -> bool:
    clock, rate = plan.opened.clock, plan.window.sfreq
    ratio_then = Fraction(rate / clock.sfreq).limit_denominator(10_000)
    return abs(ratio_then * clock.sfreq - rate) * clock.duration > 0.5


def _misreadings(old: Finished, plan: RunPlan) -> list[str]:
    """The faults of release 0.1.0 that this recording brought out."""
    opened, types = plan.opened, plan.info.get_channel_types()
    has_joins = opened.has_coded_joins or any(
        mark.name.startswith("DC Correction") for mark in opened.annotations
    )
    has_file_events = plan.design.source != TABLE and plan.design.kind not in (CONTINUOUS, STORED)
    has_rated_spans = not all(is_mark(mark.name, in_file=True) for mark in plan.timeline.bad)
    eeg = [name for name, kind in zip(plan.info.ch_names, types, strict=True) if kind == "eeg"]
    was_repaired = "eeg" in old.fits and old.fits["eeg"].repairable
    has_caps = was_repaired and holds_several_caps(plan.info, eeg)
    found = {
        "channels stored at another rate were mistimed, and their dropouts missed": (
            opened.has_mixed_rates
        ),
        "a pause in the recording was filtered across": has_joins,
        "its epochs were cut at rounded onsets": plan.has_rounded_onsets,
        "it was cut into windows, though the recording has events": has_file_events,
        "spans marked as artifacts were ignored": has_rated_spans,
        "one person's cap was repaired from another's": has_caps,
        DRIFT: _drifted(plan),
    }
    return [fault for fault, holds in found.items() if holds]


def review(old: Finished, recording: Recording, request: Request) -> list[str]:
    """The faults that touched ``old``, of those that only its recording can show."""
    try:
        plan = load.plan(recording, request)
    except AppError as error:
        return [f"its recording is now refused: {error}".rstrip(".")]
    faults = _misreadings(old, plan)
    cut_then = {int(row["trial"]) for row in read_trials(old) if row["status"] != "skipped"}
    same_rows = cut_then == {trial.event.number for trial in plan.cut}
    if not faults and not (same_rows and plan.design.is_as_in_first_release):
        faults.append("it has other trials or conditions than its task is now cut into")
    channels = read_our_table(old.file("_channels.tsv"), ["name", "type"])
    types = zip(channels.get("type"), plan.info.get_channel_types(), strict=False)
    if any(then in ("EEG", "SEEG") and now not in CLEANED_TYPES for then, now in types):
        faults.append("channels of other types were taken for brain signal")
    return faults
