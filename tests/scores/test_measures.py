"""The arithmetic of scores: against SciPy, and against experiments that are run again and again."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from bids_autoreject.scores.arithmetic import band_powers, half_area_latency, local_peak
from bids_autoreject.scores.measure import Extent, Score
from bids_autoreject.scores.measures import MEASURES
from bids_autoreject.scores.rhythms import PowerCourse

TIMES = np.arange(100) / 250
EXTENT = Extent(np.arange(-50, 100) / 100, 100, (0, 50), baseline=(-0.5, 0))
IS_A = np.arange(90) < 30
TERMS = {
    "condition": [(1, IS_A)],
    "contrast": [(1, IS_A), (-1, ~IS_A)],
    "overlapping tags": [(1, IS_A), (-1, np.ones(90, bool))],
}
BOTH, WINDOW = ["C3", "C4"], (0.1, 0.7)
SCORES = {
    "mean": Score(BOTH, WINDOW),
    "peak": Score(BOTH, WINDOW, "peak", polarity="positive"),
    "peak-latency": Score(BOTH, WINDOW, "peak-latency", polarity="positive"),
    "half-area-latency": Score(BOTH, WINDOW, "half-area-latency"),
    "power": Score(BOTH, None, "power", (8, 13)),
    "weighted power": Score({"C3": 1, "C4": -1}, None, "power", (8, 13), "none"),
    "relative power": Score(BOTH, None, "power", (8, 13), relative_to=(1, 30)),
    "peak-frequency": Score(BOTH, None, "peak-frequency", (7, 14)),
    "snr": Score(BOTH, None, "snr", frequencies=[10]),
    "time course": Score(BOTH, None, "power", (8, 13)),
}


def experiment(rng):
    """90 trials with a wave, and alpha that waxes and wanes. Condition A is larger, and noisier."""
    times = EXTENT.times
    noise = ndimage.gaussian_filter1d(rng.normal(0, 6, size=(90, 2, len(times))), 3)
    frequency, phase = rng.normal(10, 1.2, (90, 1, 1)), rng.uniform(0, 7, (90, 2, 1))
    alpha = rng.lognormal(0, 0.3, (90, 2, 1)) * np.sin(2 * np.pi * frequency * times + phase)
    wave = 8 * np.exp(-(((times - 0.4) / 0.2) ** 2))
    return np.where(IS_A, 2, 1)[:, None, None] * (wave + noise + 2 * alpha)


def estimates(name, trials, *each_terms):
    """The value, SME and trials of the score's last part, for each of the terms."""
    kind = PowerCourse if name == "time course" else MEASURES[SCORES[name].measure]
    measure = kind(SCORES[name], EXTENT)
    values = measure.trial_values(trials)[:, -1:]
    return [np.hstack(measure.estimate(values, terms)) for terms in each_terms]


@pytest.mark.parametrize("name", SCORES)
def test_the_sme_is_the_scatter_of_repeated_experiments(name, monkeypatch):
    monkeypatch.setattr("bids_autoreject.scores.arithmetic.RESAMPLES", 100)
    rng = np.random.default_rng(0)
    found = np.array([estimates(name, experiment(rng), *TERMS.values()) for _ in range(300)])
    scatter, error = found[..., 0].std(axis=0), np.sqrt(np.mean(found[..., 1] ** 2, axis=0))
    np.testing.assert_allclose(error[:2], scatter[:2], rtol=0.15)
    # A resampled spectrum's peak jumps more than a new one's, which shows where terms overlap.
    assert error[2] == pytest.approx(scatter[2], rel=0.35 if name == "peak-frequency" else 0.15)


def test_the_bootstrap_is_seeded():
    trials = experiment(np.random.default_rng(0))
    first, second = estimates("half-area-latency", trials, TERMS["contrast"], TERMS["contrast"])
    assert list(first) == list(second)


def test_one_trial_has_no_error_and_none_has_no_score():
    trials = experiment(np.random.default_rng(0))
    one, none = estimates(
        "mean", trials, [(1, np.arange(90) == 4)], [(1, IS_A), (-1, IS_A & False)]
    )
    np.testing.assert_allclose(one, [trials[4, :, 60:121].mean(), np.nan, 1])
    assert np.isnan(none[0])


@given(st.lists(st.integers(-5, 5), min_size=12, max_size=12))
def test_a_local_peak_is_that_of_brute_force(samples):
    wave = np.array(samples, float)
    peaks = [
        at
        for at in range(3, 9)
        if wave[at]
        > max(wave[at - 1], wave[at + 1], wave[at - 3 : at].mean(), wave[at + 1 : at + 4].mean())
    ]
    at, is_found = local_peak(wave, slice(3, 9), 3, "positive")
    assert is_found == bool(peaks)
    assert not peaks or at == max(peaks, key=wave.__getitem__)


@given(st.integers(100, 400), st.integers(50, 100), st.floats(20, 30))
def test_a_sine_has_half_its_squared_amplitude(n_times, segment, frequency):
    sine = 3 * np.sin(2 * np.pi * frequency * np.arange(n_times) / 100)
    assert band_powers(sine, 100, [(10, 40)], segment) == pytest.approx(4.5, rel=0.01)


def test_band_power_is_welchs():
    trials = np.random.default_rng(0).normal(size=(5, 3, 300))
    frequencies, density = signal.welch(trials, 100, "hann", 100, nfft=400)
    band = (frequencies >= 8) & (frequencies <= 13)
    expected = np.trapezoid(density[..., band], frequencies[band])
    np.testing.assert_allclose(band_powers(trials, 100, [(8, 13)], 100)[..., 0], expected)


@pytest.mark.parametrize(("polarity", "time"), [("positive", 0.1), ("negative", 0.3)])
def test_polarity_chooses_the_wave(polarity, time):
    wave = np.exp(-(((TIMES - 0.1) / 0.03) ** 2)) - np.exp(-(((TIMES - 0.3) / 0.03) ** 2))
    assert half_area_latency(wave, TIMES, polarity) == pytest.approx(time, abs=0.0041)
    assert np.isnan(half_area_latency(np.abs(wave), TIMES, "negative"))
