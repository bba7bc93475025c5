"""Each signal and cleaning option, against MNE or against planted truth."""

import mne
import numpy as np
import pytest

from bids_autoreject import get_rejection_threshold, read_artifact_annotations

from ..helpers import NAMES, add_movement, add_pop, make_raw, plain_epochs


@pytest.fixture
def raw(ds):
    raw = add_movement(add_pop(make_raw(placed=True), "Cz", 5.1), 9.1)
    ds.add(raw)
    return raw


@pytest.mark.parametrize(
    ("options", "same"),
    [
        ("--tmin -0.4 --tmax 0.3", {"tmin": -0.4, "tmax": 0.3}),
        ("--tmin 0.05", {"tmin": 0.05, "baseline": None}),
        ("--baseline -0.1 0.05", {"baseline": (-0.1, 0.05)}),
        ("--no-baseline", {"baseline": None}),
        ("--l-freq 1 --h-freq none", {"l_freq": 1, "h_freq": None}),
        ("--l-freq none --h-freq 20", {"l_freq": None, "h_freq": 20}),
        ("--detect-l-freq 2", {}),
        ("--method refined", {}),
        (
            "--fixed-length 1.5",
            {"onsets": 1.5 * np.arange(24), "tmin": 0, "tmax": 1.49, "baseline": None},
        ),
    ],
)
def test_only_repaired_cells_differ_from_mne_with_the_same_options(ds, raw, options, same):
    out, plain = ds.clean(*options.split()), plain_epochs(raw, **same)
    assert out.changed_cells(plain) == out.repaired_cells() != set()
    assert [out.epochs.info[key] for key in ("highpass", "lowpass")] == pytest.approx(
        [plain.info[key] for key in ("highpass", "lowpass")]
    )


def test_tables_agree_with_each_other_and_the_epochs(ds, raw):
    out = ds.clean("--n-interpolate", 0, 1, "--consensus", 0.5, "--cv", 4)
    fit, plain = out.info["Fits"]["eeg"], plain_epochs(raw)
    assert (fit["NInterpolate"], fit["Kappa"], fit["Folds"], np.shape(fit["Loss"])) == (
        1,
        10,
        4,
        (1, 2),
    )
    over = np.ptp(plain.get_data(), axis=-1) > out.channels.threshold.to_numpy() * (1 + 1e-9)
    assert {(t + 1, NAMES[c]) for t, c in np.argwhere(over)} == set(
        zip(out.artifacts.trial, out.artifacts.channel, strict=True)
    )
    counts = over.sum(axis=1)
    assert list(out.trials.status) == list(
        np.select(
            [counts >= 10, counts > 1, counts == 1], ["rejected", "flagged", "repaired"], "good"
        )
    )
    np.testing.assert_allclose(out.channels.bad_fraction, over.mean(axis=0))
    np.testing.assert_allclose(out.artifacts.onset, out.artifacts.trial - 0.2)
    assert out.epochs.drop_log[8] == ("AUTOREJECT",)
    assert list(out.epochs.metadata.onset) == list(
        out.trials.onset[out.trials.status != "rejected"]
    )


def test_detection_high_pass_keeps_drift_from_being_flagged(ds):
    raw = make_raw()
    raw._data[9] += 2e-3 * np.exp(-(((raw.times - 12) / 1.5) ** 2))
    ds.add(raw)
    assert ds.clean().cell(11, "Cz")
    assert ds.clean("--detect-l-freq", 2).artifacts.peak_to_peak.max() < 1e-4


def test_global_method_is_mnes_rejection_at_our_threshold(ds, raw):
    out, plain = ds.clean("--method", "global"), plain_epochs(raw)
    reject = get_rejection_threshold(plain, cv=10, verbose=False)
    np.testing.assert_allclose(out.channels.threshold, reject["eeg"])
    np.testing.assert_allclose(out.epochs.get_data(), plain.drop_bad(reject).get_data(), atol=1e-11)
    assert out.status(5) == out.status(9) == "rejected"


@pytest.mark.parametrize("option", ["--random-seed 3", "--threshold-search bayes"])
def test_seed_and_search_move_thresholds_but_still_catch_the_artifacts(ds, raw, option):
    usual = ds.clean().channels.threshold
    out = ds.clean(*option.split())
    assert not out.channels.threshold.equals(usual)
    assert out.cell(5, "Cz")


def test_fit_scope(ds):
    for run in (1, 2):
        ds.add(make_raw(run), f"sub-01_task-x_run-{run}")
    ds.add(stem="sub-01_task-y")
    for scope, sizes in (("participant", [60, 60, 30]), ("run", [30, 30, 30])):
        ds.run("--fit-scope", scope, "--overwrite")
        assert [
            ds.result(name).info["Fits"]["eeg"]["Trials"]
            for name in ("*run-1", "*run-2", "*task-y")
        ] == sizes


@pytest.mark.parametrize("method", ["local", "global", "refined"])
def test_interpolate_marked(ds, raw, method):
    raw.info["bads"] = ["C3"]
    ds.add(raw)
    expected = ds.clean("--method", method).epochs.interpolate_bads().get_data()
    out = ds.clean("--interpolate-marked", "--method", method)
    error = np.std((out.epochs.get_data() - expected)[:, NAMES.index("C3")])
    assert error < (2e-6 if method == "refined" else 1e-10)
    assert out.epochs.info["bads"] == []
    assert list(out.channels.loc["C3", ["status", "verdict"]]) == ["good", "marked"]
    assert out.cell(1, "C3") == ("repaired", "marked")


def test_mark_only_decides_the_same_and_changes_nothing(ds, raw):
    usual, marked = ds.clean(), ds.clean("--mark-only")
    assert marked.artifacts.equals(usual.artifacts)
    assert marked.trials.status.equals(usual.trials.status)
    assert list(marked.trials.epoch_index) == list(range(30))
    assert not marked.changed_cells(plain_epochs(raw))


@pytest.mark.parametrize("date", [None, 1_000_000_000])
def test_annotations_cover_the_bad_cells_of_the_raw_run(ds, date):
    raw = add_movement(add_pop(make_raw(first_samp=777), "Cz", 5.1), 9.1).set_meas_date(date)
    ds.add(raw)
    out = ds.clean("--mark-only")
    annotations = read_artifact_annotations(out.file("artifacts_events.tsv"), raw)
    raw.set_annotations(annotations)
    spans = zip(*raw.get_annotation_spans(), raw.annotations.ch_names, strict=True)
    assert (4.8, 5.51, ("Cz",)) in [(round(a, 5), round(b, 5), names) for a, b, names in spans]
    raw.set_annotations(
        read_artifact_annotations(out.file("artifacts_events.tsv"), raw, actions=["rejected"])
    )
    assert list(plain_epochs(raw).selection + 1) == list(
        out.trials.trial[out.trials.status != "rejected"]
    )


def test_resampling_keeps_the_signal_and_short_triggers(ds):
    raw = make_raw(sfreq=500)
    trigger = mne.io.RawArray(
        5.0 * (np.arange(raw.n_times) % 500 == 51)[None], mne.create_info(["STI"], 500, "stim")
    )
    ds.add(raw.add_channels([trigger], force_update_info=True))
    epochs = ds.clean("--resample", 125, "--h-freq", 30, "--mark-only", "--no-baseline").epochs
    expected = plain_epochs(raw, h_freq=30, baseline=None).get_data("eeg")[..., ::4]
    np.testing.assert_allclose(epochs.get_data("eeg")[..., :88], expected, atol=1e-7)
    assert (epochs.get_data("stim").sum(axis=-1) == 5).all()
