"""The stage subtract: find the eyes and the heart in the continuous runs, and take them out.

What is subtracted is one matrix, which commutes with cutting. So it is learned from the sketch that
was kept of each whole run, and applied to the epochs, and no run is read twice.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..cleaning.eyes_and_heart import find_eyes_and_heart
from ..cleaning.groups import Group
from ..core.arrays import by_key
from ..dataset.workspace import Workspace
from ..notices import Notices
from ..options.settings import Settings
from ..quality.eyes import TrialEyes, eye_notices
from ..quality.subtracted import Subtracted, summarise
from . import components, reference
from .attempts import Fail
from .fit_groups import fit_groups
from .load import Loaded


def _groups(run: Loaded) -> list[Group]:
    """Channels without a position are corrected too: one of them may become the reference."""
    roles, types = run.roles, run.epochs.get_channel_types()
    unplaced = [(name, types[roles.names.index(name)]) for name in roles.unplaced]
    return [
        Group(g.kind, (*g.names, *(name for name, kind in unplaced if kind == g.kind)), False)
        for g in roles.groups
    ]


def _alike(runs: Mapping[str, Loaded], settings: Settings) -> list[list[str]]:
    """The sets of runs that are fitted together for all their types, as those share events."""
    members = [(run.plan, run.facts, group) for run in runs.values() for group in _groups(run)]
    found = [labels for _, labels in fit_groups(members, settings)]
    return list(
        by_key((tuple(label in labels for labels in found), label) for label in runs).values()
    )


def _subtract_from(
    runs: list[Loaded], settings: Settings, workspace: Workspace
) -> list[Subtracted]:
    sources, notices = [run.source(run.epochs) for run in runs], Notices()
    found = find_eyes_and_heart(
        sources,
        [run.sketch for run in runs],
        _groups(runs[0]),
        notices,
        eyes=settings.eye_artifacts != "keep",
        heart=settings.heart_artifacts == "remove",
        at_events=runs[0].plan.processing.cut == "events",
        may_drop=settings.eye_artifacts == "auto" and settings.method != "none",
    )
    ica = None
    if settings.ica:
        ica = components.fit_components(runs, _groups(runs[0]), settings, workspace, notices)
    if ica:
        found = components.with_ica_averages(found, ica.subtraction)
    if ica and "eye" in settings.ica:
        components.warn_of_eyes_left(found, ica, notices)
    results = summarise(found, sources, tuple(notices))
    results = [replace(result, concerns=notices.concerns) for result in results]
    if ica:
        pairs = zip(results, runs, strict=True)
        results = [components.with_ica(own, ica, run.epochs.info["bads"]) for own, run in pairs]
    for run, source, result in zip(runs, sources, results, strict=True):
        for subtraction in result.subtractions.values():
            subtraction.from_epochs(source, workspace.n_jobs)
            if run.detection is not run.epochs:
                subtraction.from_epochs(replace(source, epochs=run.detection), workspace.n_jobs)
    return results


def _ready(run: Loaded, result: Subtracted) -> Loaded:
    """The run without its sketch, and without the common mode that ``--eeg-reference`` removes."""
    common = run.common_mode
    if common is not None:
        still_holds = None if "eeg" in result.subtractions else common
        common = reference.remove_common_mode(run, run.roles, still_holds)
    return replace(run, sketch=None, common_mode=common)


def _trial_eyes(run: Loaded, result: Subtracted) -> TrialEyes:
    """What the eyes did in the trials that are not dropped for them."""
    stays = ~np.isin(np.arange(len(run.epochs)), list(result.to_drop))
    return TrialEyes(
        np.array([trial.event.condition for trial in run.plan.cut])[stays],
        (np.zeros(len(stays), bool) if result.blinks is None else result.blinks)[stays],
        {axis: gaze[stays] for axis, gaze in result.gaze.items() if run.plan.is_averaged},
        result.removed_from_all,
        run.plan.is_averaged,
    )


def subtract(
    runs: Mapping[str, Loaded], settings: Settings, workspace: Workspace, fail: Fail
) -> tuple[dict[str, Loaded], dict[str, Subtracted]]:
    """The runs that do not ``fail``, changed in place, and what was found in each."""
    results: dict[str, Subtracted] = {}
    for labels in _alike(runs, settings):
        try:
            found = _subtract_from([runs[label] for label in labels], settings, workspace)
            results |= zip(labels, found, strict=True)
        except Exception as error:  # some samples may have changed, so there is no second try
            for label in labels:
                fail(label, error)
    # The conditions come in only here, once every sample is settled, and only for warnings.
    seen = [_trial_eyes(runs[label], result) for label, result in results.items() if result.eyes]
    shared = eye_notices(seen, asked=settings.eye_artifacts != "keep" or "eye" in settings.ica)
    for label, result in results.items():
        results[label] = replace(
            result, notices=(*result.notices, *shared), concerns=result.concerns + shared.concerns
        )
    done = [label for label in runs if label in results]
    return {label: _ready(runs[label], results[label]) for label in done}, results
