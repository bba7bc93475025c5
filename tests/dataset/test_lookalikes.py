"""Conditions, contacts and pulses that look like faults, and are not."""

import mne
import pytest

from ..helpers import ONSETS, make_raw, tsv


def rows_of(names, extra=()):
    return sorted([*((t, 0, names[i % len(names)]) for i, t in enumerate(ONSETS)), *extra])


def add(ds, rows, where):
    raw = make_raw()
    if "file" in where:
        raw.set_annotations(mne.Annotations(*zip(*rows, strict=True)))
    ds.add(raw, events="table" in where and tsv("onset duration trial_type", rows))


@pytest.mark.parametrize("where", ["table", "file", "file and table"])
@pytest.mark.parametrize(
    ("names", "options", "level"),
    [
        (["good_outcome", "bad_outcome"], [], "info"),
        (["centre", "edge", "corner"], [], "warning"),
        (["win", "bad luck"], [], "warning"),
        (["GOOD_TRIAL", "BAD_TRIAL"], ["--conditions", "GOOD_TRIAL", "BAD_TRIAL"], "info"),
    ],
)
def test_a_condition_may_be_called_like_a_mark(ds, names, options, level, where):
    add(ds, rows_of(names, [(5.1, 0.1, "bad_ET")]), where)
    out = ds.clean(*options)
    assert set(out.cut.trial_type) == set(names)
    assert set(ONSETS) - set(out.cut.onset) == {5}
    assert out.notices["not-marks"]["level"] == level


@pytest.mark.parametrize("name", ["bad_ET", "bad_epoch", "BAD_outcome"])
def test_a_mark_stays_one_though_it_comes_in_place_of_a_trial(ds, name):
    add(ds, rows_of(["a", "good_outcome", "good_ET", name]), "table")
    assert set(ds.clean("--conditions", "*").cut.trial_type) == {"a", "good_outcome", "good_ET"}


def test_an_unknown_name_is_a_mark_if_it_comes_at_any_time(ds):
    add(ds, rows_of("ab", [(onset, 0, "bad_sneeze") for onset in (3.1, 9.3, 14.9, 20.2)]), "table")
    assert set(ONSETS) - set(ds.clean().cut.onset) == {3, 9, 15, 20}


def test_the_continuous_export_warns_that_mne_takes_such_a_condition_for_a_mark(ds):
    add(ds, rows_of(["good_outcome", "bad_outcome"]), "table")
    assert "MNE takes bad_outcome for a mark" in ds.run("--export", "continuous")
