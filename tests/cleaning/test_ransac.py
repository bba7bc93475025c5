import autoreject
import numpy as np
import pytest
from sklearn.base import clone

from benchmarks.recordings import eegbci, simulated_meg
from bids_autoreject import Ransac

from ..helpers import NAMES, make_epochs


def test_on_real_eeg_it_agrees_with_the_package(data):
    epochs = eegbci("015", range(3, 5))
    ours, theirs = (kind(verbose=False).fit(epochs) for kind in (Ransac, autoreject.Ransac))
    assert np.median(np.abs(ours.corr_ - theirs.corr_)) < 0.005
    assert (ours.bad_log == theirs.bad_log).mean() > 0.998
    assert ours.bad_chs_ == theirs.bad_chs_ != []


def test_each_type_of_meg_sensor_is_judged_apart(data):
    epochs = simulated_meg(6)
    noise = np.random.default_rng(0).normal(size=epochs._data[:, 0].shape)
    for channel in (100, 101):
        epochs._data[:, channel] += 5 * epochs._data[:, channel].std() * noise
    found = Ransac(n_resample=15, verbose=False).fit(epochs).bad_chs_
    assert set(epochs.ch_names[100:102]) <= set(found)
    assert len(found) < 15


def test_broken_channels_are_repaired_and_marked_ones_stay_marked():
    epochs = make_epochs(20)
    epochs._data[:, 4], epochs._data[5:, 14, 7], epochs._data[:, 0] = 3e-6, np.nan, np.nan
    epochs.info["bads"] = ["Fp1"]
    ransac = Ransac(verbose=False)
    cleaned = ransac.fit_transform(epochs)
    assert {"Fz", "Pz"} <= set(ransac.bad_chs_)
    assert (list(ransac.picks), cleaned.info["bads"]) == (list(range(1, 19)), ["Fp1"])
    assert np.isfinite(cleaned.get_data(NAMES[1:])).all()
    assert clone(ransac).picks is None


def test_each_parameter_takes_effect_but_threads_do_not():
    epochs = make_epochs(10)
    epochs._data[:3, 9] *= -1

    def fit(**options):
        return Ransac(verbose=False, **options).fit(epochs)

    np.testing.assert_array_equal(fit(n_jobs=2).corr_, fit().corr_)
    for options in ({"n_resample": 9}, {"min_channels": 0.4}, {"random_state": 1}):
        assert not np.allclose(fit(**options).corr_, fit().corr_)
    assert (fit().bad_chs_, fit(unbroken_time=0.2).bad_chs_) == ([], ["Cz"])
    assert not fit(min_corr=-1).bad_log.any()


@pytest.mark.parametrize("options", [{"n_resample": 0}, {"min_channels": 1}, {"min_corr": 75}])
def test_errors_name_the_parameter(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Ransac(**options).fit(make_epochs(5))


def test_it_needs_positions():
    with pytest.raises(ValueError, match="Set the montage"):
        Ransac().fit(make_epochs(5).set_montage(None))
