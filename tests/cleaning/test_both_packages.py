"""The same uses, run against this package and against the `autoreject` package."""

import importlib
from functools import partial

import matplotlib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from sklearn.model_selection import ShuffleSplit, check_cv

from benchmarks.recordings import TEN_TWENTY, eegbci

from ..helpers import NAMES, make_epochs

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
POP, GROSS = (4, NAMES.index("F3")), 9


@pytest.fixture(params=["bids_autoreject", "autoreject"])
def package(request):
    return importlib.import_module(request.param)


@pytest.fixture
def epochs():
    epochs = make_epochs(40)
    epochs._data[POP][20:30] += 5e-4
    epochs._data[GROSS] *= 30
    return epochs


def estimator(package, *grids, **options):
    quick = {"cv": 3, "thresh_method": "random_search", "random_state": 0, "verbose": False}
    return package.AutoReject(*grids, **quick | options)


def test_repair_and_rejection(package, epochs):
    cleaned, log = estimator(package).fit_transform(epochs, return_log=True)
    assert (log.labels[POP], log.bad_epochs[GROSS]) == (2, True)
    assert cleaned.drop_log[GROSS] == ("AUTOREJECT",)
    assert np.abs(cleaned.get_data()).max() < 1e-4


def test_a_log_for_picked_channels(package, epochs):
    model = estimator(package).fit(epochs)
    whole, part = model.get_reject_log(epochs), model.get_reject_log(epochs, picks=["F3", "Cz"])
    np.testing.assert_array_equal(part.labels[:, [3, 9]], whole.labels[:, [3, 9]])
    np.testing.assert_array_equal(part.bad_epochs, whole.bad_epochs)


def test_a_bad_channel_is_examined_if_picked_by_index(package, epochs, tmp_path):
    epochs.info["bads"] = ["F3"]
    assert "F3" not in estimator(package, picks="eeg").fit(epochs).threshes_
    picks = mne.pick_types(epochs.info, eeg=True, exclude=[])
    estimator(package, picks=picks).fit(epochs).save(tmp_path / "model.h5")
    model = package.read_auto_reject(tmp_path / "model.h5")
    cleaned, log = model.transform(epochs, return_log=True)
    assert (list(model.picks_), log.labels[POP]) == (list(picks), 2)
    assert np.abs(cleaned.get_data(["F3"])).max() < 1e-4
    assert cleaned.info["bads"] == epochs.info["bads"] == ["F3"]
    assert "F3" in package.compute_thresholds(epochs, "random_search", picks=picks, verbose=False)


def test_a_zero_reference_is_left_alone(package, epochs):
    epochs.set_eeg_reference(["Cz"])
    model = estimator(package).fit(epochs)
    cleaned, log = model.transform(epochs, return_log=True)
    assert not cleaned.get_data(["Cz"]).any()
    assert not log.labels[:, NAMES.index("Cz")].any()
    assert (list(model.threshes_), cleaned.info["bads"]) == (NAMES, [])


@pytest.mark.parametrize("kind", ["hbo", "hbr", "seeg"])
def test_other_channel_types(package, epochs, kind):
    epochs.set_channel_types(dict.fromkeys(NAMES, kind), on_unit_change="ignore")
    model = estimator(package).fit(epochs)
    assert list(model.consensus_) == [kind]
    assert GROSS not in model.transform(epochs).selection
    assert list(package.get_rejection_threshold(epochs, verbose=False)) == [kind]


def test_the_grids_read_as_used_and_label_the_loss(package, epochs):
    model = estimator(package).fit(epochs)
    np.testing.assert_allclose(model.consensus, np.linspace(0, 1, 11))
    assert list(model.n_interpolate[:2]) == [1, 4]
    assert model.loss_["eeg"].shape == (11, len(model.n_interpolate), 3)


def test_the_loss_follows_the_order_of_the_grids(package, epochs):
    rising = estimator(package, [1, 4], [0.2, 0.5, 1]).fit(epochs).loss_["eeg"]
    mixed = estimator(package, [4, 1], [0.5, 0.2, 1]).fit(epochs)
    assert (mixed.n_interpolate, mixed.consensus) == ([4, 1], [0.5, 0.2, 1])
    np.testing.assert_allclose(mixed.loss_["eeg"], rising[[1, 0, 2], ::-1], rtol=1e-3)
    assert np.isinf(mixed.loss_["eeg"][1, 0]).all()


def test_thresh_func_as_older_scripts_give_it(package, epochs):
    function = partial(package.compute_thresholds, method="random_search", verbose=False)
    assert GROSS not in estimator(package, thresh_func=function).fit_transform(epochs).selection


@pytest.mark.parametrize("orientation", ["vertical", "horizontal"])
def test_the_plot_has_a_line_for_every_channel(package, epochs, orientation):
    log = estimator(package, picks=NAMES[2:]).fit(epochs).get_reject_log(epochs)
    axes = log.plot(orientation, show=False).axes[0]
    shape, names = axes.images[0].get_array().shape, axes.get_xticklabels()
    if orientation == "horizontal":
        shape, names = shape[::-1], axes.get_yticklabels()
    assert (shape, [name.get_text() for name in names]) == ((40, 19), NAMES)


@pytest.mark.parametrize("reader", ["bids_autoreject", "autoreject"])
def test_each_opens_the_logs_of_both(package, reader, tmp_path):
    labels = np.array([[0, 2, np.nan], [1, 1, np.nan]])
    package.RejectLog(np.array([False, True]), labels, NAMES[:3]).save(tmp_path / "log.npz")
    log = importlib.import_module(reader).read_reject_log(tmp_path / "log.npz")
    np.testing.assert_array_equal(log.labels, labels)
    assert (list(log.bad_epochs), list(log.ch_names)) == ([False, True], NAMES[:3])


def test_ransac_finds_and_repairs_a_noisy_channel(package):
    epochs = make_epochs(40)
    truth = epochs.get_data()
    epochs._data[:, 9] += np.random.default_rng(1).normal(0, 5e-5, truth[:, 9].shape)
    ransac = package.Ransac(picks=np.arange(18, 0, -1), verbose=False)
    cleaned = ransac.fit_transform(epochs)
    assert (ransac.bad_chs_, ransac.bad_log.shape) == (["Cz"], (40, 18))
    assert ransac.bad_log[:, list(ransac.picks).index(9)].all()
    assert np.std(cleaned.get_data() - truth, axis=(0, 2)).nonzero()[0].tolist() == [9]
    assert np.std(cleaned.get_data(["Cz"])[:, 0] - truth[:, 9]) < 4e-6
    assert cleaned.info["bads"] == epochs.info["bads"] == []


@pytest.mark.parametrize("cv", [None, 3, ShuffleSplit(2, test_size=0.3, random_state=0)])
def test_validation_curve_is_the_error_of_the_global_method(package, epochs, cv):
    epochs.info["bads"] = ["Fp1"]
    train, test, thresholds = package.validation_curve(epochs, cv=cv, return_param_range=True)
    data = epochs.get_data()[:, 1:]
    ptp = np.ptp(data, axis=-1)
    np.testing.assert_allclose(thresholds, np.linspace(ptp.min(), ptp.max(), 15))
    assert np.isneginf(test[0]).all()
    for fold, parts in enumerate(check_cv(cv).split(data)):
        mean = data[parts[0]][ptp[parts[0]].max(axis=1) <= thresholds[3]].mean(axis=0)
        errors = [np.sqrt(np.mean((mean - np.median(data[part], axis=0)) ** 2)) for part in parts]
        np.testing.assert_allclose([-train[3, fold], -test[3, fold]], errors)
    assert len(package.validation_curve(epochs, param_range=[1e-4, 1e-3], n_jobs=2)) == 2


def test_matplotlib_defaults(package):
    with plt.rc_context():
        package.set_matplotlib_defaults(plt)
        assert plt.rcParams["axes.facecolor"] == plt.style.library["ggplot"]["axes.facecolor"]
        assert (plt.rcParams["axes.labelsize"], plt.rcParams["ytick.labelsize"]) == (19, 17)


def test_interpolate_bads_from_utils(package, epochs):
    epochs.info["bads"] = ["F3"]
    importlib.import_module(f"{package.__name__}.utils").interpolate_bads(epochs, np.arange(19))
    assert np.abs(epochs.get_data()[POP]).max() < 1e-4
    assert epochs.info["bads"] == []


def test_ica_can_be_fitted_on_the_trials_that_are_not_bad(package, data):
    """Scripts leave out ``bad_epochs`` and repair nothing, so gross trials must be there."""
    epochs = eegbci("001", range(3, 6)).copy().pick(TEN_TWENTY)
    rng, gross = np.random.default_rng(0), [5, 31, 60]
    epochs._data[5] *= 20
    epochs._data[31] += rng.normal(0, 2e-3, (19, 1)) * np.hanning(len(epochs.times))
    epochs._data[60] += rng.normal(0, 4e-4, epochs._data[60].shape)
    assert estimator(package).fit(epochs).get_reject_log(epochs).bad_epochs[gross].all()


@pytest.mark.parametrize("cv", [5, ShuffleSplit(3, test_size=0.3, random_state=0)])
def test_the_global_threshold_drops_the_artifacts(package, epochs, cv):
    epochs.drop_bad(package.get_rejection_threshold(epochs, cv=cv, random_state=0, verbose=False))
    assert GROSS not in epochs.selection
    assert len(epochs) > 30
