"""Results of release 0.1.0 stay as they are, and say so where a mended fault touched them."""

import json

import mne
import numpy as np
import pytest

from ..helpers import ONSETS, make_raw, results, tsv
from ..writers import NEW_EPOCH, write_edf


def as_format_1(ds):
    for path in ds.out.rglob("*_epo.json"):
        sidecar = json.loads(path.read_text())
        sidecar["Autoreject"]["FormatVersion"] = 1
        path.write_text(json.dumps(sidecar))


def pages(ds):
    ds.run(level="group")
    return [(ds.out / name).read_text() for name in ("sub-01.html", "group.html")]


def add_paused_bdf(ds):
    status = NEW_EPOCH * (np.arange(3600) // 100 == 15)
    write_edf(ds.add(extension=".bdf"), make_raw(), status=status)


@pytest.mark.parametrize(
    ("add", "options", "words"),
    [
        (lambda ds: ds.add(), ["--method", "refined"], "used the condition labels"),
        (lambda ds: ds.add(), ["--eeg-reference", "average"], "ignored --eeg-reference"),
        (lambda ds: ds.add(make_raw(sfreq=250.012, seconds=200)), ["--resample", 125], "drift"),
        (add_paused_bdf, [], "a pause in the recording"),
    ],
)
def test_resuming_and_the_reports_name_overwrite(ds, add, options, words):
    add(ds)
    ds.run(*options)
    as_format_1(ds)
    before = results(ds.out)
    for text in (ds.command(*options), ds.run(*options), *pages(ds)):
        assert words in text
        assert "with --overwrite to make it again" in text
    assert results(ds.out) == before
    assert not any(
        "0.1.0" in text.partition("<script")[0]
        for text in (ds.run(*options, "--overwrite"), *pages(ds))
    )
    assert not list(ds.out.rglob("*_review.json"))


def test_a_result_that_no_fault_touched_is_cleared_by_resuming(ds):
    ds.add()
    ds.run("--resample", 50)
    as_format_1(ds)
    ds.run("--reports-only")
    assert all("Release 0.1.0 made" in page for page in pages(ds))
    assert not any("Release 0.1.0" in text for text in (ds.run("--resample", 50), *pages(ds)))


def test_corrections_of_windows_are_not_applied_to_the_files_events(ds):
    ds.add(make_raw().set_annotations(mne.Annotations(ONSETS, 0, "tone")), events=False)
    header = "recording trial decision format_version"
    path = ds.write("fixes.tsv", tsv(header, [("sub-01_task-x", 3, "reject", 1)]))
    assert "--fixed-length 2" in ds.run("--corrections", path, code=64)
    assert ds.clean("--corrections", path, "--fixed-length", 2).status(3) == "rejected"


@pytest.mark.parametrize(("version", "warned"), [(1, True), (2, False)])
def test_settings_of_the_first_release_warn_where_the_task_is_now_cut_otherwise(
    ds, version, warned
):
    ds.add(events=tsv("onset duration trial_type", [(0, 18, "awake"), (18, 18, "asleep")]))
    path = ds.write("settings.toml", f"format_version = {version}\ntmax = 0.5\n")
    assert ("design-changed" in ds.clean("--config", path).notices) == warned
