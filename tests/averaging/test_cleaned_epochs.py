import mne
import numpy as np
import pytest

from benchmarks.recordings import lead_field, neuromag_info
from bids_autoreject import read_cleaned_epochs

from ..helpers import NAMES, ONSETS, add_movement, add_pop, cli, make_raw, tsv

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def add_runs(ds, *raws, stem="sub-01_task-x", **details):
    return [ds.add(raw, f"{stem}_run-{n}", **details) for n, raw in enumerate(raws, 1)]


def saved(ds):
    return [mne.read_epochs(path) for path in sorted(ds.out.rglob("*_epo.fif"))]


def test_it_is_what_mne_joins_and_says_where_each_trial_is_from(ds, tmp_path):
    add_runs(ds, add_pop(make_raw(1), "Cz", 3.1), add_movement(make_raw(2), 5.1))
    ds.run()
    epochs, expected = read_cleaned_epochs(ds.out, "sub-01"), mne.concatenate_epochs(saved(ds))
    np.testing.assert_array_equal(epochs.get_data(), expected.get_data())
    np.testing.assert_array_equal(epochs.events[:, 2], expected.events[:, 2])
    assert (epochs.drop_log, epochs.baseline) == (expected.drop_log, expected.baseline)
    assert list(epochs.selection) == list(expected.selection)
    assert epochs["run == 1 and trial == 3"].metadata.status.item() == "repaired"
    assert 5 not in list(epochs["run == 2"].metadata.trial)
    assert set(epochs["b"].metadata.trial_type) == {"b"}
    epochs.save(tmp_path / "joined-epo.fif")
    assert len(mne.read_epochs(tmp_path / "joined-epo.fif").metadata) == len(expected)
    assert set(read_cleaned_epochs(ds.out, "01", run=2).metadata.run) == {2}


def test_runs_may_differ_in_bad_channels_channels_conditions_and_columns(ds):
    marked = make_raw(1)
    marked.info["bads"] = ["Pz"]
    _, second = add_runs(ds, marked, make_raw(2, NAMES[:0:-1]))
    rows = [(onset, 0, "c", "late") for onset in ONSETS]
    ds.beside(second, "events.tsv", tsv("onset duration trial_type status", rows))
    ds.run()
    with pytest.warns(RuntimeWarning) as caught:
        epochs = read_cleaned_epochs(ds.out, "01")
    assert "has them: Fp1" in str(caught.pop(RuntimeWarning).message)
    assert "have them so: Pz" in str(caught.pop(RuntimeWarning).message)
    assert (epochs.ch_names, epochs.info["bads"]) == (NAMES[1:], ["Pz"])
    np.testing.assert_array_equal(epochs["c"].get_data(), saved(ds)[1].get_data(NAMES[1:]))
    assert set(epochs["c"].metadata.source_status) == {"late"}


def test_sessions_and_tasks_are_joined_only_if_listed(ds):
    ds.add(stem="sub-01_ses-a_task-x")
    other = ds.add(stem="sub-01_ses-b_task-y")
    ds.beside(other, "events.tsv", tsv("onset duration trial_type", [(t, 0, "z") for t in ONSETS]))
    ds.run()
    with pytest.raises(ValueError, match=r"more than one session: a, b. Choose with session='a'"):
        read_cleaned_epochs(ds.out, "01")
    assert read_cleaned_epochs(ds.out, "01", task="y").event_id == {"z": 1}
    both = read_cleaned_epochs(ds.out, "01", session=["a", "b"], task=["x", "y"])
    assert both.event_id == {"a": 1, "b": 2, "z": 3}
    assert set(both["z"].metadata.session) == {"b"}
    with pytest.raises(ValueError, match="It has task x, y"):
        read_cleaned_epochs(ds.out, "01", task="w")
    with pytest.raises(ValueError, match=r"no participant 1. It has: 01"):
        read_cleaned_epochs(ds.out, "1")
    with pytest.raises(ValueError, match="OUTPUT_DIR"):
        read_cleaned_epochs(ds.root, "01")


def test_it_says_what_cannot_be_joined_and_what_is_lacking(ds):
    *_, third = add_runs(ds, make_raw(1), make_raw(2, sfreq=200), make_raw(3))
    third.write_bytes(b"")
    ds.run(code=65)
    with pytest.raises(ValueError, match=r"differ in sampling rate: 100.0 in .*run-1.*200.0 in"):
        read_cleaned_epochs(ds.out, "01")
    with pytest.warns(RuntimeWarning, match="run-3_eeg is failed"):
        assert set(read_cleaned_epochs(ds.out, "01", run=[1, 3]).metadata.run) == {1}


def test_head_positions_and_projectors_may_differ(ds, data):
    rng, info = np.random.default_rng(0), neuromag_info(100.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    gain = lead_field(info, rng, 30)
    raws = [mne.io.RawArray(gain @ rng.normal(0, 1e-8, (30, 3600)), info) for _ in range(2)]
    raws[1].info["dev_head_t"]["trans"][2, 3] += 0.008
    raws[1].add_proj(mne.compute_proj_raw(raws[1], n_mag=1))
    add_runs(ds, *raws, datatype="meg")
    ds.run()
    with pytest.warns(RuntimeWarning) as caught:
        epochs = read_cleaned_epochs(ds.out, "01")
    assert "projectors" in str(caught.pop(RuntimeWarning).message)
    assert "moved up to 8.0 mm" in str(caught.pop(RuntimeWarning).message)
    assert epochs.info["dev_head_t"] == saved(ds)[0].info["dev_head_t"]
    expected = np.concatenate([run.get_data() for run in saved(ds)])
    np.testing.assert_allclose(epochs.get_data(), expected, atol=1e-22)


def test_real_runs(data, tmp_path):
    assert cli(data / "erp-muse", tmp_path, "participant", "--participant-label", "12")[0] == 0
    parts = [mne.read_epochs(path) for path in sorted(tmp_path.rglob("*_epo.fif"))]
    epochs = read_cleaned_epochs(tmp_path, "12")
    assert len(epochs["face"]) == sum(len(part["face"]) for part in parts)
