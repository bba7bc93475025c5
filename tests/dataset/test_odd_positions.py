"""Positions are checked before they are trusted."""

import mne
import numpy as np
import pytest

from bids_autoreject.dataset.sensors.positions import _checked, _elsewhere
from bids_autoreject.notices import Notices

from ..helpers import NAMES, eeg_info, make_raw, tsv


def add(ds, names, change):
    places = {ch["ch_name"]: ch["loc"][:3].copy() for ch in eeg_info(names)["chs"]}
    true = dict(places)
    change(places)
    rows = [(name, *xyz) for name, xyz in places.items()]
    ds.beside(ds.add(make_raw(names=names)), "electrodes.tsv", tsv("name x y z", rows))
    return true


def exchange(first, second):
    return lambda places: places.update({first: places[second], second: places[first]})


@pytest.mark.parametrize(
    ("change", "odd"),
    [
        (lambda places: places.update(F7=places["F7"] + [-0.3, 0.3, -0.3]), ["F7"]),
        (lambda places: places.update(Cz=1000 * places["Cz"]), ["Cz"]),
        (lambda places: places.update(O1=np.array([0.001, 0, 0.04])), ["O1"]),
        (exchange("Pz", "Fp1"), ["Fp1", "Pz"]),
        (exchange("C3", "C4"), ["C3", "C4"]),
        (exchange("Cz", "Pz"), ["Cz", "Pz"]),
    ],
)
def test_a_wrong_position_is_not_used_and_moves_no_other(ds, change, odd):
    true = add(ds, NAMES, change)
    out = ds.clean()
    assert out.notices["odd-positions"]["level"] == "warning"
    assert sorted(out.channels.index[out.channels.verdict == "unplaced"]) == odd
    for channel in out.epochs.drop_channels(odd).info["chs"]:
        np.testing.assert_allclose(channel["loc"][:3], true[channel["ch_name"]], atol=1e-6)


@pytest.mark.parametrize("montage", ["biosemi64", "easycap-M1", "GSN-HydroCel-257", "mgh70"])
def test_sound_caps_with_a_digitisers_errors_pass(montage):
    rng, notices = np.random.default_rng(0), Notices()
    known = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    places = {name: xyz * [0.9, 1.1, 1] + rng.normal(0, 0.004, 3) for name, xyz in known.items()}
    assert _checked(places, {}, notices, trusted=False).keys() == places.keys()


def test_a_net_that_is_numbered_otherwise_keeps_its_positions():
    places = mne.channels.make_standard_montage("GSN-HydroCel-129").get_positions()["ch_pos"]
    assert set(_elsewhere(places | {"E22": places["E83"], "E83": places["E22"]})) == {"E22", "E83"}
    names = list(places)
    names[100:128] = names[100:128][::-1]
    assert not _elsewhere(dict(zip(names, places.values(), strict=True)))
