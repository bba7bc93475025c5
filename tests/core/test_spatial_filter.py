"""The matrix that removes fields, against its definition and by brute force."""

import numpy as np
import pytest

from bids_autoreject.core.subtraction.sketch import RunSketch, Sketch, in_bins, peaks
from bids_autoreject.core.subtraction.spatial_filter import SpatialFilter


def example(seed, n_helpers=0):
    rng = np.random.default_rng(seed)
    n_channels, n_fields = rng.integers(16, 30), rng.integers(1, 4)
    mixing = rng.normal(size=(n_channels, 6))
    covariance = mixing @ mixing.T + 0.05 * np.eye(n_channels)
    fields, is_helper = (
        10 * rng.normal(size=(n_channels, n_fields)),
        np.arange(n_channels) < n_helpers,
    )
    trials = np.linalg.cholesky(covariance) @ rng.normal(size=(40, n_channels, 60))
    found = SpatialFilter(fields, np.linalg.inv(covariance), is_helper, 2)
    return found.calibrated(trials, np.zeros(trials.shape[:2], bool)), covariance, trials, rng


@pytest.mark.parametrize("n_helpers", [0, 1, 4])
@pytest.mark.parametrize("seed", range(6))
def test_the_fields_go_whole_and_the_stated_rank_is_lost(seed, n_helpers):
    found, *_ = example(seed, n_helpers)
    sensors = ~found.is_helper
    np.testing.assert_allclose((found.matrix @ found.fields)[sensors], 0, atol=1e-9)
    rank = np.linalg.matrix_rank(found.matrix[sensors], 1e-8)
    assert sensors.sum() - rank == found.rank_lost() == max(found.fields.shape[1] - n_helpers, 0)


@pytest.mark.parametrize("seed", range(6))
def test_doing_without_channels_is_learning_without_them(seed):
    found, covariance, _, rng = example(seed)
    kept = rng.random(len(covariance)) < 0.7
    whitener = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(kept, kept)]))
    expected = np.linalg.pinv(whitener @ found.fields[kept]) @ whitener
    np.testing.assert_allclose(found.among(kept).weights, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_sound_trials_get_the_one_matrix_and_a_pop_is_not_spread(seed):
    found, _, trials, rng = example(seed)
    trials += found.fields @ rng.normal(size=(40, found.fields.shape[1], 1)) * np.hanning(60)
    absent = np.zeros(trials.shape[:2], bool)
    expected = found.matrix @ trials
    np.testing.assert_allclose(
        trials - found.fields @ found.courses(trials, absent)[0], expected, atol=1e-9
    )
    channel = np.abs(found.weights).max(axis=0).argmax()
    trials[0, channel, 30:] += 1000
    cleaned = (trials - found.fields @ found.courses(trials, absent)[0])[0]
    assert np.abs(np.delete(cleaned - expected[0], channel, axis=0)).max() < 5
    assert np.ptp(cleaned[channel]) > 990


@pytest.mark.parametrize("seed", range(6))
def test_bins_peaks_and_shifts(seed):
    rng = np.random.default_rng(seed)
    values, width = rng.normal(size=rng.integers(50, 99)), rng.integers(1, 7)
    means = [values[start : start + width].mean() for start in range(0, len(values), width)]
    np.testing.assert_allclose(in_bins(values, width), means)
    highest = [
        i for i, v in enumerate(values) if v == values[max(i - width, 0) : i + width + 1].max()
    ]
    assert set(highest) & set(np.flatnonzero(values > 0)) == set(peaks(values, 0, width))
    lengths = rng.integers(1, 9, 5)
    sketch, stretch = Sketch([], [], lengths, 1.0), np.repeat(np.arange(5), lengths)
    for lag in (-20, -2, 3):
        assert (stretch[sketch.shifted(np.arange(lengths.sum()), lag)] == stretch).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_sketch_without_some_bins_keeps_its_trials_and_joins_nothing(seed):
    rng = np.random.default_rng(seed)
    values = np.arange(60, dtype=np.float32)[None] + 100 * (np.arange(60) >= 25)
    trials, is_bad = np.array([[3, 9], [40, 48]]), rng.random(60) < 0.3
    found = RunSketch(values.copy(), np.array([25, 35]), trials).without(is_bad)
    for before, after in zip(trials, found.trials, strict=True):
        assert found.values[0, slice(*after)].tolist() == values[0, slice(*before)].tolist()
    is_bad[3:9] = is_bad[40:48] = False
    assert found.values[0].tolist() == values[0, ~is_bad].tolist()
    breaks = np.flatnonzero(np.diff(found.values[0]) > 1) + 1
    assert np.cumsum(found.lengths).tolist() == [*breaks, found.values.shape[1]]
