"""The dataset's own marks: those on one channel cost no trial, and the others count as loss."""

import mne
import numpy as np
import pytest

from bids_autoreject.dataset.signal.timeline import Clock, Mark, Timeline

from ..helpers import NAMES, ONSETS, add_pop, make_raw, read_tsv, tsv

MARKED = [5, 6, 7, 8]
SPAN = ONSETS[4] - 0.1, ONSETS[7] - ONSETS[4] + 0.2


def trials():
    return [(at, 0, "ab"[n % 2], "n/a") for n, at in enumerate(ONSETS)]


def table(rows):
    return tsv("onset duration trial_type channel", sorted(rows))


def marked_cells(out):
    rows = out.artifacts[out.artifacts.reason == "marked"]
    return set(zip(rows.trial, rows.channel, rows.action, strict=True))


@pytest.mark.parametrize("cell", ["T7", "t7", "T7,O1", "T7 O1", "['T7', 'O1']"])
def test_a_row_on_some_channels_has_them_repaired(ds, cell):
    raw = add_pop(make_raw(), "T7", ONSETS[5] + 0.1, 3e-5)
    ds.add(raw, events=table([*trials(), (*SPAN, "BAD_noise", cell)]))
    out = ds.clean("--method", "refined")
    numbers = out.cut.trial[out.cut.onset.between(SPAN[0], sum(SPAN))]
    channels = ["T7", "O1"][: 1 + (len(cell) > 2)]
    assert len(out.cut) == len(ONSETS)
    assert marked_cells(out) == {(n, name, "repaired") for n in numbers for name in channels}
    assert out.epochs.info["bads"] == []


@pytest.mark.parametrize("cell", ["all", "n/a", "T7,X9"])
def test_a_row_on_all_or_on_unknown_channels_costs_its_trials(ds, cell):
    ds.add(events=table([*trials(), (*SPAN, "BAD_noise", cell)]))
    assert len(ds.clean().cut) == len(ONSETS) - len(MARKED)


@pytest.mark.parametrize("extension", [".fif", ".vhdr"])
def test_the_files_own_mark_on_a_channel_is_heeded(ds, extension):
    raw = make_raw()
    if extension == ".fif":
        raw.set_annotations(mne.Annotations(*SPAN, "BAD_noise", ch_names=[["T7"]]))
    path = ds.add(raw, extension=extension)
    if extension == ".vhdr":
        with path.with_suffix(".vmrk").open("a") as file:
            start, length = round(100 * SPAN[0]) + 1, round(100 * SPAN[1])
            file.write(f"Mk9=Bad Interval,,{start},{length},{NAMES.index('T7') + 1}\n")
    assert marked_cells(ds.clean()) == {(n, "T7", "repaired") for n in MARKED}


def test_where_nothing_is_repaired_a_mark_on_a_channel_still_costs_no_trial(ds):
    raw = make_raw(names=NAMES[:4])
    ds.add(raw.set_annotations(mne.Annotations(*SPAN, "BAD_noise", ch_names=[[NAMES[1]]])))
    out = ds.clean("--consensus", 0.5)
    assert marked_cells(out) == {(n, NAMES[1], "kept") for n in MARKED}
    assert "flat-at-times" not in out.notices


@pytest.mark.parametrize(
    ("lost", "verdict", "reason"),
    [
        (np.arange(120) < 84, "poor", "were rejected or marked bad"),
        ((np.arange(120) % 2 == 0) & (np.arange(120) < 50), "check", "Loss differs"),
    ],
)
def test_trials_that_are_lost_to_marks_count(ds, lost, verdict, reason):
    onsets = 1.0 + np.arange(120)
    rows = [(at, 0, "ab"[n % 2], "n/a") for n, at in enumerate(onsets)]
    ds.add(
        make_raw(seconds=123),
        events=table(rows + [(at, 0.1, "BAD_x", "n/a") for at in onsets[lost]]),
    )
    ds.run()
    ds.run(level="group")
    row = read_tsv(ds.out / "participants.tsv").iloc[0]
    assert row.verdict == verdict
    assert reason in row.verdict_reason


@pytest.mark.parametrize("seed", range(5))
def test_overlaps_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    marks = [Mark(rng.integers(50), rng.choice([0, 1, 6]), "BAD_x") for _ in range(10)]
    timeline = Timeline.of(marks, Clock(1, 60))
    for start in range(-3, 60):
        hits = [
            m
            for m in marks
            if m.onset < start + 2 and (m.onset + m.duration > start or m.onset >= start)
        ]
        assert timeline.overlap(start, start + 2) in (hits or [None])
