"""The stage correct: count the blinks of the pooled runs, and subtract the eyes if asked to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..cleaning.eyes import EYE_TYPES, Eyes, Undecidable, average_blink, study_eyes, subtract_eyes
from ..cleaning.groups import Group, Source
from ..core.arrays import Means
from ..notices import Notice, listing
from ..options.settings import Settings
from ..quality.blinks import RunEyes, blink_notices
from ..quality.diagnostics import Arrays
from .attempts import Fail
from .cohorts import cohorts
from .load import Loaded


def _with_unplaced(run: Loaded, group: Group) -> Group:
    """Channels without a position are corrected too: one of them may become the reference."""
    roles, types = run.roles, run.epochs.get_channel_types()
    unplaced = [name for name in roles.unplaced if types[roles.names.index(name)] == group.kind]
    return Group(group.kind, (*group.names, *unplaced), repairable=False)


def _record(eyes: Eyes, index: int) -> dict[str, Any]:
    patterns = list(eyes.correction.patterns[: len(eyes.names)].T) if eyes.correction else []
    peaks = [pattern[np.abs(pattern).argmax()] for pattern in patterns]
    return {
        "BlinkTrials": int(eyes.blinks[index].sum()),
        "EOGChannels": eyes.eog,
        "RemovedComponents": [
            dict(zip(eyes.names, (pattern / peak).round(3).tolist(), strict=True))
            for pattern, peak in zip(patterns, peaks, strict=True)
        ],
        "RankLost": 0,  # no component is taken out entirely; see core/eye_filter.py
    }


def _what_was_done(eyes: Eyes, kind: str) -> Notice:
    if eyes.correction is None:
        return Notice("eyes", f"The {kind} channels show no eye artifacts, and were not corrected.")
    helpers = f", with the help of {listing(eyes.eog)}" if eyes.eog else ""
    count = eyes.correction.patterns.shape[1]
    return Notice(
        "eyes", f"{count} eye component(s) were subtracted from the {kind} channels{helpers}."
    )


def _portrait(eyes: Eyes, sources: list[Source], stage: str, means: Means) -> Arrays:
    if not len(eyes.peaks):
        return {}
    times, average = average_blink(eyes, sources, means)
    return {
        "blink_names": np.array(eyes.names),
        "blink_times": times,
        f"blink_{stage}": average.astype(np.float32),
    }


def _correct_cohort(
    so_far: dict[str, tuple[Loaded, RunEyes]],
    names: tuple[str, ...],
    kind: str,
    means: Means,
    *,
    remove: bool,
) -> dict[str, RunEyes]:
    runs = [run for run, _ in so_far.values()]
    sources = [Source(run.epochs, run.flat, run.non_finite) for run in runs]
    try:
        if kind not in EYE_TYPES:
            raise Undecidable("they are intracranial")
        eyes = study_eyes(sources, names, kind, correct=remove, means=means)
    except Undecidable as why:
        notice = Notice(
            "eyes", f"The {kind} channels were not corrected for the eyes, because {why}."
        )
        return {
            label: replace(own, notices=own.notices + (notice,) * remove)
            for label, (_, own) in so_far.items()
        }
    arrays = _portrait(eyes, sources, "before", means)
    if eyes.correction:
        for run, source in zip(runs, sources, strict=True):
            subtract_eyes(eyes, source)
            if run.detection is not run.epochs:
                subtract_eyes(eyes, replace(source, epochs=run.detection))
        arrays |= _portrait(eyes, sources, "after", means)
    return {
        label: RunEyes(
            eyes.blinks[index] if own.blinks is None else eyes.blinks[index] | own.blinks,
            {**own.records, kind: _record(eyes, index)},
            own.arrays | {f"{kind}/{name}": array for name, array in arrays.items()},
            own.notices + (_what_was_done(eyes, kind),) * remove,
            (*own.found, eyes),
        )
        for index, (label, (_, own)) in enumerate(so_far.items())
    }


def correct(
    runs: Mapping[str, Loaded], settings: Settings, means: Means, fail: Fail
) -> dict[str, RunEyes]:
    """What the eyes did in each run that does not ``fail``. Correction is in place."""
    remove, found = settings.eye_artifacts == "remove", {label: RunEyes() for label in runs}
    members = [
        (run.plan, run.notices, _with_unplaced(run, group))
        for run in runs.values()
        for group in run.roles.groups
    ]
    for group, labels in cohorts(members, settings):
        cohort = {label: (runs[label], found.pop(label)) for label in labels if label in found}
        try:
            found |= (
                _correct_cohort(cohort, group.names, group.kind, means, remove=remove)
                if cohort
                else {}
            )
        except Exception as error:  # some samples may have changed, so there is no second try
            for label in cohort:
                fail(label, error)
    trials = [
        (trial.event.condition, bool(has_blink))
        for label, own in found.items()
        if own.blinks is not None
        for trial, has_blink in zip(runs[label].plan.cut, own.blinks, strict=True)
    ]
    shared = tuple(blink_notices(trials, removed=remove))
    return {
        label: replace(found[label], notices=found[label].notices + shared)
        for label in runs
        if label in found
    }
