"""What may be joined or averaged: the same for runs, sessions and participants."""

import json
import re

import mne
import numpy as np
import pytest

from bids_autoreject import read_cleaned_epochs
from bids_autoreject.dataset.sensors.references import Reference

from ..helpers import NAMES, make_raw
from .test_averages import AVE, assert_same, by_mne, grand, record

SAME, DOUBT, APART = "same", "doubt", "apart"
STEMS = {
    "runs": "sub-1_task-x_run-{}",
    "sessions": "sub-1_ses-{}_task-x",
    "participants": "sub-{}_task-x",
}


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("M1", "left mastoid", SAME),
        ("M1 (left mastoid)", "placed on the Left Mastoid; ground at AFz", SAME),
        ("linked mastoids", "average of the left- and right-mastoid", SAME),
        ("M2, M1", "mastoids", SAME),
        ("common average", "CAR", SAME),
        ("vertex", "E129 (Cz)", SAME),
        ("CMS/DRL", "CMS", SAME),
        ("n/a", None, SAME),
        ("right acromion", "Right  acromion.", SAME),
        ("M1", "n/a", DOUBT),
        ("M1", "left earlobe", DOUBT),
        ("M1", "TP9", DOUBT),
        ("M1", "one mastoid", DOUBT),
        ("A1", "Left or right ear lobe", DOUBT),
        ("Cz", "between_Cz_and_CPz", DOUBT),
        ("Cz", "Cz, re-referenced to the average", DOUBT),
        ("E129", "E65", DOUBT),
        ("M1", "FCz (ground: M1)", APART),
        ("left mastoid", "right mastoid", APART),
        ("M1", "linked mastoids", APART),
        ("tip of the nose", "average", APART),
    ],
)
def test_spellings_of_a_reference(first, second, expected):
    one, other = map(Reference.described, (first, second))
    assert (SAME if one == other else APART if one.is_surely_not(other) else DOUBT) == expected
    assert one.is_surely_not(other) == other.is_surely_not(one)


def numbered(raw, shift=0):
    placed = raw.set_montage("colin27_1005").reorder_channels(np.roll(NAMES, shift).tolist())
    return placed.rename_channels({n: f"EEG{i:03}" for i, n in enumerate(placed.ch_names)})


def with_ssp(raw):
    return raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1))


def misplaced(raw):
    """The whole cap is turned, so that no electrode stands out from the others."""
    for channel in raw.set_montage("colin27_1005").info["chs"]:
        x, y = channel["loc"][:2]
        channel["loc"][:2] = 0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y
    return raw


def same(raw):
    return raw


# What is done to the usual recordings and to the odd one, the odd reference, and the outcome.
ODDITIES = {
    "spelling": (same, same, "left mastoid", SAME, None),
    "capitals": (
        same,
        lambda r: r.rename_channels(lambda n: n.upper().replace("T7", "T3")),
        "M1",
        SAME,
        None,
    ),
    "unknown reference": (same, same, "n/a", DOUBT, "reference"),
    "reference": (same, same, "FCz", APART, "--eeg-reference"),
    "projected reference": (
        same,
        lambda r: r.set_eeg_reference(projection=True),
        "M1",
        APART,
        "average",
    ),
    "projectors": (same, with_ssp, "M1", DOUBT, "projectors"),
    "sites": (numbered, lambda raw: numbered(raw, 7), "M1", APART, "sites"),
    "positions": (same, misplaced, "M1", DOUBT, "electrodes.tsv"),
    "scale": (same, lambda raw: raw.apply_function(lambda x: 1e3 * x), "M1", APART, "unit"),
}


@pytest.mark.parametrize("level", STEMS)
@pytest.mark.parametrize("oddity", ODDITIES)
def test_one_rule_for_runs_sessions_and_participants(ds, level, oddity):
    usual, odd, reference, expected, words = ODDITIES[oddity]
    for number, change in enumerate((odd, usual, usual), 1):
        path = ds.add(change(make_raw(number)), STEMS[level].format(number))
        ds.beside(path, "eeg.json", {"EEGReference": reference if number == 1 else "M1"})
    text = ds.run("--nprocs", 1)
    group = ds.run(level="group")
    path = ds.out / f"task-x{AVE}"
    if expected == SAME:
        assert "warning" not in group
        assert len(mne.read_evokeds(path, "a").ch_names) == len(NAMES)
    else:
        said = text if (level, oddity) == ("runs", "projectors") else group
        assert any("warning" in line and words in line for line in said.splitlines())
    if level == "runs":
        assert path.exists() == (expected != APART)
    else:
        odd_name = "sub-1" if level == "participants" else "sub-1 ses-1"
        assert list(record(path)["LeftOut"]) == [odd_name] * (expected == APART)


@pytest.mark.parametrize(
    ("factor", "reference", "pooled"), [(1, "n/a", 2), (1, "Cz", 1), (1e6, "M1", 1)]
)
def test_runs_that_do_not_belong_together_are_fitted_apart(ds, factor, reference, pooled):
    ds.beside(ds.add(stem="sub-1_task-x_run-1"), "eeg.json", {"EEGReference": "M1"})
    path = ds.add(make_raw(1).apply_function(lambda x: factor * x), "sub-1_task-x_run-2")
    ds.beside(path, "eeg.json", {"EEGReference": reference})
    ds.run()
    for run in (ds.result("*run-1"), ds.result("*run-2")):
        assert len(run.info["Fits"]["eeg"]["Runs"]) == pooled
        assert len(run.epochs) > 25


def test_channels_are_paired_by_name_however_they_are_spelt(ds):
    capitals = make_raw(2, NAMES[::-1]).rename_channels(str.upper)
    for stem, raw in {"1_task-x_run-1": make_raw(1), "1_task-x_run-2": capitals}.items():
        ds.add(raw, f"sub-{stem}")
    ds.add(capitals, "sub-2_task-x")
    ds.run()
    ds.run(level="group")
    spelt = {name.upper(): name for name in NAMES}
    runs = [
        mne.read_epochs(path).rename_channels(lambda n: spelt[n.upper()]).reorder_channels(NAMES)
        for path in sorted(ds.out.rglob("*_epo.fif"))
    ]
    joined = mne.concatenate_epochs(runs[:2])
    np.testing.assert_array_equal(read_cleaned_epochs(ds.out, "1").get_data(), joined.get_data())
    people = [epochs.average(by_event_type=True) for epochs in (joined, runs[2])]
    assert_same(ds.out / f"task-x{AVE}", grand(people))


def test_an_unknown_reference_does_not_bridge_two_known_ones_but_the_option_does(ds):
    for number, reference in enumerate(("n/a", "n/a", "n/a", "FCz", "M1", "M1")):
        ds.beside(
            ds.add(make_raw(number), f"sub-{number}_task-x"),
            "eeg.json",
            {"EEGReference": reference},
        )
    ds.run()
    ds.command(level="group")
    path = ds.out / f"task-x{AVE}"
    assert_same(path, grand([by_mne(ds.out / f"sub-{number}") for number in (0, 1, 2, 4, 5)]))
    page = json.loads(re.search(r'id="data"[^>]*>([^<]*)', (ds.out / "group.html").read_text())[1])
    assert page["panels"][0]["sensors"]["stages"]["after"]["n"] == 5
    ds.run("--overwrite", "--eeg-reference", "average")
    assert "warning" not in ds.run(level="group")
    assert len(record(path)["Participants"]) == 6


def test_compensation_grades_are_not_averaged(ds, data):
    raw = mne.io.read_raw_fif(data / "meg/ctf/test_ctf_comp_raw.fif", preload=True)
    picks = [
        *mne.pick_types(raw.info, ref_meg=True),
        *mne.pick_types(raw.info, "mag", ref_meg=False)[::20],
    ]
    info = raw.apply_gradient_compensation(0).pick(picks).resample(100).info
    for number, grade in enumerate((3, 0, 3)):
        noise = np.random.default_rng(number).normal(0, 1e-13, (len(picks), 3600))
        run = mne.io.RawArray(noise, info).apply_gradient_compensation(grade)
        ds.add(run, f"sub-{number}_task-x", datatype="meg")
    ds.run("--mark-only")
    assert (
        "sub-1 is left out of the grand average of task-x: CTF compensation grade 0, not 3"
        in ds.run(level="group")
    )


def test_an_average_of_format_2_is_held_to_the_rule(ds):
    for person in (1, 2):
        for run in (1, 2):
            ds.add(make_raw(run), f"sub-{person}_task-x_run-{run}")
    ds.run()
    for path in ds.out.rglob("*_ave.json"):
        path.write_text(path.read_text().replace('"FormatVersion": 4', '"FormatVersion": 2'))
    for path, reference in zip(sorted(ds.out.rglob("sub-2*epo.json")), ("M1", "Cz"), strict=True):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"EEGReference": reference}))
    assert "sub-2 is left out" in ds.run(level="group")
    assert "cannot be joined" in ds.run()
    (kept,) = ds.out.glob(f"sub-*/*/*{AVE}")
    assert (kept.name[:5], record(kept)["FormatVersion"]) == ("sub-1", 2)


@pytest.mark.parametrize("datatype", ["eeg", "ieeg"])
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('rename = { a = "b", b = "a" }', "renaming (a = b; b = a), not (none)"),
        ("event_delay = 0.1", "--event-delay 0.1, not 0.0"),
        ('method = "global"', "--method global, not local"),
        ("", "revision of local 0, not"),
    ],
)
def test_results_that_were_made_differently_are_a_warning(ds, tmp_path, datatype, setting, words):
    for person in "123":
        ds.add(make_raw(int(person)), f"sub-{person}_task-x", datatype=datatype)
    ds.run("--participant-label", 1, 2)
    (path := tmp_path / "study.toml").write_text(setting)
    ds.run("--participant-label", 3, "--config", path)
    if not setting:
        sidecar = ds.result("sub-3*").sidecar
        sidecar["Autoreject"]["Revisions"]["local"] = 0
        next(ds.out.rglob("sub-3*_epo.json")).write_text(json.dumps(sidecar))
    (warning,) = (line for line in ds.run(level="group").splitlines() if "warning" in line)
    assert "sub-3" in warning
    assert words in warning
