"""A real response that lies in power, and not in the average, survives the cleaning."""

import mne
import numpy as np
import pytest

from ..helpers import cli

WHOLE_TRIALS = ("--tmin", "0", "--tmax", "5")


def power_at_the_flicker(root):
    """(runs, frequencies), each from the trials that flickered at it."""
    powers = []
    for path in sorted(root.glob("sub-*/eeg/*_epo.fif")):
        epochs = mne.read_epochs(path)
        spectra = [
            epochs[f"{hz}Hz"].compute_psd("welch", hz - 0.1, hz + 0.1, n_fft=1024)
            for hz in (13, 17, 21)
        ]
        powers.append([spectrum.get_data().mean() for spectrum in spectra])
    return np.array(powers)


def test_the_recommended_cleaning_keeps_steady_state_peaks(data, tmp_path):
    powers = []
    for options in (("--mark-only",), ("--method", "refined", "--eye-artifacts", "remove")):
        out = tmp_path / str(len(powers))
        assert cli(data / "ssvep-exo", out, "participant", *WHOLE_TRIALS, *options)[0] == 0
        powers.append(power_at_the_flicker(out))
    before, after = powers
    assert before.shape == (8, 3)
    assert after == pytest.approx(before, rel=0.06, abs=0)
