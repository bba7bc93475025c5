"""--event-column a/b, --event-delay, --onset-column, and a sample column on another clock."""

import mne
import numpy as np
import pytest

from ..helpers import ONSETS, make_raw, plain_epochs, tsv


def test_two_columns_become_tags(ds):
    rows = [(t, "lr"[i % 2], ["easy", "hard", "n/a"][i % 3]) for i, t in enumerate(ONSETS)]
    ds.add(events=tsv("onset side Level", rows))
    ds.command("--event-column", "side/level", "--mark-only")
    epochs = ds.result().epochs
    assert set(epochs.event_id) == {"l", "r", "l/easy", "r/easy", "l/hard", "r/hard"}
    assert (len(epochs["l"]), len(epochs["hard"])) == (15, 10)
    text = ds.run("--event-column", "side/levle", "--overwrite", code=65)
    assert "no column 'levle'. Did you mean Level?" in text


def test_a_column_with_that_very_name_wins(ds):
    ds.add(events=tsv("onset a b a/b", [(t, 1, 2, "xy"[i % 2]) for i, t in enumerate(ONSETS)]))
    assert set(ds.clean("--event-column", "a/b").epochs.event_id) == {"x", "y"}


def test_the_delay_moves_the_events_and_not_the_marks(ds):
    rows = [*((t, 0, "ab"[i % 2]) for i, t in enumerate(ONSETS)), (5.52, 0.01, "BAD_x")]
    ds.add(raw := make_raw(), events=tsv("onset duration trial_type", rows))
    ds.command("--event-delay", 0.04, "--mark-only")
    out, expected = ds.result(), np.delete(ONSETS, 4) + 0.04
    np.testing.assert_allclose(out.cut.onset, expected)
    np.testing.assert_allclose(
        out.epochs.get_data(), plain_epochs(raw, expected).get_data(), atol=1e-11
    )


def add_two_clocks(ds, offset, markers=None, first_samp=0):
    raw = make_raw(first_samp=first_samp)
    if markers is not None:
        raw.set_annotations(mne.Annotations(ONSETS + markers, 0, "x"))
    rows = [
        (t, 0.3, "ab"[i % 2], round(100 * (t + offset)), t + 0.25) for i, t in enumerate(ONSETS)
    ]
    ds.add(raw, events=tsv("onset duration trial_type sample diode", rows))


def test_an_unexplained_offset_is_a_warning_that_the_option_settles(ds):
    add_two_clocks(ds, 2.37)
    notice = ds.clean().notices["onset-column"]
    assert notice["level"] == "warning"
    assert "2.4 s later" in notice["message"]
    for column, shift in (("onset", 0), ("sample", 2.37), ("diode", 0.25)):
        ds.command("--onset-column", column, "--overwrite")
        out = ds.result()
        np.testing.assert_allclose(out.cut.onset, ONSETS + shift)
        assert set(out.cut.duration) == {0.3}
        assert "onset-column" not in out.notices
    assert "Did you mean sample?" in ds.run("--onset-column", "samples", "--overwrite", code=65)


@pytest.mark.parametrize(
    ("details", "shift"),
    [
        ({"offset": 2.37, "markers": 2.37}, 2.37),
        ({"offset": 2.37, "markers": 0}, 0),
        ({"offset": 2.37, "first_samp": 237}, 0),
        ({"offset": -0.03}, 0),
    ],
)
def test_an_offset_that_the_file_explains_is_no_warning(ds, details, shift):
    add_two_clocks(ds, **details)
    out = ds.clean()
    np.testing.assert_allclose(out.cut.onset, ONSETS + shift)
    assert "onset-column" not in out.notices
