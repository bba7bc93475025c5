"""``--eeg-reference``: decide on what the new reference leaves, and apply it after repair.

Noise that all electrodes share will not be in the output, so it must cost no trial. It is taken out
before the decisions. Whatever is subtracted from every channel cancels in the final reference.
"""

import mne
import numpy as np

from .. import private_mne
from ..cleaning.decisions import Roles, RunDecisions
from ..cleaning.groups import Group, holds_several_caps
from ..core.arrays import Bools, Floats
from ..dataset.cutting import LoadedRun
from ..dataset.plan import RunPlan
from ..dataset.sensors.channels import match_names
from ..errors import AppError
from ..notices import Notice, listing
from ..options.settings import Settings


def common_mode(trial: Floats, usable: Bools) -> Floats:
    """The mean (T,) of the middle half of a trial's ``usable`` channels (Q, T), at each sample.

    A plain mean would carry one channel's artifact into all the others.
    """
    ordered = np.sort(trial[usable], axis=0)
    if len(ordered) < 2:
        return np.zeros(trial.shape[-1])
    trimmed = len(ordered) // 4
    return np.asarray(ordered[trimmed : len(ordered) - trimmed].mean(axis=0))


def _eeg_names(plan: RunPlan) -> list[str]:
    pairs = zip(plan.info.ch_names, plan.info.get_channel_types(), strict=True)
    return [name for name, kind in pairs if kind == "eeg"]


def _not_good(wrong: list[str], eeg: list[str]) -> AppError:
    return AppError(
        f"--eeg-reference {listing(wrong)} is not a good EEG channel. Give average, or some "
        f"of {listing(eeg)}."
    )


def named_electrodes(plan: RunPlan, asked: tuple[str, ...]) -> list[str]:
    """The channels that the option names (none for the average); raises if it cannot apply."""
    eeg = _eeg_names(plan)
    if asked and eeg and holds_several_caps(plan.info, eeg):
        raise AppError(
            f"{plan.recording.path} holds several caps, and one reference would mix these people's "
            "signals. Leave out --eeg-reference, or type all but one cap MISC in channels.tsv."
        )
    if not eeg or [name.lower() for name in asked] == ["average"]:
        return []
    rows = match_names(asked, eeg)
    if wrong := [name for name in asked if name not in rows]:
        raise _not_good(wrong, eeg)
    return [eeg[rows[name]] for name in asked]


def check_reference(plan: RunPlan, settings: Settings) -> None:
    """Raise if the header shows that the reference cannot be applied."""
    marked = [
        name for name in named_electrodes(plan, settings.eeg_reference) if name in plan.info["bads"]
    ]
    if marked and not settings.interpolate_marked:
        raise _not_good(marked, _eeg_names(plan))


def outside_electrodes(plan: RunPlan, roles: Roles, asked: tuple[str, ...]) -> Group | None:
    """The reference electrodes that no group examines, as for want of a position."""
    examined = {name for group in roles.groups for name in group.names} | set(roles.marked)
    names = sorted(set(named_electrodes(plan, asked)) - examined)
    return Group("eeg", tuple(names), repairable=False) if names else None


def _usable(run: LoadedRun, roles: Roles) -> Bools | None:
    """The cells (trials, channels) that the common mode is taken from; None without EEG."""
    cap = next((group for group in roles.groups if group.kind == "eeg"), None)
    if cap is None:
        return None
    good = np.isin(roles.names, cap.names) & ~np.isin(roles.names, roles.marked)
    return np.asarray(good & ~run.flat & ~run.non_finite)


def shifted_channels(run: LoadedRun, roles: Roles) -> Bools:
    """The channels that the common mode is subtracted from: the good EEG."""
    return np.isin(roles.names, _eeg_names(run.plan)) & ~np.isin(roles.names, roles.marked)


def find_common_mode(run: LoadedRun, roles: Roles, epochs: mne.BaseEpochs) -> Floats | None:
    """The common mode (trials, times) of the run's epochs or their copy for detection."""
    if (usable := _usable(run, roles)) is None:
        return None
    pairs = zip(private_mne.samples(epochs), usable, strict=True)
    return np.array([common_mode(*pair) for pair in pairs])


def remove_common_mode(run: LoadedRun, roles: Roles, known: Floats | None) -> Floats | None:
    """Subtract it in place, and return it. ``known`` is that of the epochs, if it still holds."""
    shifted = shifted_channels(run, roles)
    for epochs in [run.detection] * (run.detection is not run.epochs) + [run.epochs]:
        is_known = epochs is run.epochs and known is not None
        if (common := known if is_known else find_common_mode(run, roles, epochs)) is None:
            return None
        for trial, signal in zip(private_mne.samples(epochs), common, strict=True):
            trial[shifted] -= signal
    return common


def apply_reference(
    run: LoadedRun, decisions: RunDecisions, asked: tuple[str, ...], common: Floats | None
) -> tuple[Notice, ...]:
    """Re-reference the repaired epochs in place."""
    eeg, roles, bads = _eeg_names(run.plan), decisions.roles, decisions.bad_channels
    if not eeg:
        return (Notice("reference", "--eeg-reference was not applied: there is no EEG channel."),)
    names = named_electrodes(run.plan, asked)
    if wrong := [name for name in names if name in bads]:
        raise _not_good(wrong, eeg)
    if common is not None:
        # MNE leaves a bad channel on the recorded reference, so those found since go back to it.
        for name in set(roles.set_aside) & set(eeg) - set(roles.marked):
            private_mne.samples(run.epochs)[:, roles.names.index(name)] += common
    average = [name for name in eeg if name not in (*bads, *roles.unplaced)]
    with private_mne.without_samples(run.epochs) as samples:
        run.epochs.set_eeg_reference(names or average, ch_type="eeg")
    sources, targets = (
        roles.columns(electrodes)
        for electrodes in (names or average, [n for n in eeg if n not in bads])
    )
    for trial in samples:
        trial[targets] -= trial[sources].mean(axis=0)
    return ()
