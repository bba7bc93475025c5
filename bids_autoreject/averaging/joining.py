"""What it takes to treat the saved epochs of several runs as one set."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np

from .. import private_mne
from ..cleaning.groups import CLEANED_TYPES
from ..dataset.sensors.channels import find_channels
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError
from ..notices import Notices, listing
from ..pipeline.loading_steps import PROJECTORS
from ..results.runs import Finished
from .agreement import CHANNELS, Difference, Traits, differences, typed_channels
from .averages import DOUBT

# A point in the middle of the brain and four near its surface, in metres from between the ears.
_BRAIN = np.array([[0, 0, 4], [7, 0, 4], [-7, 0, 4], [0, 7, 4], [0, -7, 4]]) / 100
_STILL_MILLIMETRES = 5


def averaged_channels(info: mne.Info) -> mne.Info:
    """The header of those that ``Epochs.average`` keeps."""
    kinds = dict.fromkeys(("meg", "ref_meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"), True)
    return mne.pick_info(info, mne.pick_types(info, exclude=[], **kinds))


def joint_traits(runs: Sequence[Finished], info: mne.Info, notices: Notices) -> Traits:
    """The traits of runs that are joined under one header.

    One run may say more of their reference.
    """
    each = {run.label: Traits.of(run, info) for run in runs if run.epochs_path}
    _require_agreement(each, notices)
    return max(
        each.values(), key=lambda traits: (traits.reference.is_clear, bool(traits.reference.sites))
    )


def _require_agreement(runs: Mapping[str, Traits], notices: Notices) -> None:
    """Other channels and projectors are no obstacle: the joint header drops them, and warns."""
    kinds: dict[str, Traits] = {}
    for name, traits in runs.items():
        found = {
            label: [d for d in differences(traits, other) if d.what not in (CHANNELS, PROJECTORS)]
            for label, other in kinds.items()
        }
        if all(found.values()):
            kinds[name] = traits
            for label, unlike in found.items():
                for difference in unlike:
                    _object(difference, label, name, notices)


def _object(difference: Difference, first: str, second: str, notices: Notices) -> None:
    how = (
        f"differ in {difference.what}: {difference.usual} in {first}, and {difference.found} in "
        f"{second}. {difference.fix}"
    )
    if difference.is_certain:
        raise AppError(f"The runs cannot be joined, as they {how} Or choose runs (--run-id).")
    notices.concern(DOUBT, f"The runs are joined, though they {how}")


def picks_for(joint: mne.Info, run_info: mne.Info) -> list[int]:
    """The index in a run of each channel of the joint header, however the run spells the name."""
    found = find_channels(run_info, joint.ch_names)
    return [found[name] for name in joint.ch_names]


def _common_channels(infos: list[mne.Info], notices: Notices) -> mne.Info:
    each = list(map(typed_channels, infos))
    common = set.intersection(*map(set, each))
    if not any(kind in CLEANED_TYPES for _, kind in common):
        raise AppError("The runs cannot be joined, as they share no M/EEG channel. Choose fewer.")
    lost = {
        info.ch_names[index]
        for info, channels in zip(infos, each, strict=True)
        for channel, index in channels.items()
        if channel not in common
    }
    if lost:
        notices.warn(
            "channels-differ", f"Left out, as not every run has them: {listing(sorted(lost))}."
        )
    return mne.pick_info(
        infos[0], [index for channel, index in each[0].items() if channel in common]
    )


def _head_movement(infos: list[mne.Info]) -> float:
    """The furthest, in millimetres, that a part of the brain lies from where it first was."""
    known = [info["dev_head_t"]["trans"] for info in infos if info["dev_head_t"]]
    places = np.array([mne.transforms.apply_trans(np.linalg.inv(t), _BRAIN) for t in known])
    return 1000 * float(np.linalg.norm(places - places[:1], axis=-1).max()) if known else 0


def joint_header(saved: Sequence[SavedEpochs], notices: Notices) -> mne.Info:
    """The first run's header, less what others do not share. Raises if they cannot be joined."""
    infos = [saved_run.info for saved_run in saved]
    averaged = {key: averaged_channels(info) for key, info in {id(i): i for i in infos}.items()}
    traits = {
        saved_run.run.label: Traits.of(saved_run.run, averaged[id(saved_run.info)])
        for saved_run in saved
    }
    _require_agreement(traits, notices)
    info = _common_channels(infos, notices)
    is_bad = np.array(
        [np.isin(header.ch_names, header["bads"])[picks_for(info, header)] for header in infos]
    )
    info["bads"] = np.compress(is_bad.any(axis=0), info.ch_names).tolist()
    if partly := np.compress(is_bad.any(axis=0) & ~is_bad.all(axis=0), info.ch_names).tolist():
        notices.warn(
            "bads-differ",
            f"Marked bad throughout, though only some runs have them so: {listing(partly)}. "
            "--interpolate-marked would keep such channels.",
        )
    shared = [one for one in info["projs"] if all(one in header["projs"] for header in infos)]
    if any(len(header["projs"]) != len(shared) for header in infos):
        private_mne.update_info(info, projs=shared)
        notices.warn(
            "projectors-differ",
            "Each run's projectors are applied, but the header keeps only those that all share. "
            "For source estimates, take the runs one by one.",
        )
    if {"mag", "grad"} & set(info.get_channel_types()) and (moved := _head_movement(infos)) > 0:
        notices.add(
            "head-position",
            f"The head moved up to {moved:.1f} mm between runs. The sensors are taken as recorded, "
            "under the first run's head position; SSS with one destination would align them.",
            "warning" if moved > _STILL_MILLIMETRES else "info",
        )
    if saved[0].run.options.mark_only:
        notices.warn("mark-only", "With --mark-only, no trial was repaired and none was dropped.")
    return info
