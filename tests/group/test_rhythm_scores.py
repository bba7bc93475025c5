"""Peaks, shares, SNR and power over time, against MNE and SciPy on the saved epochs."""

import mne
import numpy as np
import pytest
from scipy import signal

from bids_autoreject import read_cleaned_epochs

from ..helpers import NAMES, Dataset, make_raw, tsv
from ..reports.test_reports import opened, plotted
from ..study import scores_of, study_file

STUDY = """
[task.x]
contrasts.effect = { a = 1, b = -1 }
time_courses.mu = { band = [8, 12], channels = ["C3", "Cz"], baseline = [-1, -0.3] }

[task.x.scores]
every = { channels = "each", window = [0.2, 0.4] }
glob = { channels = ["P?", "O1"], window = [0.2, 0.4] }
weighted = { channels = { C3 = 1, C4 = -1 }, window = [0.2, 0.4] }
peak = { channels = "Pz", window = [0.1, 0.5], measure = "peak", polarity = "positive" }
when = { channels = "Pz", window = [0.1, 0.5], measure = "peak-latency", polarity = "positive" }
slope = { channels = "Pz", window = [0.22, 0.24], measure = "peak", polarity = "positive" }
share = { channels = "O1", measure = "power", band = [8, 13], relative_to = [1, 30] }
side = { channels = { C3 = 1, C4 = -1 }, measure = "power", band = [8, 13], baseline = "none" }
alpha = { channels = ["O1", "O2"], measure = "peak-frequency", band = [7, 13] }
flicker = { channels = "O1", measure = "snr", window = [0, 1.99], frequencies = 17, neighbours = 2 }
"""
ONSETS = 2 + 4.0 * np.arange(40)


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """In trials of a, a wave peaks at 0.3 s, 17 Hz flickers, and alpha is halved from 0.5 s."""
    ds = Dataset(tmp_path_factory.mktemp("rhythms"))
    for person in (1, 2):
        raw = make_raw(person, seconds=164)
        since = (raw.times - 2) % 8
        alpha = np.sin(2 * np.pi * 10.4 * raw.times) * np.where(abs(since - 1.5) < 1, 0.5, 1)
        flicker = np.sin(2 * np.pi * 17 * raw.times) * (since < 2)
        raw._data += 2e-5 * alpha + 5e-6 * flicker + 1e-4 * np.exp(-(((since - 0.3) / 0.06) ** 2))
        rows = [(onset, 0, "ab"[index % 2]) for index, onset in enumerate(ONSETS)]
        ds.add(raw, f"sub-0{person}_task-x", events=tsv("onset duration trial_type", rows))
    ds.run("--tmin", "-1", "--tmax", "2", "--method", "none")
    ds.command("--config", study_file(ds, STUDY), level="group")
    return ds


@pytest.fixture
def epochs(scored):
    return read_cleaned_epochs(scored.out, "02")["a"]


def rows_of(ds, name, table="scores"):
    rows = scores_of(ds, table).query("participant_id == 'sub-02' and condition == 'a'")
    return rows[rows.iloc[:, 3] == name]


def spectrum(epochs, names, tmax=2, padding=4):
    trials = 1e6 * epochs.copy().crop(0, tmax).get_data(names)
    frequencies, density = signal.periodogram(trials, 100, "hann", padding * trials.shape[-1])
    return frequencies, density.mean(axis=0)


def power(epochs, name, low, high):
    frequencies, (density,) = spectrum(epochs, [name], padding=100)
    return np.trapezoid(
        density[inside := (frequencies >= low) & (frequencies <= high)], frequencies[inside]
    )


def test_channels_may_be_each_globs_or_weights(scored, epochs):
    means = dict(zip(NAMES, 1e6 * epochs.average().crop(0.2, 0.4).data.mean(axis=1), strict=True))
    every = rows_of(scored, "every")
    assert dict(zip(every.channel, every.value, strict=True)) == pytest.approx(means, abs=1e-4)
    matching = [means[name] for name in ("P7", "P3", "Pz", "P4", "P8", "O1")]
    assert rows_of(scored, "glob").value.item() == pytest.approx(np.mean(matching), abs=1e-4)
    assert rows_of(scored, "weighted").value.item() == pytest.approx(
        means["C3"] - means["C4"], abs=1e-4
    )


def test_a_peak_is_mnes_and_a_slope_has_none(scored, epochs):
    _, time, size = epochs.average("Pz").get_peak(
        tmin=0.1, tmax=0.5, mode="pos", return_amplitude=True
    )
    assert rows_of(scored, "peak").value.item() == pytest.approx(1e6 * size)
    assert rows_of(scored, "when").value.item() == pytest.approx(time)
    assert rows_of(scored, "peak").sme.item() > 0
    assert rows_of(scored, "slope")[["value", "sme"]].isna().all(axis=None)


def test_shares_and_weights_of_power_are_scipys(scored, epochs):
    share = power(epochs, "O1", 8, 13) / power(epochs, "O1", 1, 30)
    assert rows_of(scored, "share").value.item() == pytest.approx(share, rel=2e-3)
    side = 10 * np.log10(power(epochs, "C3", 8, 13) / power(epochs, "C4", 8, 13))
    assert rows_of(scored, "side").value.item() == pytest.approx(side, abs=0.01)


def test_the_peak_frequency_and_the_snr_are_scipys(scored, epochs):
    frequencies, density = spectrum(epochs, ["O1", "O2"])
    inside = (frequencies >= 7) & (frequencies <= 13)
    found = rows_of(scored, "alpha").value.item()
    assert found == pytest.approx(frequencies[inside][density.mean(axis=0)[inside].argmax()])
    assert found == pytest.approx(10.4, abs=0.1)
    (density,) = spectrum(epochs, ["O1"], 1.99, padding=1)[1]
    snr = density[34] / density[[31, 32, 36, 37]].mean()
    assert rows_of(scored, "flicker").value.item() == pytest.approx(snr, rel=1e-5)
    assert snr > 3


def test_power_over_time_is_scipys_spectrogram(scored, epochs):
    frequencies, times, density = signal.spectrogram(
        epochs.get_data(["C3", "Cz"]), 100, "hann", 50, 48, nfft=2000
    )
    inside = (frequencies >= 8) & (frequencies <= 12)
    course = np.trapezoid(density.mean(axis=(0, 1))[inside], axis=0)
    rows = rows_of(scored, "mu", "time_courses")
    np.testing.assert_allclose(rows.time, times - 1, atol=1e-9)
    expected = 10 * np.log10(course / course[times - 1 < -0.29].mean())
    np.testing.assert_allclose(rows.value, expected, atol=0.05)
    table = scores_of(scored, "time_courses").query("condition == 'effect' and 1 < time < 1.7")
    assert table.value.mean() == pytest.approx(-5.5, abs=0.7)


def test_both_pages_show_the_tables_figures(scored, browser):
    table = (
        scores_of(scored).query("score == 'peak' and condition == 'a'").set_index("participant_id")
    )
    expected = {
        "sub-02": (table.value["sub-02"], table.sme["sub-02"]),
        "group": (table.value.mean(), table.value.sem()),
    }
    for name, (value, error) in expected.items():
        with opened(browser, scored.out / f"{name}.html") as page:
            (points,) = plotted(page, "score-3")
            assert (points["x"][0], points["error_x"]["array"][0]) == pytest.approx(
                (value, error), rel=1e-4
            )
            assert f"{value:.3g}" in page.inner_text("table.scores >> nth=3")
            assert min(plotted(page, "time-course-0")[1]["y"]) < -4
            shapes = page.evaluate("document.getElementById('average-courses').layout.shapes")
            assert (0.1, 0.5) in {(shape["x0"], shape["x1"]) for shape in shapes}


def test_scores_stay_on_a_rebuilt_page_and_go_with_their_table(study):
    config = study_file(study, "scores.mine = { channels = 'Fz', window = [0, 0.1] }")
    page = study.out / "sub-02.html"
    study.run("--config", config, level="group")
    page.unlink()
    study.run("--reports-only")
    assert '"mine"' in page.read_text()
    study.run(level="group")
    assert '"mine"' not in page.read_text()


def test_method_none_gives_mnes_plain_epochs(scored):
    raw = mne.io.read_raw(scored.root / "sub-01/eeg/sub-01_task-x_eeg.fif", preload=True)
    events = np.c_[100 * ONSETS, 0 * ONSETS, 1 + 0 * ONSETS].astype(int)
    plain = mne.Epochs(raw.filter(0.1, 40), events, tmin=-1, tmax=2)
    found = scored.result("sub-01*")
    np.testing.assert_allclose(found.epochs.get_data(), plain.get_data(), atol=1e-10)
    assert found.artifacts.empty
