"""The part of the stage subtract that ``--ica`` adds: fit it, and say what it took and left."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cleaning import geometry
from ..cleaning.eyes_and_heart import BLINKS_STAY, Findings
from ..cleaning.groups import Group, holds_several_caps
from ..cleaning.ica import LABELS, Decomposition, NoIcaError, decompose, require_electrodes
from ..cleaning.subtraction import Subtraction
from ..core.subtraction.learning import BLINK, HORIZONTAL
from ..dataset.ica_windows import read_windows
from ..dataset.workspace import Workspace
from ..notices import Notices, counted, in_prose
from ..options.settings import Settings
from ..quality.subtracted import Subtracted
from ..results.parts import IcaComponent, IcaRecord
from .load import Loaded

_MOST_LEFT = 0.3
_EYE_EVENTS = {BLINK: ("blink", 0.0), HORIZONTAL: ("look to the side", 0.06)}
"""What each is called, and the seconds after it at which it is at its full size."""


def _decompose(
    runs: Sequence[Loaded], groups: Sequence[Group], settings: Settings, workspace: Workspace
) -> Decomposition:
    info = runs[0].epochs.info
    eeg = {name for group in groups if group.kind == "eeg" for name in group.names}
    # In the epochs' order, which MNE takes for granted when it applies the saved ICA.
    if not (names := [name for name in info.ch_names if name in eeg]):
        raise NoIcaError(
            "ICLabel knows only EEG. For MEG, use --eye-artifacts and --heart-artifacts"
        )
    if holds_several_caps(info, names):
        raise NoIcaError("the EEG is that of several caps. Type all but one MISC in channels.tsv")
    picks = np.array([info.ch_names.index(name) for name in names])
    is_placed = geometry.placed(info, picks)[:, None]
    require_electrodes(positions := np.where(is_placed, geometry.locations(info, picks), np.nan))
    windows, sfreq = read_windows([run.plan for run in runs], names, settings, workspace)
    return decompose(windows, sfreq, names, positions, settings.ica, settings.random_seed)


def fit_components(
    runs: Sequence[Loaded],
    groups: Sequence[Group],
    settings: Settings,
    workspace: Workspace,
    notices: Notices,
) -> Decomposition | None:
    """The ICA of runs that are fitted together, or None with a warning of why there is none."""
    try:
        found = _decompose(runs, groups, settings, workspace)
    except NoIcaError as error:
        message = f"ICA was left out, because {error}."
        if "eye" in settings.ica and any(g.kind in ("eeg", *geometry.MEG_TYPES) for g in groups):
            notices.concern(BLINKS_STAY, message)
        else:
            notices.warn("ica", message)
        return None
    removed = found.subtraction.kinds if found.subtraction else ()
    counts = in_prose(f"{removed.count(label)} {label}" for label in dict.fromkeys(settings.ica))
    notices.add(
        "ica", f"ICA removed, of {counted(found.ica.n_components_, 'component')}: {counts}."
    )
    if not found.has_converged:
        notices.warn("ica", "ICA did not converge. Look at the removed components in the report.")
    if any(group.kind in geometry.MEG_TYPES for group in groups):
        notices.warn("ica", "ICA leaves the MEG as it is, as ICLabel knows only EEG.")
    return found


def with_ica_averages(found: Findings, subtraction: Subtraction | None) -> Findings:
    """The findings with what ICA leaves of the average blink, look and heartbeat."""
    if not (subtraction and (eeg := found.by_type.get("eeg"))):
        return found
    subtraction = subtraction.without(set(subtraction.names) - set(eeg.names))
    rows, averages = [eeg.names.index(name) for name in subtraction.names], {}
    for kind, average in eeg.averages.items():
        after = (average.before if average.after is None else average.after).copy()
        after[rows] = subtraction.matrix_at(0) @ after[rows]
        averages[kind] = replace(average, after=after)
    return replace(found, by_type={**found.by_type, "eeg": replace(eeg, averages=averages)})


def warn_of_eyes_left(found: Findings, ica: Decomposition, notices: Notices) -> None:
    """Warn where ``--ica eye`` leaves much of the average blink or look, or may do so unseen."""
    averages = found.by_type["eeg"].averages if "eeg" in found.by_type else {}
    fix = "Try --eye-artifacts auto in the place of --ica eye."
    for kind in [kind for kind in _EYE_EVENTS if kind in averages]:
        average, (name, seconds) = averages[kind], _EYE_EVENTS[kind]
        at = np.abs(average.times - seconds).argmin()
        before = average.before[:, at] - average.before[:, at].mean()
        after = (average.before if average.after is None else average.after)[:, at]
        if (left := abs(after @ before / (before @ before))) > _MOST_LEFT:
            tell = notices.concern if kind == BLINK else notices.warn
            tell(BLINKS_STAY, f"ICA leaves {left:.0%} of the average {name}. {fix}")
    has_removed_eyes = ica.subtraction and "eye" in ica.subtraction.kinds
    if not (has_removed_eyes or (found.eyes and found.eyes.knows_the_blinks)):
        notices.concern(BLINKS_STAY, "ICA found no eyes, and blinks could not be looked for.")


def with_ica(result: Subtracted, found: Decomposition, bads: Sequence[str]) -> Subtracted:
    """A run's findings with the ICA of its pool, which is subtracted after the eyes and heart."""
    removed = [
        IcaComponent(index, LABELS[own.argmax()], round(float(own.max()), 3))
        for index, own in zip(
            found.ica.exclude, found.probabilities[found.ica.exclude], strict=True
        )
    ]
    record = IcaRecord(found.ica.n_components_, round(found.seconds, 1), removed, len(removed))
    result = replace(result, ica=record, decomposition=found.ica)
    if not found.subtraction:
        return result
    own, first = found.subtraction.without(bads), result.subtractions.get("eeg")
    arrays = {
        "eeg/ica_names": np.array(found.subtraction.names),
        "eeg/ica_fields": found.subtraction.filter.fields.astype(np.float32),
    }
    return replace(
        result,
        subtractions={**result.subtractions, "eeg": first.followed_by(own) if first else own},
        arrays=result.arrays | arrays,
    )
