"""The methods text against the sidecars: it says what was done, and nothing else."""

import re

import mne
import numpy as np
import pytest
from scipy.signal import freqz

from benchmarks.body import meg_with_body

from ..helpers import NAMES, add_movement, events_table, make_raw
from ..pipeline.test_eyes import add as add_blinking


def text_of(ds):
    return (ds.out / "logs/sub-01/CITATION.md").read_text()


def assert_true_to_the_sidecar(ds):
    record, text = ds.result().info, text_of(ds)
    settings, fits = record["Settings"], record["Fits"]
    refined = [fit for fit in fits.values() if "ResidualFactor" in fit]
    local = [fit for fit in fits.values() if "Kappa" in fit and fit not in refined]
    kinds = {kind for eyes in record["Eyes"].values() for kind in eyes["ComponentKinds"]}
    claims = {
        "(global;": settings["method"] == "global",
        "second stage": refined,
        "In a first stage": refined and not local,
        "spherical splines": fits.get("eeg") in local,
        "minimum-norm": any(fits.get(kind) in local for kind in ("mag", "grad")),
        "if its power": any("PowerLimit" in fit for fit in fits.values()),
        "κ = ": local,
        "Blinks": "blink" in kinds,
        "signal space separation": record["MaxwellFilter"],
        "The EEG": "eeg" in fits,
        "each run alone": True,
        "pooled": False,
    }
    assert {words: words in text for words in claims} == {w: bool(c) for w, c in claims.items()}
    for fit in local:
        assert f"ρ = {fit['NInterpolate']}, κ = {fit['Kappa']} for" in text
    return record


@pytest.mark.parametrize("eyes", ["keep", "remove"])
@pytest.mark.parametrize("method", ["global", "local", "refined"])
def test_eeg(data, ds, method, eyes):
    add_blinking(ds)
    ds.run("--method", method, "--eye-artifacts", eyes)
    assert_true_to_the_sidecar(ds)
    assert ("Blinks" in text_of(ds)) == (eyes == "remove")


@pytest.mark.parametrize("maxwell", ["none", "sss"])
@pytest.mark.parametrize(
    ("method", "eyes"), [("global", "keep"), ("local", "remove"), ("refined", "keep")]
)
def test_meg(data, ds, method, eyes, maxwell):
    body = meg_with_body(32, sfreq=120)
    ds.add(body.raw(), datatype="meg", events=events_table(body.onsets))
    ds.run("--method", method, "--eye-artifacts", eyes, "--maxwell-filter", maxwell)
    assert bool(assert_true_to_the_sidecar(ds)["MaxwellFilter"]) == (maxwell == "sss")


def test_fixed_parameters_are_not_credited_to_cross_validation(ds):
    ds.add()
    ds.run("--consensus", 0.5, "--n-interpolate", 4)
    assert "(ρ) was fixed at 4; " in text_of(ds)
    assert "(κ) was fixed at 50% of the channels." in text_of(ds)
    assert "fold" not in text_of(ds)
    ds.run("--consensus", 0.5, "--overwrite")
    assert "(ρ) was chosen in two steps: 10-fold" in text_of(ds)


def test_kappa_is_not_given_where_power_alone_decided(ds):
    raw = add_movement(make_raw(names=NAMES[:2]), 5.1, 1e-4)
    ds.add(raw)
    ds.run("--method", "refined")
    assert "PowerLimit" in ds.result().info["Fits"]["eeg"]
    assert "if its power" in text_of(ds)
    assert "κ" not in text_of(ds)


def test_pooling_the_reference_and_the_delay(ds):
    for run in (1, 2):
        ds.add(stem=f"sub-01_task-x_run-{run}")
    ds.run("--fit-scope", "run")
    assert "each run alone" in text_of(ds)
    assert "does not state its reference" in text_of(ds)
    ds.write("task-x_eeg.json", {"EEGReference": "left mastoid."})
    ds.run("--overwrite", "--event-delay", 0.03)
    assert "pooled runs within each participant" in text_of(ds)
    assert "the dataset states (left mastoid)." in text_of(ds)
    assert "30 ms later than its trigger" in text_of(ds)
    ds.run("--overwrite", "--eeg-reference", "T7", "T8")
    assert "re-referenced to T7 and T8." in text_of(ds)
    assert "mastoid" not in text_of(ds)


@pytest.mark.parametrize(("sfreq", "low", "high"), [(100, 0.1, 45), (250, 3, 30)])
def test_the_cutoffs_are_those_of_mnes_filter(ds, sfreq, low, high):
    ds.add(make_raw(sfreq=sfreq))
    ds.run("--l-freq", low, "--h-freq", high, "--resample", 100)
    cutoffs = [float(found) for found in re.findall(r"−6 dB at ([\d.]+) Hz", text_of(ds))]
    kernel = mne.filter.create_filter(None, sfreq, low, high)
    np.testing.assert_allclose(
        np.abs(freqz(kernel, worN=cutoffs, fs=sfreq)[1]), [0.5, 0.5], atol=0.01
    )
    assert f"recorded at {sfreq} Hz" in text_of(ds)


def test_the_group_gives_each_conditions_trials_and_the_interpolated_channels(study):
    study.run("--task-id", "x", level="group")
    text, kept, repaired = (study.out / "logs/CITATION.md").read_text(), [], []
    for person in "123":
        runs = [study.result(f"sub-0{person}_task-x_run-{run}") for run in "12"]
        kept.append(sum(len(run.epochs["hand/right"]) for run in runs))
        n_cells = sum(len(run.repaired_cells()) for run in runs)
        repaired.append(n_cells / sum(len(run.epochs) for run in runs))
    assert f"hand/right, a mean of {np.mean(kept):.0f} (range {min(kept)} to {max(kept)})" in text
    assert (
        f"19 EEG channels, a mean of {np.mean(repaired):.1f} (range {min(repaired):.1f} to" in text
    )
