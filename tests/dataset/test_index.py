import json
import os
import re

import pytest
from bids import BIDSLayout, BIDSLayoutIndexer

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
    for more in ((), ("--dry-run",)):
        assert "never written" in ds.run("--bids-database-dir", ds.root / "index", *more, code=73)
    (tmp_path / "layout_index.sqlite").write_text("junk")
    assert "Remove it" in ds.run("--bids-database-dir", tmp_path, code=64)


def test_recordings_that_are_folders(ds):
    (ds.root / "sub-04/meg/sub-04_task-go_meg.ds").mkdir(parents=True)
    ds.write("sub-04/meg/sub-04_task-go_meg.ds/sub-04_task-go_meg.meg4", b"")
    path = ds.root.with_name("filter.json")
    path.write_text(json.dumps({"subject": "4$", "regex_search": True}))
    assert "sub-04_task-go_meg" in ds.run("--dry-run", "--bids-filter-file", path, code=65)


@pytest.mark.parametrize("above", ["meg", "sub-09/ses-1/task-rest_run-7"])
@pytest.mark.parametrize("indexed", [False, True])
def test_the_folders_above_the_dataset_do_not_matter(ds, tmp_path, above, indexed):
    (tmp_path / above).mkdir(parents=True)
    ds.root = ds.root.rename(tmp_path / above / "bids")
    query = {"subject": "01", "task": "^go", "datatype": "eeg", "session": None, "run": 1}
    options = filtered(ds, query | {"regex_search": True})
    if indexed:
        BIDSLayout(ds.root, validate=False, database_path=tmp_path / "index")
        options += ("--bids-database-dir", tmp_path / "index")
    assert planned(ds, *options) == [1]


@pytest.mark.parametrize("name", ["ieeg/{}_ieeg.mefd/a.timd/a.tdat", "meg/{}_meg/c,rfDC"])
@pytest.mark.parametrize("indexed", [False, True])
def test_a_sidecars_field_selects_recordings_that_are_folders(ds, tmp_path, name, indexed):
    datatype = name.partition("/")[0]
    for stem, mains in (("sub-04_task-a", 16), ("sub-04_task-b", 50)):
        ds.write(f"sub-04/{name.format(stem)}", b"")
        ds.write(f"sub-04/{datatype}/{stem}_{datatype}.json", {"PowerLineFrequency": mains})
    options = ["--bids-filter-file", ds.write("filter.json", {"PowerLineFrequency": 16})]
    options += ["--bids-database-dir", tmp_path / "index"] * indexed
    text = ds.run(*options, code=65)
    assert re.findall(r"(\S+) failed:", text) == [f"sub-04_task-a_{datatype}"]


def test_an_index_without_meeg_is_not_used(ds, tmp_path):
    ds.write("sub-01/anat/sub-01_T1w.nii", b"")
    indexer = BIDSLayoutIndexer(ignore=[re.compile(r"sub-[a-z0-9]+(/ses-[a-z0-9]+)?/(eeg|meg)")])
    BIDSLayout(ds.root, validate=False, database_path=tmp_path / "index", indexer=indexer)
    text = ds.run("--bids-database-dir", tmp_path / "index")
    assert "holds no M/EEG" in text
    assert "3 run(s) cleaned" in text


def test_an_index_needs_no_temporary_folder_and_stands_in_for_the_dataset(ds, tmp_path):
    options = ("--bids-database-dir", tmp_path / "index", *filtered(ds, {"PowerLineFrequency": 60}))
    ds.run(*options[:2])
    ds.root.rename(tmp_path / "gone")
    before = "import tempfile; tempfile.tempdir = '/proc'"
    ds.command(*options, level="group", before=before, env=os.environ | {"TMPDIR": "/proc"})
    assert len(read_tsv(ds.out / "runs.tsv")) == 2
