import html
import json

import mne
import numpy as np
import pytest
from scipy.signal import periodogram

from benchmarks.recordings import lead_field, neuromag_info
from bids_autoreject.averaging.cleaned_epochs import read_cleaned_epochs
from bids_autoreject.derivatives.epochs_file import read_evoked_values

from ..helpers import NAMES, ONSETS, add_movement, cli, make_raw, tsv, validator_errors

AVE = "_desc-autoreject_ave.fif"


def by_mne(folder, pattern="*"):
    parts = [mne.read_epochs(path) for path in sorted(folder.rglob(f"{pattern}_epo.fif"))]
    return mne.concatenate_epochs(parts, on_mismatch="ignore").average(by_event_type=True)


def assert_same(path, expected):
    found = mne.read_evokeds(path)
    assert [evoked.comment for evoked in found] == list(expected)
    for ours, theirs in zip(found, expected.values(), strict=True):
        assert (ours.nave, ours.ch_names) == (theirs.nave, theirs.ch_names)
        np.testing.assert_allclose(ours.times, theirs.times, atol=1e-7)
        np.testing.assert_allclose(ours.data, theirs.data, atol=1e-6 * np.abs(theirs.data).max())


def named(evokeds):
    return {evoked.comment: evoked for evoked in evokeds}


def grand(people):
    return {c: mne.grand_average([named(own)[c] for own in people]) for c in named(people[0])}


def record(path):
    return json.loads(path.with_suffix(".json").read_text())["Autoreject"]


def test_a_participants_average_is_mnes_and_follows_its_runs(ds):
    with_eog = make_raw(1).set_channel_types({"Fp1": "eog"})
    ds.add(add_movement(with_eog.copy(), 5.1), "sub-01_task-x_run-1")
    ds.command()
    path = ds.out / f"sub-01/eeg/sub-01_task-x{AVE}"
    assert_same(path, named(by_mne(ds.out)))
    assert mne.read_evokeds(path, "a").baseline == pytest.approx((-0.2, 0))
    second = ds.add(with_eog, "sub-01_task-x_run-2")
    ds.run()
    assert_same(path, named(by_mne(ds.out)))
    path.unlink()
    assert "2 already complete" in ds.run()
    assert record(path)["Counts"] == {"a": 29, "b": 30}
    second.unlink()
    ds.run("--overwrite")
    assert_same(path, named(by_mne(ds.out)))


def test_the_average_of_split_epochs_keeps_a_hole_to_its_channel(ds):
    raw = make_raw().set_channel_types({"Fp1": "eog"})
    for index, channel in enumerate(raw.info["chs"]):
        channel["cal"] = 1e-6 * (index + 1)
    raw._data[raw.ch_names.index("Fp1"), 500:520] = np.nan
    ds.add(raw)
    small_parts = """
        import os
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or else the worker is no fork, and misses this
        from bids_autoreject.derivatives import fif
        fif._PART_BYTES = 60_000
    """
    ds.command("--tmin", -0.13, before=small_parts)
    assert len(list(ds.out.rglob("*_epo.fif"))) > 1
    expected = named(by_mne(ds.out, "*split-01*"))
    assert_same(path := ds.out / f"sub-01/eeg/sub-01_task-x{AVE}", expected)
    values = read_evoked_values(path, 2)[1]
    np.testing.assert_array_equal(values, [evoked.data for evoked in mne.read_evokeds(path)])
    assert np.isfinite(values).all()


def test_the_grand_average_is_mnes_and_names_who_is_left_out(ds):
    marked = make_raw(2, NAMES[::-1])
    marked.info["bads"] = ["Cz"]
    raws = make_raw(1), marked, make_raw(3), make_raw(4, NAMES[7:]), make_raw(5, sfreq=200)
    for number, raw in enumerate(raws, 1):
        ds.add(raw, f"sub-{number}_task-x")
    ds.run()
    ds.root.rename(ds.root.with_name("gone"))
    text = ds.command(level="group")
    people = [[e.reorder_channels(NAMES) for e in by_mne(ds.out / f"sub-{n}")] for n in (1, 2, 3)]
    assert_same(path := ds.out / f"task-x{AVE}", grand(people))
    left_out = record(path)["LeftOut"]
    assert list(left_out) == ["sub-4", "sub-5"]
    assert left_out["sub-4"].startswith("other channels (F3, F4, F7, ")
    assert left_out["sub-5"].startswith("sampling rate 200.0, not 100.0. --resample")
    assert "sub-4 is left out" in text
    assert "sub-2: bad Cz interpolated" in (ds.out / "group.html").read_text()
    assert validator_errors(ds.out) == []


def test_sessions_are_pooled_and_also_averaged_apart_and_a_selection_narrows(ds):
    for seed, stem in enumerate(("1_ses-a", "1_ses-b", "2_ses-a")):
        for run in (1, 2):
            ds.add(make_raw(10 * run + seed), f"sub-{stem}_task-x_run-{run}")
    ds.run()
    ds.run(level="group")
    folders = [ds.out / "sub-1", ds.out / "sub-2"]
    assert_same(ds.out / f"task-x{AVE}", grand([by_mne(own) for own in folders]))
    assert_same(ds.out / f"task-x_ses-a{AVE}", grand([by_mne(own / "ses-a") for own in folders]))
    ds.run("--session-label", "a", "--run-id", "2", level="group")
    (path,) = ds.out.glob("*.fif")
    assert_same(path, grand([by_mne(own / "ses-a", "*run-2*") for own in folders]))
    ds.run("--overwrite", "--participant-label", "2")
    assert not list(ds.out.glob("task-*"))


def test_without_positions_a_bad_channel_is_averaged_over_the_others(ds):
    for number in (1, 2):
        raw = make_raw(number).rename_channels(lambda name: f"x{NAMES.index(name)}")
        raw.info["bads"] = ["x0", "x1"][:number]
        ds.add(raw, f"sub-{number}_task-x")
    ds.run()
    ds.run(level="group")
    found = mne.read_evokeds(ds.out / f"task-x{AVE}", "a")
    assert found.info["bads"] == ["x0"]
    np.testing.assert_allclose(found.data[1], by_mne(ds.out / "sub-1")[0].data[1], atol=1e-11)


def test_meg_with_projectors_and_other_head_positions(ds, data):
    rng, info = np.random.default_rng(0), neuromag_info(100.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    for number in (1, 2):
        raw = mne.io.RawArray(lead_field(info, rng, 30) @ rng.normal(0, 1e-8, (30, 3600)), info)
        raw.info["dev_head_t"]["trans"][2, 3] += 0.01 * number
        raw.add_proj(mne.compute_proj_raw(raw, n_mag=1))
        raw._data[7, 300:320] += 1e-10
        ds.add(raw, f"sub-{number}_task-x", datatype="meg")
    ds.run()
    ds.run(level="group")
    people = [by_mne(ds.out / f"sub-{number}") for number in (1, 2)]
    assert_same(ds.out / f"sub-2/meg/sub-2_task-x{AVE}", named(people[1]))
    assert_same(ds.out / f"task-x{AVE}", grand(people))
    assert "head positions are not aligned" in (ds.out / "group.html").read_text()


def test_a_conditions_name_is_its_comment(ds):
    names = ["a", "a/b", "顔;x"]
    rows = [(onset, 0, names[index % 3]) for index, onset in enumerate(ONSETS)]
    ds.add(events=tsv("onset duration trial_type", rows))
    ds.run("--event-column", "trial_type")
    path = next(ds.out.rglob(f"*{AVE}"))
    assert [html.unescape(evoked.comment) for evoked in mne.read_evokeds(path)] == names
    assert record(path)["Counts"] == dict.fromkeys(names, 10)


def test_runs_that_cannot_be_joined_have_no_average_and_say_so(ds):
    for run, sfreq in ((1, 100), (2, 200)):
        ds.add(make_raw(run, sfreq=sfreq), f"sub-01_task-x_run-{run}")
    assert "differ in sampling rate" in ds.run()
    assert "differ in sampling rate" in ds.run(level="group")
    assert not list(ds.out.rglob(f"*{AVE}"))


def test_windows_get_spectra_instead(ds):
    ds.add(events=False, stem="sub-01_task-rest")
    ds.run()
    ds.run(level="group")
    assert not list(ds.out.rglob(f"*{AVE}"))
    frequencies, power = periodogram(ds.result().epochs.get_data(), 100, "hann")
    for path in (next(ds.out.glob("sub-*/*/*spectra.npz")), *ds.out.glob("task-rest*.npz")):
        with np.load(path) as stored:
            np.testing.assert_allclose(stored["frequencies"], frequencies)
            np.testing.assert_allclose(stored["power"][0], power.mean(axis=0), rtol=1e-6)
    assert validator_errors(ds.out) == []


def test_real_recordings(data, tmp_path):
    for level in ("participant", "group"):
        assert cli(data / "erp-muse", tmp_path, level, "--task-id", "n170")[0] == 0
    people = [by_mne(tmp_path / f"sub-{number}") for number in (11, 12, 13)]
    assert_same(next(tmp_path.glob(f"sub-12/*/*/*{AVE}")), named(people[1]))
    assert_same(tmp_path / f"task-n170{AVE}", grand(people))


def test_a_few_missing_channels_cost_nobody_their_place(ds):
    lacking = {"1": ["Fz", "O2"], "2": [], "3": ["Cz"]}
    for person, absent in lacking.items():
        ds.add(make_raw(int(person)).drop_channels(absent), f"sub-{person}_task-x")
    ds.run()
    assert "sub-1 lacks Fz, O2, sub-3 lacks Cz" in ds.run(level="group")
    path = ds.out / "task-x_desc-autoreject_ave.fif"
    ours = mne.read_evokeds(path, "a")
    each = [read_cleaned_epochs(ds.out, person)["a"].average() for person in lacking]
    assert (ours.ch_names, ours.nave) == (NAMES, 3)
    assert ours.get_montage().get_positions()["ch_pos"]["Fz"][1] > 0
    for name in NAMES:
        expected = np.mean([one.get_data(name) for one in each if name in one.ch_names], axis=0)
        np.testing.assert_allclose(ours.get_data(name), expected, atol=1e-11)
    assert record(path)["ChannelCounts"]["a"] == {"Fz": 2, "Cz": 2, "O2": 2}
