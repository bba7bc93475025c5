"""Electrodes that share too much, as gel or sweat has joined them, or that share nothing."""

from collections.abc import Sequence

import mne
import numpy as np

from .. import private_mne, shortcuts
from ..core import native
from ..core.arrays import Bools
from ..core.rows import Rows
from ..core.signal.bridging import CUTOFF, electrical_distances

_MOST_TRIALS, _MOST_SAMPLES = 40, 1000
# Below this electrical distance, in µV², two channels are copies.
_COPIES = 0.01
# A pair's distance as a share of that to their other neighbours: suspect, and beyond doubt.
_SUSPECT_SHARE, _CERTAIN_SHARE = 0.1, 0.01
_LEAST_VARIANCE = 1
_FEWEST_TO_COMPARE, _SAMPLES_COMPARED = 8, 4000
_LEAST_SHARED = 0.25
"""The correlation that a usual electrode has with its most alike, at the very least."""


def bridged_pairs(epochs: mne.BaseEpochs, names: Sequence[str], broken: Bools) -> list[list[str]]:
    """The bridged pairs among the EEG channels ``names``.

    ``broken`` marks flat and non-finite cells.

    The rule of MNE's ``compute_bridged_electrodes`` decides where there is doubt. It is asked only
    about the channels that have a close partner, which most recordings lack.
    Its search for a gap among the distances fails on exact copies, which need no such search.
    """
    picks = np.array([epochs.ch_names.index(name) for name in names], int)
    picks = picks[broken[:, picks].mean(axis=0) < 0.1]  # two dead channels are alike too
    whole = np.flatnonzero(~broken[:, picks].any(axis=1))
    if len(picks) < 2 or len(whole) < 2:
        return []
    rows = whole[:: -(-len(whole) // _MOST_TRIALS)]
    trials = private_mne.samples(epochs)[..., :_MOST_SAMPLES][np.ix_(rows, picks)]
    if not 1e12 * np.median(trials.var(axis=-1)) > _LEAST_VARIANCE:
        return []  # the unit is wrong, so the limits are too
    by_trial = electrical_distances(trials).reshape(len(rows), -1)
    distances = native.median(Rows.of(by_trial)).reshape(len(picks), -1)
    # Column 0 is the channel itself, and a bridge often joins three.
    neighbours = np.sort(distances, axis=1)[:, min(3, len(picks) - 1)]
    shares = distances / np.maximum(np.minimum.outer(neighbours, neighbours), _COPIES)
    is_close = np.triu(distances < CUTOFF, 1)
    bridged = is_close & ((shares < _CERTAIN_SHARE) | (distances < _COPIES))
    if (suspect := is_close & (shares < _SUSPECT_SHARE) & ~bridged).any():
        close = np.flatnonzero(is_close.any(axis=0) | is_close.any(axis=1))
        for first, second in shortcuts.bridged_electrodes(trials[:, close]):
            bridged[close[first], close[second]] |= suspect[close[first], close[second]]
    return [[epochs.ch_names[picks[index]] for index in pair] for pair in np.argwhere(bridged)]


def is_only_noise(epochs: mne.BaseEpochs, names: list[str]) -> bool:
    """Whether most electrodes share nothing with any other. Those on a head always do."""
    if len(names) < _FEWEST_TO_COMPARE:
        return False
    samples = private_mne.samples(epochs)
    step = 1 + len(samples) * samples.shape[2] // _SAMPLES_COMPARED
    picks = [epochs.ch_names.index(name) for name in names]
    trials = np.nan_to_num(samples[::step, :, :_SAMPLES_COMPARED][:, picks], posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        signal = np.hstack(list(trials - trials.mean(axis=2, keepdims=True)))
        likeness = np.abs(np.corrcoef(signal[signal.std(axis=1) > 0]))
    if likeness.ndim < 2 or len(likeness) < _FEWEST_TO_COMPARE:
        return False
    np.fill_diagonal(likeness, 0)
    return bool(np.median(likeness.max(axis=1)) < _LEAST_SHARED)
