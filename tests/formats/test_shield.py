"""Users' text stays text in the tables and the log, and our readers give back the original."""

import mne
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject import read_artifact_annotations, read_cleaned_epochs
from bids_autoreject.formats.tables import MAX_COLUMNS, shielded, unshielded

from ..helpers import ONSETS, add_pop, make_raw, read_tsv, tsv


@given(st.text("'=+-@ \"a1(", max_size=6))
def test_shielding_can_be_undone(text):
    assert unshielded(shielded(text)) == text


@pytest.mark.parametrize("label", ["+", "-", "+/-", "-1", "+0.5", "-5 dB", "-1e-3", "a=b", "'x"])
def test_labels_stay_as_they_are(label):
    assert shielded(label) == label


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "-2+3+cmd|' /C calc'!A0", "+A1", " =A1"])
def test_formulas_get_an_apostrophe(text):
    assert shielded(text) == f"'{text}"


def test_a_runs_tables_are_shielded_and_read_back_as_they_were(ds):
    raw = add_pop(make_raw(), "Cz", ONSETS[3]).rename_channels({"Cz": "=Cz"})
    names = ["=1+1", "+", "-1"]
    rows = [(at, names[n % 3], "@x(1)") for n, at in enumerate(ONSETS)]
    ds.add(raw.pick(raw.ch_names[6:12]), events=tsv("onset trial_type =note", rows))
    out = ds.clean("--mark-only")
    assert set(out.trials.trial_type) == {"'=1+1", "+", "-1"}
    assert set(out.trials["'=note"]) == {"'@x(1)"}
    assert "'=Cz" in out.channels.index
    marks = read_artifact_annotations(out.file("artifacts_events.tsv"), raw)
    assert ("=Cz",) in list(marks.ch_names)
    with pytest.warns(RuntimeWarning, match="mark-only"):
        assert set(read_cleaned_epochs(ds.out, "01").metadata.trial_type) == set(names)
    study = ds.write("../study.toml", '[scores.a]\nchannels = ["=Cz"]\nwindow = [0.1, 0.2]\n')
    ds.run("--config", study, level="group")
    assert set(read_tsv(ds.out / "scores.tsv").condition) == {"'=1+1", "+", "-1"}
    assert set(read_tsv(ds.out / "trial_scores.tsv")["'=note"]) == {"'@x(1)"}


def test_a_name_cannot_forge_a_line_of_the_log(ds):
    raw = make_raw()
    raw.set_annotations(mne.Annotations(ONSETS, 0, ["a", "x\nerror: forged\x1b[2J"] * 15))
    ds.add(raw, events=False)
    text = ds.command("--conditions", "a", "b")
    assert "forged" in text
    assert "\nerror: forged" not in text
    assert "\x1b" not in text


def test_a_table_within_the_limits_is_not_refused_because_we_widened_it(ds):
    header = " ".join(["onset", "trial_type", *(f"c{n}" for n in range(MAX_COLUMNS - 2))])
    ds.add(
        events=tsv(
            header, [(at, "ab"[n % 2], *[0] * (MAX_COLUMNS - 2)) for n, at in enumerate(ONSETS)]
        )
    )
    ds.run()
    ds.run(level="group")
    assert len(read_cleaned_epochs(ds.out, "01")) > 0
