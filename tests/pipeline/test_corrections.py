import numpy as np
import pytest

from ..helpers import (
    ONSETS,
    add_movement,
    add_pop,
    events_table,
    make_raw,
    plain_epochs,
    results,
    tsv,
)

RUN = "sub-01_task-x"


@pytest.fixture
def raw(ds):
    raw = add_movement(add_pop(make_raw(), "Cz", 5.1), 9.1)
    raw._data[0, 2000:2010] = np.nan
    raw.info["bads"] = ["O2"]
    ds.add(raw, events=events_table([*ONSETS, 99]))
    return raw


def table(ds, *rows):
    path = ds.out.with_name("corrections.tsv")
    path.write_text(tsv("recording trial channel decision", rows))
    return path


@pytest.mark.parametrize("method", ["local", "refined", "global"])
def test_each_kind_of_decision_is_applied_and_recorded(ds, raw, method):
    before = ds.clean("--method", method)
    path = table(
        ds,
        (f"{RUN}_eeg.fif", 9, "", "Keep"),
        (RUN, 2, "n/a", "reject"),
        (RUN, 5, "Cz", "good"),
        (RUN, 5, "n/a", "keep"),
        (RUN, 3, "Pz", "bad"),
        (RUN, 3, "n/a", "keep"),
        (RUN, "n/a", "F3", "bad"),
        (RUN, 4, "F3", "good"),
    )
    ds.run("--corrections", path, "--method", method)
    out, plain = ds.result(), plain_epochs(raw)
    assert (before.status(9), out.status(2)) == ("rejected", "rejected")
    assert 8 in out.epochs.selection
    assert out.epochs.drop_log[1] == ("USER",)
    assert "manually" in out.trials.status_description[1]
    assert (out.cell(5, "Cz"), out.cell(4, "F3")) == (None, None)
    assert out.cell(3, "Pz") == out.cell(3, "F3") == ("repaired", "manual")
    np.testing.assert_allclose(out.trace(5, "Cz"), plain.get_data(["Cz"])[4, 0], atol=1e-10)
    assert {cell for cell in out.changed_cells(plain) if cell[1] != "Fp1"} == {
        c for c in out.repaired_cells() if c[1] != "Fp1"
    }
    assert out.channels.threshold.equals(before.channels.threshold)
    assert len(out.info["Corrections"]) == 8
    assert "1 already complete" in ds.run("--method", method)


def test_whole_channels_can_be_unmarked_or_set_aside(ds, raw):
    out = ds.clean("--corrections", table(ds, (RUN, "n/a", "O2", "good")))
    assert out.epochs.info["bads"] == []
    ds.add(raw.pick(range(1, 6)))
    assert ds.clean("--corrections", table(ds, (RUN, "n/a", "F3", "bad"))).epochs.info["bads"] == [
        "F3"
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("sub-01_task-y", 1, "n/a", "keep"), "is not one recording"),
        (("sub-09_task-x", 1, "n/a", "keep"), "is not one recording"),
        ((RUN, 77, "n/a", "keep"), "no selected trial 77"),
        ((RUN, 31, "n/a", "keep"), "is not cut"),
        ((RUN, "1.5", "n/a", "keep"), "trial is '1.5'"),
        ((RUN, 1, "Xx", "bad"), "no channel 'Xx'"),
        ((RUN, 1, "O2", "bad"), "not examined"),
        ((RUN, 20, "Fp1", "good"), "not finite"),
        ((RUN, 1, "Cz", "keep"), "good or bad"),
        ((RUN, "n/a", "n/a", "keep"), "neither"),
        ((RUN, 2, "n/a", "keep"), "contradicts line 2"),
    ],
)
def test_a_line_that_does_not_match_the_data_is_refused(ds, raw, row, words):
    ds.run()
    before = results(ds.out)
    text = ds.run(
        "--overwrite", "--corrections", table(ds, (RUN, 2, "n/a", "reject"), row), code=64
    )
    assert "corrections.tsv, line 3: " in text
    assert words in text
    assert results(ds.out) == before


@pytest.mark.parametrize("onset", [3, "n/a"])
def test_a_correction_is_never_applied_to_another_trial(ds, onset):
    """The line's own onset says which trial it is of; without one, the earlier result does."""
    ds.add()
    rows = [("sub-01_task-x", 3, "reject", onset)]
    path = ds.write("fixes.tsv", tsv("recording trial decision onset", rows))
    if onset == "n/a":
        ds.run()
    text = ds.run("--corrections", path, "--fixed-length", 2, "--overwrite", code=64)
    assert "trial 3 was at 3 s when this was decided, and is now at 4 s" in text
    assert ds.clean("--corrections", path, "--tmax", 0.3).status(3) == "rejected"
