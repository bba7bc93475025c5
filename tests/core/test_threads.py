"""The map that spreads the engine's work over threads, and the other array helpers."""

import threading

import numpy as np
import pytest

from bids_autoreject.core.arrays import known_median, thread_map


@pytest.mark.parametrize("n_jobs", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 200])
def test_results_come_in_order(n_jobs, count):
    assert thread_map(lambda item: -item, range(count), n_jobs) == [-i for i in range(count)]


def test_exactly_the_threads_asked_for_work_at_once():
    together = threading.Barrier(3, timeout=30)

    def work(_):
        together.wait()
        return threading.get_ident()

    assert len(set(thread_map(work, range(12), 3))) == 3


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller(in_caller):
    caller, together = threading.get_ident(), threading.Barrier(2, timeout=30)

    def work(_):
        together.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        thread_map(work, range(2), 2)


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("seed", range(8))
def test_the_median_of_what_is_known_is_numpys(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(1, 9, 2))
    values[rng.random(values.shape) < seed / 8] = np.nan
    values[rng.random(values.shape) < 0.1] = np.inf
    for axis in (0, 1):
        np.testing.assert_array_equal(known_median(values, axis), np.nanmedian(values, axis))
