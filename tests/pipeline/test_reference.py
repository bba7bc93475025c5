"""--eeg-reference: what it removes costs no trial, and what it spreads is found."""

import mne
import numpy as np
import pytest

from ..helpers import NAMES, add_movement, add_pop, make_raw, plain_epochs, tsv


def with_mastoids(raw):
    mastoids = make_raw(5, ["M1", "M2"]).rename_channels({"M1": "EXG1", "M2": "EXG2"})
    return raw.add_channels([mastoids], force_update_info=True)


@pytest.mark.parametrize("reference", ["average", ["T7", "T8"]])
def test_the_result_is_mnes_repair_and_then_mnes_reference(ds, reference):
    raw = add_movement(add_pop(make_raw(placed=True), "Cz", 5.1), 9.1)
    ds.add(raw)
    out, plain = ds.clean("--eeg-reference", *np.atleast_1d(reference)), plain_epochs(raw)
    assert (out.cell(5, "Cz")[0], out.status(9)) == ("repaired", "rejected")
    for trial, ours in zip(out.cut.trial[out.cut.epoch_index.notna()], out.epochs, strict=True):
        expected = plain[trial - 1]
        expected.info["bads"] = [name for t, name in out.repaired_cells() if t == trial]
        expected.interpolate_bads().set_eeg_reference(reference)
        np.testing.assert_allclose(ours, expected.get_data()[0], atol=1e-10)


@pytest.mark.parametrize("reference", [["average"], ["T7"], ["EXG1", "EXG2"]])
@pytest.mark.parametrize(
    "options", ["--method local", "--method global", "--method refined", "--detect-l-freq 1"]
)
def test_noise_that_the_reference_removes_changes_nothing(ds, reference, options):
    raw, found = with_mastoids(add_pop(make_raw(), "Cz", 5.1)), []
    for _ in range(2):
        ds.add(raw)
        found.append(ds.clean("--eeg-reference", *reference, *options.split()))
        for name in raw.ch_names:
            for onset in (3.1, 12.2, 20.1):
                add_pop(raw, name, onset, 2e-3)
    quiet, noisy = found
    assert quiet.trials.equals(noisy.trials)
    assert noisy.cell(5, "Cz")
    np.testing.assert_allclose(noisy.epochs.get_data(), quiet.epochs.get_data(), atol=1e-10)


@pytest.mark.parametrize("kind", ["EEG", "MISC", "REF"])
def test_an_artifact_on_an_unplaced_reference_rejects_its_trial(ds, kind):
    raw = add_pop(with_mastoids(make_raw()), "EXG1", 7.1)
    raw._data[-1, 1200:1240] = np.nan
    rows = [(name, "EEG" if name in NAMES else kind) for name in raw.ch_names]
    ds.beside(ds.add(raw), "channels.tsv", tsv("name type", rows))
    ds.command("--eeg-reference", "EXG1", "EXG2")
    out = ds.result()
    assert list(out.trials.trial[out.trials.status == "rejected"]) == [7, 12]
    assert out.cell(7, "EXG1") == ("rejected", "peak_to_peak")
    assert np.abs(out.epochs.get_data()).max() < 1e-4
    assert np.abs(out.epochs.get_data(["EXG1", "EXG2"]).sum(axis=1)).max() < 1e-10


def test_an_artifact_of_the_recorded_reference_counts_if_that_is_kept(ds):
    raw = make_raw()
    for name in NAMES:
        add_pop(raw, name, 7.1)
    raw._data[NAMES.index("Cz")] = 0
    ds.beside(ds.add(raw), "eeg.json", {"EEGReference": "Cz"})
    assert ds.clean("--eeg-reference", "Cz").status(7) == "rejected"
    assert ds.clean("--eeg-reference", "T7").status(7) != "rejected"


def test_a_channel_that_is_set_aside_stays_as_recorded(ds):
    raw = make_raw()
    raw._data[0] = 0
    ds.add(raw)
    epochs = ds.clean("--method", "global", "--eeg-reference", "average").epochs
    assert epochs.info["bads"] == ["Fp1"]
    assert np.abs(epochs.get_data(["Fp1"])).max() < 1e-15


def test_two_caps_get_no_common_reference(ds):
    other = make_raw(1).rename_channels(lambda name: f"2-{name}")
    ds.add(make_raw().add_channels([other]))
    assert "several caps" in ds.run("--eeg-reference", "average", "--dry-run", code=65)


@pytest.mark.parametrize(
    ("described", "asked"),
    [("left mastoid", ["M1", "T8"]), ("E129", ["VREF", "T8"]), ("Cz (VREF)", ["E129"])],
)
def test_the_recorded_reference_can_be_named_though_it_is_not_stored(ds, described, asked):
    raw = make_raw(names=[name for name in NAMES if name != "Cz"])
    ds.beside(ds.add(raw), "eeg.json", {"EEGReference": described})
    ds.command("--eeg-reference", *asked, "--export", "continuous")
    expected = mne.add_reference_channels(raw, asked[0]).set_eeg_reference(asked)
    truth, out = plain_epochs(expected).pick(raw.ch_names), ds.result()
    assert {trial for trial, _ in out.changed_cells(truth)} == {n for n, _ in out.repaired_cells()}
    assert (out.cut.status == "good").sum() > 5
    exported = mne.io.read_raw(next(ds.out.rglob("*.vhdr"))).set_annotations(None)
    again = plain_epochs(exported, l_freq=None, h_freq=None)
    np.testing.assert_allclose(again.get_data(), truth.get_data(), atol=1e-8)


def test_an_absent_electrode_that_is_not_the_recorded_reference_is_refused(ds):
    ds.beside(ds.add(), "eeg.json", {"EEGReference": "FCz"})
    assert "name it in EEGReference" in ds.run("--eeg-reference", "M1", "T8", code=65)


def test_bipolar_channels_get_no_new_reference(ds):
    raw = make_raw()
    ds.add(mne.set_bipolar_reference(raw, list(NAMES[:-1]), list(NAMES[1:])))
    assert "bipolar" in ds.run("--eeg-reference", "average", code=65)
    ds.run()
