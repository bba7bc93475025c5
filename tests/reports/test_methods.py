"""The methods text against the sidecars: it says what was done, and nothing else."""

import pytest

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
