"""--group-by and --compare, and the log of a study."""

import numpy as np
import pytest

from ..helpers import ONSETS, Dataset, add_movement, make_raw, tsv
from ..study import copy_of

STUDY = "contrasts.d = { a = 1, b = -1 }\nscores.p = { channels = 'Pz', window = [0.25, 0.35] }"
PEOPLE = [(f"sub-0{n}", "patient" if n % 2 else "control", 20 + n) for n in range(1, 9)]


def two_groups(folder, plant):
    ds = Dataset(folder)
    for seed, (person, group, _) in enumerate(PEOPLE):
        raw = make_raw(seed)
        if group == "patient":
            plant(raw)
        ds.add(raw, f"{person}_task-x")
    ds.write("participants.tsv", tsv("participant_id group age", PEOPLE))
    return ds


def add_effect(raw):
    for onset in ONSETS[::2]:
        raw._data += 8e-6 * (np.abs(raw.times - onset - 0.3) < 0.15)


@pytest.fixture(scope="module")
def _groups(tmp_path_factory):
    ds = two_groups(tmp_path_factory.mktemp("groups"), add_effect)
    ds.run()
    return ds


@pytest.fixture
def groups(_groups, tmp_path):
    return copy_of(_groups, tmp_path)


def test_what_participants_tsv_lacks_is_named(groups):
    text = groups.run("--group-by", "grop", level="group", code=64)
    assert "Did you mean group? It has: group, age." in text
    rows = [*PEOPLE[:6], ("sub-07", "n/a", 1)]
    groups.write("participants.tsv", tsv("participant_id group age", rows))
    text = groups.run("--group-by", "group", level="group")
    assert "no row for sub-08" in text
    assert "no one group for sub-07" in text


def test_groups_may_be_named_in_any_script(groups):
    rows = [(person, "患者" if group == "patient" else "témoin") for person, group, _ in PEOPLE]
    groups.write("participants.tsv", tsv("participant_id group", rows))
    groups.run("--group-by", "group", level="group")
    labels = {path.name.split("_")[1] for path in groups.out.glob("*group-*.fif")}
    assert labels == {"group-temoin", "group-u60a3u8005"}


def test_the_log_says_a_thing_once_and_ends_with_what_needs_action(ds):
    for person in range(1, 6):
        raw = make_raw(person)
        for onset in ONSETS[:12] if person == 1 else ():
            add_movement(raw, onset + 0.1)
        ds.add(raw, f"sub-0{person}_task-x")
    lines = ds.run().splitlines()
    said = [line.partition("notice: ")[2] for line in lines if "notice: " in line]
    assert said
    assert len(said) == len(set(said))
    assert "sub-01_task-x_eeg: warning: " in lines[-2]
    assert len(ds.run("--overwrite", "--verbose").splitlines()) > len(lines) + 10
