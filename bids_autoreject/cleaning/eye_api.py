"""The Python API's functions for the eyes."""

from dataclasses import replace

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools
from ..core.subtraction.sketch import RunSketch, bin_width
from ..notices import Notices
from . import arguments
from .eyes_and_heart import BLINKS_STAY, SCALP_TYPES, Findings, find_eyes_and_heart
from .groups import Source, by_type
from .subtraction import picks_of


def _find_eyes(epochs: mne.BaseEpochs, notices: Notices, *, remove: bool) -> Findings:
    """Each epoch is a stretch of its own. Only what the caller should act on is passed on."""
    if not (groups := by_type(epochs.info, epochs.ch_names, SCALP_TYPES)):
        raise ValueError("epochs must have a good EEG or MEG channel.")
    width, source, unheard = bin_width(epochs.info["sfreq"]), Source(epochs), Notices()
    sketch = RunSketch.of_trials(
        private_mne.samples(epochs), width, lambda shape: np.empty(shape, np.float32)
    )
    sketch.values[picks_of(source, epochs.info["bads"])] = np.nan
    found = find_eyes_and_heart([source], [sketch], groups, unheard, eyes=remove, heart=False)
    notices.merge(notice for notice in unheard if notice.level == "warning")
    if remove and found.eyes and found.eyes.knows_the_blinks and not found.eyes.blinks:
        # The caller has no report that would show that no blink was taken out.
        notices.merge(
            replace(notice, level="warning") for notice in unheard if notice.code == BLINKS_STAY
        )
    return found


def find_blinks(epochs: mne.BaseEpochs) -> Bools:
    """Find the trials with a blink, or with a vertical eye movement that is as large.

    If the channels cannot show the eyes, it warns and finds none.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials. They are not changed.

    Returns
    -------
    has_blink : ndarray of bool, shape (n_trials,)
        True for each such trial.

    Examples
    --------
    >>> from bids_autoreject import find_blinks
    >>> without_blinks = epochs[~find_blinks(epochs)]
    """
    epochs = arguments.loaded(epochs)
    with arguments.api_call() as notices:
        found = _find_eyes(epochs, notices, remove=False)
        if found.eyes and found.signal:
            return found.eyes.has_blink(found.signal.trials)
        notices.warn(
            "eyes",
            "The channels cannot show the eyes. That needs an EOG channel, or one cap with "
            "positions and two sensors near the eyes; and epochs that are no shorter than a blink.",
        )
    return np.zeros(len(epochs), bool)


def remove_eye_artifacts(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Subtract blinks and eye movements from the EEG and MEG. Call it before ``AutoReject``.

    Their fields are learned from these epochs, with the help of any EOG channels. Each removed
    field lowers the rank of the data by one, less one for each EOG channel that helps. It warns of
    a channel type that it leaves unchanged.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials. They are not changed.

    Returns
    -------
    corrected : mne.Epochs
        A corrected copy, with every trial.

    Examples
    --------
    >>> from bids_autoreject import AutoReject, remove_eye_artifacts
    >>> corrected = remove_eye_artifacts(epochs)
    >>> cleaned = AutoReject(verbose=False).fit_transform(corrected)
    """
    corrected = arguments.loaded(epochs).copy()
    with arguments.api_call() as notices:
        for of_type in _find_eyes(corrected, notices, remove=True).by_type.values():
            if of_type.subtraction:
                of_type.subtraction.from_epochs(Source(corrected))
    return corrected
