"""Limits are stated and refused, and an altered model gets an error that names it."""

import json

import numpy as np
import pytest

from bids_autoreject import AutoReject, read_auto_reject

from ..helpers import ONSETS, make_epochs, make_raw, tsv


def test_too_many_conditions_are_refused_unless_they_are_joined(ds):
    ds.add(events=tsv("onset trial_type", [(n + 1, f"picture{n}") for n in range(25_001)]))
    text = ds.run("--event-column", "trial_type", code=65)
    assert "_events.tsv gives its task 25,001 conditions, over the limit of 25,000" in text
    study = ds.write("../study.toml", '[rename]\npicture = ["picture*"]\n')
    ds.run("--event-column", "trial_type", "--config", study, "--dry-run")


@pytest.mark.parametrize("of", ["condition", "channel"])
def test_a_name_of_thousands_of_characters_is_refused(ds, of):
    long = {of: "x" * 2000}
    rows = [(at, [long.get("condition", "a"), "b"][n % 2]) for n, at in enumerate(ONSETS)]
    raw = make_raw().rename_channels({"Cz": long.get("channel", "Cz")})
    ds.add(raw, events=tsv("onset trial_type", rows))
    text = ds.run(code=65)
    assert "characters" in text
    assert "x" * 100 not in text


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.npz"
    AutoReject(refine=True, verbose=False).fit(make_epochs()).save(path)
    arrays = dict(np.load(path))
    return json.loads(arrays.pop("header").tobytes()), arrays


@pytest.mark.parametrize(
    "alter",
    [
        lambda header, arrays: arrays.pop("picks"),
        lambda header, arrays: arrays.update({"eeg/thresholds": np.ones(3)}),
        lambda header, arrays: arrays.update({"eeg/background.centre": np.ones((19, 2))}),
        lambda header, arrays: header.pop("format_version"),
        lambda header, arrays: header.update(models="none"),
        lambda header, arrays: header["params"].update(unknown=1),
        lambda header, arrays: header["models"][0].update(consensus=7),
        lambda header, arrays: header["threshes"].update(Cz="high"),
    ],
)
def test_an_altered_model_gets_an_error_that_names_it(saved, tmp_path, alter):
    header, arrays = json.loads(json.dumps(saved[0])), dict(saved[1])
    alter(header, arrays)
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "altered.npz", header=text, **arrays)
    with pytest.raises(ValueError, match=r"altered\.npz is damaged"):
        read_auto_reject(tmp_path / "altered.npz")
