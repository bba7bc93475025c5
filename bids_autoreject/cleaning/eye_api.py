"""The Python API's functions for the eyes."""

from collections.abc import Iterator

import mne
import numpy as np

from ..core.arrays import Bools
from ..notices import Notices
from . import arguments
from .eyes import EYE_TYPES, Eyes, Undecidable, study_eyes, subtract_eyes
from .groups import Source, by_type


def _by_type(
    epochs: mne.BaseEpochs, notices: Notices, *, correct: bool
) -> Iterator[tuple[str, Eyes]]:
    groups = by_type(epochs.info, epochs.ch_names, EYE_TYPES)
    if not groups:
        raise ValueError("epochs must have a good EEG or MEG channel.")
    for group in groups:
        try:
            yield group.kind, study_eyes([Source(epochs)], group.names, group.kind, correct=correct)
        except Undecidable as why:
            notices.add("eyes", f"The {group.kind} channels cannot show the eyes, because {why}.")


def find_blinks(epochs: mne.BaseEpochs) -> Bools:
    """Whether each trial has a blink, or a vertical eye movement as large.

    It warns, and finds none, if the channels cannot show the eyes.
    """
    epochs = arguments.loaded(epochs)
    found = np.zeros(len(epochs), bool)
    with arguments.api_call() as notices:
        for _, eyes in _by_type(epochs, notices, correct=False):
            found |= eyes.blinks[0]
    return found


def remove_eye_artifacts(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """A copy with blinks and eye movements subtracted from the EEG and MEG.

    They are learned from these epochs, with the help of any EOG channels. Call it before
    ``AutoReject``. It warns of a channel type that it leaves unchanged.
    """
    corrected = arguments.loaded(epochs).copy()
    with arguments.api_call() as notices:
        for kind, eyes in _by_type(corrected, notices, correct=True):
            subtract_eyes(eyes, Source(corrected))
            if eyes.correction is None:
                notices.add(
                    "eyes", f"The {kind} channels show no eye artifacts, and are unchanged."
                )
    return corrected
