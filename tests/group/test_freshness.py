"""The group level holds each result against the dataset and the corrections as they now are."""

import json
import os
import shutil

import pytest

from bids_autoreject import read_cleaned_epochs

from ..helpers import make_raw, read_tsv, results, tsv
from ..study import CLEANING, CONDITIONS, events, scores_of, study_file

SCORE = '[task.x.scores.size]\nchannels = "Pz"\nwindow = [0.2, 0.4]\n'
RUN = "sub-02/eeg/sub-02_task-x_run-2"


def scored(ds, text=SCORE):
    """What the group level prints, and each participant's number of scored trials."""
    said = ds.run("--config", study_file(ds, text), level="group")
    return said, scores_of(ds).groupby("participant_id").trials.sum().to_dict()


def as_format_3(ds):
    for path in ds.out.rglob("*_epo.json"):
        sidecar = json.loads(path.read_text())
        for key in ("SourceFiles", "Checksums"):
            del sidecar["Autoreject"][key]
        path.write_text(json.dumps(sidecar))


def test_who_was_removed_is_left_out_and_loses_no_file(study):
    shutil.rmtree(study.root / "sub-02")
    before = results(study.out)
    said = study.command("--config", study_file(study, SCORE), level="group")
    assert "warning: sub-02_task-x_run-1_eeg, sub-02_task-x_run-2_eeg (stale)" in said
    assert set(scores_of(study).participant_id) == {"sub-01", "sub-03"}
    assert read_tsv(study.out / "participants.tsv").included.tolist() == [True, False, True]
    assert read_tsv(study.out / "runs.tsv").status.value_counts()["stale"] == 2
    assert "no longer has this recording" in (study.out / "group.html").read_text()
    assert results(study.out) == before


def test_who_is_still_listed_stays_in_with_a_warning(study):
    study.write("participants.tsv", tsv("participant_id", [["sub-01"], ["sub-02"], ["sub-03"]]))
    shutil.rmtree(study.root / "sub-02")
    said, counts = scored(study)
    assert "participants.tsv lists them" in said
    assert counts["sub-02"] == 60


def test_a_renumbered_run_counts_once_wherever_it_is_read(study):
    for path in study.root.glob(f"{RUN}*"):
        path.rename(path.with_name(path.name.replace("run-2", "run-3")))
    assert "sub-02_task-x_run-2_eeg: warning: The dataset no longer" in study.run(*CLEANING)
    assert scored(study)[1]["sub-02"] == 60
    with pytest.warns(RuntimeWarning, match="run-2_eeg is stale"):
        assert set(read_cleaned_epochs(study.out, "02").metadata.run) == {1, 3}
    study.run(*CLEANING, "--overwrite", "--participant-label", "02")
    assert "warning" not in scored(study)[0]


@pytest.mark.parametrize(
    ("change", "n_trials", "words"),
    [
        (lambda ds: ds.write(f"{RUN}_events.tsv", events(CONDITIONS[::-1])), 30, "events.tsv"),
        (lambda ds: ds.write(f"{RUN}_channels.tsv", "name\tstatus\nPz\tbad\n"), 30, "channels"),
        (lambda ds: ds.add(make_raw(seconds=40), RUN[11:], events=False), 30, "eeg.fif has"),
        (lambda ds: ds.write(f"{RUN}_eeg.json", {"EEGReference": "Cz"}), 60, "eeg.json has"),
        (lambda ds: os.utime(ds.root / f"{RUN}_eeg.fif", (1, 1)), 60, "written again"),
    ],
)
def test_a_changed_input_is_named_until_it_is_cleaned_again(study, change, n_trials, words):
    study.run(*CLEANING)  # the copy's new place is taken note of
    change(study)
    said, counts = scored(study)
    (warning,) = (line for line in said.splitlines() if line.startswith("warning"))
    assert "sub-02_task-x_run-2_eeg" in warning
    assert words in warning
    assert counts["sub-02"] == n_trials
    study.run(*CLEANING)
    assert "run-2_eeg (" not in scored(study)[0]


def test_results_of_earlier_formats_are_checked_by_their_fingerprint(study):
    renaming = 'rename.toe = "foot/*"\n'
    study.run(*CLEANING, "--task-id", "x", "--config", study_file(study, renaming))
    as_format_3(study)
    assert "checked" not in (said := scored(study)[0])
    assert "warning" not in said
    study.write(f"{RUN}_events.tsv", events(CONDITIONS[::-1]))
    assert "warning: sub-02_task-x_run-2_eeg (doubtful)" in scored(study)[0]


def test_it_says_what_it_could_not_check(study):
    (signal := study.root / f"{RUN}_eeg.fif").unlink()
    signal.symlink_to("../../.git/annex/objects/absent")
    said, counts = scored(study)
    assert "notice: Not fully checked: sub-02_task-x_run-2_eeg" in said
    study.write(f"{RUN}_events.tsv", events(CONDITIONS[::-1]))
    assert "events.tsv has changed" in scored(study)[0]
    shutil.rmtree(study.root)
    said, again = scored(study)
    assert "The dataset is not at" in said
    assert "warning" not in said
    assert again == counts


def test_a_run_that_arrived_late_is_a_warning(study):
    study.add(stem="sub-02_task-x_run-3", events=events())
    assert "warning: sub-02_task-x_run-3_eeg (missing)" in scored(study)[0]


def test_corrections_that_the_results_lack_are_a_warning(study):
    table = tsv("recording trial decision", [["sub-02_task-x_run-2", 3, "reject"]])
    (study.root.parent / "manual.tsv").write_text(table)
    text = f'corrections = "manual.tsv"\n{SCORE}'
    assert "run-2_eeg (doubtful): Its result lacks a manual decision" in scored(study, text)[0]
    study.run(*CLEANING, "--config", study_file(study, text))
    said, counts = scored(study, text)
    assert "warning" not in said
    assert counts["sub-02"] == 59
