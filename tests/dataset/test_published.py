"""Real datasets as published, with no options."""

import json
import shutil

import mne
import numpy as np
import pytest
from bids import BIDSLayout

from benchmarks.recordings import lead_field, neuromag_info

from ..helpers import (
    Output,
    cli,
    events_table,
    plain_epochs,
    read_tsv,
    results,
    snapshot,
    validator_errors,
    validator_issues,
)
from ..pipeline.test_export import read_back
from ..writers import copy_vendor_files


def succeed(*arguments):
    code, text = cli(*arguments)
    assert code == 0, text


@pytest.fixture(scope="module")
def eegbci_out(data, tmp_path_factory):
    out, before = tmp_path_factory.mktemp("eegbci"), snapshot(data / "eegbci")
    for level in ("participant", "group"):
        succeed(data / "eegbci", out, level)
    assert snapshot(data / "eegbci") == before
    return out


def test_eegbci_output_is_a_valid_derivative(eegbci_out):
    assert validator_issues(eegbci_out) == []
    layout = BIDSLayout(eegbci_out, is_derivative=True)
    assert len(layout.get(suffix="events", desc="artifacts", extension=".tsv")) == 25
    assert (
        sum(len(mne.read_epochs(path)) for path in eegbci_out.rglob("*_epo.fif"))
        == read_tsv(eegbci_out / "participants.tsv").n_kept.sum()
    )
    assert {path.name for path in eegbci_out.iterdir() if path.is_file()} == {
        *(
            ".bidsignore",
            "dataset_description.json",
            "README",
            "descriptions.tsv",
            "descriptions.json",
        ),
        *("participants.tsv", "participants.json", "runs.tsv", "runs.json", "group.html"),
        *("sub-001.html", "sub-003.html", "sub-015.html"),
        *("task-motion_desc-autoreject_ave.fif", "task-motion_desc-autoreject_ave.json"),
    }
    assert (eegbci_out / "sub-001.html").stat().st_size <= 15e6
    assert "Jas M" in (eegbci_out / "logs/CITATION.md").read_text()
    sidecar = Output(eegbci_out, "sub-003*").sidecar
    assert sidecar["Sources"] == ["bids:raw:sub-003/eeg/sub-003_task-motion_run-3_eeg.edf"]
    assert [
        sidecar[key] for key in ("RecordingType", "EpochLength", "PowerLineFrequency", "TaskName")
    ] == ["epoched", 113 / 160, 60, "motion"]
    assert (
        json.loads((eegbci_out / "dataset_description.json").read_text())["DatasetType"]
        == "derivative"
    )


def test_eegbci_differs_from_plain_mne_in_exactly_the_repaired_cells(data, eegbci_out):
    for path in (data / "eegbci").rglob("*.edf"):
        out = Output(eegbci_out, path.name.removesuffix("_eeg.edf"))
        source = read_tsv(str(path).replace("eeg.edf", "events.tsv"))
        assert list(out.trials.trial_type) == list(source.value)
        assert (
            out.changed_cells(plain_epochs(mne.io.read_raw_edf(path), source.onset))
            == out.repaired_cells()
        )
    places = out.epochs.get_montage().get_positions()["ch_pos"]
    np.testing.assert_allclose(
        [places["Cz"], places["T9"], places["Iz"]],
        0.095 * np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]),
        atol=1e-3,
    )


def test_results_ignore_the_cpus_and_the_other_participants(data, eegbci_out, tmp_path):
    for cpus in (1, 2):
        succeed(
            data / "eegbci",
            tmp_path / str(cpus),
            "participant",
            "--participant-label",
            "015",
            "--nprocs",
            cpus,
        )
        assert results(tmp_path / str(cpus)) == {
            k: v for k, v in results(eegbci_out).items() if "015" in k
        }


def test_eegmat(data, tmp_path):
    succeed(data / "eegmat", tmp_path, "participant")
    out = Output(tmp_path, "sub-00*")
    assert out.epochs.get_channel_types() == ["eeg"] * 20 + ["ecg"]
    assert list(out.channels.index[out.channels.verdict == "unplaced"]) == ["EEG A2-A1"]
    raw = mne.io.read_raw_edf(data / "eegmat/sub-00/eeg/sub-00_task-rest_eeg.edf", infer_types=True)
    raw.rename_channels(dict(zip(raw.ch_names, out.epochs.ch_names, strict=True)))
    plain = plain_epochs(raw, 2 * np.arange(91), tmin=0, tmax=1.998, baseline=None)
    assert out.changed_cells(plain) == out.repaired_cells()
    assert len(out.epochs) > 85


def test_gripforce(data, tmp_path):
    succeed(data / "gripforce", tmp_path, "participant")
    out = Output(tmp_path)
    assert (len(out.cut), out.epochs.info["lowpass"]) == (9, 500)
    assert out.epochs.get_channel_types() == ["dbs"] * 3 + ["ecog"] * 6 + ["misc"]
    np.testing.assert_allclose(
        out.epochs.info["chs"][3]["loc"][:3], [0.0373182, -0.0486101, 0.0617977], atol=1e-6
    )
    assert not out.repaired_cells()
    assert not validator_errors(tmp_path)


def published(data, ds, name):
    """A writable copy of the sidecars, the table of channels, and the first table of events."""
    shutil.copytree(
        data / "sidecars" / name, ds.root, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    for folder in [ds.root, *ds.root.rglob("*/")]:
        folder.chmod(0o755)
    events = sorted(ds.root.rglob("*eg/*_events.tsv"))
    return read_tsv(next(ds.root.rglob("*_channels.tsv"))), events


def made_up(info, seconds, onsets):
    """Noise, with a pulse at every onset."""
    rng, n_times = np.random.default_rng(0), round(seconds * info["sfreq"])
    sizes = np.array(
        [
            {"mag": 1e-13, "grad": 3e-12, "ref_meg": 1e-13, "stim": 0}.get(t, 1e-5)
            for t in info.get_channel_types()
        ]
    )
    signal = rng.normal(size=(len(sizes), n_times))
    samples = np.round(np.asarray(onsets) * info["sfreq"]).astype(int)
    signal[:, samples[samples < n_times]] += 30
    return mne.io.RawArray(signal * sizes[:, None], info)


def peak_time(out):
    evoked = out.epochs.average()
    return round(evoked.times[np.abs(evoked.data).mean(axis=0).argmax()], 6)


def test_ds000117(data, ds):
    channels, tables = published(data, ds, "ds000117")
    info = mne.create_info(
        list(channels.name), 220, ["misc"] * 306 + ["eeg"] * 74 + ["stim"] * 3 + ["misc"] * 21
    )
    real = neuromag_info(eeg=True)
    for ours, theirs in zip(info["chs"][:366], real["chs"], strict=True):
        ours.update(
            {key: theirs[key] for key in ("loc", "coil_type", "kind", "unit", "coord_frame")}
        )
    info["dev_head_t"] = real["dev_head_t"]
    for table in tables[:2]:
        made_up(info, 70, read_tsv(table).onset).save(str(table).replace("events.tsv", "meg.fif"))
    ds.run()
    out = ds.result("*run-01")
    assert (len(out.trials), len(out.cut), peak_time(out)) == (
        len(read_tsv(tables[0])),
        (read_tsv(tables[0]).onset < 69.5).sum(),
        0,
    )
    assert set(out.cut.trial_type) == {"Famous", "Unfamiliar", "Scrambled"}
    assert "for --event-column: trigger" in out.notices["event-column"]["message"]
    assert list(out.channels.type[["EEG061", "EEG063", "EEG064", "MEG0113", "MEG0111"]]) == [
        "EOG",
        "ECG",
        "MISC",
        "MEGGRADPLANAR",
        "MEGMAG",
    ]
    assert {kind: len(fit["Runs"]) for kind, fit in out.info["Fits"].items()} == {
        "eeg": 2,
        "mag": 2,
        "grad": 2,
    }
    assert not validator_errors(ds.out)


def test_ds000248(data, ds):
    channels, (table,) = published(data, ds, "ds000248")
    info = mne.read_evokeds(data / "meg/neuromag/test-ave.fif.gz", 0).info
    raw = made_up(info, 30, read_tsv(table).onset)
    mne.io.RawArray(raw.get_data(), info, first_samp=25800).save(
        str(table).replace("events.tsv", "meg.fif")
    )
    ds.run()
    out = ds.result()
    assert out.epochs.info["bads"] == list(channels.name[channels.status == "bad"]) != []
    assert list(out.cut.trial_type) == list(read_tsv(table).query("onset < 29.5").trial_type)
    np.testing.assert_array_equal(
        out.epochs.events[:, 0], read_tsv(table)["sample"][out.trials.epoch_index.notna()] + 25800
    )
    assert not validator_errors(ds.out)


def test_ds002718(data, ds):
    channels, (table,) = published(data, ds, "ds002718")
    events = read_tsv(table)
    raw = made_up(mne.create_info(list(channels.name), 250, "eeg"), 530, events.onset)
    raw.export(str(table).replace("events.tsv", "eeg.set"))
    ds.run()
    out = ds.result()
    assert (len(out.trials), peak_time(out)) == (len(events) - 5, 0)
    assert "boundary" not in set(out.trials.trial_type)
    assert out.epochs.get_channel_types()[60:64] == ["eog", "eog", "ecg", "ecg"]
    # EEG002 is the electrode nearest the nasion, and EEG001 lies behind the left ear.
    places = out.epochs.get_montage().get_positions()["ch_pos"]
    np.testing.assert_allclose(
        [places["EEG002"], places["EEG001"]],
        [[0.0046, 0.1083, 0.0359], [-0.0417, -0.0662, 0.0168]],
        atol=1e-6,
    )
    assert not validator_errors(ds.out)


def test_ds002778(data, ds):
    channels, (table,) = published(data, ds, "ds002778")
    made_up(mne.create_info(list(channels.name), 512, "eeg"), 40, []).export(
        str(table).replace("events.tsv", "eeg.bdf")
    )
    ds.run()
    out = ds.result()
    assert (len(out.cut), len(out.epochs.times), out.channels.type["Status"]) == (20, 1024, "TRIG")
    assert list(out.channels.index[out.channels.verdict == "unplaced"]) == [
        f"EXG{n}" for n in range(1, 9)
    ]


def vendor_raw(data, vendor):
    folder = data / "meg" / vendor
    if vendor == "bti":
        return mne.io.read_raw_bti(
            *(folder / f"test_{name}_linux" for name in ("pdf", "config", "hs"))
        )
    if vendor == "kit":
        return mne.io.read_raw_kit(
            *(
                folder / name
                for name in ("test.sqd", "test_mrk.sqd", "test_elp.txt", "test_hsp.txt")
            )
        )
    return (
        mne.io.read_raw_ctf(folder / "somMDYO-18av.ds")
        if vendor == "ctf"
        else mne.io.read_raw_fif(folder / "test_move_anon_erm_raw.fif", allow_maxshield="yes")
    )


def simulate_on(info, room=0.0):
    """Brain fields on real sensors, plus room noise that the reference sensors see too."""
    rng = np.random.default_rng(0)
    with info._unlock():
        info.update(sfreq=100.0, lowpass=50.0, highpass=0.0)
    meg, references = (
        mne.pick_types(info, meg=m, ref_meg=not m, exclude=()) for m in (True, False)
    )
    signal = np.zeros((info["nchan"], 3600))
    gain = lead_field(info, rng, 40, ignore_ref=not info["comps"])
    signal[meg] = gain @ rng.normal(0, 1e-8, (40, 3600))
    signal[meg] += (
        rng.normal(size=signal[meg].shape) * 0.05 * signal[meg].std(axis=1, keepdims=True)
    )
    signal[references] = rng.normal(0, 1e-12, (len(references), 3600))
    brain = mne.io.RawArray(signal.copy(), info)
    signal[meg] += room * rng.normal(size=(len(meg), len(references))) @ signal[references]
    return mne.io.RawArray(signal, info), brain


@pytest.mark.parametrize("vendor", ["neuromag", "bti", "ctf", "kit"])
def test_a_pop_is_repaired_on_each_vendors_geometry(data, ds, vendor):
    info = (
        neuromag_info()
        if vendor == "neuromag"
        else vendor_raw(data, vendor).pick(["mag", "ref_meg"]).info
    )
    raw, brain = simulate_on(info)
    name = raw.copy().pick("mag", exclude="bads").ch_names[40]
    raw._data[raw.ch_names.index(name), 510:530] += 3e-11 * np.hanning(20)
    ds.add(raw, datatype="meg")
    out = ds.clean("--export", "continuous")
    assert read_back(ds.out).ch_names == raw.ch_names
    assert out.cell(5, name) == ("repaired", "peak_to_peak")
    assert np.corrcoef(out.trace(5, name), plain_epochs(brain).get_data([name])[4, 0])[0, 1] > 0.9
    assert out.changed_cells(plain_epochs(raw)) == out.repaired_cells()
    assert not validator_errors(ds.out)


@pytest.mark.parametrize("vendor", ["bti", "kit"])
def test_regress_reference_removes_room_noise(data, ds, vendor):
    raw, brain = simulate_on(vendor_raw(data, vendor).pick(["mag", "ref_meg"]).info, room=1)
    ds.add(raw, datatype="meg")
    truth = plain_epochs(brain).get_data("mag")
    errors = [
        np.std(ds.clean("--mark-only", *option).epochs.get_data("mag") - truth)
        for option in ((), ["--regress-reference"])
    ]
    assert errors[1] < 0.25 * truth.std() < 0.25 * errors[0]


@pytest.mark.parametrize("vendor", ["neuromag", "bti", "ctf", "kit"])
def test_each_vendors_real_file_goes_through_our_reader(data, ds, vendor):
    copy_vendor_files(data, vendor, ds, stem := "sub-01_task-x")
    onsets = 0.02 + 0.024 * np.arange(9)
    ds.write(f"sub-01/meg/{stem}_events.tsv", events_table(onsets))
    options = [
        "--tmin",
        "-0.01",
        "--tmax",
        "0.012",
        "--l-freq",
        "none",
        "--h-freq",
        "none",
        "--mark-only",
    ]
    if vendor == "neuromag":
        assert "--allow-maxshield" in ds.run(*options, code=65)
        options.append("--allow-maxshield")
    ours, raw = ds.clean(*options).epochs, vendor_raw(data, vendor)
    assert ("undeclared-epochs" in ds.result().notices) == (vendor == "ctf")
    assert (
        ours.info["dev_head_t"] is None
        if vendor == "neuromag"
        else np.allclose(
            ours.info["dev_head_t"]["trans"], raw.info["dev_head_t"]["trans"], atol=1e-6
        )
    )
    plain = plain_epochs(raw, onsets, None, None, tmin=-0.01, tmax=0.012)
    np.testing.assert_allclose(ours.get_data("mag"), plain.get_data("mag"), rtol=1e-5, atol=1e-19)
