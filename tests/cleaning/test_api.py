import pickle

import matplotlib
import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold

from benchmarks.recordings import simulated_meg
from bids_autoreject import (
    AutoReject,
    RejectLog,
    compute_thresholds,
    get_rejection_threshold,
    read_auto_reject,
    read_reject_log,
)

from ..helpers import NAMES, make_epochs, make_raw


@pytest.fixture
def epochs():
    epochs = make_epochs()
    epochs._data[4, 3, 20:30] += 5e-4
    epochs._data[9] *= 30
    return epochs


def clean(epochs, **options):
    return AutoReject(verbose=False, **options).fit_transform(epochs, return_log=True)


def test_repairs_drops_and_leaves_the_input_alone(epochs):
    before = epochs.copy()
    cleaned, log = clean(epochs)
    assert log.labels[4, 3] == 2
    assert list(np.flatnonzero(log.bad_epochs)) == [9]
    assert cleaned.drop_log[9] == ("AUTOREJECT",)
    changed = (cleaned.get_data() != before.get_data()[~log.bad_epochs]).any(axis=-1)
    np.testing.assert_array_equal(changed, log.labels[~log.bad_epochs] == 2)
    np.testing.assert_array_equal(epochs.get_data(), before.get_data())
    assert epochs.drop_log == before.drop_log


def test_epochs_that_are_not_loaded_stay_so():
    raw = make_raw(placed=True)
    lazy = mne.Epochs(raw, mne.make_fixed_length_events(raw))
    assert len(clean(lazy)[1].bad_epochs) == 35
    assert not lazy.preload
    assert len(lazy.events) == 36


@pytest.mark.parametrize("refine", [False, True])
def test_fit_then_transform_saved_or_pickled_is_fit_transform(epochs, tmp_path, refine):
    model = AutoReject([1, 4], np.linspace(0, 1, 5), verbose=False, refine=refine).fit(epochs)
    model.save(tmp_path / "model.hdf5")
    with pytest.raises(FileExistsError, match="overwrite"):
        model.save(tmp_path / "model.hdf5")
    expected = clone(model).fit_transform(epochs).get_data()
    for other in (
        model,
        read_auto_reject(tmp_path / "model.hdf5"),
        pickle.loads(pickle.dumps(model)),
    ):
        np.testing.assert_array_equal(other.transform(epochs).get_data(), expected)
        np.testing.assert_array_equal(other.transform(epochs[4]).get_data()[0], expected[4])
        assert other.threshes_ == model.threshes_
        assert other.loss_["eeg"].shape == (5, 2, 10)


@pytest.mark.parametrize("refine", [False, True])
def test_rounding_does_not_decide_between_trials_that_overlap(data, refine):
    raw = mne.io.read_raw(next(data.glob("p300-invaders/sub-01/eeg/*_eeg.vhdr")), preload=True)
    raw.set_montage("colin27_1005", match_case=False).crop(0, 100).filter(0.1, 40)
    events = mne.make_fixed_length_events(raw, duration=0.15)
    found = []
    for scale in (1, 1 + 1e-9, 1e6):
        epochs = mne.Epochs(raw.copy().rescale(scale), events, preload=True)
        log = AutoReject(refine=refine, verbose=False).fit(epochs).get_reject_log(epochs)
        limit = get_rejection_threshold(epochs, verbose=False)["eeg"] / scale
        found.append((log.labels.tolist(), log.bad_epochs.tolist(), f"{limit:.9g}"))
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("refine", [False, True])
def test_result_ignores_threads_channel_order_and_scale(epochs, refine):
    cleaned, log = clean(epochs, refine=refine)
    other, other_log = clean(epochs.copy().reorder_channels(NAMES[::-1]), n_jobs=2, refine=refine)
    np.testing.assert_array_equal(other.get_data()[:, ::-1], cleaned.get_data())
    np.testing.assert_array_equal(other_log.labels[:, ::-1], log.labels)
    epochs._data *= 2.0**20
    np.testing.assert_array_equal(clean(epochs, refine=refine)[1].labels, log.labels)


@pytest.mark.parametrize("refine", [False, True])
def test_a_channel_noisy_throughout_is_caught(epochs, refine):
    truth = epochs.get_data()[:, 8]
    epochs._data[:, 8] += np.random.default_rng(1).normal(0, 6e-5, truth.shape)
    cleaned, log = clean(epochs, refine=refine)
    assert (log.labels[:, 8] == 2).mean() > 0.95
    assert np.std(cleaned.get_data()[:, 8] - truth[~log.bad_epochs]) < 0.6e-5


@pytest.mark.parametrize("trial", range(30))
@pytest.mark.parametrize("n_trials", [30, 300])
def test_one_spike_is_caught_wherever_it_falls(trial, n_trials):
    epochs = make_epochs(n_trials, seed=trial)
    epochs._data[trial, trial % 19, trial] += 2e-4
    assert np.abs(clean(epochs)[0].get_data()).max() < 1e-4
    assert get_rejection_threshold(epochs, verbose=False)["eeg"] < 1e-4


def test_marked_unpicked_and_other_channels_are_not_examined(epochs):
    epochs.set_channel_types({"Fp1": "eog"})
    epochs.info["bads"] = ["Fp2"]
    _, log = clean(epochs, picks=NAMES[:-1])
    assert [
        name for name, seen in zip(NAMES, np.isfinite(log.labels).any(0), strict=True) if not seen
    ] == ["Fp1", "Fp2", "O2"]
    assert set(get_rejection_threshold(epochs, verbose=False)) == {"eeg", "eog"}
    assert set(get_rejection_threshold(epochs, decim=2, ch_types="eog", verbose=False)) == {"eog"}


def test_a_trial_dropped_for_one_type_is_dropped_for_all(data):
    epochs = simulated_meg(40)
    epochs._data[3, mne.pick_types(epochs.info, meg="mag")] *= 50
    model = AutoReject(verbose=False).fit(epochs)
    assert set(model.consensus_) == {"mag", "grad"}
    assert 3 not in model.transform(epochs).selection


def test_without_positions_trials_are_rejected_and_a_dead_channel_is_marked(epochs):
    epochs.set_montage(None)
    epochs._data[:, 0] = 0
    with pytest.warns(RuntimeWarning, match="no positions|marked bad"):
        cleaned, log = clean(epochs)
    assert log.bad_epochs[9]
    assert not (log.labels == 2).any()
    assert (cleaned.info["bads"], epochs.info["bads"]) == (["Fp1"], [])
    assert len(compute_thresholds(epochs, augment=False, verbose=False)) == 18


def test_edited_log_and_attributes_overrule_the_fit(epochs, tmp_path):
    model = AutoReject(verbose=False).fit(epochs)
    log = model.get_reject_log(epochs)
    log.bad_epochs[[0, 9]] = True, False
    log.save(tmp_path / "log.npz")
    assert list(
        model.transform(epochs, reject_log=read_reject_log(tmp_path / "log.npz")).selection
    ) == list(range(1, 60))
    model.threshes_["Cz"] = 0
    assert (model.get_reject_log(epochs).labels[:, NAMES.index("Cz")] > 0).all()


def test_splitter_seed_and_verbose_take_effect(epochs, capsys):
    by_count = AutoReject(cv=4).fit(epochs)
    assert "consensus" in capsys.readouterr().out
    by_splitter = AutoReject(cv=KFold(4), verbose=False).fit(epochs)
    np.testing.assert_array_equal(by_splitter.loss_["eeg"], by_count.loss_["eeg"])
    assert AutoReject(random_state=5, verbose=False).fit(epochs).threshes_ != by_count.threshes_
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    "options",
    [
        {"consensus": [1.5]},
        {"n_interpolate": [-1]},
        {"n_interpolate": [18]},
        {"cv": 1},
        {"n_jobs": 0},
        {"thresh_method": "x"},
        {"random_state": "a"},
        {"thresh_func": 3},
        {"thresh_func": lambda epochs: {"nowhere": 1}},
    ],
)
def test_errors_name_the_parameter(epochs, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        clean(epochs, **options)


def test_misuse_is_refused(epochs, tmp_path):
    with pytest.raises(NotFittedError):
        AutoReject().transform(epochs)
    model = AutoReject(verbose=False).fit(epochs)
    with pytest.raises(ValueError, match="lacks Cz"):
        model.transform(epochs.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="reject_log"):
        model.transform(epochs[:5], reject_log=model.get_reject_log(epochs))
    with pytest.raises(ValueError, match="at least 5"):
        model.fit(epochs[:4])
    with pytest.raises(ValueError, match="labels"):
        RejectLog([True], np.zeros((2, 1)), ["a"])
    (tmp_path / "junk").write_text("junk")
    with pytest.raises(ValueError, match="damaged"):
        read_auto_reject(tmp_path / "junk")


def test_plots_show_the_labels(epochs):
    matplotlib.use("agg")
    log = clean(epochs)[1]
    np.testing.assert_array_equal(
        log.plot("horizontal", show=False).axes[0].images[0].get_array(), log.labels.T
    )
    assert log.plot_epochs(epochs).mne.epoch_colors[4][3] == "#0072b2"


@pytest.mark.filterwarnings("ignore:The eeg channels have no positions")
def test_without_repair_one_huge_cell_drops_its_trial_unless_the_consensus_is_given():
    epochs = make_epochs(200).set_montage(None)
    epochs._data[4, 3, 20:30] += 2e-4
    assert list(np.flatnonzero(clean(epochs)[1].bad_epochs)) == [4]
    assert not clean(epochs, consensus=[0.5])[1].bad_epochs.any()


def test_grids_that_were_used_do_not_reach_a_clone_or_the_next_fit(epochs, tmp_path):
    model = AutoReject(verbose=False).fit(epochs)
    model.save(tmp_path / "model.npz")
    for fitted in (model, read_auto_reject(tmp_path / "model.npz")):
        assert list(fitted.n_interpolate) == [1, 4, 9]
        assert clone(fitted).n_interpolate is None
        assert list(fitted.fit(epochs.copy().pick(NAMES[:12])).n_interpolate) == [1, 4, 6]
    assert model.set_params(n_interpolate=[2]).n_interpolate == [2]
    assert model.fit(epochs).n_interpolate_ == {"eeg": 2}


def test_types_with_different_grids_share_the_axes_of_the_loss(data):
    model = AutoReject(consensus=[1], verbose=False).fit(simulated_meg(20).pick(np.arange(60)))
    assert list(model.n_interpolate) == [1, 4, 10, 20]
    tried = {
        kind: np.isfinite(loss).all(axis=(0, 2)).tolist() for kind, loss in model.loss_.items()
    }
    assert tried == {"mag": [True, True, True, False], "grad": [True, True, False, True]}


def test_thresh_func_sets_thresholds_and_sees_no_condition(epochs, tmp_path):
    def strict_at_cz(given):
        assert len(set(given.events[:, 2])) == 1
        return {"Cz": 1e-9}

    epochs.events[::2, 2], epochs.event_id = 2, {"a": 1, "b": 2}
    AutoReject(thresh_func=strict_at_cz, verbose=False).fit(epochs).save(tmp_path / "model.npz")
    model = read_auto_reject(tmp_path / "model.npz")
    assert model.threshes_ == AutoReject(verbose=False).fit(epochs).threshes_ | {"Cz": 1e-9}
    assert model.get_reject_log(epochs).labels[:, NAMES.index("Cz")].all()


def test_a_log_is_never_unpickled(tmp_path):
    names = np.array(["Cz"], object)
    np.savez(tmp_path / "log.npz", bad_epochs=[True], labels=[[1.0]], ch_names=names)
    with pytest.raises(ValueError, match="allow_pickle=False"):
        read_reject_log(tmp_path / "log.npz")
