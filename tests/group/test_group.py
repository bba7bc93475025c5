"""What the group level makes of its dataset and of its options."""

import pytest

from ..helpers import cli, read_tsv


def statuses(ds):
    ds.run(level="group")
    runs = read_tsv(ds.out / "runs.tsv")
    others = runs[runs.status != "finished"]
    return dict(zip(others.recording, others.status, strict=True))


def test_a_run_that_nobody_recorded_is_not_missing(ds):
    for stem in ("1_task-x_run-1", "1_task-x_run-2", "2_task-x_run-1", "2_task-x_run-2"):
        ds.add(stem=f"sub-{stem}")
    ds.add(stem="sub-3_task-x_run-1")
    ds.add(stem="sub-4_task-y")
    ds.run()
    assert statuses(ds) == {}
    ds.add(stem="sub-4_task-z")
    assert statuses(ds) == {"sub-4_task-z_eeg": "missing"}


@pytest.mark.parametrize("how", ["labels", "filter"])
def test_a_run_that_was_deselected_is_not_missing(ds, how):
    for person in (1, 2, 3, 4):
        for run in (1, 2):
            ds.add(stem=f"sub-{person}_task-x_run-{run}")
    ds.add(stem="sub-5_task-y")
    if how == "labels":
        ds.run("--participant-label", 1, 2, "--task-id", "x")
        ds.run("--participant-label", 3, "--task-id", "x", "--run-id", 1)
    else:
        path = ds.write("filter.json", {"run": 1})
        ds.run("--participant-label", 1, 2, 3, "--bids-filter-file", path)
        path.unlink()
    never_started = (1, 2) if how == "labels" else (1,)
    assert statuses(ds) == {f"sub-4_task-x_run-{run}_eeg": "missing" for run in never_started}


@pytest.mark.parametrize("name", ["another", "test"])
def test_another_dataset_is_refused_whatever_its_name(ds, tmp_path, name):
    ds.add()
    ds.run()
    own, ds.root = ds.root, tmp_path / "other"
    ds.write("dataset_description.json", {"Name": name})
    ds.add(stem="sub-01_task-y")
    assert "is another dataset" in ds.command(level="group", code=73)
    assert not (ds.out / "group.html").exists()
    for folder in (own.rename(tmp_path / "moved"), tmp_path / "nowhere", ds.out):
        assert cli(folder, ds.out, "group")[0] == 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--tmax 0.8 --method refined", "warning: --tmax, --method can have no effect"),
        ("--tmax 0.5", "warning: --tmax can have no effect"),
        ("--export eeglab", "warning: --export can have no effect"),
        ("--config other.toml", "warning: --tmax can have no effect"),
        ("--tmax 0.3 --overwrite", "notice: --tmax, --overwrite can have no effect"),
        ("--config ../out/logs/sub-01/settings.toml --nprocs 1", "Summarised"),
    ],
)
def test_an_option_without_effect_is_named(ds, monkeypatch, options, said):
    ds.add()
    ds.run("--tmax", 0.3)
    monkeypatch.chdir(ds.write("other.toml", "[task.x]\ntmax = 1").parent)
    assert f"\n{said}" in "\n" + ds.run(*options.split(), level="group")


def test_rebuilding_pages_applies_no_corrections_and_says_so(ds):
    ds.add()
    ds.run()
    text = ds.run("--reports-only", "--corrections", ds.write("fixes.tsv", ""))
    assert "warning: --corrections can have no effect with --reports-only" in text
