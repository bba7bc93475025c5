import json

import pytest
from bids import BIDSLayout

from ..helpers import make_raw, read_tsv, snapshot

STEMS = ("sub-01_task-rest2_run-1", "sub-01_task-go_run-01", "sub-02_task-nogo_acq-wet")


@pytest.fixture
def ds(ds):
    for stem, mains in zip(STEMS, (50, 60, 60), strict=True):
        ds.beside(ds.add(make_raw(), stem), "eeg.json", {"PowerLineFrequency": mains})
    return ds


def filtered(ds, query):
    path = ds.root.with_name("filter.json")
    path.write_text(json.dumps({"eeg": query}))
    return "--bids-filter-file", path


def planned(ds, *options):
    text = ds.run("--dry-run", "-v", *options)
    return [index for index, stem in enumerate(STEMS) if f"{stem}_eeg\n" in text]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"task": "go$", "regex_search": True}, [1, 2]),
        ({"task": "^go", "regex_search": "true", "run": "Query.ANY"}, [1]),
        ({"task": "go", "regex_search": "false"}, [1]),
        ({"acquisition": "<Query.OPTIONAL: 3>", "subject": ["01", "02"]}, [0, 1, 2]),
        ({"acq": "Query.NONE", "run": 1, "suffix": "eeg"}, [0, 1]),
        ({"PowerLineFrequency": 60, "run": None}, [2]),
        ({"tracksys": None, "acquisition": "*"}, [2]),
    ],
)
def test_the_filter_language_of_pybids(ds, query, expected):
    assert planned(ds, *filtered(ds, query)) == expected


@pytest.mark.parametrize(
    "query", [{"sesion": "1"}, {"task": "(", "regex_search": True}, {"run": "Query.SOME"}]
)
def test_a_wrong_filter_is_named(ds, query):
    assert "filter.json: pybids refuses" in ds.run(*filtered(ds, query), code=64)


def test_both_levels_take_a_filter(ds):
    options = filtered(ds, {"task": "go$", "regex_search": True})
    ds.command(*options, "--participant-label", "02")
    assert "2 run(s) cleaned, 1 already" in ds.run()
    ds.run(*options, level="group")
    assert (read_tsv(ds.out / "runs.tsv").status == "finished").sum() == 2


def test_an_index_is_made_once_and_then_says_what_there_is(ds, tmp_path):
    option, source = ("--bids-database-dir", tmp_path / "index"), snapshot(ds.root)
    assert planned(ds, *option) == [0, 1, 2]
    assert not option[1].exists()
    ds.command(*option, "--participant-label", "02")
    assert snapshot(ds.root) == source
    assert BIDSLayout(ds.root, database_path=option[1]).get_subjects() == ["01", "02"]
    before = snapshot(option[1])
    ds.add(stem="sub-03_task-go")
    text = ds.run(*option)
    assert "lacks 1 recording(s), which are left out: sub-03_task-go_eeg" in text
    assert "2 run(s) cleaned, 1 already" in text
    assert snapshot(option[1]) == before


def test_an_index_of_pybids_serves_where_the_dataset_is_mounted_elsewhere(ds, tmp_path):
    BIDSLayout(ds.root, validate=False, database_path=tmp_path / "index")
    ds.root = ds.root.rename(tmp_path / "mounted")
    options = ("--bids-database-dir", tmp_path / "index", *filtered(ds, {"PowerLineFrequency": 50}))
    assert planned(ds, *options) == [0]


def test_an_index_is_not_made_in_the_dataset_and_a_broken_one_is_named(ds, tmp_path):
    assert "never written to" in ds.run("--bids-database-dir", ds.root / "index", code=73)
    (tmp_path / "layout_index.sqlite").write_text("junk")
    assert "Remove it" in ds.run("--bids-database-dir", tmp_path, code=64)


def test_recordings_that_are_folders(ds):
    (ds.root / "sub-04/meg/sub-04_task-go_meg.ds").mkdir(parents=True)
    ds.write("sub-04/meg/sub-04_task-go_meg.ds/sub-04_task-go_meg.meg4", b"")
    path = ds.root.with_name("filter.json")
    path.write_text(json.dumps({"subject": "4$", "regex_search": True}))
    assert "sub-04_task-go_meg" in ds.run("--dry-run", "--bids-filter-file", path, code=65)
