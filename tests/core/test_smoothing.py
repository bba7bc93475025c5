import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.core.signal.smoothing import fewer_samples, fewer_times, low_passed

TIMES = np.arange(2500) / 500 - 1


@given(st.floats(1, 10), st.floats(30, 200))
def test_slow_waves_stay_and_fast_ones_do_not_alias(slow, fast):
    signal = np.sin(2 * np.pi * slow * TIMES) + np.sin(2 * np.pi * fast * TIMES)
    expected = np.sin(2 * np.pi * slow * fewer_times(TIMES, 200))
    np.testing.assert_allclose(fewer_samples(signal, 200)[10:-10], expected[10:-10], atol=0.05)


@given(st.floats(0, 7), st.floats(16, 200), st.floats(0, 6))
def test_a_low_pass_keeps_what_is_slow_and_both_ends(slow, fast, phase):
    kept = np.sin(2 * np.pi * slow * TIMES + phase) + 3 * TIMES
    signal = kept + np.sin(2 * np.pi * fast * TIMES)
    found = low_passed(signal, 500, (8, 14))
    np.testing.assert_allclose(found[100:-100], kept[100:-100], atol=0.03)
    np.testing.assert_allclose(found[[0, -1]], signal[[0, -1]])
