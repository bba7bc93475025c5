"""Which rows are trials, how they are linked, and what the preset makes of a task's words."""

import tomllib

import numpy as np
import pytest

from bids_autoreject.dataset.design.events import Event
from bids_autoreject.dataset.design.roles import find_roles

from ..experiments import add_flanker, flanker_rows
from ..helpers import ONSETS, events_table, make_raw, tsv, validator_errors

CODES = ("1", "11", "12", "21", "22")


def roles_of(rows, levels=None):
    events = [Event(n, row[0], 0, row[1]) for n, row in enumerate(rows)]
    return {name: role.role for name, role in find_roles([events], levels or {}).items()}


@pytest.mark.parametrize("seed", range(10))
def test_bare_codes_get_their_roles_from_their_timing(seed):
    rows = [*flanker_rows(seed, 200, CODES), (0.0, "99"), (900.0, "98")]
    assert roles_of(rows) == {
        "1": "phase",
        "11": "stimulus",
        "12": "stimulus",
        "21": "response",
        "22": "response",
        "98": "mark",
        "99": "mark",
    }


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("jitter", [0, 0.3, 1.5])
@pytest.mark.parametrize(
    "names", [("1", "2"), ("standard", "target_press"), ("correct", "error"), ("rest", "block")]
)
def test_a_train_of_stimuli_has_no_other_role_whatever_they_are_called(seed, jitter, names):
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(0.8 + rng.uniform(0, jitter, 300))
    labels = rng.choice(names, 300, p=[0.85, 0.15])
    assert set(roles_of(list(zip(onsets, labels, strict=True))).values()) == {"stimulus"}


def test_rest_that_alternates_with_the_task_is_a_condition():
    rows = [(4.1 * n, "T0" if n % 2 else ("T1", "T2")[n % 4 // 2]) for n in range(60)]
    assert set(roles_of(rows).values()) == {"stimulus"}


def test_a_recorders_notes_are_marks_but_a_second_stream_of_stimuli_is_not():
    rng, trials = np.random.default_rng(0), [(2.0 * n, "ab"[n % 3 > 0]) for n in range(100)]
    for name, role in (("dropped_samples", "mark"), ("flash", "stimulus")):
        assert roles_of(trials + [(t, name) for t in rng.uniform(0, 200, 80)])[name] == role


def test_the_preset_cuts_the_stimuli_and_the_default_every_row(ds, tmp_path):
    path, rows = add_flanker(ds, names=CODES, n_trials=100)
    ds.beside(path, "events.json", {"trial_type": {"Levels": {"x11": "Congruent <b>"}}})
    foretold = ds.run("--preset", "auto", "--dry-run")
    assert "11 = Congruent <b>: stimulus, 0.5 s after the row before; cut" in foretold
    assert "21: response, 0.4" in foretold
    ds.command("--preset", "auto")
    assert set(ds.result().trials.trial_type) == {11, 12}
    assert ds.result().epochs.tmax == 1
    assert "11 = Congruent &lt;b&gt;" in (ds.out / "sub-1.html").read_text()
    assert "1 already complete" in ds.run("--preset", "auto")
    assert "1 already complete" in ds.run("--config", ds.out / "logs/sub-1/settings.toml")
    assert len(ds.clean().trials) == len(rows)
    assert set(ds.clean("--skip-conditions", "2*").trials.trial_type) == {1, 11, 12}
    assert set(ds.clean("--preset", "auto", "--conditions", "2?").trials.trial_type) == {21, 22}
    (study := tmp_path / "study.toml").write_text('preset = "auto"\n[rename]\nerror = "22"')
    assert set(ds.clean("--config", study).trials.trial_type) == {"11", "12", "error"}


def test_where_the_evidence_is_weak_all_is_cut_and_the_user_is_asked(ds):
    onsets = np.cumsum(np.random.default_rng(0).uniform(1.5, 3, 30))
    rows = [(t + lag, 0, code) for t in onsets for lag, code in ((0, "1"), (0.4, "2"))]
    ds.add(make_raw(seconds=80), events=tsv("onset duration trial_type", rows))
    assert "Name the stimuli with --conditions" in ds.run("--preset", "auto")
    assert len(ds.result().trials) == 60
    assert "roles-unknown" not in ds.clean().notices
    assert "roles-unknown" not in ds.clean("--preset", "auto", "--conditions", 2).notices


def test_stimuli_and_responses_carry_each_other(ds):
    _, rows = add_flanker(ds)
    out = ds.clean("--mark-only")
    trials = out.trials.set_index("trial")
    assert list(trials)[-1] == "has_blink"
    for number, (onset, name, side) in enumerate(rows, 1):
        if name.endswith("congruent") and rows[number:] and rows[number][1] != "fixation":
            latency = pytest.approx(rows[number][0] - onset)
            stimulus, response = trials.loc[number], trials.loc[number + 1]
            assert stimulus.next_response == rows[number][1]
            assert stimulus.next_response_latency == response.previous_stimulus_latency == latency
            assert (response.previous_stimulus, response.previous_side) == (name, side)
    assert trials.next_response.notna().sum() == trials.previous_stimulus.notna().sum() == 54
    metadata = out.epochs.metadata
    np.testing.assert_array_equal(metadata.next_response_latency, out.cut.next_response_latency)
    assert not validator_errors(ds.out)
    by_side = ds.clean("--event-column", "side", "--conditions", "left").trials
    assert set(by_side.next_response.dropna()) == {"correct", "error"}


def choices(ds, tmp_path):
    path = tmp_path / "study.toml"
    ds.run("--dry-run", "--preset", "auto", "--write-config", path, "--overwrite")
    return next(iter(tomllib.loads(path.read_text())["task"].values()))


def test_a_word_in_passing_changes_nothing(ds, tmp_path):
    def add(names, description=""):
        rows = [(1 + 1.5 * n, 0, names[n % 3 > 0]) for n in range(20)]
        path = ds.add(make_raw(sfreq=250), events=tsv("onset duration trial_type", rows))
        ds.beside(path, "eeg.json", {"TaskDescription": description})
        return choices(ds, tmp_path)

    plain = add("ab")
    passing = "Clinical sleep deprivation; eye movements, a motor response, 60 Hz monitor, 2 Sep."
    assert add("ab", passing) == plain
    for names in (("car", "motorcycle"), ("1000Hz", "1200 Hz"), ("Oct", "Sep"), ("sit", "walk")):
        assert add(names) == plain
    assert add("ab", "Stimulation of the median nerve.")["h_freq"] == "none"


@pytest.mark.parametrize(
    ("task", "trial", "tmax"),
    [
        ("x", [(0, "face"), (3.3, "button")], 3.9),
        ("MotorImagery", [(0, "left"), (6, "trial end")], 6),
    ],
)
def test_the_window_follows_the_trial(ds, tmp_path, task, trial, tmax):
    (_, stimulus), (lag, other) = trial
    jitter = np.linspace(0, 0.5, 12) * (other == "button")
    rows = [(1 + 9 * n, 0, f"{stimulus}{n % 2}") for n in range(12)]
    rows += [(1 + 9 * n + lag + jitter[n], 0, other) for n in range(12)]
    events = tsv("onset duration trial_type", sorted(rows))
    ds.add(make_raw(seconds=112), f"sub-01_task-{task}", events=events)
    assert choices(ds, tmp_path)["tmax"] == pytest.approx(tmax, abs=0.11)


def test_events_on_another_clock_are_named(ds):
    ds.add(events=events_table(8 + 1.1 * ONSETS))
    assert "They seem to be on another clock" in ds.run()
    ds.add(events=events_table(1000 * (8 + 1.1 * ONSETS)))
    assert "As milliseconds the onsets span" in ds.run("--overwrite", code=65)
    assert len(ds.clean("--onset-unit", "ms", "--event-delay", -8).cut) == 30


def test_a_rest_session_under_a_tasks_label_is_named(ds):
    for session in (1, 2):
        ds.add(stem=f"sub-01_ses-{session}_task-x")
    marks = tsv("onset duration trial_type", [(n, 0, f"mark {n}") for n in (1, 4, 9, 20, 22, 30)])
    ds.add(stem="sub-01_ses-3_task-x", events=marks)
    ds.run()
    named = ["not-the-task" in ds.result(f"*ses-{session}*").notices for session in (1, 2, 3)]
    assert named == [False, False, True]
