"""--exclude and --min-trials: who is in the grand average, and who is said to be."""

import json

import mne
import numpy as np
import pytest

from bids_autoreject import read_cleaned_epochs

from ..helpers import make_raw, read_tsv, results
from ..study import CLEANING, events, scores_of, study_file


def members(ds, stem="task-x"):
    sidecar = json.loads((ds.out / f"{stem}_desc-autoreject_ave.json").read_text())
    return sidecar["Autoreject"]["Participants"]


def included(ds):
    return read_tsv(ds.out / "participants.tsv").included.tolist()


def methods(ds):
    return (ds.out / "logs/CITATION.md").read_text()


def test_a_verdict_alone_leaves_nobody_out(study):
    study.run(level="group")
    assert read_tsv(study.out / "participants.tsv").verdict[2] != "good"
    assert members(study) == ["sub-01", "sub-02", "sub-03"]
    assert included(study) == [True] * 3
    assert "No participant was left out" in methods(study)


def test_the_named_are_left_out_until_the_next_command(study):
    before = results(study.out)
    study.command("--exclude", "sub-02", level="group")
    grand = mne.read_evokeds(study.out / "task-x_desc-autoreject_ave.fif", "foot/left")
    rest = [read_cleaned_epochs(study.out, n, task="x")["foot"].average() for n in ("01", "03")]
    np.testing.assert_allclose(grand.data, mne.grand_average(rest).data, atol=1e-11)
    assert included(study) == [True, False, True]
    assert "1 participant was left out: sub-02, by the authors' decision" in methods(study)
    assert results(study.out) == before
    study.run(level="group")
    assert included(study) == [True] * 3


def test_the_limit_is_on_the_kept_trials_of_each_condition(study):
    n_kept = len(read_cleaned_epochs(study.out, "03")["hand/right"])
    assert n_kept <= 8
    study.run("--min-trials", n_kept, level="group")
    assert included(study) == [True] * 3
    study.command("--min-trials", n_kept + 1, level="group")
    assert members(study) == ["sub-01", "sub-02"]
    assert f"sub-03, because fewer than {n_kept + 1} trials" in methods(study)
    assert f"hand/right has {n_kept}" in methods(study)


def test_a_condition_that_one_lacks_has_no_trials(study):
    study.add(make_raw(), "sub-04_task-x", events=events(["hand/left", "hand/right"]))
    study.run(*CLEANING)
    assert "foot/left has 0" in study.run("--min-trials", "2", level="group")
    assert included(study) == [True, True, True, False]


def test_a_task_may_have_its_own_and_the_command_line_says_what_it_overrules(study):
    config = study_file(study, '[task.x]\nexclude = ["01"]\n')
    study.run("--config", config, level="group")
    assert (members(study), members(study, "task-y")) == (["sub-02", "sub-03"], ["sub-01"])
    assert included(study) == [True] * 3
    text = study.run("--config", config, "--exclude", "02", level="group")
    assert members(study) == ["sub-01", "sub-03"]
    assert "warning: --exclude takes the place of" in text


def test_one_session_can_be_left_out(ds):
    for stem in ("01_ses-a", "01_ses-b", "02_ses-a", "02_ses-b"):
        ds.add(stem=f"sub-{stem}_task-x")
    ds.run()
    ds.run("--exclude", "01_ses-b", "02", level="group")
    assert members(ds) == ["sub-01 ses-a"]
    assert "1 participant and 1 session were left out" in methods(ds)
    assert not list(ds.out.glob("task-x_ses-b*"))


def test_leaving_out_everyone_is_told(study):
    assert "Nobody is left" in study.run("--min-trials", "999", level="group")
    assert included(study) == [False] * 3
    assert not list(study.out.glob("*_ave.fif"))


@pytest.mark.parametrize("label", ["2", "01_ses-a"])
def test_a_mistyped_label_is_refused(study, label):
    assert "It has: sub-01, sub-02, sub-03" in study.run("--exclude", label, level="group", code=64)


def test_a_rebuilt_page_keeps_the_exclusions_of_its_files(study):
    study.run("--exclude", "02", level="group")
    page = (study.out / "group.html").read_text()
    study.run("--reports-only", level="group")
    assert (study.out / "group.html").read_text() == page
    assert "no effect" in study.run("--reports-only", "--exclude", "01", level="group")


def test_the_participant_level_passes_them_on_and_cleans_nothing(study):
    before = results(study.out)
    assert "group --exclude 02" in study.run(*CLEANING, "--exclude", "02")
    assert results(study.out) == before


def test_a_task_may_have_its_own_limit(study):
    study.command("--config", study_file(study, "[task.x]\nmin_trials = 16\n"), level="group")
    assert (members(study), members(study, "task-y")) == (["sub-01", "sub-02"], ["sub-01"])


def test_a_comment_in_a_list_of_labels_is_no_header(study, tmp_path):
    (path := tmp_path / "out.txt").write_text("# participant ID, one on each line\n02  # asleep\n")
    study.run("--exclude", path, level="group")
    assert read_tsv(study.out / "participants.tsv").included.tolist() == [True, False, True]


@pytest.mark.parametrize("as_release_3", [False, True])
def test_a_row_without_a_condition_is_no_condition(ds, as_release_3):
    ds.add(events=events(["a", "b"] * 7 + ["n/a"]))
    ds.run()
    if as_release_3:
        out = ds.result()
        tally = dict.fromkeys(out.info["Summary"]["Trials"], 0) | {"skipped": 1}
        out.info["Summary"]["Conditions"]["n/a"] = tally
        next(ds.out.rglob("*_epo.json")).write_text(json.dumps(out.sidecar))
    ds.run("--min-trials", 5, level="group")
    assert included(ds) == [True]
    assert "n/a has" not in read_tsv(ds.out / "participants.tsv").verdict_reason.item()


def test_a_tasks_exclusions_join_those_for_all(study):
    study.run("--config", study_file(study, 'exclude = "01"\ntask.x.exclude = "02"'), level="group")
    assert members(study) == ["sub-03"]


def test_sessions_count_together_for_every_average_and_table(ds):
    for session in "12":
        ds.add(make_raw(int(session)), f"sub-01_ses-{session}_task-x", events=events())
    ds.run()
    path = study_file(ds, 'scores.size = { channels = "Pz", window = [0.2, 0.4] }')
    ds.run("--config", path, "--min-trials", 15, level="group")
    assert members(ds) == ["sub-01 ses-1", "sub-01 ses-2"]
    assert members(ds, "task-x_ses-2") == ["sub-01 ses-2"]
    assert scores_of(ds).included.all()
    assert "No participant was left out" in methods(ds)
