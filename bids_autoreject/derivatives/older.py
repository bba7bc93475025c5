"""Results of earlier releases: bring their records up to date, and say what was wrong in them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..dataset.signal.timeline import is_artifact, is_eeglab_boundary
from ..formats.records import encoded
from ..formats.tables import MISSING
from ..formats.text import composed
from ..notices import Concern
from ..results.parts import Facts
from ..results.runs import Finished, Record

LABELS = "its repairs used the condition labels, which invents differences between conditions"
REFERENCE = "its decisions ignored --eeg-reference"
MARKS = "marks on the signal were cut as trials"
SPELLINGS = "two spellings of one label became two conditions"
DRIFT = "resampling made its epochs drift from their events"
_EARLIER_REVISIONS = {1: {"refined": 0}, 2: {"eye_artifacts": 0}}
_CONCERNS = (
    "uneven-loss",
    "uneven-blinks",
    "uneven-gaze",
    "clustered-bad-sensors",
    "implausible-scale",
)


def _concerns_among(notices: Iterable[Mapping[str, str]], codes: Collection[str]) -> list[Any]:
    """The stored form of the concerns that earlier releases kept only as warnings."""
    warnings = (notice for notice in notices if notice["level"] == "warning")
    return [encoded(Concern(n["code"], n["message"])) for n in warnings if n["code"] in codes]


def _from_notices(stored: dict[str, Any]) -> dict[str, Any]:
    """The facts and concerns that up to release 0.3.0 only the notices tell."""
    told = {(notice["code"], notice["level"]) for notice in stored["Notices"]}
    facts = Facts(
        line_noise_removed=("line-noise", "info") in told,
        reference_regressed=("regress-reference", "info") in told,
        projectors_applied=("projectors", "info") in told,
        implausible_scale=("implausible-scale", "warning") in told,
    )
    # The first two releases warned of every unrepaired cell, however harmless.
    codes = (*_CONCERNS, "unrepaired") if stored["FormatVersion"] > 2 else _CONCERNS
    return {"Facts": encoded(facts), "Concerns": _concerns_among(stored["Notices"], codes)}


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """A sidecar's object with the keys that were added after its release."""
    stored = {"RenamedChannels": {}, "MaxwellFilter": None, "Eyes": {}, "Heart": {}} | stored
    stored.setdefault("Revisions", _EARLIER_REVISIONS.get(stored["FormatVersion"], {}))
    if "Facts" not in stored:
        stored |= _from_notices(stored)
    stored["Summary"]["Conditions"].pop(MISSING, None)  # rows without one were counted as one
    for eyes in stored["Eyes"].values():
        eyes.setdefault("ComponentKinds", [])
    for conditions in stored["Summary"].setdefault("Precision", {}).values():
        for errors in conditions.values():  # release 0.2.0 has only that over all channels
            errors.setdefault("SMEMedian", errors["SMEAfter"])
    return stored


def upgraded_averages(stored: dict[str, Any]) -> dict[str, Any]:
    """The object in a sidecar of averages, with the key that was added after release 0.3.0."""
    return {"Concerns": _concerns_among(stored["Notices"], ["doubtful-join"])} | stored


def _faults_in_record(run: Record) -> list[str]:
    conditions = list(run.event_codes)
    is_refined = any(fit.residual_factor for fit in run.fits.values())
    is_eeglab = run.source.file.endswith(".set")
    found = {
        LABELS: is_refined and len(conditions) > 1,
        REFERENCE: run.options.eeg_reference and "eeg" in run.fits,
        SPELLINGS: len(set(map(composed, conditions))) < len(conditions),
        MARKS: any(
            is_artifact(name) or (is_eeglab and is_eeglab_boundary(name))
            for name in run.summary.conditions
        ),
    }
    return [fault for fault, holds in found.items() if holds]


def has_gated_eye_correction(run: Record) -> bool:
    """Whether the eyes were subtracted within each epoch, and only while they moved."""
    return run.format_version == 2 and any(eyes.removed_components for eyes in run.eyes.values())


def _fault(run: Record, review: Sequence[str] | None) -> str | None:
    if has_gated_eye_correction(run):
        return (
            "Release 0.2.0 removed the eyes from this result. It left much of each eye movement "
            "and of a blink's tail, which can pass for an effect, and could take frontal brain "
            "waves for blinks. Run the participant level with --overwrite to make it again."
        )
    if run.format_version > 1:
        return None
    faults = _faults_in_record(run)
    if review is not None:  # it knows better whether such rows are marks
        faults = [fault for fault in faults if fault != MARKS] + list(review)
    elif run.options.resample:
        faults.append(f"if the recording's rate is no whole number, {DRIFT}")
    if not faults:
        return None
    return (
        f"Release 0.1.0 made this result, and {'; '.join(faults)}. Run the participant level "
        "with --overwrite to make it again."
    )


def with_review(run: Finished, review: Sequence[str] | None) -> Finished:
    """The result with the faults that a look at its recording found, or None for want of a look."""
    return replace(run, review=review, fault=_fault(run, review))
