"""An output folder under git-annex, in which only some of the content has been fetched."""

import pytest

from bids_autoreject import read_cleaned_epochs

from ..helpers import make_raw, read_tsv, snapshot

KEY = "annex/objects/MD5E-s1--0123.bin"


def as_link(path):
    path.unlink()
    path.symlink_to(f"../../.git/{KEY}")


def as_pointer(path):
    path.write_text(f"/{KEY}\n")


@pytest.fixture(params=[as_link, as_pointer])
def drop(ds, request):
    for seed, stem in enumerate(("1_task-x_run-1", "1_task-x_run-2", "2_task-x")):
        ds.add(make_raw(seed), f"sub-{stem}")
    ds.run()
    ds.run(level="group")

    def drop(*patterns):
        for path in [path for pattern in patterns for path in ds.out.glob(pattern)]:
            request.param(path)
        return files(ds)

    return drop


def files(ds):
    stamps = snapshot(ds.out).items()
    return {path: stamp for path, stamp in stamps if not path.is_dir() and path.name != ".lock"}


@pytest.mark.parametrize("pattern", ["sub-*/*/*_epo.fif", "sub-1/*/*_ave.fif"])
def test_either_the_epochs_or_the_averages_are_enough_for_the_group_level(ds, drop, pattern):
    tables = read_tsv(ds.out / "runs.tsv")
    before = drop(pattern)
    assert "3 already complete" in ds.run()
    assert files(ds) == before
    assert "warning" not in ds.command(level="group")
    assert read_tsv(ds.out / "runs.tsv").equals(tables)
    assert '"sub-1",\n      "sub-2"' in next(ds.out.glob("task-x*_ave.json")).read_text()


@pytest.mark.parametrize(
    ("pattern", "resumes"),
    [("sub-1/*/*.fif", 0), ("sub-*/*/*.npz", 0), ("sub-1/*/*", 66), ("*.json", 66)],
)
def test_what_is_needed_and_absent_is_asked_for_and_nothing_changes(ds, drop, pattern, resumes):
    before = drop(pattern)
    assert "not downloaded. Fetch with: datalad get" in ds.run(level="group", code=66)
    assert "not downloaded" in ds.run("--reports-only", code=66)
    ds.run(code=resumes)
    assert files(ds) == before


def test_epochs_that_are_not_downloaded_are_not_left_out_in_silence(ds, drop):
    drop("sub-1/*/*run-2*_epo.fif")
    with pytest.raises(ValueError, match=r"run-2.*not downloaded"):
        read_cleaned_epochs(ds.out, "1")
    assert "not downloaded" in ds.run("--export", "eeglab", "--nprocs", 1, code=66)


def test_a_further_task_is_cleaned_beside_results_that_are_not_downloaded(ds, drop):
    before = drop("sub-*/*/*.fif", "sub-*/*/*.npz")
    ds.add(stem="sub-1_task-y")
    assert "1 run(s) cleaned, 3 already complete" in ds.run()
    assert {i for i in before.items() if i[0].parent.name == "eeg"} <= files(ds).items()
    assert "Not downloaded: sub-1_task-x_run-1_eeg" in (ds.out / "sub-1.html").read_text()
