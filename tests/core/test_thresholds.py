"""The thresholds and the grid against the paper's equations, evaluated by brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.recordings import eegbci
from bids_autoreject import AutoReject, compute_thresholds, get_rejection_threshold
from bids_autoreject.cleaning.groups import Group, Source, pool_trials
from bids_autoreject.core.curve import error_curve
from bids_autoreject.core.rows import Rows
from bids_autoreject.core.search.consensus import kappa
from bids_autoreject.core.search.folds import balanced_folds, threshold_folds
from bids_autoreject.core.thresholds import local_thresholds
from bids_autoreject.notices import Notices

from ..helpers import make_epochs


def brute_error(rows, ptp, held_out, threshold):
    errors = []
    for validation in held_out:
        good = ~validation & (ptp <= threshold)
        if not good.any():
            return np.inf
        errors.append(np.sqrt(np.mean((rows[good].mean(0) - np.median(rows[validation], 0)) ** 2)))
    return np.mean(errors)


def brute_threshold(rows, ptp, held_out):
    candidates = sorted(ptp)
    for index in range(int(0.95 * len(ptp)), len(ptp)):
        if index < len(candidates) and candidates[index] > 2 * candidates[index - 1]:
            del candidates[index:]
    return min(candidates, key=lambda threshold: brute_error(rows, ptp, held_out, threshold))


def mne_interpolation(epochs, bads):
    copy = epochs.copy()
    copy.info["bads"] = list(bads)
    return copy.interpolate_bads().get_data()


def augmented(epochs, name):
    """A channel's real and MNE-interpolated trials, their peak-to-peak values, and the folds."""
    index = epochs.ch_names.index(name)
    rows = np.concatenate(
        [epochs.get_data()[:, index], mne_interpolation(epochs, [name])[:, index]]
    )
    ptp = np.ptp(rows, axis=1)
    return rows, ptp, threshold_folds(*np.split(ptp, 2), 0)


@given(
    st.integers(5, 70),
    st.integers(1, 9),
    st.integers(0, 999),
    st.sampled_from([0, 1e4]),
    st.booleans(),
)
def test_curve_equals_brute_force_with_ties_offsets_and_outliers(
    n_rows, n_times, seed, offset, ties
):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n_rows, n_times)) + offset
    rows[0] *= 1e9
    ptp = rng.integers(0, 6, n_rows).astype(float) if ties else rng.random(n_rows)
    ptp[0] = 9
    held_out = balanced_folds(ptp, 5, 1, rng) & (np.arange(n_rows) > 0)
    held_out = held_out[held_out.sum(axis=1) > 0]
    curve = error_curve(Rows.of(rows), ptp, held_out)
    expected = [brute_error(rows, ptp, held_out, threshold) for threshold in np.unique(ptp)]
    np.testing.assert_allclose(curve.errors, expected, rtol=1e-6, atol=1e-6)


@given(st.integers(5, 90), st.integers(2, 10), st.integers(0, 999))
def test_each_repeat_holds_every_trial_out_once(n_trials, n_folds, seed):
    rng = np.random.default_rng(seed)
    folds = balanced_folds(rng.random(n_trials), n_folds, 2, rng).reshape(2, -1, n_trials)
    assert (folds.sum(axis=1) == 1).all()
    assert np.ptp(folds.sum(axis=2)) <= 1


def test_local_thresholds_equal_brute_force_on_real_eeg(data):
    epochs = eegbci("001")[:90]
    found = compute_thresholds(epochs, verbose=False)
    for name in epochs.ch_names[::16]:
        assert found[name] == pytest.approx(brute_threshold(*augmented(epochs, name)), rel=1e-7)


def test_global_threshold_equals_brute_force():
    epochs = make_epochs(50)
    epochs._data[::7] *= np.linspace(1.5, 9, 8)[:, None, None]
    values = epochs.get_data()
    ptp = np.ptp(values, axis=-1).max(axis=1)
    folds = balanced_folds(ptp, 5, 1, np.random.default_rng(0))
    expected = brute_threshold(values.reshape(50, -1), ptp, folds)
    assert get_rejection_threshold(epochs, verbose=False) == {"eeg": expected}
    assert expected < ptp.max()
    searched = get_rejection_threshold(epochs, verbose=False, method="bayes")["eeg"]
    assert searched != expected
    assert brute_error(values.reshape(50, -1), ptp, folds, searched) >= brute_error(
        values.reshape(50, -1), ptp, folds, expected
    )


def test_exact_search_never_has_a_higher_loss_than_bayes():
    epochs = make_epochs(80).pick(range(8))
    epochs._data[::5] *= 4
    exact, bayes = (
        compute_thresholds(epochs, method, verbose=False) for method in ("exact", "bayes")
    )
    ratios = []
    for name in epochs.ch_names:
        arrays = augmented(epochs, name)
        ratios.append(
            brute_error(*arrays, bayes[name] * (1 + 1e-7))
            / brute_error(*arrays, exact[name] * (1 + 1e-7))
        )
    assert min(ratios) >= 1 - 1e-9
    assert 1 < np.mean(ratios) < 1.05


def test_augmentation_leaves_out_marked_and_broken_cells():
    epochs = make_epochs(20)
    epochs.info["bads"] = ["Fz"]
    epochs._data[3, epochs.ch_names.index("C3")] = np.nan
    group = Group("eeg", tuple(epochs.ch_names), repairable=True)
    fits = local_thresholds(pool_trials([Source(epochs)], group, Notices()).trials, seed=0)
    cz = epochs.ch_names.index("Cz")
    for trial, bads in ((2, ["Cz", "Fz"]), (3, ["Cz", "Fz", "C3"])):
        expected = np.ptp(mne_interpolation(epochs[trial], bads)[0, cz])
        assert fits[cz].interpolated_ptp[trial] == pytest.approx(expected, rel=1e-6)
    assert fits[epochs.ch_names.index("Fz")] is None


def test_loss_grid_and_decisions_equal_brute_force():
    epochs = make_epochs(30)
    epochs._data[::3, :2] *= 6
    epochs._data[::10, :12] *= 6
    levels, rhos = [0.2, 0.5, 1.0], [1, 3]
    model = AutoReject(rhos, levels, cv=3, verbose=False).fit(epochs)
    values, names = epochs.get_data(), np.array(epochs.ch_names)
    ptp = np.ptp(values, axis=-1)
    bad = ptp > [model.threshes_[name] for name in names]
    for j, rho in enumerate(rhos):
        worst = [[c for c in np.argsort(-p) if b[c]][:rho] for p, b in zip(ptp, bad, strict=True)]
        repaired = np.concatenate(
            [
                mne_interpolation(epochs[i], names[w].tolist()) if w else values[[i]]
                for i, w in enumerate(worst)
            ]
        )
        for i, level in enumerate(levels):
            kept = bad.sum(axis=1) < level * 19
            for k, fold in enumerate(np.arange(30).reshape(3, 10)):
                train = kept & ~np.isin(np.arange(30), fold)
                error = np.sqrt(
                    np.mean((repaired[train].mean(0) - np.median(values[fold], 0)) ** 2)
                )
                assert model.loss_["eeg"][i, j, k] == pytest.approx(error, rel=1e-6)
            if (level, rho) == (model.consensus_["eeg"], model.n_interpolate_["eeg"]):
                np.testing.assert_allclose(
                    model.transform(epochs).get_data(), repaired[kept], atol=1e-11
                )


def test_kappa_is_not_a_victim_of_rounding():
    assert [int(kappa(level, 10)) for level in np.linspace(0, 1, 11)] == list(range(11))


@pytest.mark.filterwarnings("ignore:The eeg channels have no positions")
def test_without_geometry_a_marked_channel_adds_nothing_to_the_loss():
    epochs = make_epochs().set_montage(None)
    without = AutoReject(verbose=False).fit(epochs.copy().drop_channels("Cz"))
    epochs.info["bads"] = ["Cz"]
    marked = AutoReject(verbose=False).fit(epochs)
    np.testing.assert_allclose(marked.loss_["eeg"] * (19 / 18) ** 0.5, without.loss_["eeg"])
