import mne
import mne_bids
import numpy as np
import pytest
from pymatreader import read_mat

from benchmarks.recordings import lead_field, neuromag_info
from bids_autoreject import read_cleaned_epochs

from ..helpers import (
    NAMES,
    ONSETS,
    UNFILTERED,
    Output,
    add_movement,
    cli,
    make_raw,
    plain_epochs,
    results,
    snapshot,
    tsv,
    validator_errors,
)

BOTH = ("--export", "eeglab", "continuous")


def read_back(out, pattern="*"):
    (path,) = [*out.glob(f"sub-*/**/{pattern}.vhdr"), *out.glob(f"sub-*/**/{pattern}_meg.fif")]
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path, check=False))


def recut(raw, epochs):
    events, codes = mne.events_from_annotations(raw)
    return mne.Epochs(raw, events, codes, epochs.tmin, epochs.tmax, preload=True)


def conditions(epochs):
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def spoiled():
    raw = add_movement(make_raw(), 5.1).set_channel_types({"Fp1": "eog"})
    raw._data[NAMES.index("C3")] += np.random.default_rng(1).normal(0, 1e-4, raw.n_times)
    raw.info["bads"] = ["O2"]
    return raw


def test_eeglab_has_the_samples_conditions_and_positions(ds):
    ds.add(spoiled())
    assert "its O2 must be left out" in ds.command("--export", "eeglab")
    saved, exported = ds.result().epochs, mne.read_epochs_eeglab(next(ds.out.rglob("*.set")))
    np.testing.assert_allclose(exported.get_data(), saved.get_data(), rtol=1e-6)
    np.testing.assert_allclose(exported.times, saved.times)
    assert (exported.ch_names, conditions(exported)) == (NAMES, conditions(saved))
    places = [[ch["loc"][:3] for ch in own.info["chs"][1:]] for own in (exported, saved)]
    np.testing.assert_allclose(*places, atol=1e-6)


@pytest.mark.parametrize("limit", [2**30, 0], ids=["v5", "v7.3"])
def test_a_channel_without_a_position_has_empty_coordinates(ds, monkeypatch, limit):
    monkeypatch.setattr("bids_autoreject.derivatives.eeglab._OLD_FORMAT_BYTES", limit)
    ds.add(spoiled())
    saved = ds.clean("--export", "eeglab", "--nprocs", 1).epochs
    content = read_mat(next(ds.out.rglob("*.set")))
    for field in ("X", "theta", "radius", "sph_theta"):
        sizes = [0 if value is None else np.size(value) for value in content["chanlocs"][field]]
        assert sizes == [0] + [1] * 18
    assert content["chanlocs"]["labels"] == NAMES
    assert content["event"]["type"] == conditions(saved)
    np.testing.assert_allclose(content["data"], 1e6 * saved.get_data().transpose(1, 2, 0), 1e-6)


def test_continuous_is_the_filtered_run_with_what_is_bad_marked(ds):
    ds.add(source := spoiled())
    ds.command("--export", "continuous")
    raw, saved = read_back(ds.out), ds.result().epochs
    np.testing.assert_allclose(raw.get_data(), source.filter(0.1, 40).get_data(), atol=2e-10)
    assert (raw.info["bads"], saved.info["bads"]) == (["C3", "O2"], ["O2"])
    assert raw.get_channel_types() == saved.get_channel_types()
    np.testing.assert_allclose(
        raw.info["chs"][5]["loc"][:3], saved.info["chs"][5]["loc"][:3], atol=1e-6
    )
    again = recut(raw, saved)
    assert (list(again.selection), conditions(again)) == (list(saved.selection), conditions(saved))
    assert again.drop_log[4] == ("BAD_autoreject_rejected",)
    direct = mne.io.read_raw(raw.filenames[0].with_suffix(".vhdr"))
    assert list(recut(direct, saved).selection) == list(saved.selection)
    as_documented = mne_bids.BIDSPath(
        "01", task="x", description="autoreject", datatype="eeg", root=ds.out
    )
    assert mne_bids.read_raw_bids(as_documented).n_times == raw.n_times
    assert len(read_cleaned_epochs(ds.out, "01")) == len(saved)
    ds.run(level="group")
    assert validator_errors(ds.out) == []


def test_a_later_export_refits_nothing_and_goes_with_its_result(ds, tmp_path):
    for run in (1, 2):
        ds.add(spoiled(), f"sub-01_task-x_run-{run}")
    ds.run()
    epochs = {path: state for path, state in snapshot(ds.out).items() if path.suffix == ".fif"}
    assert "0 run(s) cleaned, 2 already complete" in ds.run(*BOTH)
    assert epochs.items() <= snapshot(ds.out).items()
    assert cli(ds.root, tmp_path / "at-once", "participant", *BOTH)[0] == 0
    assert results(tmp_path / "at-once") == (exported := results(ds.out))
    for path in (*ds.out.rglob("*run-1*.set"), *ds.out.rglob("*run-2*.eeg")):
        path.unlink()
    assert "2 already complete" in ds.run(*BOTH)
    assert results(ds.out).keys() == exported.keys()
    assert ds.result("*run-2").trials.trial.isna().sum() == 1
    ds.run("--overwrite", "--tmax", "0.4")
    assert {path.suffix for path in ds.out.glob("sub-01/*/*")} == {".fif", ".json", ".tsv", ".npz"}
    assert not list(ds.out.rglob("*coordsystem*"))


def test_joins_marks_holes_resampling_and_the_reference(ds):
    source = make_raw(sfreq=200, first_samp=400)
    source._data[3, 5000:5010] = np.nan
    source.set_annotations(mne.Annotations([10.7, 20.1], [0, 0.2], ["BAD boundary", "artifact"]))
    ds.add(source)
    ds.run("--resample", "100", "--eeg-reference", "average", "--export", "continuous")
    raw, out = read_back(ds.out), ds.result()
    marks = {a["description"]: a["onset"] for a in raw.annotations if len(a["description"]) > 1}
    expected = {"BAD boundary": 10.7, "EDGE boundary": 10.7, "BAD_artifact": 20.1}
    assert marks == pytest.approx(expected | {"BAD_non_finite": 25})
    again, good = recut(raw, out.epochs), out.trials.query("status == 'good'")
    rows = np.isin(again.selection, good.trial - 1)
    assert rows.sum() > 10
    np.testing.assert_allclose(
        again.get_data()[rows], out.epochs.get_data()[good.epoch_index.astype(int)], atol=1e-10
    )


def test_meg_is_fif(ds, data):
    rng, info = np.random.default_rng(0), neuromag_info(100.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    source = mne.io.RawArray(lead_field(info, rng, 30) @ rng.normal(0, 1e-8, (30, 3600)), info, 77)
    source._data[:, 500:530] *= 50
    ds.add(source, "sub-01_task-x_proc-sss", datatype="meg")
    ds.run(*BOTH)
    raw, saved = read_back(ds.out), ds.result().epochs
    np.testing.assert_allclose(raw.get_data(), source.filter(0.1, 40).get_data(), atol=1e-17)
    for opened in (raw, mne.io.read_raw(raw.filenames[0])):
        np.testing.assert_array_equal(recut(opened, saved).events, saved.events)
    assert len(saved) < 30
    assert validator_errors(ds.out) == []


def test_intracranial_and_stored_epochs(ds, data, tmp_path):
    assert cli(data / "gripforce", ds.out, "participant", *BOTH)[0] == 0
    assert read_back(ds.out).ch_names == ds.result().epochs.ch_names
    assert validator_errors(ds.out) == []
    code, text = cli(data / "visual-uci", tmp_path / "stored", "participant", *BOTH)
    assert (code, "no continuous run to export" in text) == (0, True)
    assert len(list((tmp_path / "stored").rglob("*.set"))) == 8


@pytest.mark.parametrize("reference", [(), ("--eeg-reference", "average")])
def test_the_eyes_are_subtracted_along_the_run(data, tmp_path, reference):
    raws = []
    for eyes in ("keep", "remove"):
        chosen = ("--participant-label", "001", "--run-id", "3", "4", "--eye-artifacts", eyes)
        options = (*chosen, *reference, "--export", "continuous")
        assert cli(data / "eegbci", tmp_path / eyes, "participant", *options)[0] == 0
        raws.append(read_back(tmp_path / eyes, "*run-3_*"))
    before, after = (mne.make_fixed_length_epochs(raw, reject_by_annotation=False) for raw in raws)
    sizes = [np.ptp(own.get_data(["Fp1"])[:, 0], axis=1) for own in (before, after)]
    assert np.median((sizes[1] / sizes[0])[sizes[0] > 3e-4]) < 0.5
    out = Output(tmp_path / "remove", "*run-3")
    again = plain_epochs(raws[1].set_annotations(None), out.cut.onset, None, None, verbose=False)
    exported = again.get_data(["Fp1", "Pz"])[out.cut.epoch_index.notna()]
    errors = np.abs(exported - out.epochs.get_data(["Fp1", "Pz"]))
    # The epochs' courses are low-passed one by one, which differs a little at their ends.
    assert np.median(errors) < (3e-6 if reference else 1e-6)
    quiet = sizes[0] < np.quantile(sizes[0], 0.3)
    behind = [own.get_data(["O1", "Pz"])[quiet].var(axis=-1).mean() for own in (before, after)]
    assert behind[1] == pytest.approx(behind[0], rel=0.07)


def test_odd_names_survive(ds):
    rows = [(onset, 0, ["a,b", "顔"][index % 2]) for index, onset in enumerate(ONSETS)]
    ds.add(events=tsv("onset duration trial_type", rows))
    ds.run(*BOTH)
    assert set(read_back(ds.out).annotations.description) == {"a,b", "顔"}
    assert set(mne.read_epochs_eeglab(next(ds.out.rglob("*.set"))).event_id) == {"a,b", "顔"}
    markers = mne.read_annotations(next(ds.out.rglob("*.vmrk")))
    assert set(markers.description) == {"Stimulus/a,b", "Stimulus/顔"}


def test_a_failed_export_leaves_the_result(ds):
    path = ds.add()
    ds.run()
    before = results(ds.out)
    path.unlink()
    path.symlink_to("not-downloaded")
    assert "is cleaned, but its export failed" in ds.run("--export", "continuous", code=65)
    assert results(ds.out) == before


def test_the_parts_of_a_large_meg_export_are_named_as_bids_has_it(ds, data):
    info = neuromag_info(600.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    samples = 1e-13 * np.random.default_rng(0).normal(size=(102, round(36 * info["sfreq"])))
    ds.add(mne.io.RawArray(samples, info), "sub-01_task-x_proc-sss", datatype="meg")
    small_parts = """
        import os
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or else the worker is no fork, and misses this
        from bids_autoreject.derivatives import continuous
        continuous._PART_BYTES = 4_500_000
    """
    ds.command("--export", "continuous", *UNFILTERED, before=small_parts)
    first, *others = sorted(ds.out.glob("sub-01/meg/*_meg.fif"))
    assert first.name == "sub-01_task-x_proc-sss_split-01_desc-autoreject_meg.fif"
    assert len(others) >= 2
    assert not validator_errors(ds.out)
    path = mne_bids.get_bids_path_from_fname(first, check=False)
    np.testing.assert_allclose(mne_bids.read_raw_bids(path).get_data(), samples, rtol=1e-6)
