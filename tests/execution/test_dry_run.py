"""--dry-run sums up each task, and fails if the run will."""

import pytest

from ..helpers import NAMES, ONSETS, events_table, make_raw, tsv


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
