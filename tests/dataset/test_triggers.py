"""Events that are only in the recording."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.dataset.design.triggers import trigger_onsets

from ..helpers import NAMES, ONSETS, make_raw, tsv
from ..writers import write_edf

CODES = 3 + np.arange(30) % 2


def pulses(codes=CODES, onsets=ONSETS, length=5):
    line = np.zeros(3600, int)
    for onset, code in zip(onsets, codes, strict=True):
        line[round(100 * onset) :][:length] = code
    return line


def with_lines(lines, kind="stim", raw=None):
    extra = mne.io.RawArray(list(lines.values()), mne.create_info(list(lines), 100, kind))
    return (raw or make_raw()).add_channels([extra], force_update_info=True)


@given(
    st.lists(st.integers(1, 254), min_size=30, max_size=30),
    st.integers(1, 70),
    st.sampled_from([0, 0xFF00]),
)
def test_pulses_are_those_that_mne_finds(codes, length, unconnected):
    line = pulses(codes, length=length)
    expected = mne.find_events(with_lines({"STI": line}), shortest_event=1)
    np.testing.assert_array_equal(trigger_onsets(line + unconnected), expected[:, [0, 2]].T)


def slow_bits():
    line = pulses()
    line[100::100] &= 6
    return line


@pytest.mark.parametrize(
    "line",
    [
        slow_bits(),
        np.where(pulses(), pulses(), 255),
        np.concatenate([np.zeros(100, int), np.repeat(CODES, 100)]),
    ],
    ids=["bits that arrive apart", "resting high", "held"],
)
def test_lines_of_other_habits(line):
    np.testing.assert_array_equal(trigger_onsets(line), [100 * ONSETS, CODES])


@pytest.mark.parametrize("form", ["stim", "typed", "status", "annotations", "markers", "empty"])
def test_a_task_without_a_table_is_cut_at_the_files_events(ds, form):
    raw = make_raw(first_samp=777 * (form == "stim"))
    if form in ("annotations", "markers"):
        raw.set_annotations(mne.Annotations(ONSETS, 0, [f"Stimulus/S  {code}" for code in CODES]))
        ds.add(raw, extension=".edf" if form == "annotations" else ".vhdr", events=False)
    elif form == "status":
        write_edf(ds.add(extension=".bdf", events=False), raw, status=pulses() + 0x10FF00)
    elif form == "typed":
        raw = with_lines({"Port": pulses() * 1e-6}, "eeg")
        rows = [*((name, "EEG") for name in NAMES), ("Port", "TRIG")]
        ds.beside(
            ds.add(raw, extension=".vhdr", events=False), "channels.tsv", tsv("name type", rows)
        )
    else:
        lines = {"STI001": pulses() & 1, "STI101": pulses()}
        ds.add(with_lines(lines, raw=raw), events=form == "empty" and "onset\tduration\n")
    out = ds.clean()
    assert list(out.cut.onset) == list(ONSETS)
    assert [int(str(name)[-1]) for name in out.cut.trial_type] == list(CODES)
    assert "file-events" in out.notices


def test_codes_agree_between_runs_and_a_run_without_triggers_fails(ds):
    for run, line in enumerate([pulses(), pulses(CODES + 1), 0 * pulses()], 1):
        ds.add(with_lines({"STI": line}), f"sub-01_task-x_run-{run}", events=False)
    assert "run-3_eeg.fif has no events" in ds.run(code=65)
    assert ds.result("*run-2").epochs.event_id == {"4": 2, "5": 3}


@pytest.mark.parametrize(
    "names", [["start"] * 2, list("abcdefghijklmno"), ["SyncStatus/Sync On"] * 30]
)
def test_notes_and_ticks_are_no_trials(ds, names):
    raw = with_lines({"STI": np.random.default_rng(0).normal(0, 9, 3600)})
    ds.add(raw.set_annotations(mne.Annotations(ONSETS[: len(names)], 0, names)), events=False)
    assert set(ds.clean().cut.trial_type) == {"window"}


@pytest.mark.parametrize("extension", [".edf", ".bdf"])
def test_a_trigger_channel_that_an_exporter_rescaled(ds, extension):
    ds.add(with_lines({"Status": pulses(CODES - 2)}), extension=extension, events=False)
    out = ds.clean()
    assert (list(out.cut.onset), list(out.cut.trial_type)) == (list(ONSETS), list(CODES - 2))
