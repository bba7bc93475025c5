"""From a clone without content to the group's report, with one fetch."""

import os
import re
import shutil
import subprocess

import nibabel
import numpy as np
import pytest

from ..helpers import Dataset, make_raw, read_tsv, snapshot, tsv
from ..writers import copy_vendor_files, write_eeglab

# Run before the command: it notes each file that Python opens.
WATCH = """
    import sys
    sys.addaudithook(lambda event, a: event == "open" and print("\\nopened", a[0], file=sys.stderr))
"""


def add_study(ds):
    ds.write("participants.tsv", tsv("participant_id", [[f"sub-{n}"] for n in range(1, 6)]))
    ds.write("task-x_eeg.json", {"PowerLineFrequency": 50})
    ds.write("task-x_events.json", {"trial_type": {"Levels": {"a": "one", "b": "other"}}})
    for person in range(1, 6):
        for run in (1, 2):
            raw = make_raw(10 * person + run)
            path = ds.add(raw, f"sub-{person}_task-x_run-{run}", ".vhdr")
            rows = [(name, "EEG", "µV") for name in raw.ch_names]
            ds.beside(path, "channels.tsv", tsv("name type units", rows))
    ds.add(stem="sub-5_task-rest", extension=".edf", events=False)
    ds.write("sourcedata/large.bin", b"0")


def listed(ds, *options):
    path = ds.out.parent / "inputs.txt"
    ds.run("--dry-run", "--list-inputs", path, *options)
    return path.read_text().splitlines()


def drop_everything(ds):
    for path in [path for path in ds.root.rglob("*") if path.is_file()]:
        path.unlink()
        path.symlink_to("../.git/annex/objects/x")


@pytest.fixture
def clone(ds, datalad, tmp_path):
    add_study(ds)
    datalad("create", "--force", ds.root)
    datalad("save", "-d", ds.root)
    clone = Dataset(tmp_path / "my clone")
    shutil.rmtree(clone.root)
    datalad("clone", ds.root, clone.root)
    return clone


def test_one_fetch_is_enough_and_the_results_outlive_the_content(ds, clone, datalad, tmp_path):
    options = ("--participant-label", 4, 5, "--preset", "auto")
    before = snapshot(clone.root / "sub-4")
    said = clone.command("--dry-run", "--list-inputs", tmp_path / "my list", *options)
    assert snapshot(clone.root / "sub-4") == before
    assert not clone.out.exists()
    subprocess.run(re.search("Fetch them with: (.*)", said)[1], shell=True, check=True)
    assert not (clone.root / "sub-2/eeg/sub-2_task-x_run-1_eeg.eeg").exists()
    assert "5 run(s) cleaned" in clone.command(*options)
    ds.run(*options)
    for run in ("sub-4_task-x_run-2", "sub-5_task-rest"):
        assert np.array_equal(clone.result(run).epochs.get_data(), ds.result(run).epochs.get_data())

    datalad("drop", "-d", clone.root, clone.root)
    clone.command("--participant-label", 4, 5, level="group")
    assert set(read_tsv(clone.out / "runs.tsv").status) == {"finished"}
    assert list(clone.out.glob("task-x*_ave.fif"))
    assert not any("sub-4" in name and ".eeg" in name for name in listed(clone, *options))


def test_the_printed_command_fetches_a_whole_run_from_any_folder(clone, tmp_path):
    options = ("--participant-label", 3, "--run-id", 1)
    said = clone.command(*options, code=65)
    assert "--list-inputs" in said
    subprocess.run(re.search("datalad get .*", said)[0], shell=True, check=True, cwd=tmp_path)
    assert "1 run(s) cleaned" in clone.command(*options)


def test_someone_who_is_not_fetched_has_no_verdict(ds):
    ds.add(stem="sub-1_task-x")
    ds.add(stem="sub-2_task-x").write_text("/annex/objects/MD5E-s1--abc.fif\n")
    ds.add(stem="sub-3_task-x").write_text("damaged")
    said = ds.run(code=65)
    assert "sub-2 task-x (eeg) is poor" not in said
    assert "sub-3 task-x (eeg) is poor" in said
    assert "sub-2" in ds.run(level="group")
    verdicts = read_tsv(ds.out / "participants.tsv").set_index("participant_id").verdict
    assert verdicts.isna().to_dict() == {"sub-1": False, "sub-2": True, "sub-3": False}


def assert_lists_what_is_opened(ds, *options):
    said = ds.command("--nprocs", 1, *options, before=WATCH)
    opened = re.findall(f"opened {re.escape(str(ds.root))}/(.*)", said)
    opened = {name for name in opened if (ds.root / name).is_file()}
    shutil.rmtree(ds.out)
    assert len(opened) > 2
    assert opened <= set(listed(ds, *options))
    drop_everything(ds)
    names = listed(ds, *options)
    assert opened <= set(names)
    return names


def test_the_list_has_the_first_participants_files_that_the_design_comes_from(ds):
    add_study(ds)
    names = assert_lists_what_is_opened(
        ds, "--participant-label", 5, "--task-id", "x", "--run-id", 2
    )
    assert [name for name in names if name.endswith((".eeg", ".edf", ".bin"))] == [
        "sub-1/eeg/sub-1_task-x_run-1_eeg.eeg",
        "sub-5/eeg/sub-5_task-x_run-2_eeg.eeg",
    ]


def test_the_list_has_files_that_a_header_names_and_runs_whose_events_are_in_the_file(ds):
    path = ds.add(stem="sub-1_task-y", extension=".vhdr")
    path.with_suffix(".eeg").rename(path.with_name("old.eeg"))
    path.write_text(path.read_text().replace(f"{path.stem}.eeg", "old.eeg"))
    for run in (1, 2, 3):
        events = [(n, "ab"[n % 2]) for n in range(1, 30)]
        write_eeglab(path.with_name(f"sub-1_task-x_run-{run}_eeg.set"), make_raw(run), events)
    path.with_name("sub-1_task-y_run-2_eeg.json").write_text("{}")
    (filters := ds.out.parent / "filter.json").write_text('{"eeg": {"run": [2, null]}}')
    assert_lists_what_is_opened(ds, "--bids-filter-file", filters)


@pytest.mark.parametrize("vendor", ["ctf", "kit", "bti"])
def test_the_list_has_the_files_of_each_meg_vendor(ds, data, vendor):
    copy_vendor_files(data, vendor, ds, "sub-1_task-x")
    ds.write("task-x_meg.json", {"PowerLineFrequency": 50})
    ds.write("task-x_events.json", {})
    assert_lists_what_is_opened(ds, "--fixed-length", 0.05, "--l-freq", "none")


def test_the_list_has_the_image_behind_contacts(ds):
    raw = make_raw()
    raw.set_channel_types(dict.fromkeys(raw.ch_names, "seeg"))
    path = ds.add(raw, "sub-1_task-x", datatype="ieeg")
    rows = [(name, n, 2 * n, n % 3) for n, name in enumerate(raw.ch_names)]
    ds.write(path.with_name("sub-1_electrodes.tsv"), tsv("name x y z", rows))
    image = "sub-1/anat/sub-1_T1w.nii"
    system = {"IntendedFor": image, "iEEGCoordinateUnits": "mm"}
    ds.write(path.with_name("sub-1_coordsystem.json"), system)
    ds.write(image, nibabel.Nifti1Image(np.ones((9, 9, 9)), np.eye(4)).to_bytes())
    assert image in assert_lists_what_is_opened(ds)


def test_the_list_needs_a_dry_run_and_a_place_outside_the_dataset(ds, tmp_path):
    ds.add()
    assert "goes with --dry-run" in ds.run("--list-inputs", tmp_path / "list", code=64)
    assert "never written to" in ds.run("--dry-run", "--list-inputs", ds.root / "list", code=73)


def test_a_run_that_is_fetched_again_is_not_cleaned_again(clone, datalad):
    datalad("get", "-d", clone.root, clone.root)
    clone.run("--participant-label", 2)
    for path in clone.root.glob("sub-2/eeg/*.eeg"):
        os.utime(path, (1e9, 1e9))  # a download has the time of its arrival
    assert "2 already complete" in clone.run("--participant-label", 2)
    assert "written again" not in clone.run(level="group")
