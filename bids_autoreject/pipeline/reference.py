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
from ..dataset.sensors.references import Reference
from ..dataset.sensors.templates import are_bipolar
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
    """The stored channels that the option names; raises if it cannot apply.

    There are none for the average, and none for the recorded reference if the file lacks it.
    """
    eeg = _eeg_names(plan)
    if asked and eeg and holds_several_caps(plan.info, eeg):
        raise AppError(
            f"{plan.recording.path} holds several caps, and one reference would mix these people's "
            "signals. Leave out --eeg-reference, or type all but one cap MISC in channels.tsv."
        )
    recorded = Reference.described(plan.sidecar.get("EEGReference"))
    if asked and eeg and (are_bipolar(eeg) or recorded.words == "bipolar"):
        raise AppError(
            f"{plan.recording.path} holds bipolar channels, which have no common reference to "
            "change. Leave out --eeg-reference."
        )
    if not eeg or is_average(asked):
        return []
    rows = match_names(asked, eeg)
    if (lacking := [name for name in asked if name not in rows]) and not recorded.is_made_of(
        lacking
    ):
        hint = " If it is the recorded reference, which is not stored, name it in EEGReference."
        raise AppError(f"{_not_good(lacking, eeg)}{hint}")
    return [eeg[row] for row in rows.values()]


def is_average(asked: tuple[str, ...]) -> bool:
    """Whether the option asks for the average, and names no electrode."""
    return [name.lower() for name in asked] == ["average"]


def rereference(
    holder: mne.BaseEpochs | mne.io.BaseRaw,
    asked: tuple[str, ...],
    sources: list[str],
    recorded: Floats | None = None,
) -> None:
    """Subtract the mean of the ``asked`` electrodes from the good EEG, in place.

    ``sources`` are the stored ones. Any others are the recorded reference, which is zero unless
    its signal (trials, times) is given as ``recorded``.
    """
    with private_mne.without_samples(holder) as samples:
        holder.set_eeg_reference(sources, ch_type="eeg")
    rows = [holder.ch_names.index(name) for name in sources]
    n_absent = 0 if is_average(asked) else len(set(asked)) - len(sources)
    targets = mne.pick_types(holder.info, eeg=True)
    for index, trial in enumerate(samples if samples.ndim == 3 else [samples]):
        total = trial[rows].sum(axis=0)
        if n_absent and recorded is not None:
            total += n_absent * recorded[index]
        trial[targets] -= total / (len(rows) + n_absent)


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
    recorded = None if common is None else -common
    rereference(run.epochs, asked, average if is_average(asked) else names, recorded)
    return ()
