"""Large rhythms are no artifacts: real rest with closed eyes, and bursts that are planted."""

import numpy as np
import pytest
from scipy.signal import periodogram

from bids_autoreject import AutoReject, read_auto_reject

from ..helpers import Dataset, Output, make_epochs

UNCLEANED = "--mark-only", "--eye-artifacts", "keep"


def alpha(out):
    frequencies, power = periodogram(out.epochs.get_data(["O1", "O2"]), 125, "hann")
    return power[..., (frequencies >= 8) & (frequencies <= 13)].mean()


@pytest.mark.parametrize("person", ["04", "15"])
def test_the_preset_keeps_alpha_and_local_says_that_it_does_not(data, tmp_path, person):
    ds = Dataset(tmp_path)
    ds.root = data / "rest-19"

    def clean(*options):
        ds.run("--participant-label", person, "--preset", "auto", "--overwrite", *options)
        return Output(ds.out)

    recorded = alpha(clean(*UNCLEANED))
    out = clean()
    assert alpha(out) > 0.88 * recorded
    assert "rhythm-lost" not in out.notices
    if person == "15":
        out = clean("--method", "local")
        assert alpha(out) < 0.95 * recorded
        assert out.notices["rhythm-lost"]["level"] == "warning"


def test_refined_keeps_a_burst_of_rhythm_and_drops_as_large_a_movement(tmp_path):
    epochs = make_epochs(120)
    everywhere = np.linspace(1, 1.5, len(epochs.ch_names))[:, None]
    epochs._data[10] += 6e-5 * everywhere * np.sin(2 * np.pi * 10 * epochs.times)
    epochs._data[20] += 6e-5 * everywhere * np.sin(2 * np.pi * 2 * epochs.times)
    model = AutoReject(refine=True, verbose=False).fit(epochs)
    model.save(tmp_path / "model.npz")
    for opened in (model, read_auto_reject(tmp_path / "model.npz")):
        assert opened.get_reject_log(epochs).bad_epochs[[10, 20]].tolist() == [False, True]
