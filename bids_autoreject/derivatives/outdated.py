"""Which results of earlier releases are touched by a fault that has since been mended."""

from typing import Any

from ..dataset.signal.timeline import is_artifact, is_eeglab_boundary
from ..formats.text import composed
from ..notices import Notice

LABELS = "its repairs used the condition labels, which invents differences between conditions"
REFERENCE = "its decisions ignored --eeg-reference"
MARKS = "marks on the signal were cut as trials"
SPELLINGS = "two spellings of one label became two conditions"
DRIFT = "resampling made its epochs drift from their events"


def _faults_in_sidecar(info: dict[str, Any]) -> list[str]:
    settings, conditions = info["Settings"], list(info["EventCodes"])
    refined = any("ResidualFactor" in fit for fit in info["Fits"].values())
    eeglab = info["Source"]["File"].endswith(".set")
    found = {
        LABELS: refined and len(conditions) > 1,
        REFERENCE: settings["eeg_reference"] and "eeg" in info["Fits"],
        SPELLINGS: len(set(map(composed, conditions))) < len(conditions),
    }
    faults = [fault for fault, holds in found.items() if holds]
    cut = info["Summary"]["Conditions"]
    marks = any(is_artifact(name) or (eeglab and is_eeglab_boundary(name)) for name in cut)
    return faults + [MARKS] * marks


def has_gated_eye_correction(info: dict[str, Any]) -> bool:
    """Whether the eyes were subtracted within each epoch, and only while they moved."""
    records = info.get("Eyes", {}).values()
    return info["FormatVersion"] == 2 and any(own["RemovedComponents"] for own in records)


def outdated_notices(info: dict[str, Any], review: list[str] | None) -> list[Notice]:
    """What to say of a stored result. ``review`` is what a look at its recording found, if any."""
    if has_gated_eye_correction(info):
        message = (
            "Release 0.2.0 removed the eyes from this result. It left much of each eye movement "
            "and of a blink's tail, which can pass for an effect, and could take frontal brain "
            "waves for blinks. Run the participant level with --overwrite to make it again."
        )
        return [Notice("outdated", message, "warning")]
    if info["FormatVersion"] > 1:
        return []
    faults = _faults_in_sidecar(info)
    if review is not None:  # it knows better whether such rows are marks
        faults = [fault for fault in faults if fault != MARKS] + review
    elif info["Settings"]["resample"]:
        faults.append(f"if the recording's rate is no whole number, {DRIFT}")
    if faults:
        message = (
            f"Release 0.1.0 made this result, and {'; '.join(faults)}. Run the participant level "
            "with --overwrite to make it again."
        )
        return [Notice("outdated", message, "warning")]
    if review is None:
        message = (
            "Release 0.1.0 made this result, and misread some kinds of recording. Run the same "
            "command again, which checks whether this is one."
        )
        return [Notice("unreviewed", message)]
    return []
