"""The group's files are current or absent after a kill or an overlap, and can be made again."""

import re
import shlex

import mne
import numpy as np
import pytest

from ..helpers import COMMAND, cli, read_tsv, tsv
from ..study import CLEANING, CONDITIONS, at_file, events, scores_of, study_file

SCORE = '[task.x.scores.size]\nchannels = "Pz"\nwindow = [0.2, 0.4]\n'
KILL = "os.kill(main, 9); os._exit(1)"


def printed_commands(text):
    return [shlex.split(words) for words in re.findall(r": bids_autoreject (.* group\b.*)", text)]


def beside(ds, level, *options):
    return f"subprocess.run({list(map(str, [*COMMAND, ds.root, ds.out, level, *options]))})"


def test_a_correction_says_how_to_make_the_same_again(study, tmp_path):
    path = study_file(study, SCORE)
    study.run("--config", path, "--exclude", "02", "--run-id", 1, level="group")
    before = scores_of(study)
    path.unlink()
    (table := tmp_path / "manual.tsv").write_text(
        tsv("recording trial decision", [["sub-01_task-x_run-1", 3, "reject"]])
    )
    said = study.command(*CLEANING, "--corrections", table)
    assert said.count("group's files are withdrawn") == 1
    assert not (study.out / "scores.tsv").exists()
    told, following = printed_commands(said)
    assert told == following
    assert cli(*told)[0] == 0
    assert scores_of(study).included.equals(before.included)
    assert scores_of(study).trials.sum() == before.trials.sum() - 1


def test_a_group_command_says_how_to_get_back_what_it_replaces(study):
    study.run("--config", study_file(study, SCORE), "--min-trials", 15, level="group")
    before = scores_of(study)
    (command,) = printed_commands(study.run(level="group"))
    assert not (study.out / "scores.tsv").exists()
    assert cli(*command)[0] == 0
    assert scores_of(study).equals(before)


def test_a_group_job_within_a_participants_job_leaves_nothing(study):
    study.run(*CLEANING)
    study.write("sub-02/eeg/sub-02_task-x_run-1_events.tsv", events(CONDITIONS[::-1]))
    group = beside(study, "group", "--config", study_file(study, SCORE))
    assert "Summarised" in study.command(
        *CLEANING, before=at_file("run-2_desc-autoreject_epo.fif", group)
    )
    assert not [*study.out.glob("*scores*"), *study.out.glob("task-*")]


def test_a_participants_job_within_a_group_job_leaves_nothing(study):
    job = beside(study, "participant", *CLEANING, "--overwrite", "--participant-label", "02")
    before = at_file("group/settings.toml", job)
    said = study.command(
        "--config", study_file(study, SCORE), level="group", before=before, code=73
    )
    assert "sub-02 changed while" in said
    assert not [*study.out.glob("*scores*"), *study.out.glob("task-*")]


@pytest.mark.parametrize("moment", ["0.ready", "group/settings.toml", "/runs.tsv"])
def test_a_killed_group_job_leaves_files_that_agree_with_each_other(study, moment):
    analysis = "--config", study_file(study, SCORE)
    study.run(*analysis, level="group")
    study.command(
        *analysis, "--exclude", "02", level="group", before=at_file(moment, KILL), code=-9
    )
    study.run("--reports-only", level="group")
    is_left_out = "sub-02, by the authors" in (study.out / "logs/CITATION.md").read_text()
    if (study.out / "scores.tsv").exists():
        assert scores_of(study).included.all() != is_left_out
    if (study.out / "participants.tsv").exists():
        assert read_tsv(study.out / "participants.tsv").included.all() != is_left_out
    assert not list(study.out.rglob(".staging*"))


def test_no_stage_outlives_the_next_command(ds):
    ds.add()
    ds.command(before=at_file("README", KILL), code=-9)
    assert list(ds.out.rglob(".staging*"))
    ds.run()
    assert not list(ds.out.rglob(".staging*"))


def test_tiny_weights_give_their_wave(study):
    text = (
        "[task.x.contrasts]\nsmall = { hand = 2e-5, foot = -2e-5 }\nplain = { hand = 1, foot = -1 }"
    )
    study.run("--config", study_file(study, text), level="group")
    for path in study.out.rglob("*task-x*_ave.fif"):
        small, plain = mne.read_evokeds(path, ["small", "plain"])
        np.testing.assert_allclose(small.data / 2e-5, plain.data, atol=1e-10)
