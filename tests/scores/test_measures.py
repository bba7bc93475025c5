"""The arithmetic of scores: against SciPy, and against experiments that are run again and again."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from bids_autoreject.scores.arithmetic import band_power, half_area_latency
from bids_autoreject.scores.measures import MEASURES, Extent, Score

TIMES = np.arange(100) / 250
IS_A = np.arange(90) < 30
TERMS = {
    "condition": [(1, IS_A)],
    "contrast": [(1, IS_A), (-1, ~IS_A)],
    "overlapping tags": [(1, IS_A), (-1, np.ones(90, bool))],
}


def experiment(measure, rng):
    """The values of 90 trials. Those of condition A are larger, and also noisier."""
    size = np.where(IS_A, 2, 1)[:, None]
    if measure == "power":
        # A trial's power goes with that of its baseline, as alpha waxes and wanes.
        values = size * rng.gamma(4, size=(90, 2)) * rng.lognormal(0, 0.4, size=(90, 1))
    elif measure == "mean":
        values = size * rng.normal(3, 10, size=(90, 1))
    else:
        noise = ndimage.gaussian_filter1d(rng.normal(0, 6, size=(90, 100)), 3)
        values = size * (5 * np.exp(-(((TIMES - 0.2) / 0.1) ** 2)) + noise)
    return values


def estimate(measure, values, terms):
    extent = Extent(TIMES, 250, "µV", (0, 125), baseline=(0, 0.2))
    score = Score(["Cz"], measure=measure, band=(8, 13))
    return MEASURES[measure](score, extent).estimate(values, terms)


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("measure", MEASURES)
def test_the_sme_is_the_scatter_of_repeated_experiments(measure, terms, monkeypatch):
    monkeypatch.setattr("bids_autoreject.scores.arithmetic.RESAMPLES", 100)
    rng = np.random.default_rng(0)
    scores, errors, _ = np.array(
        [estimate(measure, experiment(measure, rng), TERMS[terms]) for _ in range(1000)]
    ).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(scores.std(), rel=0.1)


def test_the_bootstrap_is_seeded():
    values = experiment("half-area-latency", np.random.default_rng(0))
    first, second = (estimate("half-area-latency", values, TERMS["contrast"]) for _ in range(2))
    assert first == second


def test_one_trial_has_no_error_and_none_has_no_score():
    values = experiment("mean", np.random.default_rng(0))
    score, error, count = estimate("mean", values, [(1, np.arange(90) == 4)])
    assert (score, np.isnan(error), count) == (values[4, 0], True, 1)
    assert np.isnan(estimate("mean", values, [(1, IS_A), (-1, np.zeros(90, bool))])[0])


@given(st.integers(100, 400), st.integers(50, 100), st.floats(20, 30))
def test_a_sine_has_half_its_squared_amplitude(n_times, segment, frequency):
    sine = 3 * np.sin(2 * np.pi * frequency * np.arange(n_times) / 100)
    assert band_power(sine[None, None], 100, (10, 40), segment) == pytest.approx(4.5, rel=0.01)


def test_band_power_is_welchs():
    trials = np.random.default_rng(0).normal(size=(5, 3, 300))
    frequencies, density = signal.welch(trials, 100, "hann", 100, nfft=400)
    band = (frequencies >= 8) & (frequencies <= 13)
    expected = np.trapezoid(density[..., band], frequencies[band]).mean(axis=1)
    np.testing.assert_allclose(band_power(trials, 100, (8, 13), 100), expected)


@pytest.mark.parametrize(("polarity", "time"), [("positive", 0.1), ("negative", 0.3)])
def test_polarity_chooses_the_wave(polarity, time):
    wave = np.exp(-(((TIMES - 0.1) / 0.03) ** 2)) - np.exp(-(((TIMES - 0.3) / 0.03) ** 2))
    assert half_area_latency(wave, TIMES, polarity) == pytest.approx(time, abs=0.0041)
    assert np.isnan(half_area_latency(np.abs(wave), TIMES, "negative"))
