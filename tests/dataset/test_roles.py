"""Which rows are trials, how they are linked, and what the preset makes of a task's words."""

import numpy as np
import pytest

from bids_autoreject.dataset.design.events import Event
from bids_autoreject.dataset.design.roles import find_roles

from ..experiments import flanker_rows

CODES = ("1", "11", "12", "21", "22")


def roles_of(rows, levels=None):
    events = [Event(n, row[0], 0, row[1]) for n, row in enumerate(rows)]
    return {name: role.role for name, role in find_roles([events], levels or {}).items()}


@pytest.mark.parametrize("seed", range(10))
def test_bare_codes_get_their_roles_from_their_timing(seed):
    rows = [*flanker_rows(seed, 200, CODES), (0.0, "99"), (900.0, "98")]
    assert roles_of(rows) == {
        "1": "phase",
        "11": "stimulus",
        "12": "stimulus",
        "21": "response",
        "22": "response",
        "98": "mark",
        "99": "mark",
    }


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("jitter", [0, 0.3, 1.5])
@pytest.mark.parametrize(
    "names", [("1", "2"), ("standard", "target_press"), ("correct", "error"), ("rest", "block")]
)
def test_a_train_of_stimuli_has_no_other_role_whatever_they_are_called(seed, jitter, names):
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(0.8 + rng.uniform(0, jitter, 300))
    labels = rng.choice(names, 300, p=[0.85, 0.15])
    assert set(roles_of(list(zip(onsets, labels, strict=True))).values()) == {"stimulus"}


def test_rest_that_alternates_with_the_task_is_a_condition():
    rows = [(4.1 * n, "T0" if n % 2 else ("T1", "T2")[n % 4 // 2]) for n in range(60)]
    assert set(roles_of(rows).values()) == {"stimulus"}


def test_a_recorders_notes_are_marks_but_a_second_stream_of_stimuli_is_not():
    rng, trials = np.random.default_rng(0), [(2.0 * n, "ab"[n % 3 > 0]) for n in range(100)]
    for name, role in (("dropped_samples", "mark"), ("flash", "stimulus")):
        assert roles_of(trials + [(t, name) for t in rng.uniform(0, 200, 80)])[name] == role
