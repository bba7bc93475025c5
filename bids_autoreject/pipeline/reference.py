"""``--eeg-reference``: decide on what the new reference leaves, and apply it after repair.

Noise that all electrodes share will not be in the output, so it must cost no trial. It is taken out
before the decisions. Whatever is subtracted from every channel cancels in the final reference.
"""

import numpy as np

from .. import private_mne
from ..cleaning.groups import Group, holds_several_caps
from ..core.arrays import Floats
from ..core.common_mode import common_mode
from ..dataset.plan import RunPlan
from ..dataset.sensors.channels import match_names
from ..errors import AppError
from ..notices import listing
from ..quality.measures import RunResult


def _eeg_names(plan: RunPlan) -> list[str]:
    pairs = zip(plan.info.ch_names, plan.info.get_channel_types(), strict=True)
    return [name for name, kind in pairs if kind == "eeg"]


def _not_good(wrong: list[str], eeg: list[str]) -> AppError:
    return AppError(
        f"--eeg-reference {listing(wrong)} is not a good EEG channel. Give average, or some "
        f"of {listing(eeg)}."
    )


def reference_electrodes(plan: RunPlan, asked: tuple[str, ...]) -> list[str]:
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


def outside_electrodes(result: RunResult, asked: tuple[str, ...]) -> Group | None:
    """The reference electrodes that no group examines, as for want of a position."""
    examined = {name for group in result.groups for name in group.names} | set(result.marked)
    names = sorted(set(reference_electrodes(result.plan, asked)) - examined)
    return Group("eeg", tuple(names), repairable=False) if names else None


def remove_common_mode(result: RunResult) -> Floats | None:
    """Subtract it from every good EEG channel, in place; return it, (trials, times)."""
    run, names = result.run, np.array(result.names)
    cap = next((group for group in result.groups if group.kind == "eeg"), None)
    if cap is None:
        return None
    good = ~np.isin(names, result.marked)
    usable = np.isin(names, cap.names) & good & ~run.flat & ~run.non_finite
    shifted = np.isin(names, _eeg_names(result.plan)) & good
    for epochs in [run.detection] * (run.detection is not run.epochs) + [run.epochs]:
        samples = private_mne.samples(epochs)
        common = np.array([common_mode(*pair) for pair in zip(samples, usable, strict=True)])
        for trial, signal in zip(samples, common, strict=True):
            trial[shifted] -= signal
    return common


def apply_reference(result: RunResult, asked: tuple[str, ...], common: Floats | None) -> None:
    """Re-reference the repaired epochs in place."""
    epochs, eeg = result.epochs, _eeg_names(result.plan)
    if not eeg:
        message = "--eeg-reference was not applied: there is no EEG channel."
        result.plan.notices.add("reference", message)
        return
    bads = epochs.info["bads"]
    names = reference_electrodes(result.plan, asked)
    if wrong := [name for name in names if name in bads]:
        raise _not_good(wrong, eeg)
    if common is not None:
        # MNE leaves a bad channel on the recorded reference, so those found since go back to it.
        for name in set(result.set_aside) & set(eeg) - set(result.marked):
            private_mne.samples(epochs)[:, result.names.index(name)] += common
    average = [name for name in eeg if name not in (*bads, *result.unplaced)]
    epochs.set_eeg_reference(names or average, ch_type="eeg")
