"""What is made of a task with no options. Each rule is tried on both sides of its limit."""

import mne
import numpy as np
import pytest

from bids_autoreject.dataset.design.design import SampleRun
from bids_autoreject.dataset.design.events import read_events
from bids_autoreject.dataset.design.infer import infer_design
from bids_autoreject.dataset.design.task import Designs
from bids_autoreject.dataset.layout import Participant, participant_labels
from bids_autoreject.dataset.plan import plan_run
from bids_autoreject.dataset.signal.timeline import Clock
from bids_autoreject.options.settings import Settings

from ..helpers import NAMES, ONSETS, events_table, make_raw, read_tsv, tsv


def paced(count, gap=2.0, start=10.0, seed=0):
    return (start + np.cumsum(np.random.default_rng(seed).uniform(0.9, 1.1, count) * gap)).round(3)


def by_chance(count, gap):
    return np.cumsum(np.random.default_rng(1).exponential(gap, count)).round(3)


def mixed(names, count):
    return np.random.default_rng(2).choice(list(names), count)


@pytest.fixture
def infer(tmp_path):
    def design(columns, task="x", seconds=600, sfreq=500, described=None, **options):
        count = len(columns["onset"])
        cells = [np.broadcast_to(values, count) for values in columns.values()]
        (path := tmp_path / "events.tsv").write_text(
            tsv(" ".join(columns), zip(*cells, strict=True))
        )
        table = read_events(path, None, (), eeglab=False)
        witness = SampleRun(table, described or {}, Clock(sfreq, seconds * sfreq))
        found = infer_design(task, [witness], Settings(tmp_path, tmp_path, **options))
        warned = any(notice.level == "warning" for notice in found.notices + found.column_notices)
        return found, warned, len(found.rows(table)[0].events)

    return design


STAGES = np.repeat(["W", "N1", "N2", "N3"], 5)
KINDS = {
    "an oddball": ({"onset": paced(200), "value": mixed("aaab", 200)}, "trials"),
    "rows of 9 s": ({"onset": paced(30, 15), "duration": 9, "value": mixed("ab", 30)}, "trials"),
    "rows of 10 s": ({"onset": paced(30, 15), "duration": 10, "value": mixed("ab", 30)}, "blocks"),
    "durations in ms": (
        {"onset": paced(30, 15), "duration": 500, "value": mixed("ab", 30)},
        "trials",
    ),
    "short stages": ({"onset": 5 * np.arange(20), "duration": 5, "value": STAGES}, "blocks"),
    "abutting trials": (
        {"onset": 5 * np.arange(20), "duration": 5, "value": [1, 2] * 10},
        "trials",
    ),
    "stages without durations": ({"onset": 30 * np.arange(20), "value": STAGES}, "blocks"),
    "one slow event": ({"onset": 5 + 30 * np.arange(20), "value": "x"}, "trials?"),
    "a slow blocked task": ({"onset": 15 * np.arange(20), "value": STAGES}, "trials"),
    "scanner volumes": ({"onset": 9 + 2 * np.arange(50), "value": "R128"}, "continuous"),
    "a condition called sync": (
        {"onset": paced(99), "value": mixed(["sync", "async"], 99)},
        "trials",
    ),
    "ticks from end to end": ({"onset": 1 + 2 * np.arange(300), "value": 255}, "continuous?"),
    "one tone at a fixed rate": ({"onset": 20 + 2 * np.arange(250), "value": 255}, "trials?"),
    "one tone with jitter": ({"onset": paced(250), "value": 255}, "trials"),
    "frames at 25 Hz": ({"onset": np.arange(9000) / 25, "value": 1}, "continuous"),
    "pictures at 20 Hz": ({"onset": np.arange(9000) / 20, "value": mixed("aaab", 9000)}, "trials"),
    "start and stop": ({"onset": [5, 590], "value": [1, 2]}, "continuous"),
    "six cues": ({"onset": 10 + 90 * np.arange(6), "value": [1, 2] * 3}, "continuous?"),
    "six trials": ({"onset": paced(6), "value": [1, 2] * 3}, "trials"),
    "notes": (
        {"onset": by_chance(20, 25), "trial_type": [f"note {n}" for n in range(20)]},
        "continuous",
    ),
    "repeated notes": ({"onset": by_chance(20, 25), "trial_type": mixed("abc", 20)}, "continuous?"),
    "film clips": ({"onset": paced(12, 45), "trial_type": mixed("ab", 12)}, "trials?"),
    "spikes": (
        {"onset": by_chance(200, 2), "trial_type": mixed(["spike", "HFO"], 200)},
        "continuous",
    ),
    "a condition called ripple": (
        {"onset": paced(99), "trial_type": mixed(["ripple", "tone"], 99)},
        "trials",
    ),
    "marks on channels": (
        {"onset": by_chance(99, 2), "value": "x", "channel": mixed(["A1", "B2"], 99)},
        "continuous",
    ),
    "stimulated channels": (
        {"onset": paced(99), "value": "x", "channel": mixed(["A1", "B2"], 99)},
        "trials",
    ),
    "an unnamed detector": (
        {"onset": by_chance(99, 2), "duration": paced(99, 0.001, 0), "value": "x"},
        "continuous?",
    ),
    "rare probes, each with two answers": (
        {
            "onset": np.add.outer(paced(9, 60), [0, 4, 7]).ravel(),
            "trial_type": ["stimulus", "response", "response"] * 9,
            "value": [128, 2, 4] * 9,
        },
        "trials?",
    ),
    "probes at any time": (
        {
            "onset": np.add.outer([20, 70, 190, 250, 400, 460, 580], [0, 4, 7]).ravel(),
            "value": [128, 2, 4] * 7,
        },
        "continuous?",
    ),
    "a tick from the first instant": (
        {"onset": 15 * np.arange(40), "value": ["onset"] + ["x"] * 39},
        "continuous?",
    ),
    "a few stretches of unequal length": (
        {
            "onset": np.cumsum([0, 3, 120, 2, 5, 45, 2, 8, 200, 1, 4, 6]),
            "duration": [3, 120, 2, 5, 45, 2, 8, 200, 1, 4, 6, 3],
            "value": mixed("abc", 12),
        },
        "blocks",
    ),
    "the same without durations": (
        {"onset": np.cumsum([0, 3, 120, 2, 5, 45, 2, 8, 20, 1, 4, 6]), "value": mixed("abc", 12)},
        "continuous?",
    ),
    "a scorer's notes": (
        {"onset": by_chance(99, 5), "trial_type": mixed(["Arousal", "Obs", "Leg"], 99)},
        "continuous?",
    ),
    "presses at will": ({"onset": by_chance(99, 2), "value": "x"}, "trials?"),
}


@pytest.mark.parametrize("case", KINDS)
def test_trials_blocks_or_continuous(infer, case):
    """A question mark stands for a warning."""
    columns, expected = KINDS[case]
    design, warned, _ = infer(columns)
    assert design.kind + "?" * warned == expected


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"onset": paced(99), "value": mixed("aaab", 99)}, "trials?"),
        ({"onset": paced(19), "value": mixed("ab", 19)}, "continuous"),
        ({"onset": paced(99), "value": "a"}, "continuous?"),
        ({"onset": np.arange(240) / 2, "value": [1, 2] * 120}, "continuous"),
        ({"onset": [0, 300], "duration": 300, "value": ["open", "closed"]}, "blocks"),
    ],
)
def test_a_task_named_rest(infer, columns, expected):
    design, warned, _ = infer(columns, task="rest")
    assert design.kind + "?" * warned == expected


@pytest.mark.parametrize(("row", "left"), [(0, 49), (49, 49), (20, 50)])
def test_a_start_or_stop_is_left_out_unless_it_is_amid_the_trials(infer, row, left):
    names = mixed(["left", "right"], 50).astype(object)
    names[row] = "stop"
    assert infer({"onset": paced(50), "trial_type": names})[2] == left


CODES, UNIQUE = mixed([1, 2, 3], 60), [f"face{number}" for number in range(60)]
COLUMNS = {
    "trial_type first": ({"trial_type": mixed("ab", 60), "value": CODES}, "trial_type"),
    "constant": ({"trial_type": "STATUS", "value": CODES}, "value"),
    "constant but for a note": ({"trial_type": ["x"] * 59 + ["y"], "value": CODES}, "value"),
    "a rare condition": ({"trial_type": ["x"] * 57 + ["y"] * 3, "value": CODES}, "trial_type"),
    "kinds of marker": (
        {"trial_type": np.where(CODES > 1, "Stimulus", "Response"), "value": CODES},
        "value",
    ),
    "unique": ({"trial_type": UNIQUE, "category": mixed("ab", 60)}, "category"),
    "unique, and nothing else": ({"trial_type": UNIQUE}, "None?"),
    "by name": ({"hand": mixed("lr", 60), "stim_type": CODES}, "stim_type"),
    "by its levels": ({"hand": mixed("lr", 60), "hue": mixed("rg", 60)}, "hue"),
    "a guess": ({"hand": mixed("lr", 60)}, "hand?"),
    "behaviour": (
        {"trial_type": "x", "accuracy": CODES, "block": np.arange(60) // 20},
        "trial_type",
    ),
    "a measurement": ({"loudness": np.tile(paced(20), 3)}, "None"),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_the_column_of_conditions(infer, case):
    columns, expected = COLUMNS[case]
    described = {"hue": {"Levels": {"r": "red", "g": "green"}}}
    design, warned, _ = infer({"onset": paced(60)} | columns, described=described)
    assert str(design.column) + "?" * warned == expected


@pytest.mark.parametrize(
    ("factor", "sfreq", "declared", "expected"),
    [
        (1, 500, "ms", "s"),
        (1000, 250, None, "ms"),
        (250, 250, None, "samples"),
        (500, 500, None, "samples"),
        (1000, 2048, None, "ms"),
        (1000, 1024, None, "None?"),
        (1024, 1024, "samples", "samples"),
        (1000, 1024, "milliseconds", "ms"),
        (1000, 250, "samples", "ms"),
        (0.001, 500, None, "thousands of seconds?"),
    ],
)
def test_what_the_onsets_count(infer, factor, sfreq, declared, expected):
    onsets = (paced(280) * factor).round(0 if factor > 1 else 6)
    described = {"onset": {"Units": declared}}
    design, warned, _ = infer(
        {"onset": onsets, "value": mixed("ab", 280)}, sfreq=sfreq, described=described
    )
    assert str(design.onset_unit) + "?" * warned == expected


@pytest.mark.parametrize(
    ("stretch", "expected"), [(1, "s"), (5, "the sample column"), (0.25, "s?")]
)
def test_the_sample_column_is_evidence(infer, stretch, expected):
    columns = {
        "onset": paced(280) * stretch,
        "sample": (paced(280) * 500).round(),
        "value": mixed("ab", 280),
    }
    design, warned, _ = infer(columns)
    assert design.onset_unit + "?" * warned == expected


@pytest.mark.parametrize(
    ("options", "kind", "column"),
    [
        ({}, "blocks", "stage"),
        ({"event_column": "stage"}, "trials", "stage"),
        ({"conditions": ("score",)}, "trials", "trial_type"),
        ({"conditions": ("N2",)}, "trials", "stage"),
        ({"tmax": 30.0}, "trials", "stage"),
        ({"fixed_length": 5.0}, "continuous", None),
        ({"fixed_length": 5.0, "conditions": ("N2",)}, "blocks", "stage"),
    ],
)
def test_options_overrule(infer, options, kind, column):
    columns = {"onset": 30 * np.arange(20), "duration": 30, "trial_type": "score", "stage": STAGES}
    design, warned, _ = infer(columns, **options)
    assert (design.kind, design.column, warned) == (kind, column, False)


def test_windows_carry_their_blocks_label(ds):
    rows = [(1, 11, "music"), (13, 10, "noise"), (24, 12, "music")]
    ds.add(raw := make_raw(), events=tsv("onset duration trial_type", rows))
    out = ds.clean("--mark-only")
    assert list(out.cut.onset) == [*range(1, 11, 2), *range(13, 23, 2), *range(24, 36, 2)]
    assert list(out.cut.trial_type) == ["music"] * 5 + ["noise"] * 5 + ["music"] * 6
    expected = raw.filter(0.1, 40).get_data(start=1300, stop=2300)
    np.testing.assert_allclose(np.hstack(out.epochs["noise"].get_data()), expected, atol=1e-11)
    assert len(ds.clean("--fixed-length", 1, "--conditions", "noise").cut) == 10


def test_a_block_that_covers_little_leaves_the_rest_of_the_run_in(ds):
    ds.add(events=tsv("onset duration trial_type", [(11, 10, "hyperventilation")]))
    out = ds.clean()
    assert list(out.cut.onset) == [*range(0, 10, 2), *range(11, 21, 2), *range(22, 36, 2)]
    assert list(out.cut.trial_type).count("window") == 12


def test_onset_unit_settles_what_the_evidence_leaves_open(ds):
    ds.add(make_raw(sfreq=1024), events=events_table(1000 * ONSETS, [(7100, 200, "BAD_x")]))
    assert "--onset-unit ms or --onset-unit samples" in ds.run(code=65)
    ds.command("--onset-unit", "ms")
    assert list(ds.result().cut.onset) == [onset for onset in ONSETS if onset != 7]
    assert ds.clean("--onset-unit", "samples").cut.onset.iloc[0] == pytest.approx(1000 / 1024)


@pytest.mark.parametrize(
    ("first_samp", "markers", "moved"), [(900, False, True), (130, True, True), (130, False, False)]
)
def test_onsets_that_count_from_the_start_of_acquisition(ds, first_samp, markers, moved):
    raw, onsets = make_raw(first_samp=first_samp), paced(30, 1, 0.5)
    raw.set_annotations(mne.Annotations(onsets, 0, "x") if markers else None)
    ds.add(raw, events=events_table(onsets + first_samp / 100))
    np.testing.assert_allclose(ds.clean().cut.onset, onsets + first_samp / 100 * (not moved))


def test_the_files_markers_show_a_wrong_scale(ds):
    onsets = paced(30, 1, 0.5).round(2)
    ds.add(
        make_raw().set_annotations(mne.Annotations(onsets, 0, "x")),
        events=events_table(onsets / 10),
    )
    np.testing.assert_allclose(ds.clean().cut.onset, onsets)


def test_a_table_whose_name_differs_in_letter_case(ds):
    path = ds.add(stem="sub-01_task-Go", events=False)
    ds.write(path.with_name("sub-01_Task-go_events.tsv"), events_table())
    assert len(ds.clean().cut) == 30


@pytest.mark.parametrize(("length", "onsets"), [(7, ONSETS), (36, ONSETS), (2, paced(30, 1, 0.5))])
def test_a_sidecar_that_wrongly_says_epoched(ds, length, onsets):
    path = ds.add(events=events_table(onsets))
    ds.beside(path, "eeg.json", {"RecordingType": "epoched", "EpochLength": length})
    out = ds.clean()
    assert (len(out.cut), out.epochs.tmin, "not-epoched" in out.notices) == (30, -0.2, True)


def test_every_participant_gets_the_design_of_the_first_however_they_are_run(ds):
    """Alone, the last one's table would be read by trial_type."""
    for person in range(1, 6):
        kinds = mixed("ab", 30) if person == 5 else ["stimulus"] * 30
        rows = zip(ONSETS, kinds, [1, 2] * 15, strict=True)
        ds.add(stem=f"sub-{person}_task-x", events=tsv("onset trial_type value", rows))
    for person in (5, 1):
        ds.run("--participant-label", person)
        assert set(ds.result(f"sub-{person}*").cut.trial_type) == {1, 2}


def test_a_run_unlike_its_task_is_warned_of(ds):
    for person in range(1, 5):
        events = events_table() if person == 4 else tsv("onset trial_type", [(1, "start")])
        ds.add(stem=f"sub-{person}_task-x", events=events)
    assert "This run looks like trials" in ds.run("--participant-label", 4)


@pytest.mark.parametrize(
    "name", ["eegbci", "eegmat", "erp-muse", "p300-invaders", "ssvep-exo", "visual-uci"]
)
def test_real_datasets_are_cut_at_every_row_by_the_usual_column(data, tmp_path, name):
    settings = Settings(data / name, tmp_path)
    designs = Designs(settings)
    for label in participant_labels(data / name):
        participant = Participant(data / name, label)
        for recording in participant.recordings:
            plan = plan_run(participant, recording, designs, settings)
            found = [(trial.event.onset, trial.event.condition) for trial in plan.trials]
            if path := participant.table(recording, "events"):
                table = read_tsv(path)
                expected = zip(
                    table.onset, table.get("trial_type", table.get("value")), strict=True
                )
            else:
                expected = [(2 * n, "window") for n in range(int(plan.opened.clock.duration / 2))]
            assert found == [(pytest.approx(onset), name) for onset, name in expected]
            told = plan.design.notices + plan.design.column_notices
            assert not [notice for notice in told if notice.level == "warning"]


def test_notes_on_sleep_are_no_trials_but_cues_during_it_are(infer):
    assert (
        infer({"onset": by_chance(99, 5), "value": mixed("ab", 99)}, "sleep")[0].kind
        == "continuous"
    )
    assert infer({"onset": paced(99, 5), "value": mixed("ab", 99)}, "sleep")[0].kind == "trials"


PICTURES = [f"face_{number % 30}.jpg" for number in range(120)]


@pytest.mark.parametrize(
    ("columns", "described", "expected"),
    [
        ({"value": mixed("1234", 120), "condition": mixed("ab", 120)}, {}, "condition"),
        ({"is_target": mixed("01", 120), "condition": [0] * 60 + [1] * 60}, {}, "condition"),
        ({"value": mixed("12", 120), "stim_type": mixed("ab", 120)}, {}, "value"),
        (
            {"value": mixed("12", 120), "stim_type": mixed("ab", 120)},
            {"stim_type": {"Levels": {"a": "Angry", "b": "Bored"}}},
            "stim_type",
        ),
        ({"trial_type": PICTURES, "category": mixed("ab", 120)}, {}, "category"),
        ({"trial_type": PICTURES[:4] * 30, "category": mixed("ab", 120)}, {}, "trial_type"),
        (
            {"trial_type": [f"trial{n // 3}" for n in range(120)], "value": [1, 2, 3] * 40},
            {},
            "value",
        ),
    ],
)
def test_the_authors_conditions_win_over_codes_files_and_counters(
    infer, columns, described, expected
):
    assert infer({"onset": paced(120)} | columns, described=described)[0].column == expected


def test_rows_that_count_the_trials_do_not_hide_the_conditions(infer):
    names = [name for n in range(60) for name in (f"TRIAL {n}", "ab"[n % 2])]
    design, warned, n_rows = infer({"onset": paced(120), "trial_type": names})
    assert (design.column, warned, n_rows) == ("trial_type", False, 60)


def test_each_acquisition_has_its_own_design(ds):
    ds.add(stem="sub-01_task-x_acq-tms")
    ds.add(stem="sub-01_task-x_acq-rest", events=False)
    ds.command()
    kinds = [ds.result(f"*acq-{name}").info["Design"]["Kind"] for name in ("tms", "rest")]
    assert kinds == ["trials", "continuous"]
    assert "was read as" not in ds.run(level="group")


def test_runs_without_a_stated_duration_vote_in_the_unit_of_the_others(ds):
    for run in (1, 2, 3):
        events = tsv("onset duration value", [(1000 * t, 200, 1 + t % 2) for t in ONSETS])
        ds.add(make_raw(sfreq=250), f"sub-01_task-x_run-{run}", events=events)
    ds.run()
    assert ds.result("*run-3").cut.onset.tolist() == ONSETS.tolist()


@pytest.mark.parametrize(("first", "kind"), [("go", "trials"), ("onset", "continuous")])
def test_quick_events_from_time_zero_are_ticks_only_after_a_first_mark(ds, first, kind):
    rows = [(1.5 * index, "go" if index else first) for index in range(24)]
    ds.add(events=tsv("onset value", rows))
    assert ds.clean().info["Design"]["Kind"] == kind


def test_a_sessions_events_beside_one_part_are_not_cut_unasked(ds):
    path = ds.add(events=events_table(np.arange(1.5, 200)))
    ds.beside(path, "eeg.json", '{"RecordingDuration": 200}')
    assert ds.clean().info["Design"]["Kind"] == "trials"  # the file was only cut short
    ds.beside(path, "eeg.json", '{"RecordingDuration": 36}')
    out = ds.clean()
    assert "past the end" in out.notices["fixed-length"]["message"]
    assert out.notices["fixed-length"]["level"] == "warning"
    assert ds.clean("--event-column", "trial_type").info["Design"]["Kind"] == "trials"


def test_old_names_of_sites_are_placed(ds):
    raw = make_raw(names=[*NAMES, "FT9", "FT10", "M1", "M2"], placed=True)
    places = {ch["ch_name"]: ch["loc"][:3].copy() for ch in raw.info["chs"]}
    ds.add(
        raw.set_montage(None).rename_channels(
            {"FT9": "EEG T1-REF", "FT10": "T2", "M1": "A1", "M2": "RM"}
        )
    )
    found = [ch["loc"][:3] for ch in ds.clean().epochs.info["chs"]][-4:]
    apart = np.linalg.norm(np.subtract(found, list(places.values())[-4:]), axis=1)
    assert apart.max() < 0.03
