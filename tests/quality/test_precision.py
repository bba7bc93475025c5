"""The worth of the cleaning, against MNE's standard error."""

import numpy as np
import pytest

from ..helpers import NAMES, ONSETS, add_pop, make_raw, plain_epochs, read_tsv, tsv

EVENTS = tsv("onset trial_type", zip(ONSETS, "aab" * 10, strict=True))


def error(epochs):
    """MNE divides the variance by the number of trials, and not by one less."""
    squared = np.mean(epochs.standard_error().data ** 2)
    return np.sqrt(squared * len(epochs) / (len(epochs) - 1))


def test_each_conditions_error_is_that_of_mne(ds):
    raw = make_raw()
    add_pop(raw, "Cz", ONSETS[3])
    ds.add(raw, events=EVENTS)
    out = ds.clean()
    figures, plain = out.info["Summary"]["Precision"]["eeg"], plain_epochs(raw)
    for name, rows in (("a", np.arange(30) % 3 < 2), ("b", np.arange(30) % 3 == 2)):
        assert figures[name]["SMEBefore"] == pytest.approx(error(plain[rows]), rel=1e-4)
        assert figures[name]["SMEAfter"] == pytest.approx(error(out.epochs[name]), rel=1e-4)
    assert figures["a"]["SMEAfter"] < 0.8 * figures["a"]["SMEBefore"]
    assert "less-precise" not in out.notices


def test_the_tables_pool_the_runs(ds):
    for run in (1, 2):
        raw = make_raw(run)
        add_pop(raw, "Cz", ONSETS[3])
        ds.add(raw, f"sub-01_task-x_run-{run}", events=EVENTS)
    ds.command()
    ds.command(level="group")
    runs, (person,) = read_tsv(ds.out / "runs.tsv"), read_tsv(ds.out / "participants.tsv").iloc
    assert person.eeg_sme_before == pytest.approx(np.hypot(*runs.eeg_sme_before) / 2, rel=1e-3)
    assert person.eeg_worth == pytest.approx(
        (person.eeg_sme_before / person.eeg_sme_after) ** 2, 1e-3
    )
    assert person.eeg_equivalent_trials == round(60 * person.eeg_worth) > 60
    assert f"{person.eeg_worth:.2f}×</b>" in (ds.out / "sub-01.html").read_text()


def test_rejecting_good_trials_is_a_warning(ds, tmp_path):
    path = ds.add(make_raw())
    rows = [(path.name.rpartition("_")[0], trial, "reject") for trial in range(1, 7)]
    (table := tmp_path / "corrections.tsv").write_text(tsv("recording trial decision", rows))
    assert "less precise" in ds.clean("--corrections", table).notices["less-precise"]["message"]


def test_a_dead_channel_does_not_pass_for_a_precise_one(ds):
    raw = make_raw(names=NAMES[:8])
    raw._data[:2] = 0
    ds.add(raw)
    figures = ds.clean().info["Summary"]["Precision"]["eeg"]
    assert all(part["SMEAfter"] < 1.08 * part["SMEBefore"] for part in figures.values())


def test_marking_alone_has_no_worth(ds):
    ds.add(make_raw())
    assert ds.clean("--mark-only").info["Summary"]["Precision"] == {}
    ds.run(level="group")
    assert read_tsv(ds.out / "runs.tsv").eeg_worth.isna().all()
