"""--group-by and --compare, and the log of a study."""

import shutil

import mne
import numpy as np
import pytest

from ..helpers import ONSETS, Dataset, add_movement, cli, make_raw, tsv, validator_errors
from ..reports.test_reports import MARKUP, opened, plotted
from ..study import CLEANING, copy_of, scores_of, study_file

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


def test_a_planted_difference_is_found_at_its_size(groups, browser):
    text = groups.command(
        "--group-by", "group", "--config", study_file(groups, STUDY), level="group"
    )
    assert "warning" not in text
    table = scores_of(groups).query("condition == 'd'")
    assert list(table)[-2:] == list(scores_of(groups, "trial_scores"))[-2:] == ["group", "age"]
    means = table.groupby("group").value.mean()
    assert means.patient - means.control == pytest.approx(8, abs=1.5)
    for name, mean in means.items():
        wave = mne.read_evokeds(groups.out / f"task-x_group-{name}_desc-autoreject_ave.fif", "d")
        assert 1e6 * wave.crop(0.25, 0.35).get_data("Pz").mean() == pytest.approx(mean, abs=1e-4)
        assert wave.nave == 4
    with opened(browser, groups.out / "group.html") as page:
        names = [line["name"] for line in plotted(page, "groups-courses") if "name" in line]
        assert names == ["control (4)", "patient (4)"]
        assert plotted(page, "score-0")[0]["x"][-1] == pytest.approx(
            means.control - means.patient, abs=1e-3
        )
    assert not validator_errors(groups.out)
    groups.run(level="group")
    assert not list(groups.out.glob("*group-*"))


def test_a_difference_in_blinks_alone_draws_the_warning(tmp_path):
    def add_blinks(raw):
        blinks = np.exp(-(((raw.times[:, None] - ONSETS[::2] - 0.25) / 0.07) ** 2)).sum(axis=1)
        depth = np.array([channel["loc"][1] for channel in make_raw(placed=True).info["chs"]])
        raw._data += 2e-4 * np.exp((depth - depth.max()) / 0.04)[:, None] * blinks

    ds = two_groups(tmp_path, add_blinks)
    ds.run("--eye-artifacts", "remove")
    text = ds.run("--group-by", "group", level="group")
    assert "warning: task-x: the groups differ in trials with a blink" in text
    assert "the groups differ in" in (ds.out / "group.html").read_text()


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


def test_a_groups_name_stays_text(groups, browser):
    rows = [(person, MARKUP if group == "patient" else "=1+1", 1) for person, group, _ in PEOPLE]
    groups.write("participants.tsv", tsv("participant_id group value", rows))
    groups.run("--group-by", "group", "--config", study_file(groups, STUDY), level="group")
    table = scores_of(groups)
    assert set(table.group) == {MARKUP, "'=1+1"}
    assert list(table)[-1] == "participant_value"
    with opened(browser, groups.out / "group.html") as page:
        assert MARKUP in page.inner_text("table.scores")


def test_cleanings_stand_side_by_side(groups, browser, tmp_path):
    groups.add(add_movement(make_raw(1), 1.3), "sub-02_task-x")
    groups.run("--overwrite")
    plain, config = tmp_path / "plain", study_file(groups, STUDY)
    assert cli(groups.root, plain, "participant", "--method", "none")[0] == 0
    before = {path: path.stat().st_mtime_ns for path in plain.rglob("*")}
    assert "warning" not in groups.command("--config", config, "--compare", plain, level="group")
    assert before == {path: path.stat().st_mtime_ns for path in plain.rglob("*")}
    table = scores_of(groups, "comparison")
    assert list(table) == [*scores_of(groups), "cleaning"]
    assert cli(groups.root, plain, "group", "--config", config)[0] == 0
    for name, own in table.groupby("cleaning"):
        groups.out = tmp_path / name
        assert list(own.value) == list(scores_of(groups).value)
        assert list(own.trials) == list(scores_of(groups).trials)
    groups.out = tmp_path / "out"
    groups.run("--reports-only", level="group")
    with opened(browser, groups.out / "group.html") as page:
        names = [line["name"] for line in plotted(page, "cleanings-courses") if "name" in line]
        assert names == ["out (8)", "plain (8)"]
        means = table.query("condition == 'd'").groupby("cleaning").value.mean()
        assert plotted(page, "score-0")[0]["x"][-2:] == pytest.approx(list(means), abs=1e-4)
    shutil.rmtree(plain)
    assert "without its groups and its comparison" in groups.run("--reports-only", level="group")


def test_other_trials_are_named_and_another_dataset_is_refused(groups, study, tmp_path):
    other = tmp_path / "other"
    options = "--conditions", "a", "--participant-label", "01", *CLEANING
    assert cli(groups.root, other, "participant", *options)[0] == 0
    text = groups.run("--compare", other, level="group")
    for words in (
        "only out has a current result of sub-02",
        "other trials were cut",
        "another window",
    ):
        assert words in text
    assert "is another dataset" in groups.run("--compare", study.out, level="group", code=73)
    assert "no output folder" in groups.run("--compare", groups.root, level="group", code=66)
    assert "itself" in groups.run("--compare", groups.out, level="group", code=64)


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


def test_several_cpus_give_the_files_of_one(ds):
    for person in range(16):
        ds.add(make_raw(person), f"sub-{person}_task-x")
    ds.command("--method", "none")
    found = []
    for cpus in (1, 2):
        ds.run(level="group")
        ds.command("--config", study_file(ds, STUDY), "--nprocs", cpus, level="group")
        names = "scores.tsv", "trial_scores.tsv", "sub-15.html"
        found.append([(ds.out / name).read_bytes() for name in names])
    assert found[0] == found[1]
    assert b'"name": "p"' in found[1][2]
