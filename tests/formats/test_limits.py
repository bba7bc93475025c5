"""Limits are stated and refused, and an altered model gets an error that names it."""

import json

import numpy as np
import pytest

from bids_autoreject import AutoReject, read_auto_reject

from ..helpers import make_epochs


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
