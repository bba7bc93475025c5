"""docs/recipes.md, run from the page's own study files and commands."""

from pathlib import Path

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest

from benchmarks.recordings import neuromag_info

from ..dataset.test_published import simulate_on
from ..experiments import add_flanker
from ..helpers import ONSETS, make_raw, tsv
from .test_workflows import DOCS, run_code


@pytest.fixture
def cook(tmp_path, monkeypatch):
    """Run a recipe; give its scores by name, with a column for each condition."""
    monkeypatch.chdir(tmp_path)
    commands, *recipes = (DOCS / "recipes.md").read_text().split("\n## ")

    def run(title, dataset=None):
        if dataset:
            (tmp_path / "bids").symlink_to(dataset)
        recipe = next(text for text in recipes if text.startswith(title))
        study, fence, figure = recipe.partition("```python")
        matplotlib.use("agg")
        run_code(study + commands + fence + figure)
        table = pd.read_csv("out/scores.tsv", sep="\t").query("included")
        return table.pivot(index=["score", "participant_id"], columns="condition", values="value")

    return run


def test_erp(cook, data):
    scores = cook("ERP", data / "erp-muse")
    assert scores.oddball["amplitude", "sub-01"] < -0.5
    assert 0.3 < scores.oddball["latency", "sub-01"] < 0.4


def test_correct_trials_only(cook, ds):
    _, rows = add_flanker(ds)
    assert list(cook("Correct trials only")) == ["conflict", "congruent", "incongruent"]
    trials = pd.read_csv("out/trial_scores.tsv", sep="\t").trial
    assert {rows[trial][1] for trial in trials} == {"correct"}  # the row after each
    assert len(trials) > 30


def test_split_by_reaction_time(cook, ds):
    add_flanker(ds)
    scores = cook("A split by reaction time")
    assert scores.speed.item() == pytest.approx((scores.quick - scores.slow).item())


def test_error_negativity(cook, ds):
    add_flanker(ds)
    assert cook("Error negativity").ern.item() == pytest.approx(-11, abs=2.5)


def test_motor_imagery(cook, data):
    assert cook("Motor imagery", data / "eegbci").imagery.mean() < -0.5
    course = pd.read_csv("out/time_courses.tsv", sep="\t").query("condition == 'imagery'")
    assert course.query("1 < time < 3").value.mean() < -0.5
    assert Path("mu.png").stat().st_size


def test_ssvep(cook, data):
    means = cook("SSVEP", data / "ssvep-exo").groupby("score").mean()
    assert list(means.idxmax(axis=1)) == ["13Hz", "17Hz", "21Hz"]
    assert means.rest.between(0.7, 1.3).all()
    assert Path("snr.png").stat().st_size


def test_sleep(cook, ds):
    raw, stages = make_raw(seconds=600), np.repeat(["W", "N2", "N3", "N2"], 5)
    raw._data += 1e-5 * np.sin(2 * np.pi * 1.5 * raw.times) * np.repeat(stages == "N3", 3000)
    rows = [(30 * index, 30, stage) for index, stage in enumerate(stages)]
    ds.add(raw, "sub-01_task-sleep", events=tsv("onset duration trial_type", rows))
    scores = cook("Sleep")
    assert list(scores) == ["N2", "N3"]
    assert (scores.N3 - scores.N2).item() == pytest.approx(10**2 / 2, rel=0.2)


def test_meg(cook, data, ds):
    rows = [(onset, 0, ["face", "scrambled"][i % 2]) for i, onset in enumerate(ONSETS)]
    events = tsv("onset duration trial_type", rows)
    ds.add(simulate_on(neuromag_info())[0], "sub-01_task-faces", events=events, datatype="meg")
    found = cook("MEG").face_effect.item()
    wave = mne.read_evokeds("out/task-faces_desc-autoreject_ave.fif", "face_effect")
    expected = wave.crop(0.14, 0.2).get_data(["MEG 2511", "MEG 2521"], units="fT").mean()
    assert found == pytest.approx(expected, rel=1e-3)


def test_ieeg(cook, data):
    assert cook("iEEG", data / "gripforce").window.item() > 0
