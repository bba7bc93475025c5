"""The study file's ``rename``, and what is said of the mistakes that people make in that file."""

import mne
import numpy as np
import pytest

from bids_autoreject import read_cleaned_epochs

from ..helpers import ONSETS, add_movement, add_pop, make_raw, tsv, validator_errors
from ..study import scores_of

NAMES = ["TASK1T1", "TASK2T1", "TASK1T2", "TASK2T2", "S [0]"]
RENAME = """
[task.x.rename]
"hand/left" = ["TASK1T1", "TASK2T1"]
"hand/right" = "TASK[12]T2"
"""


@pytest.fixture
def study(ds, tmp_path):
    raw = add_pop(add_movement(make_raw(), 9.1), "C3", 5.1)
    ds.add(raw, events=tsv("onset trial_type", [(t, NAMES[i % 5]) for i, t in enumerate(ONSETS)]))

    def write(text):
        (path := tmp_path / "study.toml").write_text(text)
        return "--config", path

    return write


@pytest.mark.parametrize("method", ["local", "refined"])
def test_renaming_pools_and_tags_and_changes_no_decision(ds, study, method):
    before = ds.clean("--method", method)
    samples = before.epochs.get_data()
    ds.command(*study(RENAME), "--method", method)
    after = ds.result()
    np.testing.assert_array_equal(after.epochs.get_data(), samples)
    assert after.trials.status.tolist() == before.trials.status.tolist()
    assert after.trials.source_condition.tolist() == before.trials.trial_type.tolist()
    epochs = read_cleaned_epochs(ds.out, "01")
    assert set(epochs.event_id) == {"hand/left", "hand/right", "S [0]"}
    assert set(epochs["left"].metadata.source_condition) == {"TASK1T1", "TASK2T1"}
    assert "1 already complete" in ds.run(*study(RENAME), "--method", method)
    assert "1 already complete" in ds.run("--config", ds.out / "logs/sub-01/settings.toml")
    assert "warning" not in ds.run(*study(RENAME), level="group")
    grand = mne.read_evokeds(ds.out / "task-x_desc-autoreject_ave.fif")
    assert {evoked.comment for evoked in grand} == set(epochs.event_id)
    assert not validator_errors(ds.out)
    assert "rename can have no effect" in ds.run(
        *study(RENAME.replace("hand", "arm")), level="group"
    )


def test_conditions_may_be_selected_by_their_new_names(ds, study):
    out = ds.clean(*study(RENAME + 'rest = ["S [0]"]'), "--conditions", "left", "S*")
    assert set(out.epochs.event_id) == {"hand/left", "rest"}


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("tmin = -0.1\ntmx = 1", 2, "Did you mean tmax?"),
        ('\n[task.x]\nmethod = "refind"', 3, "Did you mean refined?"),
        ("tmax = 1\n\n[task.xx]\ntmin = 0", 3, "Did you mean x?"),
        ('[task.x.rename]\nleft = [\n  "TASK1T1",\n  "TSK2T1",\n]', 4, "Did you mean TASK2T1?"),
        ('[task.x.renam]\nleft = "TASK1T1"', 1, "Did you mean rename?"),
        ('[task.x.rename]\nhand/left = "TASK1T1"', 2, "in quotes"),
        ('[task.x.rename]\nleft = "S\u00a0[0]"', 2, "Did you mean S [0]?"),
        ("\nmethod = refined", 2, "Put text in quotes"),
        ("mark_only = True", 1, "in lower case"),
        ('tmax = "0,8"', 1, "Did you mean 0.8?"),
        ("baseline = [-0,1, 0]", 1, "decimal point"),
        ("[task.x]\ntmax = 0.8\n[task.task-x]\ntmin = 0", 1, "Spell them alike"),
        ("l_freq = 1\nl-freq = 2", 1, "given twice"),
        pytest.param(f"\n[tmax{'.a' * 3000}]\nb = 1", 2, "Remove its dots", id="deep key"),
        ('exclude = [\n"a]",\n]\n\n[task.x]\nscores.a = { chanels = 1 }', 6, "channels?"),
    ],
)
def test_a_mistake_gets_its_line_and_a_fix(ds, study, text, line, words):
    said = ds.run(*study(text), code=64)
    assert f"study.toml, line {line}" in said
    assert words in said
    assert not ds.out.exists()


def test_other_mistakes_get_a_fix_too(ds, study):
    said = ds.run(*study('\nconditions = ["task1t1"]'), code=18)
    assert "line 2" in said
    assert "Did you mean TASK1T1?" in said
    assert "Did you mean --eye-artifacts?" in ds.run("--eye-artefacts", "remove", code=64)
    both = RENAME + 'first = "TASK1*"'
    assert "TASK1T1 to both hand/left and first" in ds.run(*study(both), code=64)


def test_what_was_pasted_from_a_page_is_understood(ds, study):
    text = "method\u00a0=\u00a0\u201cglobal\u201d\ntmin = \u22120,1  # s\n"
    text += "conditions = [\u2018TASK*\u2019]\r\n"
    ds.command(*study(text))
    settings = ds.result().info["Settings"]
    assert (settings["method"], settings["tmin"], settings["conditions"]) == (
        "global",
        -0.1,
        ["TASK*"],
    )


def test_a_whole_name_is_never_a_pattern(ds, tmp_path):
    """Nor for the second participant, who lacks the conditions of those names."""
    for person, names in (
        ("01", ["A*", "AB", "go", "go/fast", "C"]),
        ("02", ["AB", "go/fast", "C"]),
    ):
        rows = [(onset, names[index % len(names)]) for index, onset in enumerate(ONSETS)]
        ds.add(stem=f"sub-{person}_task-x", events=tsv("onset trial_type", rows))
    (path := tmp_path / "study.toml").write_text(
        'rename.star = "A*"\ncontrasts.going = { go = 1, C = -1 }\n'
        'scores.s = { channels = "Cz", window = [0.1, 0.2] }'
    )
    ds.command("--config", path)
    assert set(ds.result("sub-01*").epochs.event_id) == {"star", "AB", "go", "go/fast", "C"}
    assert set(ds.result("sub-02*").epochs.event_id) == {"AB", "go/fast", "C"}
    assert "sub-02 lacks a condition of going" in ds.run("--config", path, level="group")
    scores = scores_of(ds)
    assert scores.trials[scores.condition == "going"].tolist() == [12, 10]
    assert scores.value[scores.condition == "going"].isna().tolist() == [False, True]
    ds.run("--conditions", "A*", "go", "C", "--overwrite")
    assert set(ds.result("sub-01*").epochs.event_id) == {"A*", "go", "C"}
    assert set(ds.result("sub-02*").epochs.event_id) == {"C"}
