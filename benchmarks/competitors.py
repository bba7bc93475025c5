"""Every method of the comparison, as a function from epochs to cleaned epochs.

The others run from their published packages, with the parameters of the paper's Table 1.
"""

from collections.abc import Callable

import autoreject
import meegkit.sns
import mne
import mne_faster
import numpy as np

from bids_autoreject import AutoReject, get_rejection_threshold

PEER = "autoreject package"


def _by_type(epochs: mne.BaseEpochs) -> list[np.ndarray]:
    types = np.array(epochs.get_channel_types())
    return [np.flatnonzero(types == kind) for kind in np.unique(types)]


def _sns(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    def suppress(data: np.ndarray) -> np.ndarray:
        scale, offset = data.std(), data.mean(axis=(0, 2), keepdims=True)
        return meegkit.sns.sns((data - offset).T / scale, n_neighbors=8)[0].T * scale + offset

    cleaned = epochs.copy()
    for picks in _by_type(epochs):
        cleaned.apply_function(suppress, picks, channel_wise=False)
    return cleaned.apply_baseline()


def _interpolated(epochs: mne.BaseEpochs, bads: list[str]) -> mne.BaseEpochs:
    cleaned = epochs.copy()
    cleaned.info["bads"] = bads
    return cleaned.interpolate_bads() if bads else cleaned


def _faster(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    picks = np.arange(len(epochs.ch_names))
    return _interpolated(epochs, mne_faster.find_bad_channels(epochs, picks=picks, thres=3))


def _ransac(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    options = {"n_resample": 50, "min_channels": 0.25, "min_corr": 0.75, "unbroken_time": 0.4}
    fits = [
        autoreject.Ransac(picks=picks, verbose=False, **options).fit(epochs)
        for picks in _by_type(epochs)
    ]
    bads = [name for fit in fits for name in fit.bad_chs_]
    return _interpolated(epochs, bads if len(bads) < len(epochs.ch_names) - 3 else [])


METHODS: dict[str, Callable[[mne.BaseEpochs], mne.BaseEpochs]] = {
    "no rejection": lambda epochs: epochs,
    "SNS": _sns,
    "FASTER": _faster,
    "RANSAC": _ransac,
    PEER: lambda epochs: autoreject.AutoReject(random_state=0, verbose=False).fit_transform(epochs),
    "global": lambda epochs: epochs.copy().drop_bad(
        get_rejection_threshold(epochs, cv=10, verbose=False)
    ),
    "local": lambda epochs: AutoReject(verbose=False).fit_transform(epochs),
    "refined": lambda epochs: AutoReject(verbose=False, refine=True).fit_transform(epochs),
}
