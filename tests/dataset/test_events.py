"""Which epochs are cut, and when."""

import math
from fractions import Fraction

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.dataset.design.design import is_rest
from bids_autoreject.dataset.design.events import Event
from bids_autoreject.dataset.design.trials import Window, place_trials
from bids_autoreject.dataset.signal.filters import band_pass
from bids_autoreject.dataset.signal.timeline import Clock, Mark, Timeline

from ..helpers import (
    ONSETS,
    UNFILTERED,
    events_table,
    make_raw,
    plain_epochs,
    tsv,
    validator_errors,
)
from ..writers import write_eeglab


@given(
    st.lists(st.integers(-50, 1100).map(lambda n: n / 100) | st.just(math.nan), max_size=30),
    st.lists(st.integers(1, 999), max_size=3),
    st.lists(st.tuples(st.integers(0, 999), st.integers(1, 99)), max_size=3),
)
def test_every_event_is_accounted_for_and_cut_exactly_if_it_can_be(onsets, joins, spans):
    marks = [Mark(join / 100, 0, "boundary") for join in joins]
    marks += [Mark((start + 0.25) / 100, (length - 0.5) / 100, "BAD_x") for start, length in spans]
    events = [Event(number, onset, 0, "a") for number, onset in enumerate(onsets, 1)]
    trials = place_trials(
        events, Timeline.of(marks, Clock(100, 1000)), Window(100, -20, 71, Fraction(1))
    )
    assert sorted(trial.event.number for trial in trials) == list(range(1, len(onsets) + 1))
    possible = set()
    for onset in filter(math.isfinite, onsets):
        samples = set(range(round(onset * 100) - 20, round(onset * 100) + 51))
        broken = any({join - 1, join} <= samples for join in joins)
        bad = any(samples & set(range(start, start + length)) for start, length in spans)
        if samples <= set(range(1000)) and not broken and not bad:
            possible.add(onset)
    assert [trial.event.onset for trial in trials if not trial.skipped] == sorted(possible)


@given(st.integers(3, 30_000), st.sampled_from([(0.1, 40), (None, 30), (2, None)]))
def test_the_filter_is_mnes(n_times, edges):
    data = np.random.default_rng(n_times).normal(size=(3, n_times)) + 50
    expected = mne.filter.filter_data(data, 100, *edges)
    data = band_pass(data, np.arange(3), 100, *edges)
    np.testing.assert_allclose(data, expected, atol=1e-9)


def test_odd_rows_are_skipped_with_a_reason_and_the_rest_cut_in_order(ds):
    extra = [
        ("n/a", 0, "a"),
        ("NaN", 0, "a"),
        ("", 0, "a"),
        (999, 0, "a"),
        (5.001, 0, "c"),
        (0.5, 0, "n/a"),
    ]
    ds.add(raw := make_raw(), events=events_table(ONSETS[::-1], extra))
    out = ds.clean()
    assert list(out.cut.trial) == list(range(30, 0, -1))
    skipped = out.trials[out.trials.status == "skipped"].set_index("trial").status_description
    assert sorted(skipped.index) == list(range(31, 37))
    assert "trial 26" in skipped[35]
    assert out.changed_cells(plain_epochs(raw)) == out.repaired_cells()
    assert [bool(why) for why in out.epochs.drop_log] == list(out.trials.epoch_index.isna())
    assert ds.clean("--conditions", "c", "b").status(35) == "skipped"
    assert ds.clean("--conditions", "c", "a").status(35) != "skipped"


def test_conditions_come_from_value_or_the_named_column(ds):
    rows = [
        (onset, 0, "n/a", 7 + index % 2, "xy"[index < 9], "007", "s", "f.png")
        for index, onset in enumerate(ONSETS)
    ]
    ds.add(events=tsv("onset duration trial_type value Side code status stim_file", rows))
    out = ds.clean()
    assert out.epochs.event_id == {"7": 1, "8": 2}
    assert list(out.epochs.metadata.iloc[0][["value", "Side", "code", "status"]]) == [
        7,
        "y",
        "007",
        "s",
    ]
    assert set(out.trials.source_status) == {"s"}
    assert not validator_errors(ds.out)
    assert ds.clean("--event-column", "side").epochs.event_id == {"x": 1, "y": 2}
    assert "Side, code" in ds.run("--overwrite", "--event-column", "nope", code=65)


def test_conditions_are_globbed_and_keep_their_code_in_every_run(ds):
    for run, names in ((1, ["face/up", "house"]), (2, ["car", "house"]), (3, ["car", "face/down"])):
        ds.add(
            stem=f"sub-01_task-x_run-{run}",
            events=tsv("onset trial_type", [(t, names[int(t) % 2]) for t in ONSETS]),
        )
    assert "car, face/down, face/up, house" in ds.run("--conditions", "dog", code=18)
    assert not ds.out.exists()
    assert "run-2_eeg skipped" in ds.run("--conditions", "face*")
    assert ds.result("*run-1").epochs.event_id == {"face/up": 3}
    assert ds.result("*run-3").epochs.event_id == {"face/down": 2}


@pytest.mark.parametrize("date", [None, 1_000_000_000])
@pytest.mark.parametrize("rate", [None, 125, 333])
def test_a_pulse_lands_at_time_zero_whatever_the_first_sample(ds, date, rate):
    raw = make_raw(sfreq=600.614990234375, first_samp=25_807).set_meas_date(date)
    raw._data += 1e-3 * np.exp(-0.5 * ((raw.times[:, None] - ONSETS) / 0.01) ** 2).sum(axis=1)
    raw.set_annotations(mne.Annotations([10.1], [0.1], ["BAD_x"]))
    ds.add(raw)
    out = ds.clean("--mark-only", *(["--resample", rate] if rate else []))
    epochs = out.epochs
    assert epochs.info["sfreq"] == pytest.approx(rate or 600.615)
    assert abs(epochs.times[epochs.average().data.mean(axis=0).argmax()]) < 1e-9
    assert (
        np.abs(epochs.times[epochs.get_data().mean(axis=1).argmax(axis=1)]).max()
        < 1.01 / epochs.info["sfreq"]
    )
    assert list(out.trials.trial[out.trials.status == "skipped"]) == [10]
    np.testing.assert_allclose(
        epochs.events[:, 0] / epochs.info["sfreq"], out.cut.onset + raw.first_time, atol=0.01
    )


@pytest.mark.parametrize(
    ("name", "duration"), [("boundary", 7), ("EDGE boundary", 0), ("BAD_ACQ_SKIP", 0.2)]
)
@pytest.mark.parametrize("in_file", [True, False])
def test_no_epoch_or_filter_crosses_a_join(ds, name, duration, in_file):
    outputs = []
    for step in (0, 0.05):
        raw = make_raw()
        raw._data[:, 1520:] += step
        raw.set_annotations(
            mne.Annotations(
                [3.1, *[15.2] * in_file],
                [0.1, *[duration] * in_file],
                ["bad blink", *[name] * in_file],
            )
        )
        ds.add(
            raw,
            events=events_table(
                extra=[(25.9, 0.3, "BAD_muscle"), *[(15.2, duration, name)] * (not in_file)]
            ),
        )
        out = ds.clean("--mark-only")
        outputs.append(out.epochs.get_data())
    assert list(out.trials.trial[out.trials.status == "skipped"]) == [3, 15, 26]
    assert set(out.trials.trial_type) == {"a", "b"}
    np.testing.assert_allclose(*outputs, atol=2e-7)
    np.testing.assert_array_equal(outputs[0][:13], outputs[1][:13])


def test_rest_and_tasks_without_events_are_cut_into_windows(ds):
    ds.add(raw := make_raw(), "sub-01_task-rest", events=tsv("onset value", [(0, 65536), (6.5, 1)]))
    ds.add(stem="sub-01_task-film", events=False)
    ds.run("--mark-only")
    for task in ("rest", "film"):
        out = ds.result(f"*{task}")
        assert (list(out.trials.trial), list(out.trials.onset)) == (
            list(range(1, 19)),
            list(range(0, 36, 2)),
        )
        assert "fixed-length" in out.notices
        np.testing.assert_allclose(
            np.hstack(out.epochs.get_data()), raw.copy().filter(0.1, 40).get_data(), atol=1e-11
        )


def test_rest_is_told_from_words_that_contain_it():
    assert all(
        map(
            is_rest,
            [
                "rest",
                "Rest",
                "REST",
                "restingstate",
                "RestEyesOpen",
                "restEC",
                "rest1",
                "eyesclosedrest",
            ],
        )
    )
    assert not any(
        map(is_rest, ["forest", "interest", "restore", "RESTORE", "restaurant", "presto"])
    )


@pytest.mark.parametrize("lacking", ["sub-01_task-x_run-2", "sub-02_task-x_run-1"])
def test_a_run_without_its_siblings_events_fails(ds, lacking):
    ds.add(stem="sub-01_task-x_run-1")
    ds.add(stem=lacking, events=False)
    assert f"{lacking}_eeg.fif has no events" in ds.run(code=65)
    assert len(ds.result().cut) == 30


def test_the_nearest_table_wins_and_json_merges_downward(ds):
    ds.write("task-x_events.tsv", events_table(ONSETS[:10]))
    ds.write("sub-01/sub-01_task-x_events.tsv", events_table(ONSETS[:20]))
    ds.write("task-other_events.tsv", "unreadable")
    ds.write("task-x_eeg.json", {"PowerLineFrequency": 50, "EEGReference": "nose"})
    ds.beside(ds.add(stem="sub-01_ses-a_task-x", events=False), "eeg.json", {"EEGReference": "ear"})
    out = ds.clean(*UNFILTERED)
    assert (len(out.trials), out.sidecar["PowerLineFrequency"], out.sidecar["EEGReference"]) == (
        20,
        50,
        "ear",
    )


def test_names_that_fif_cannot_store_are_escaped_with_a_notice(ds):
    ds.add(events=tsv("onset trial_type", [(t, ["a;b:c", "顔", "é"][int(t) % 3]) for t in ONSETS]))
    out = ds.clean()
    assert set(out.epochs.event_id) == {r"a\x3bb:c", "\\u9854", "é"}
    assert set(out.epochs.metadata.trial_type) == set(out.trials.trial_type) == {"a;b:c", "顔", "é"}
    assert "condition-name" in out.notices


@pytest.mark.parametrize("asked", ["fre\u0301quent", "fr\u00e9q*"])
def test_an_accent_is_the_same_in_either_unicode_form(ds, asked):
    names = ["fr\u00e9quent", "fre\u0301quent", "rare"]
    rows = [(onset, names[int(onset) % 3]) for onset in ONSETS]
    ds.add(events=tsv("onset cate\u0301gorie", rows))
    out = ds.clean("--event-column", "cat\u00e9gorie", "--conditions", asked)
    assert (len(out.cut), list(out.epochs.event_id)) == (20, ["fr\u00e9quent"])


@pytest.mark.parametrize("in_file", [True, False])
def test_minus_99_is_a_join_in_eeglab_alone(ds, in_file):
    rows = [(onset, 11 + onset % 2) for onset in ONSETS]
    path = ds.add(extension=".set", events=tsv("onset value", rows + [(15.2, -99)] * (not in_file)))
    write_eeglab(path, make_raw(), rows + [(15.2, -99)] * in_file)
    out = ds.clean()
    assert (len(out.trials), len(out.cut), out.status(15)) == (30, 29, "skipped")
    path.unlink()
    ds.add(events=tsv("onset value", [*rows, (15.2, -99)]))
    assert len(ds.clean().cut) == 31


@pytest.mark.parametrize("name", ["artefact", "Artifact", "eye_artifact", "ARTEFACT (muscle)"])
@pytest.mark.parametrize("in_file", [True, False])
def test_a_raters_artifact_is_a_mark(ds, name, in_file):
    raw = make_raw().set_annotations(mne.Annotations([7.3], [0.8], [name]) if in_file else None)
    ds.add(raw, events=events_table(extra=[(7.3, 0.8, name)] * (not in_file)))
    out = ds.clean()
    assert list(out.trials.trial[out.trials.status == "skipped"]) == [7, 8]
    assert set(out.trials.trial_type) == {"a", "b"}


def test_artifact_can_be_a_condition(ds):
    names = ["animal", "artifact", "artifact_free"]
    ds.add(events=tsv("onset duration trial_type", [(t, 0.2, names[int(t) % 3]) for t in ONSETS]))
    out = ds.clean()
    assert (len(out.cut), out.notices["artifact-condition"]["level"]) == (30, "warning")
    out = ds.clean("--conditions", "artifact")
    assert (len(out.cut), "artifact-condition" in out.notices) == (10, False)
