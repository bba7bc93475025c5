"""A task's own options, and saved settings that repeat everything in an output folder."""

import tomllib

import pytest

from ..helpers import cli, make_raw, results

STUDY = """
tmin = -0.1
baseline = [-0.1, 0]
resample = 50

[task.x]
tmax = 0.8
conditions = ["a"]
no_baseline = true
export = "eeglab"

[task.y]
resample = []
run_id = 2
"""


@pytest.fixture
def study(ds):
    stems = ["x", "y_run-1", "y_run-2", "z"]
    for seed, stem in enumerate(stems):
        ds.add(make_raw(seed), f"sub-01_task-{stem}")
    return ds


def repeated(ds):
    """The results of running every saved settings file in a new folder."""
    again = ds.out.with_name("again")
    for path in (ds.out / "logs/sub-01").glob("settings*.toml"):
        code, text = cli(ds.root, again, "participant", "--config", path)
        assert code == 0, text
    return results(again)


def test_a_tasks_table_overrules_the_top_and_the_command_line_overrules_both(study):
    path = study.write("study.toml", STUDY)
    study.command("--config", path)
    found = [study.result(f"*task-{name}*").epochs for name in "xyz"]
    assert [(e.tmax, e.info["sfreq"], e.baseline is None, len(e.event_id)) for e in found] == [
        (0.8, 50, True, 1),
        (0.5, 100, False, 2),
        (0.5, 50, False, 2),
    ]
    assert study.result("*task-y*").info["Source"]["Entities"]["run"] == "2"
    assert [path.name[:13] for path in study.out.rglob("*.set")] == ["sub-01_task-x"]
    assert "3 already complete" in study.run("--config", study.out / "logs/sub-01/settings.toml")
    study.run("--config", path, "--tmax", 0.3, "--baseline", "none", 0, "--overwrite")
    epochs = study.result("*task-x").epochs
    assert (epochs.tmax, epochs.baseline) == (0.3, pytest.approx((-0.1, 0)))


@pytest.mark.parametrize(
    "commands",
    [
        ["--task-id x --tmin 0.6 --tmax 0.8", "--task-id z --tmin 0.6 --tmax 0.7 --resample 50"],
        ["--task-id y --run-id 2", "--task-id x --no-baseline"],
        ["--tmax 0.3", "--task-id y --baseline -0.1 0 --overwrite"],
        ["--run-id 1 --tmax 0.3", "--run-id 2 --tmax 0.4", "--task-id x"],
    ],
)
def test_saved_settings_and_commands_cover_every_command(study, commands):
    for command in commands:
        study.run(*command.split())
    assert repeated(study) == results(study.out)
    lines = (study.out / "logs/sub-01/command.txt").read_text().splitlines()
    assert [line.partition("participant ")[2] for line in lines] == commands
    assert all(command in (study.out / "sub-01.html").read_text() for command in commands)


def test_one_command_for_everything_leaves_one_plain_file(study):
    study.run("--run-id", 1, "--tmax", 0.3)
    study.run("--run-id", 2)
    assert "also run settings-2.toml" in (study.out / "logs/sub-01/settings.toml").read_text()
    study.run("--overwrite", "--tmax", 0.4)
    (path,) = study.out.rglob("*.toml")
    saved = tomllib.loads(path.read_text())
    assert (saved["tmax"], saved.keys() & {"task", "task_id", "run_id"}) == (0.4, set())


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("[task.xx]\ntmax = 1", 64, "no such task. Did you mean x?"),
        ("[task.x]\ntmaxx = 1", 64, "[task.x]: there is no option 'tmaxx'"),
        ("[tasks.x]\ntmax = 1", 64, "Did you mean task?"),
        ("task = 'x'", 64, "write task_id"),
        ("[task.x]\nnprocs = 1", 64, "cannot differ between tasks"),
        ("[task.x]\ntmin = 1", 64, "For task x: --tmin must come before"),
        ("tmin = 1\n[task.x]\ntmax = 2", 64, "For task y: --tmin must come before"),
        ("[task.z]\nconditions = 'c'", 18, "matches nothing"),
    ],
)
def test_a_wrong_table_is_refused_before_any_work(study, text, code, words):
    assert words in study.run("--config", study.write("study.toml", text), code=code)
    assert not study.out.exists()
