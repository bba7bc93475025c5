"""Formats, links, damage, and what counts as a recording."""

import os
import shutil

import mne
import numpy as np
import pytest
from bids import BIDSLayout

from bids_autoreject.dataset.layout import Participant

from ..helpers import (
    NAMES,
    ONSETS,
    add_pop,
    events_table,
    make_epochs,
    make_raw,
    plain_epochs,
    read_tsv,
    tsv,
    validator_errors,
)

EXTENSIONS = [".edf", ".bdf", ".vhdr", ".set", ".fif"]


def assert_read_right(out, raw):
    np.testing.assert_allclose(out.epochs.get_data(), plain_epochs(raw).get_data(), atol=1e-8)


def signal_file(path):
    return path.with_suffix(".eeg") if path.suffix == ".vhdr" else path


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_formats_are_read_through_annex_links(ds, extension):
    folder = ds.add(raw := make_raw(), extension=extension).parent
    for number, path in enumerate(sorted(folder.iterdir())):
        target = ds.write(f".git/annex/objects/{number}/MD5E-{number}", path.read_bytes())
        path.unlink()
        path.symlink_to(target)
    assert_read_right(ds.clean("--mark-only"), raw)


def test_eeglab_in_matlab_7_3(ds):
    from eeglabio.raw import export_set

    path = ds.add(raw := make_raw(), extension=".set")
    export_set(str(path), raw.get_data(), 100, NAMES, fmt="v7.3")
    assert path.read_bytes().startswith(b"MATLAB 7.3")
    assert_read_right(ds.clean("--mark-only"), raw)


@pytest.mark.parametrize("renamed", [False, True])
def test_split_fif_is_one_run(ds, renamed):
    path = ds.add(raw := make_raw(sfreq=1000))
    path.unlink()
    parts = raw.save(
        path.with_name("old_raw.fif") if renamed else path, split_size="2.2MB", split_naming="bids"
    )
    parts = [
        part.rename(
            part.with_name(part.name.replace("old", "sub-01_task-x").replace("_raw", "_eeg"))
        )
        for part in parts
    ]
    out = ds.clean("--mark-only")
    assert_read_right(out, raw)
    assert len(out.sidecar["Sources"]) == len(parts) > 2
    for gone in (parts[0], parts[1], parts[-1]):
        hidden = gone.rename(ds.root / "hidden")
        assert "a part is missing" in ds.run("--overwrite", code=65)
        hidden.rename(gone)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (
            lambda p: p.symlink_to("../../.git/annex/objects/x"),
            "not downloaded. Fetch every run",
        ),
        (lambda p: p.write_text("/annex/objects/MD5E-s1--abc.edf\n"), "not downloaded"),
        (lambda p: p.write_bytes(b""), "damaged"),
        (None, "damaged"),
    ],
    ids=["dangling", "pointer", "empty", "truncated"],
)
def test_absent_is_told_from_damaged_and_other_runs_finish(ds, extension, harm, message):
    ds.add(stem="sub-01_task-x_run-1", extension=extension)
    path = signal_file(ds.add(stem="sub-01_task-x_run-2", extension=extension))
    content = path.read_bytes()
    path.unlink()
    harm(path) if harm else path.write_bytes(content[: len(content) // 2 + 3])
    assert f"{path} is {message}" in ds.run(code=65)
    assert len(ds.result().cut) == 30
    assert message in (ds.out / "sub-01.html").read_text()


def test_a_brainvision_header_that_names_a_former_file(ds):
    path = ds.add(raw := make_raw(), extension=".vhdr")
    path.write_text(path.read_text().replace("sub-01_task-x_eeg", "pilot"))
    assert_read_right(out := ds.clean("--mark-only"), raw)
    assert "former-name" in out.notices


def test_an_eeglab_header_that_names_a_former_file(ds):
    from scipy.io import loadmat, savemat

    path = ds.add(raw := make_raw(), extension=".set")
    fields = {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    fields["data"].T.astype("<f4").tofile(path.with_suffix(".fdt"))
    savemat(path, fields | {"data": "pilot.fdt"})
    assert_read_right(out := ds.clean("--mark-only"), raw)
    assert "former-name" in out.notices


@pytest.mark.parametrize("form", ["set", "fif", "declared"])
def test_epoched_data_is_cleaned_as_stored(ds, form):
    epochs = make_epochs(40)
    epochs._data += np.arange(40)[:, None, None] * 1e-6
    epochs._data[6, 9, 20:30] += 1e-3
    events = tsv("onset trial_type", [(0.1 + 0.5 * n, "ab"[n % 2]) for n in range(40)])
    path = ds.add(
        mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info),
        extension=".set" if form == "set" else ".fif",
        events=events,
    )
    if form == "declared":
        ds.beside(path, "eeg.json", {"RecordingType": "epoched", "EpochLength": 0.5})
    else:
        (epochs.export if form == "set" else epochs.save)(path, overwrite=True)
    out = ds.clean()
    np.testing.assert_allclose(out.epochs.times, epochs.times)
    assert list(out.trials.trial_type) == ["a", "b"] * 20
    assert out.changed_cells(epochs) == out.repaired_cells() >= {(7, "Cz")}
    assert "already-epoched" in out.notices


def test_what_is_not_a_recording_or_not_needed_is_ignored(ds):
    ds.add()
    for name in (
        *("sub-01/meg/sub-01_acq-crosstalk_meg.fif", "sub-01/meg/sub-01_acq-calibration_meg.dat"),
        *("sub-01/meg/sub-01_task-noise_meg.fif", "sub-emptyroom/meg/sub-emptyroom_task-x_meg.fif"),
        *(
            "derivatives/x/sub-01/eeg/sub-01_task-y_eeg.edf",
            "sourcedata/sub-01/eeg/sub-01_task-y_eeg.edf",
        ),
        *(
            "sub-01/eeg/._sub-01_task-x_eeg.fif",
            "sub-01/sub-01_scans.tsv",
            "participants.tsv",
            "task-x_events.json",
        ),
        "dataset_description.json",
    ):
        ds.write(name, "junk\0")
    assert len(ds.clean().cut) == 30


def test_other_formats_are_refused_by_name(ds):
    ds.write("sub-01/ieeg/sub-01_task-x_ieeg.xdf", "x")
    assert "the format .xdf is not supported" in ds.run(code=65)


def test_derivatives_as_input_do_not_collide(ds):
    ds.write("task-x_events.tsv", events_table())
    stems = [
        "sub-01_task-x",
        "sub-01_task-x_proc-sss",
        "sub-01_task-x_proc-ica",
        "sub-01_task-x_proc-ica_desc-b",
    ]
    for trial, stem in enumerate(stems, 1):
        ds.add(add_pop(make_raw(), "Cz", trial + 0.1), stem, events=False)
    ds.run()
    tables = [read_tsv(path) for path in ds.out.rglob("*artifacts_events.tsv")]
    assert sorted(table.trial[table.peak_to_peak.idxmax()] for table in tables) == [1, 2, 3, 4]
    assert len(list(ds.out.rglob("*_epo.fif"))) == 4
    assert not validator_errors(ds.out)


def test_our_own_output_can_be_the_input(ds):
    ds.add()
    first = ds.clean("--mark-only").epochs
    shutil.rmtree(ds.root)
    ds.out.rename(ds.root)
    second = ds.clean("--mark-only").epochs
    np.testing.assert_array_equal(second.get_data(), first.get_data())
    assert second.event_id == first.event_id


def test_few_trials_mean_fewer_folds_down_to_a_floor(ds):
    ds.add(events=events_table(ONSETS[:5]))
    assert ds.clean().info["Fits"]["eeg"]["Folds"] == 5
    ds.add(events=events_table(ONSETS[:4]))
    assert "at least 5" in ds.run(code=65)


def test_when_every_trial_is_rejected_the_tables_and_reports_say_so(ds):
    ds.add()
    out = ds.clean("--consensus", 0)
    assert set(out.trials.status) == {"rejected"}
    assert not list(ds.out.rglob("*.fif"))
    assert "Every trial was rejected" in (ds.out / "sub-01.html").read_text()
    ds.run(level="group")
    assert read_tsv(ds.out / "participants.tsv").retention.item() == 0


def test_discovery_and_inheritance_agree_with_pybids(ds):
    for stem in (
        "sub-01_ses-a_task-x_run-1",
        "sub-01_ses-a_task-x_run-2",
        "sub-01_ses-b_task-y_acq-hi",
    ):
        ds.add(stem=stem, extension=".edf")
    ds.write("task-x_eeg.json", {"A": 1, "B": 1, "C": 1})
    ds.write("task-y_acq-hi_eeg.json", {"A": 5})
    ds.write("sub-01/ses-a/sub-01_ses-a_task-x_eeg.json", {"B": 2, "C": 2})
    ds.write("sub-01/ses-a/eeg/sub-01_ses-a_task-x_run-2_eeg.json", {"C": 3})
    layout, participant = BIDSLayout(ds.root), Participant(ds.root, "01")
    expected = {
        path: dict(layout.get_metadata(path))
        for path in layout.get(extension=".edf", return_type="file")
    }
    assert {str(r.path): participant.metadata(r, None) for r in participant.recordings} == expected
    assert len(expected) == 3


def test_a_misnamed_file_belongs_to_the_participant_of_its_folder(ds):
    shutil.copytree(ds.add().parents[1], ds.root / "sub-02")
    ds.add(stem="sub-03_task-x").write_bytes(b"")
    ds.run(code=65)
    assert "misnamed" in ds.result("sub-02*").notices
    ds.run(level="group")
    assert list(read_tsv(ds.out / "participants.tsv").n_runs) == [1, 1, 0]
    assert not validator_errors(ds.out)


def test_calibration_is_a_support_file_only_in_meg(ds):
    ds.add(stem="sub-01_task-x_acq-calibration")
    assert len(ds.clean().cut) == 30


def test_the_files_that_a_mac_leaves_in_the_output_are_ignored(ds):
    ds.add(stem="sub-01_task-x_run-1")
    ds.add(stem="sub-01_task-x_run-2").write_bytes(b"")
    ds.run(code=65)
    for path in list(ds.out.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7" * 99)
    assert "1 already complete" in ds.run(code=65)
    ds.run(level="group")
    assert list(read_tsv(ds.out / "runs.tsv").status) == ["finished", "failed"]


def test_an_eeglab_file_whose_lock_is_refused_is_read(ds):
    import fcntl

    from eeglabio.raw import export_set

    path = ds.add(extension=".set")
    export_set(str(path), make_raw().get_data(), 100, NAMES, fmt="v7.3")
    env = {name: value for name, value in os.environ.items() if not name.startswith("HDF5")}
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        text = ds.command(env=env | {"HDF5_USE_FILE_LOCKING": "TRUE"}, code=65)
        assert "cannot be locked" in text
        ds.command(env=env)
    assert len(ds.result().cut) == 30
