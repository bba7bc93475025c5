"""The Python API's functions for the eyes."""

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools
from ..core.subtraction.sketch import RunSketch, bin_width
from ..notices import Notices
from . import arguments
from .eyes_and_heart import SCALP_TYPES, Findings, study
from .groups import Source, by_type
from .subtraction import picks_of


def _study(epochs: mne.BaseEpochs, notices: Notices, *, remove: bool) -> Findings:
    """Each epoch is a stretch of its own. Only what the caller should act on is passed on."""
    if not (groups := by_type(epochs.info, epochs.ch_names, SCALP_TYPES)):
        raise ValueError("epochs must have a good EEG or MEG channel.")
    width, source, own = bin_width(epochs.info["sfreq"]), Source(epochs), Notices()
    sketch = RunSketch.of_trials(
        private_mne.samples(epochs), width, lambda shape: np.empty(shape, np.float32)
    )
    sketch.values[picks_of(source, epochs.info["bads"])] = np.nan
    found = study([source], [sketch], groups, own, eyes=remove, heart=False)
    notices.merge(notice for notice in own if notice.level == "warning")
    return found


def find_blinks(epochs: mne.BaseEpochs) -> Bools:
    """Whether each trial has a blink, or a vertical eye movement as large.

    It warns, and finds none, if the channels cannot show the eyes.
    """
    epochs = arguments.loaded(epochs)
    with arguments.api_call() as notices:
        found = _study(epochs, notices, remove=False)
        if found.eyes and found.signal:
            return found.eyes.has_blink(found.signal.trials)
        notices.warn(
            "eyes",
            "The channels cannot show the eyes. That needs an EOG channel, or one cap with "
            "positions and two sensors near the eyes; and epochs that are no shorter than a blink.",
        )
    return np.zeros(len(epochs), bool)


def remove_eye_artifacts(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """A copy with blinks and eye movements subtracted from the EEG and MEG.

    They are learned from these epochs, with the help of any EOG channels. Call it before
    ``AutoReject``. It warns of a channel type that it leaves unchanged. Each removed field
    lowers the rank by one, less one for each EOG channel that helps.
    """
    corrected = arguments.loaded(epochs).copy()
    with arguments.api_call() as notices:
        for own in _study(corrected, notices, remove=True).by_type.values():
            if own.subtraction:
                own.subtraction.from_epochs(Source(corrected))
    return corrected
