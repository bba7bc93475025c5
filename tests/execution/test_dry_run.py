"""--dry-run sums up each task, and fails if the run will."""

import pytest

from ..helpers import NAMES, ONSETS, events_table, make_raw, snapshot, tsv


def test_a_task_fits_a_screen_however_many_runs_it_has(ds):
    for person in range(12):
        for run in (1, 2):
            path = ds.add(make_raw(names=NAMES[person % 5 :]), f"sub-{person}_task-x_run-{run}")
        path.write_bytes(b"")
    ds.add(stem="sub-0_task-rest", events=False)
    rest, task = ds.command("--dry-run", code=65).strip().split("\n\n")
    assert len(task.splitlines()) <= 24
    for words in (
        "24 run(s) of 12",
        "events recur",
        "a (180), b (180)",
        "--event-column",
        "8 more",
    ):
        assert words in task
    assert "consecutive windows of 2 s" in rest
    assert "sub-11_task-x_run-2_eeg.fif is damaged" in ds.run("--dry-run", "-v", code=65)


@pytest.mark.parametrize(
    ("sizes", "bad", "code"),
    [([4], [], 65), ([3, 2], [], 0), ([30], NAMES, 65), ([30], NAMES[1:], 0)],
)
def test_it_foretells_whether_a_fit_is_possible(ds, sizes, bad, code):
    for run, size in enumerate(sizes):
        path = ds.add(stem=f"sub-01_task-x_run-{run}", events=events_table(ONSETS[:size]))
        ds.beside(path, "channels.tsv", tsv("name status", [(name, "bad") for name in bad]))
    ds.run("--dry-run", code=code)
    ds.run(code=code)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--tmax 0.8", 73, "--tmax was 0.5"),
        ("--run-id 1", 73, "also pooled"),
        ("--mem-gb 0.01", 64, "needs an estimated"),
        ("--corrections fixes.tsv", 64, "no selected trial 99"),
        ("--tmax 0.8 --overwrite", 0, "2 run(s)"),
    ],
)
def test_it_ends_as_the_run_does_in_a_used_folder(ds, options, code, words):
    for run in (1, 2):
        ds.add(make_raw(run), f"sub-01_task-x_run-{run}")
    ds.write("fixes.tsv", tsv("recording trial decision", [("sub-01_task-x_run-1", 99, "keep")]))
    ds.run()
    before = snapshot(ds.out)
    text = ds.command(*options.split(), "--dry-run", code=code, cwd=ds.root)
    assert words in text
    assert "trials from" in text
    assert snapshot(ds.out) == before
    assert words in ds.command(*options.split(), code=code, cwd=ds.root)


def test_a_result_whose_input_is_dropped_is_no_problem(ds):
    path = ds.add()
    ds.run()
    path.unlink()
    path.symlink_to("nowhere")
    assert "1 run(s) have their result" in ds.run("--dry-run")
    assert "datalad get" in ds.run("--dry-run", "--overwrite", code=65)


def test_an_output_folder_that_cannot_be_made_is_foretold(ds):
    ds.add()
    ds.out.touch()
    ds.out /= "below"
    assert "is not a folder" in ds.run("--dry-run", code=73)
    ds.run(code=73)
