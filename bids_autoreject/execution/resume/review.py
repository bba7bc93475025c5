"""Compare a result of release 0.1.0 with the way that its recording is read now."""

from fractions import Fraction

from ...cleaning.groups import CLEANED_TYPES, find_groups
from ...dataset.layout import Recording
from ...dataset.plan import RunPlan
from ...derivatives.older import DRIFT
from ...derivatives.trials import read_trials
from ...errors import AppError
from ...formats.tables import read_table
from ...notices import Notices
from ...pipeline import load
from ...pipeline.load import Request
from ...results.runs import Finished

_JOINS = "a pause in the recording was filtered across"
_BY_NOTICE = {
    "biosemi-pauses": _JOINS,
    "numeric-boundary": _JOINS,
    "mixed-rates": "channels stored at another rate were mistimed, and their dropouts missed",
    "rounded-onsets": "its epochs were cut at rounded onsets",
    "file-events": "it was cut into windows, though the recording has events",
    "artifact-marks": "spans marked as artifacts were ignored",
    "several-caps": "one person's cap was repaired from another's",
}


def _drifted(plan: RunPlan) -> bool:
    clock, rate = plan.opened.clock, plan.window.sfreq
    ratio_then = Fraction(rate / clock.sfreq).limit_denominator(10_000)
    return abs(ratio_then * clock.sfreq - rate) * clock.duration > 0.5


def review(old: Finished, recording: Recording, request: Request) -> list[str]:
    """The faults that touched ``old``, of those that only its recording can show."""
    try:
        plan = load.plan(recording, request)
    except AppError as error:
        return [f"its recording is now refused: {error}".rstrip(".")]
    notices = Notices(plan.notices)
    find_groups(plan.info, notices, plan.info.ch_names)
    faults = [_BY_NOTICE[notice.code] for notice in notices if notice.code in _BY_NOTICE]
    if _drifted(plan):
        faults.append(DRIFT)
    if any(mark.name.startswith("DC Correction") for mark in plan.opened.annotations):
        faults.append(_JOINS)
    cut_then = {int(row["trial"]) for row in read_trials(old) if row["status"] != "skipped"}
    same_rows = cut_then == {trial.event.number for trial in plan.cut}
    if not faults and not (same_rows and plan.design.is_as_in_first_release):
        faults.append("it has other trials or conditions than its task is now cut into")
    channels = read_table(old.file("_channels.tsv"), Notices(), ["name", "type"])
    types = zip(channels.get("type"), plan.info.get_channel_types(), strict=False)
    if any(then in ("EEG", "SEEG") and now not in CLEANED_TYPES for then, now in types):
        faults.append("channels of other types were taken for brain signal")
    return list(dict.fromkeys(faults))
