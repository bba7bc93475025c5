"""Every build of the compiled loops that this processor runs, against plain numpy."""

import copy
import gc
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.compiled import build, library
from bids_autoreject.core import native
from bids_autoreject.core.rows import Rows
from bids_autoreject.core.signal.fir import Fir, fft_size
from bids_autoreject.errors import AppError

from . import reference

RANDOM = st.integers(0, 9999).map(np.random.default_rng)
TIMES = st.integers(1, 40) | st.sampled_from([63, 65, 321, 513, 1030])


@pytest.fixture(scope="module", params=library.usable_variants(), autouse=True)
def variant(request):
    loaded = library.load(request.param)
    with patch.object(library, "_library", lambda: loaded):
        yield


def some_folds(rng, n_rows):
    folds = rng.random((3, n_rows)) < [[0.2], [0.5], [1]]
    folds[:, rng.integers(n_rows)] = True
    return folds


def covariance_of(rng, n_channels):
    mixing = rng.normal(size=(n_channels, 3))
    return mixing @ mixing.T + 0.1 * np.eye(n_channels)


SHAPES = {
    "smooth": lambda x: x,
    "tied": np.round,
    "mostly one value": lambda x: x * (np.abs(x) > 1.5),
    "heavy tails": lambda x: x**21,
    "two levels": lambda x: np.sign(x) + 1e-12 * x,
    "tiny on an offset": lambda x: 1e-9 + 1e-22 * x,
    "drifting": lambda x: np.sort(x, axis=0),
}


@pytest.mark.parametrize("shape", SHAPES)
@given(RANDOM, st.integers(1, 40) | st.integers(41, 900), TIMES)
def test_medians_are_numpys(shape, rng, n_rows, n_times):
    rows = SHAPES[shape](rng.normal(size=(n_rows, min(n_times, 20_000 // n_rows))))
    folds, before = some_folds(rng, n_rows), rows.copy()
    found = native.fold_medians(Rows.of(rows), folds)
    np.testing.assert_array_equal(found, reference.fold_medians(before, folds))
    np.testing.assert_array_equal(rows, before)


@pytest.mark.parametrize("n_rows", [32766, 32767, 32768, 70001])
def test_medians_of_more_rows_than_a_key_can_count(n_rows):
    rows = np.random.default_rng(0).normal(size=(n_rows, 3)) * [1, 0, 1e-13]
    np.testing.assert_array_equal(native.median(Rows.of(rows)), np.median(rows, axis=0))


@given(RANDOM, TIMES, st.sampled_from([np.nan, np.inf, -np.inf]))
def test_sums_medians_and_extremes_of_several_channels(rng, n_times, fault):
    data = rng.normal(size=(4, 3, n_times))
    native.add_up(Rows.of(data), sums := np.ones((4, n_times)))
    np.testing.assert_allclose(sums, 1 + data.sum(axis=1), atol=1e-14)
    np.testing.assert_array_equal(native.median(Rows.of(data)), np.median(data, axis=1))
    expected = np.array([data.min(axis=-1), data.max(axis=-1)])
    data[2, 1, rng.integers(n_times)], expected[:, 2, 1] = fault, np.nan
    np.testing.assert_array_equal(native.extremes(Rows.of(data)), expected)


@given(RANDOM, st.integers(1, 70), TIMES, st.sampled_from([0, 1e6]))
def test_running_errors(rng, n_rows, n_times, offset):
    rows, folds = rng.normal(offset, size=(n_rows, n_times)), some_folds(rng, n_rows)
    medians = reference.fold_medians(rows, folds)
    found = native.running_errors(Rows.of(rows), folds, medians)
    expected = reference.running_errors(rows - offset, folds, medians - offset)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-20)


@given(RANDOM, st.integers(1, 70), TIMES)
def test_level_errors(rng, n_rows, n_times):
    rows, medians = rng.normal(size=(n_rows, n_times)), rng.normal(size=(4, n_times))
    ends, groups = np.sort(rng.integers(0, n_rows + 1, 3)), rng.integers(0, 5, n_rows)
    trains = rng.random((4, 5)) < 0.7
    counts = np.array([trains[:, groups[:end]].sum(axis=1) for end in ends])
    (errors,), (powers,) = native.level_errors(
        Rows.of(rows[None]), ends, groups, trains, counts, medians
    )
    expected = reference.level_errors(rows, ends, trains[:, groups], medians)
    np.testing.assert_allclose(errors[counts > 0], expected[counts > 0])
    expected = ((rows - medians.mean(axis=0)) ** 2).sum(axis=1)
    np.testing.assert_allclose(powers[: ends[-1]], expected[: ends[-1]])


@given(RANDOM, st.integers(2, 30), TIMES)
def test_mix_and_repair(rng, n_channels, n_times):
    data, weights = rng.normal(size=(3, n_channels, n_times)), rng.normal(size=(5, n_channels))
    native.mix(Rows.of(data), weights, Rows.of(mixed := np.empty((3, 5, n_times))))
    np.testing.assert_allclose(mixed, weights @ data, atol=1e-12)

    precision, response = np.linalg.inv(covariance_of(rng, n_channels)), data.mean(axis=0)
    unknown = rng.random((3, n_channels)) < 0.4
    wanted = unknown & (rng.random(unknown.shape) < 0.8)
    data[unknown] = np.nan
    expected = [
        np.where(own[:, None], reference.repaired(x - response, precision, bad) + response, x)
        for x, bad, own in zip(data, unknown, wanted, strict=True)
    ]
    native.repair(Rows.of(data), precision, response, unknown, wanted, Rows.of(data))
    np.testing.assert_allclose(data, expected, atol=1e-10)


@pytest.mark.parametrize("n_channels", [127, 128, 320, 321])
def test_a_mix_of_many_channels(n_channels):
    rng = np.random.default_rng(0)
    data, weights = rng.normal(size=(2, n_channels, 41)), rng.normal(size=(19, n_channels))
    native.mix(Rows.of(data), weights, Rows.of(mixed := np.empty((2, 19, 41))))
    np.testing.assert_allclose(mixed, weights @ data, atol=1e-12)


@given(RANDOM, st.integers(2, 30), TIMES)
def test_distances_after_repair(rng, n_channels, n_times):
    data = rng.normal(size=(3, n_channels, n_times))
    response, centre = rng.normal(size=(2, n_channels, n_times))
    precision = np.linalg.inv(covariance_of(rng, n_channels))
    unknown = rng.random((3, n_channels)) < [[0.4], [0], [0.1]]
    found = native.distances(Rows.of(data), None, None, unknown, centre)
    np.testing.assert_allclose(found, ((data - centre) ** 2).sum(axis=-1))
    found = native.distances(Rows.of(data), precision, response, unknown, centre)
    for trial, bad, own in zip(data, unknown, found, strict=True):
        repaired = reference.repaired(trial - response, precision, bad) + response
        np.testing.assert_allclose(own, ((repaired - centre) ** 2).sum(axis=-1), atol=1e-10)


@given(RANDOM, st.integers(2, 30))
def test_the_trace_that_a_repair_takes(rng, n_channels):
    precision, signal = (
        np.linalg.inv(covariance_of(rng, n_channels)),
        covariance_of(rng, n_channels),
    )
    unknown = rng.random((3, n_channels)) < [[0.4], [0], [0.1]]
    wanted = unknown & (rng.random(unknown.shape) < 0.8)
    expected = [
        np.diag(signal - reference.repaired(signal, precision, bad))[own].sum()
        for bad, own in zip(unknown, wanted, strict=True)
    ]
    found = native.traces_lost(precision, precision @ signal, unknown, wanted)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(RANDOM, st.integers(1, 30), TIMES)
def test_scatter_and_residuals(rng, n_channels, n_times):
    clean, other = rng.normal(size=(2, 3, n_channels, n_times))
    response, weights = rng.normal(size=(n_channels, n_times)), rng.random(3)
    expected = np.einsum("n,nqt,nrt->qr", weights, clean - response, clean - response)
    found = native.scatter(Rows.of(clean), response, weights)
    np.testing.assert_allclose(found, expected, atol=1e-10)

    predictor = rng.normal(size=(n_channels, n_channels))
    precision = np.linalg.inv(covariance_of(rng, n_channels))
    changed = rng.random((3, n_channels)) < [[0.3], [0.3], [0]]
    recorded = Rows.of(clean).having(changed, Rows.of(other)[changed])
    known = rng.random((3, n_channels)) < [[0.2], [0], [0]]
    alone, together = native.residual_squares(
        Rows.of(clean), recorded, predictor, precision, response, known
    )
    expected = reference.residual_squares(clean, recorded.copy(), predictor, response)
    np.testing.assert_allclose(alone, expected, atol=1e-10)
    for trial, bad, own in zip(recorded.copy() - response, known, together, strict=True):
        expected = ((predictor @ reference.repaired(trial, precision, bad)) ** 2).sum(axis=1)
        np.testing.assert_allclose(own, expected, atol=1e-10)


@pytest.mark.parametrize("n_places", [0, 4])
def test_flags(n_places):
    rng, n_channels, n_times, seen = np.random.default_rng(0), 14, 37, Counter()
    covariance = covariance_of(rng, n_channels)
    precision, limits = np.linalg.inv(covariance), n_times * rng.uniform(2, 3, n_channels)
    fields = np.tile(rng.normal(size=(n_places, 3, n_channels)), (n_channels, 1, 1, 1))
    data = np.linalg.cholesky(covariance) @ rng.normal(size=(200, n_channels, n_times))
    sizes = rng.choice([2, 30, 1e9], (200, n_channels, 1)) * (rng.random((200, 14, 1)) < 0.15)
    data += sizes * rng.normal(size=data.shape)
    for trial in data[::4] if n_places else ():
        trial += np.outer(rng.normal(size=3) @ fields[0, 1], rng.normal(size=n_times))
    known, response = rng.random((200, n_channels)) < 0.05, rng.normal(size=data.shape[1:])
    found = native.flag_trials(
        Rows.of(data + response), precision, response, limits, (fields, fields @ precision), known
    )
    for trial, own, bad, outcome, power in zip(data, known, *found, strict=True):
        expected, name = reference.flag_trial(trial, covariance, limits, fields, own)
        assert (list(bad), outcome) == (list(expected), native.SearchEnd[name])
        assert power == pytest.approx(np.mean(reference.repaired(trial, precision, bad) ** 2))
        seen[name] += 1
    assert min(seen.values()) > 3
    assert len(seen) == 2 + bool(n_places)


@given(RANDOM, st.integers(1, 7), st.integers(1, 50) | st.integers(51, 9000), st.integers(0, 600))
def test_filter_passes_no_rounding_between_channels(rng, n_rows, n_times, reach):
    scales = rng.choice([0, 1e-13, 1, 1e20], (n_rows, 1))
    data, kernel = rng.normal(size=(n_rows, n_times)) * scales, rng.normal(size=2 * reach + 1)
    fir = Fir.of(kernel, fft_size(len(kernel), n_times))
    fir.apply(Rows.of(data), Rows.of(found := np.empty_like(data)))
    expected = [reference.filtered(signal, kernel) for signal in data]
    assert (np.abs(found - expected) <= 1e-12 * scales).all()


@given(RANDOM, TIMES)
def test_outlines(rng, n_times):
    rows, n_bins = rng.normal(size=(3, n_times)), rng.integers(1, n_times + 1)
    found = native.outlines(Rows.of(rows), int(n_bins)).reshape(3, n_bins, 2)
    for signal, pairs in zip(rows, found, strict=True):
        bins = np.split(signal, np.arange(1, n_bins) * n_times // n_bins)
        expected = [[min(b), max(b)] if b[0] < b[-1] else [max(b), min(b)] for b in bins]
        np.testing.assert_array_equal(pairs, expected)


@given(RANDOM, TIMES, st.integers(0, 9))
def test_tapered(rng, n_times, n_zeros):
    rows, taper = 5 + rng.normal(size=(2, 3, n_times)), rng.random(n_times)
    expected = (rows - rows.mean(axis=-1, keepdims=True)) * taper
    found = native.tapered(Rows.of(rows), taper, n_times + n_zeros)
    np.testing.assert_allclose(found, np.pad(expected, [(0, 0), (0, 0), (0, n_zeros)]), atol=1e-6)


def test_rows_are_indexed_as_their_array_and_keep_it_alive():
    data = np.random.default_rng(0).normal(size=(6, 5, 8))
    for view in (data, data[::-2, 1:], data[..., ::2], data.mT, data.astype("f4")):
        np.testing.assert_array_equal(Rows.of(view)[[2, 0], 1:].copy(), view[[2, 0], 1:])
    patched = Rows.of(data).having(np.s_[:, 2], Rows.of(np.ones(8)))
    gc.collect()
    np.testing.assert_array_equal(patched[:, 2].copy(), np.ones((6, 8)))
    np.testing.assert_array_equal(patched.transposed()[3].copy(), data[:, 3])
    np.testing.assert_array_equal(Rows.of(data)[:, 1].at(np.arange(6)), np.diag(data[:, 1]))
    with pytest.raises(TypeError):
        copy.deepcopy(patched)


def test_a_wrong_shape_never_reaches_c():
    rows = Rows.of(np.zeros((4, 3)))
    with pytest.raises(ValueError, match="shape"):
        native.running_errors(rows, np.ones((2, 4), bool), np.zeros((2, 2)))
    with pytest.raises(ValueError, match="no trial"):
        native.fold_medians(rows, np.zeros((1, 4), bool))


def test_a_library_that_cannot_be_built_names_the_fix(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "FOLDER", tmp_path)
    monkeypatch.setattr(build, "system_compiler", lambda: ["false"])
    with pytest.raises(AppError, match="Install bids_autoreject again"):
        library.load("portable")
