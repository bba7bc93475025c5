"""The eyes that stay in a result are a warning at both levels, found one by one or not."""

import mne
import numpy as np
import pytest

from ..helpers import NAMES, read_tsv, tsv
from ..pipeline.test_eyes import add as add_blinking

GLANCE = {"F7": 0.5, "F8": -0.5, "Fp1": 0.2, "Fp2": -0.2, "T7": 0.15, "T8": -0.15}
FRONTAL = {"Fp1": 1, "Fp2": 1, "F7": 0.4, "F8": 0.4, "F3": 0.3, "Fz": 0.3, "F4": 0.3}
MOTOR = {"C3": 0.5, "C4": -0.5, "F3": 0.3, "F4": -0.3, "F7": 0.1, "F8": -0.1}


def add_rest_with(ds, data, field):
    """Real rest, in which the trials of one condition have 15 µV of a field from 0.2 to 0.7 s."""
    path = next((data / "rest-19/sub-07").glob("eeg/*.vhdr"))
    raw = mne.io.read_raw_brainvision(path, preload=True).set_annotations(None)
    onsets = np.arange(1, raw.times[-1] - 2, 1.3)
    weights = np.array([[15e-6 * field.get(name, 0)] for name in raw.ch_names])
    conditions = np.random.default_rng(0).choice(["a", "b"], len(onsets))
    for onset in onsets[conditions == "a"]:
        raw._data += weights * np.interp(raw.times - onset, [0.2, 0.25, 0.7, 0.75], [0, 1, 1, 0])
    ds.add(raw, events=tsv("onset trial_type", zip(onsets, conditions, strict=True)))
    assert set(field) <= set(NAMES) & set(raw.ch_names)


@pytest.mark.parametrize(
    ("field", "where"), [(GLANCE, "F7−F8"), (FRONTAL, "Fp1 and Fp2"), (MOTOR, None), ({}, None)]
)
def test_a_difference_at_the_eyes_is_a_warning_and_one_of_the_brain_is_not(data, ds, field, where):
    add_rest_with(ds, data, field)
    ds.command("--method", "refined", "--eye-artifacts", "remove")
    notice, said = ds.result().notices.get("eyes-differ"), ds.run(level="group")
    assert ("in 1 of the 1 included, the cleaned conditions differ" in said) == bool(where)
    assert where in notice["message"] if where else notice is None
    assert (
        "where the eyes show" in read_tsv(ds.out / "participants.tsv").verdict_reason[0]
    ) == bool(where)


def test_blinks_that_could_not_be_looked_for_are_not_called_absent(data, ds):
    add_blinking(ds, blinks=False, change=lambda raw: raw.info["bads"].extend(["Fp1", "Fp2"]))
    out = ds.clean("--eye-artifacts", "remove")
    assert out.trials.has_blink.isna().all()
    assert out.notices["eyes"]["level"] == "warning"
    assert "warning: task-x: in 1 of the 1 included, blinks stay" in ds.run(level="group")
    assert "blinks stay" in (ds.out / "group.html").read_text()
    assert read_tsv(ds.out / "participants.tsv").verdict.item() == "check"


def test_finding_no_blinks_where_they_would_show_is_a_notice(data, ds):
    add_blinking(ds, blinks=False)
    out = ds.clean("--eye-artifacts", "remove")
    assert not out.trials.has_blink.any()
    assert out.notices["eyes"]["level"] == "info"
    assert "warning" not in ds.run(level="group")
