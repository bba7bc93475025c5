"""Which channels the Python API examines."""

import copy
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..notices import Notices, listing
from . import geometry
from .groups import CLEANED_TYPES, FNIRS_TYPES, Group, by_type, find_groups

API_TYPES = (*CLEANED_TYPES, *FNIRS_TYPES)
_ELECTRODES = ("eeg", "ecog", "seeg", "dbs")


def picked_names(info: mne.Info, picks: Any) -> list[str]:
    """The channels that MNE selects for ``picks``: indices, names, types or a slice."""
    holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return list(holder.pick(picks, verbose="error").ch_names)


def unmarked(epochs: mne.BaseEpochs, names: Collection[str]) -> mne.BaseEpochs:
    """The same samples under a header in which these channels are not marked bad."""
    if not names:
        return epochs
    view = copy.copy(epochs)
    view.info = epochs.info.copy()
    view.info["bads"] = [name for name in epochs.info["bads"] if name not in names]
    return view


def _zero_references(epochs: mne.BaseEpochs, among: Collection[str]) -> list[str]:
    """The one electrode of a type that is zero throughout. Several such are taken for dead."""
    info, samples, found = epochs.info, private_mne.samples(epochs), []
    for group in by_type(info, set(among) - set(info["bads"]), _ELECTRODES):
        picks = group.picks(info)
        zero = [
            pick for pick in picks[~samples[0, picks].any(axis=1)] if not samples[:, pick].any()
        ]
        # Without a position it would not be interpolated, and MNE's word on a reference decides.
        if len(zero) == 1 and (
            info["custom_ref_applied"] or geometry.placed(info, picks)[picks == zero[0]].item()
        ):
            found.append(info.ch_names[zero[0]])
    return found


@dataclass(frozen=True)
class Picked:
    """What ``picks`` comes to for some epochs."""

    groups: list[Group]
    included: list[str]
    """Marked bad, but examined because they were picked by index."""
    references: list[str]
    """Zero by right, and left alone."""


def pick(epochs: mne.BaseEpochs, picks: Any, notices: Notices, *, repair: bool = True) -> Picked:
    """Sort the picked channels; without ``repair``, positions do not matter."""
    names = epochs.ch_names if picks is None else picked_names(epochs.info, picks)
    by_index = isinstance(picks, slice) or np.asarray(picks).dtype.kind in "iu"
    included = [name for name in names if by_index and name in epochs.info["bads"]]
    epochs = unmarked(epochs, included)
    if references := _zero_references(epochs, names):
        notices.add(
            "reference",
            f"{listing(references)} is zero throughout, so it is taken for the reference and left "
            "alone. If it is dead, mark it bad.",
        )
    info, names = epochs.info, [name for name in names if name not in references]
    if repair:
        groups = find_groups(info, notices, names, API_TYPES)[0]
    else:
        groups = by_type(info, names, API_TYPES)
    if not groups:
        raise ValueError(f"picks must include a good channel of type {listing(API_TYPES)}.")
    return Picked(groups, included, references)


def require_fitted_channels(info: mne.Info, group: Group) -> None:
    """Raise unless these epochs have the channels that were fitted, as they were."""
    if missing := sorted(set(group.names) - set(info.ch_names)):
        raise ValueError(f"epochs must have the fitted channels, but lacks {listing(missing)}.")
    if group.repairable and not geometry.placed(info, group.picks(info)).all():
        raise ValueError("epochs must have sensor positions, as in fit. Set the montage.")
