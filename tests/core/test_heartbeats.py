"""The search for heartbeats in the sensors, with real time courses in planted fields."""

import numpy as np
import pytest

from benchmarks.body import blink_course, ecg_course
from bids_autoreject.core.subtraction.heartbeats import in_sensors
from bids_autoreject.core.subtraction.sketch import Sketch
from bids_autoreject.core.subtraction.witness import Sensors

N_SENSORS, N_BINS, SECONDS = 100, 12_000, 0.02


@pytest.fixture(scope="module")
def courses(data):
    """Blinks and an ECG, as the means of bins of four samples."""
    made = (make(4 / SECONDS, 4 * N_BINS) for make in (blink_course, ecg_course))
    return [course.reshape(N_BINS, 4).mean(axis=1) for course in made]


def search(courses, seed, heart_size):
    """The beats that are found beside blinks, of which only the larger half is known."""
    rng, (blinks, ecg) = np.random.default_rng(seed), courses
    positions, channels = rng.normal(size=(N_SENSORS, 3)), np.arange(N_SENSORS)
    values = rng.normal(size=(N_SENSORS, N_BINS))
    values += heart_size * np.outer(np.exp(-positions[:, 2].clip(-1)), ecg)
    values += 20 * np.outer(rng.normal(size=N_SENSORS), blinks)
    sketch = Sketch([values.astype(np.float32)], [channels], np.array([N_BINS]), SECONDS)
    skipped, no_trials = np.convolve(blinks > 1, np.ones(25), "same") > 0, np.empty(0, int)
    return in_sensors(sketch, Sensors("mag", channels, positions), skipped, no_trials)


@pytest.mark.parametrize("seed", range(5))
def test_blinks_that_were_not_found_do_not_hide_the_beats(courses, seed):
    assert 280 < len(search(courses, seed, heart_size=8) or ()) < 320  # about 75 a minute


@pytest.mark.parametrize("seed", range(5))
def test_blinks_alone_are_no_beats(courses, seed):
    assert search(courses, seed, heart_size=0) is None
