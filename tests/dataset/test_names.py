"""Names mean what the user means."""

import mne
import pytest

from bids_autoreject.dataset.design.spellings import spelling_warnings
from bids_autoreject.dataset.sensors.channels import find_channels, match_loosely

from ..helpers import ONSETS, make_raw, tsv


@pytest.mark.parametrize(("kind", "found"), [("eeg", {"T7": 0, "t3": 0}), ("seeg", {"t3": 0})])
def test_only_on_the_scalp_is_t3_the_same_as_t7(kind, found):
    assert find_channels(mne.create_info(["T3", "T4"], 100, kind), ["T7", "t3"]) == found


def test_contacts_t3_and_t7_of_one_electrode_are_both_found():
    info = mne.create_info(["T3", "T7"], 100, "seeg")
    assert find_channels(info, ["t7", "t3"]) == {"t7": 1, "t3": 0}


@pytest.mark.parametrize("first", [0, 1])
def test_channels_that_are_numbered_from_zero_are_not_paired_with_their_neighbours(first):
    listed = [f"E{number + first}" for number in range(6)]
    assert list(match_loosely([f"EEG {n:03d}" for n in range(6)], listed).values()) == [*range(6)]


def test_a_correction_names_its_channel_as_channels_tsv_may(ds):
    ds.add(make_raw().rename_channels({"Cz": "EEG CZ-REF"}))

    def table(channel, decision):
        rows = [("sub-01_task-x_eeg", 3, channel, decision)]
        return ds.write("../fix.tsv", tsv("recording trial channel decision", rows))

    ds.run("--corrections", table("Cz", "bad"))
    assert ds.result().cell(3, "EEG CZ-REF") == ("repaired", "manual")
    assert "manually" in ds.result().channels.status_description["EEG CZ-REF"]
    assert "0 run(s) cleaned" in ds.run("--corrections", table("Cz", "bad"))
    assert "warning" not in ds.run(level="group")
    assert "Spell the channel alike" in ds.run("--corrections", table("cz", "good"), code=64)


@pytest.mark.parametrize(
    ("names", "is_doubtful"),
    [
        (["a", "A"], True),
        (["S  1", "Stimulus/S 1"], True),
        (["go left", "go_left"], True),
        (["1", "2", "256", "257"], True),
        (["1", "-1", "+", " "], False),
        (["1", "2", "257", "258"], False),
        (list(map(str, range(1, 400))), False),
    ],
)
def test_conditions_that_may_be_one(names, is_doubtful):
    assert bool(spelling_warnings(names)) == is_doubtful


def test_conditions_that_people_spell_differently_are_warned_of_and_kept_apart(ds):
    for person, name in (("01", "target"), ("02", "Target")):
        ds.add(
            stem=f"sub-{person}_task-x",
            events=tsv("onset trial_type", [(at, name) for at in ONSETS]),
        )
    assert "differ only in case" not in ds.run()
    assert "warning: task-x: Some conditions differ only in case" in ds.run(level="group")
    assert len(mne.read_evokeds(next(ds.out.glob("*_ave.fif")), kind="average")) >= 2
    study = ds.write("../study.toml", '[rename]\ntarget = ["target", "Target"]\n')
    ds.run("--config", study, "--overwrite")
    assert "differ only in case" not in ds.run("--config", study, level="group")
