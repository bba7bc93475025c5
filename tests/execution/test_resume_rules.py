"""What to redo is decided from values alone."""

from pathlib import Path

import pytest

from bids_autoreject.execution.resume.rules import Asked, Earlier, complete_runs, conflict
from bids_autoreject.options.settings import Settings

BOTH = {"a": "1", "b": "2"}
A, B = Earlier("a", BOTH), Earlier("b", BOTH)
UNCHANGED = {"a": ["1"], "b": ["2"]}


@pytest.mark.parametrize(
    ("earlier", "pool", "complete"),
    [
        pytest.param([], UNCHANGED, "", id="nothing stored"),
        pytest.param([A, B], UNCHANGED, "ab", id="nothing changed"),
        pytest.param([A, B], {"a": ["9"], "b": ["2"]}, "", id="an input changed"),
        pytest.param([A, B], {"a": [], "b": ["2"]}, "ab", id="an input was dropped"),
        pytest.param([A, B], {"a": ["9", "1"], "b": ["2"]}, "ab", id="an older fingerprint"),
        pytest.param([A, B], UNCHANGED | {"c": ["3"]}, "ab", id="a run is new, or failed before"),
        pytest.param([A], UNCHANGED, "", id="killed between two results"),
        pytest.param([A, Earlier("b", BOTH, intact=False)], UNCHANGED, "", id="a file is lost"),
        pytest.param([A, Earlier("b", {"b": "2"})], UNCHANGED, "", id="two different fits"),
        pytest.param([A, B], {"a": ["1"]}, "", id="a pooled run is gone"),
    ],
)
def test_which_results_stand(earlier, pool, complete):
    assert complete_runs(earlier, pool, overwrite=False) == set(complete)
    assert not complete_runs(earlier, pool, overwrite=True)


@pytest.mark.parametrize(
    ("stored", "options", "asked", "cause"),
    [
        ({}, {}, {}, None),
        ({}, {"tmax": 0.8}, {}, "other settings: --tmax was 0.5"),
        ({"settings": {"conditions": ["x"]}}, {"conditions": ("x",)}, {}, None),
        ({"settings": {"montage": "cap.sfp"}}, {"montage": "/new/cap.sfp"}, {}, None),
        ({}, {"nprocs": 7}, {}, None),
        ({}, {"corrections": (Path("fixes.tsv"),)}, {}, None),
        ({}, {}, {"selected": "a"}, "a fit that also pooled b"),
        ({}, {}, {"selected": "a", "existing": "a"}, None),
        ({}, {}, {"moved": {"a": ["1"]}}, None),
        ({}, {}, {"moved": {"a": ["9"]}}, "other files, of a dataset in another place"),
    ],
)
def test_which_results_are_not_replaced_unasked(stored, options, asked, cause):
    old, asked = Earlier("a", BOTH, **stored), {"selected": "ab", "existing": "ab"} | asked
    for overwrite, expected in ((False, cause), (True, None)):
        settings = Settings(Path(), Path(), overwrite=overwrite, **options)
        assert conflict(old, Asked(settings, **asked)) == expected
