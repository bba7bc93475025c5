"""clean_raw, against the command."""

import subprocess
import sys

import mne
import numpy as np
import pytest

from bids_autoreject import clean_raw

from ..helpers import ONSETS, add_movement, add_pop, events_table, make_raw, snapshot

NAMES_OF_EACH = ["a", "b"] * 15


def recording():
    return add_pop(add_movement(make_raw(first_samp=250, placed=True), 5.1), "Cz", 9.1)


def events_of(raw):
    samples = raw.first_samp + (100 * ONSETS).astype(int)
    return np.c_[samples, 0 * samples, [7, 3] * 15]


@pytest.mark.parametrize("source", ["annotations", "array", "none"])
def test_it_gives_the_commands_epochs(ds, source):
    raw, given = recording(), {}
    raw.annotations.append(raw.first_time + 20.1, 0.2, "BAD_cough")
    if source == "annotations":
        raw.annotations.append(raw.first_time + ONSETS, 0, NAMES_OF_EACH)
    elif source == "array":
        given = {"events": events_of(raw), "event_id": {"a": 7, "b": 3}}
    ds.add(raw, events=events_table() if source == "array" else False)
    ds.command("--method", "refined", "--eeg-reference", "average", "--h-freq", "none")
    before = raw.copy()
    epochs = clean_raw(raw, **given, method="refined", eeg_reference="average", h_freq=None)
    expected = ds.result().epochs
    np.testing.assert_array_equal(epochs.get_data(), expected.get_data())
    np.testing.assert_array_equal(epochs.events[:, 0], expected.events[:, 0])
    assert epochs.drop_log == expected.drop_log
    assert {"AUTOREJECT", "BAD_cough"} <= {reason for log in epochs.drop_log for reason in log}
    assert epochs.event_id == given.get("event_id", expected.event_id)
    np.testing.assert_array_equal(raw.get_data(), before.get_data())
    assert not mne.utils.object_diff(raw.info, before.info)
    assert raw.annotations == before.annotations


def test_event_id_selects_annotations_or_codes():
    raw = recording().set_annotations(mne.Annotations(ONSETS, 0, NAMES_OF_EACH))
    by_name = clean_raw(raw, event_id={"b": 3}, method="none", baseline=None)
    by_code = clean_raw(raw, events=events_of(raw), event_id=3, method="none", baseline=(None, 0))
    np.testing.assert_array_equal(by_name.events, events_of(raw)[1::2])
    assert (by_name.baseline, by_code.event_id) == (None, {"3": 3})
    np.testing.assert_allclose(by_name.apply_baseline().get_data(), by_code.get_data(), atol=1e-10)


def test_a_path_in_a_dataset_is_read_with_its_sidecars(ds, tmp_path):
    path = ds.add(recording(), "sub-07_ses-a_task-x_run-2", ".vhdr")
    ds.add(make_raw(1), "sub-07_ses-a_task-x_run-1")
    before = snapshot(ds.root)
    epochs = clean_raw(path)
    assert snapshot(ds.root) == before
    ds.run("--run-id", "2")
    np.testing.assert_array_equal(epochs.get_data(), ds.result().epochs.get_data())
    recording().save(tmp_path / "plain_raw.fif")
    assert list(clean_raw(str(tmp_path / "plain_raw.fif")).event_id) == ["window"]


def test_an_output_is_resumed_and_never_replaced_unasked(tmp_path):
    raw, out = recording(), tmp_path / "out"
    scores = {"p": {"channels": "Pz", "window": (0.1, 0.2)}}
    for _ in range(2):
        clean_raw(raw, events=events_of(raw), output=out, scores=scores)
    assert {"sub-01.html", "scores.tsv"} <= {path.name for path in out.iterdir()}
    other = make_raw(1, first_samp=250, placed=True)
    with pytest.raises(ValueError, match="overwrite"):
        clean_raw(other, events=events_of(raw), output=out)
    clean_raw(other, events=events_of(raw), output=out, participant_label="02")
    assert len(clean_raw(other, events=events_of(raw), output=out, overwrite=True)) == 30


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"tmx": 1}, TypeError, "Did you mean tmax"),
        ({"method": "best"}, ValueError, "^method must be one of"),
        ({"eeg_reference": "Nose"}, ValueError, "Nose is not a good EEG channel"),
        ({"events": [1, 2, 3]}, ValueError, "shape"),
        ({"event_id": {"face": 1}}, ValueError, "names no annotation"),
        ({"export": "eeglab"}, ValueError, "Give an output"),
    ],
)
def test_a_mistake_is_an_ordinary_exception(options, kind, words):
    with pytest.raises(kind, match=words):
        clean_raw(recording(), **options)


def test_a_script_prints_only_warnings(tmp_path):
    raw = recording()
    for onset in ONSETS[:12]:
        add_movement(raw, onset + 0.1)
    raw.set_annotations(mne.Annotations(ONSETS, 0, "a")).save(path := tmp_path / "x_raw.fif")
    (script := tmp_path / "script.py").write_text(
        f"from bids_autoreject import clean_raw\nprint(len(clean_raw({str(path)!r})))"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == "18\n"
    assert "RuntimeWarning: Heavy loss" in done.stderr
    assert "notice" not in done.stderr
