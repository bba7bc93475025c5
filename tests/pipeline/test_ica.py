"""--ica, on real recordings with real and planted artifacts."""

import subprocess
import sys

import mne
import mne_bids
import numpy as np
import pytest

from benchmarks.eyes import among_others, paced, plain_blinks, planted, recording
from benchmarks.recordings import neuromag_info
from bids_autoreject.derivatives.operator import read_operator

from ..dataset.test_published import simulate_on
from ..helpers import NAMES, Dataset, events_table, make_raw, validator_errors
from ..reports.test_reports import opened
from ..study import scores_of, study_file

PLAIN = "--method", "none"


@pytest.fixture(scope="module")
def blinking(data):
    raw = recording(sorted((data / "eyes-open-64").glob("sub-*"))[0])
    return raw, *among_others(raw, plain_blinks(raw))


@pytest.fixture(scope="module")
def cleaned(blinking, tmp_path_factory):
    ds = Dataset(tmp_path_factory.mktemp("ica"))
    ds.add(blinking[0], events=events_table(blinking[1]))
    ds.command("--ica", "eye", *PLAIN, "--export", "continuous")
    return ds


def uncleaned(ds, tmp_path):
    plain = Dataset(tmp_path)
    plain.root = ds.root
    return plain.clean(*PLAIN).epochs


def test_blinks_go_as_mne_applies_the_saved_ica(cleaned, blinking, tmp_path):
    out, before = cleaned.result(), uncleaned(cleaned, tmp_path)
    sizes = [
        e[blinking[2]].average("Fp1").crop(0.28, 0.32).data.mean() for e in (before, out.epochs)
    ]
    assert abs(sizes[1]) < 0.15 * sizes[0]
    ica = mne.preprocessing.read_ica(out.file("_ica.fif"))
    assert (
        ica.exclude == [part["Index"] for part in out.info["Ica"]["Removed"]] == ica.labels_["eog"]
    )
    expected = ica.apply(before.copy().set_eeg_reference()).apply_baseline()
    np.testing.assert_allclose(
        out.epochs.set_eeg_reference().get_data(), expected.get_data(), atol=2e-8
    )
    matrix = np.load(out.file("_operator.npz"))["eeg/matrix"]
    names = before.ch_names
    np.testing.assert_allclose(
        matrix @ before.get_data(names), out.epochs.get_data(names), atol=1e-9
    )
    assert not validator_errors(cleaned.out)


def test_the_export_the_methods_and_the_gain_follow(cleaned, blinking, browser):
    path = mne_bids.BIDSPath(
        "01", task="x", description="autoreject", datatype="eeg", root=cleaned.out
    )
    epochs = cleaned.result().epochs
    again = mne.Epochs(mne_bids.read_raw_bids(path), epochs.events, preload=True)
    np.testing.assert_allclose(again.get_data(), epochs.get_data(), atol=1e-8)
    assert "1 already complete" in cleaned.run("--ica", "eye", *PLAIN)
    assert "--ica" in cleaned.run("--ica", "muscle", *PLAIN, code=73)
    study = "scores.s = { channels = 'each', window = [0, 0.1] }"
    cleaned.run("--config", study_file(cleaned, study), level="group")
    gains = scores_of(cleaned).groupby("channel").gain.mean()
    assert gains["Fp1"] < 0.8 < gains["Pz"]
    assert "ICLabel: An automated" in (cleaned.out / "logs/CITATION.md").read_text()
    first = cleaned.result().info["Ica"]["Removed"][0]
    with opened(browser, cleaned.out / "sub-01.html") as page:
        assert f"eye, {first['Probability'] + 1e-9:.0%}" in page.inner_text(
            f"#component-{first['Index']}"
        )


def test_it_is_seeded_whatever_the_cpus(cleaned, tmp_path):
    again = Dataset(tmp_path)
    again.root = cleaned.root
    epochs = again.clean("--ica", "eye", *PLAIN, "--nprocs", "1").epochs
    np.testing.assert_array_equal(epochs.get_data(), cleaned.result().epochs.get_data())


def test_planted_muscle_falls_and_a_response_stays(data, ds, tmp_path):
    raw = recording(sorted((data / "rest-19").glob("sub-*"))[0])
    onsets, rng = paced(raw), np.random.default_rng(0)
    noise = mne.filter.filter_data(rng.normal(size=raw.n_times), raw.info["sfreq"], 20, None)
    raw = planted(raw, {"T7": 1, "F7": 0.2, "P7": 0.2}, 40 * noise * (raw.times % 5 < 1.5))
    wave = np.exp(-0.5 * ((raw.times - onsets[:, None] - 0.3) / 0.05) ** 2).sum(axis=0)
    field = {"Pz": 1, "P3": 0.7, "P4": 0.7, "Cz": 0.7, "C3": 0.4, "C4": 0.4, "O1": 0.4, "O2": 0.4}
    ds.add(planted(raw, field, 20 * wave), events=events_table(onsets))
    ds.command("--ica", "muscle", "--eye-artifacts", "remove", *PLAIN)
    pair = uncleaned(ds, tmp_path / "plain"), ds.result().epochs
    before, after = (e.compute_psd(fmin=25, fmax=40, picks="T7").get_data().mean() for e in pair)
    assert after < 0.1 * before
    before, after = (e.average("Pz").crop(0.27, 0.33).data.mean() for e in pair)
    assert after == pytest.approx(before, rel=0.05)


def test_it_follows_our_own_filter_and_reaches_every_channel(blinking, ds, tmp_path):
    raw = blinking[0].copy().rename_channels({"AF7": "Stirn"})
    raw.info["chs"][raw.ch_names.index("Stirn")]["loc"][:] = np.nan
    raw._data[raw.ch_names.index("Fp2"), 3000:3400] = 0
    raw.info["bads"] = ["C5"]
    ds.add(raw, events=events_table(blinking[1]))
    out = ds.clean("--ica", "muscle", "line", "channel", "--eye-artifacts", "remove", *PLAIN)
    (subtraction,) = read_operator(out.file("_operator.npz")).values()
    assert ("blink" in subtraction.kinds, "Stirn" in subtraction.then.names) == (True, True)
    assert "C5" not in subtraction.then.names
    names = list(subtraction.names)
    assert np.isfinite(out.epochs.get_data(names)).all()
    rank = np.linalg.matrix_rank(subtraction.matrix_at(0), 1e-6)
    assert rank == len(names) - out.info["Ica"]["RankLost"]


def test_the_preset_leaves_the_eyes_to_it_and_both_are_refused(ds):
    ds.add()
    assert "Give one of the two" in ds.run("--ica", "eye", "--eye-artifacts", "auto", code=64)
    assert ds.clean("--preset", "auto").info["Settings"]["eye_artifacts"] == "auto"
    assert "Ica" not in ds.result().info
    assert ds.clean("--preset", "auto", "--ica", "eye").info["Settings"]["eye_artifacts"] == "keep"


def _unplaced():
    return make_raw().rename_channels({name: f"lead {name}x" for name in NAMES})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: make_raw(names=NAMES[:6]), "needs 10 sound EEG channels"),
        (_unplaced, "--montage"),
        (lambda: make_raw(seconds=15), "needs 20 s of sound signal"),
    ],
)
def test_what_cannot_be_decomposed_is_a_warning_with_the_fix(ds, make, words):
    ds.add(make())
    text = ds.run("--ica", "eye")
    assert words in text.partition("warning: ICA was left out")[2]
    assert "Verdicts: 0 good" in text
    assert "blinks stay, or could not be looked for" in ds.run(level="group")


def test_meg_is_a_warning(data, ds):
    ds.add(simulate_on(neuromag_info())[0].pick("mag"), datatype="meg")
    assert "warning: ICA was left out, because ICLabel knows only EEG" in ds.run("--ica", "heart")


def test_stored_epochs_are_decomposed(data, ds):
    ds.root = data / "visual-uci"
    label = sorted(ds.root.glob("sub-*"))[0].name
    assert ds.clean("--ica", "eye", "--participant-label", label).info["Ica"]["Components"] > 20


def test_a_missing_extra_is_refused_before_any_work(ds):
    ds.add()
    text = ds.command("--ica", "eye", code=64, before="import sys; sys.modules['picard'] = None")
    assert '".[ica]"' in text
    assert not ds.out.exists()


def test_without_it_none_of_its_packages_is_imported(ds):
    ds.add()
    words = [sys.executable, "-X", "importtime", "-m", "bids_autoreject", ds.root, ds.out]
    done = subprocess.run([*words, "participant"], capture_output=True, text=True, check=True)
    assert "mne.io" in done.stderr
    for name in ("picard", "onnxruntime", "mne_icalabel", "preprocessing.ica"):
        assert name not in done.stderr
