"""Difference waves and spectra in the files, against MNE."""

import mne
import numpy as np
import pytest
from scipy import signal, stats

from bids_autoreject import read_cleaned_epochs

from ..helpers import make_raw, results, validator_errors
from ..study import CLEANING, events, study_file

CONTRASTS = """
[task.x.contrasts]
side = { left = 1, right = -1 }
limb = { "hand/left" = 0.5, "hand/right" = 0.5, foot = -1 }
"""
WEIGHTS = {
    "side": {"left": 1, "right": -1},
    "limb": {"hand/left": 0.5, "hand/right": 0.5, "foot": -1},
}


def averages(ds, label=None):
    folder = ds.out / f"sub-{label}/eeg" if label else ds.out
    return {own.comment: own for own in mne.read_evokeds(next(folder.glob("*task-x*_ave.fif")))}


def by_mne(ds, label, weights):
    epochs = read_cleaned_epochs(ds.out, label, task="x")
    return mne.combine_evoked([epochs[term].average() for term in weights], list(weights.values()))


def test_contrasts_are_those_of_mne(study):
    study.command("--config", study_file(study, CONTRASTS), level="group")
    for name, weights in WEIGHTS.items():
        theirs = {label: by_mne(study, label, weights) for label in ("01", "02", "03")}
        for label, expected in theirs.items():
            found = averages(study, label)[name]
            np.testing.assert_allclose(found.data, expected.data, atol=1e-11)
            assert found.nave == round(expected.nave)
        waves, grand = [own.data for own in theirs.values()], averages(study)
        np.testing.assert_allclose(grand[name].data, np.mean(waves, axis=0), atol=1e-11)
        error = grand[f"{name} (standard error)"]
        np.testing.assert_allclose(error.data, stats.sem(waves), atol=1e-11)
        assert (grand[name].nave, error.kind) == (3, "standard_error")
    assert not validator_errors(study.out)


def test_changing_them_touches_only_the_averages(study):
    before = results(study.out)
    for text, names in ((CONTRASTS, ["side", "limb"]), ("contrasts.c = {foot = 2}", ["c"])):
        config = study_file(study, text)
        assert "0 run(s) cleaned" in study.run(*CLEANING, "--config", config)
        study.run("--config", config, level="group")
        assert list(averages(study, "02"))[3:] == names
        changed = [name for name, now in results(study.out).items() if now != before[name]]
        assert all("task-x" in name and name.endswith(("fif", "json", "npz")) for name in changed)
        assert not any("_run-" in name for name in changed)
    study.run(level="group")
    assert len(averages(study, "02")) == len(averages(study)) == 3


def test_who_lacks_a_condition_is_not_in_its_contrast(study):
    study.add(make_raw(), "sub-04_task-x", events=events(["hand/left", "hand/right"]))
    study.run(*CLEANING)
    text = study.run("--config", study_file(study, CONTRASTS), level="group")
    assert "sub-04 lacks a condition of limb" in text
    assert (averages(study)["side"].nave, averages(study)["limb"].nave) == (4, 3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("c = { lfet = 1, right = -1 }", "no condition 'lfet'. Did you mean left?"),
        ('"hand/left" = { foot = 1 }', "has that name already"),
        ('c = { left = "1" }', "Write a number"),
        ("c = { left = 0 }", "every weight"),
        ("c = 1", "must give each condition a weight"),
    ],
)
def test_a_mistake_is_refused_with_its_line(study, line, words):
    config = study_file(study, f"[task.x.contrasts]\n{line}\n")
    text = study.run("--config", config, level="group", code=64)
    assert words in text
    assert "study.toml, line 2" in text
    assert not (study.out / "group.html").exists()


def test_trials_of_a_second_have_spectra_too(study):
    study.run(level="group")
    each = []
    for label in ("01", "02", "03"):
        trials = read_cleaned_epochs(study.out, label, task="x")["foot"].get_data(tmin=0)
        frequencies, power = signal.periodogram(trials, 100, "hann")
        each.append(power.mean(axis=0))
    with np.load(study.out / "task-x_desc-autoreject_spectra.npz") as stored:
        found = stored["power"][stored["conditions"].tolist().index("foot/left")]
        np.testing.assert_allclose(stored["frequencies"], frequencies)
    np.testing.assert_allclose(found, np.mean(each, axis=0), rtol=1e-4)


def test_shorter_trials_have_none(ds):
    ds.add()
    ds.run("--tmax", "0.8")
    assert list(ds.out.rglob("*_spectra.npz"))
    ds.run("--overwrite")
    assert not list(ds.out.rglob("*_spectra.*"))
