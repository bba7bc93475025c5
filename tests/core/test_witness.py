"""The choice of sensors in which the eyes are looked for."""

import mne
import numpy as np

from bids_autoreject.core.subtraction.witness import Sensors, _telling


def test_rounding_does_not_choose_between_left_and_right():
    montage = mne.channels.make_standard_montage("biosemi64")
    places = np.array(list(montage.get_positions()["ch_pos"].values()))
    noise = np.random.default_rng(0).normal(0, 1e-15, (10, *places.shape))
    chosen = {tuple(_telling(Sensors("eeg", np.arange(64), places + own))) for own in noise}
    assert len(chosen) == 1
