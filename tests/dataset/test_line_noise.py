"""--line-noise."""

import numpy as np
import pytest

from ..helpers import ONSETS, Output, cli, events_table, make_raw, tsv


def amplitude(epochs, frequency):
    wave = np.exp(2j * np.pi * frequency * epochs.times) * np.hanning(len(epochs.times))
    return np.abs(epochs.get_data("eeg") @ wave).mean()


def add(ds, mains, declared):
    raw = make_raw(sfreq=500)
    for frequency in (mains + 0.03, 2 * mains + 0.06, 75):
        raw._data += 1e-3 * np.sin(2 * np.pi * frequency * raw.times)
    ds.beside(
        ds.add(raw, events=events_table(ONSETS[4:-4])), "eeg.json", {"PowerLineFrequency": declared}
    )


@pytest.mark.parametrize(("mains", "declared"), [(50, 50), (50, "n/a"), (60, "n/a")])
def test_hum_and_its_harmonics_go_and_other_frequencies_stay(ds, mains, declared):
    add(ds, mains, declared)
    ds.command("--h-freq", "none", "--mark-only", "--line-noise", "remove")
    after, before = ds.result().epochs, ds.clean("--h-freq", "none", "--mark-only").epochs
    for frequency in (mains, 2 * mains):
        assert amplitude(after, frequency) < 0.01 * amplitude(before, frequency)
    for frequency in (10, 75):
        assert amplitude(after, frequency) == pytest.approx(amplitude(before, frequency), rel=0.02)


def test_a_wrong_declaration_is_a_warning(ds):
    add(ds, 50, 60)
    out = ds.clean("--h-freq", "none", "--line-noise", "remove")
    assert "peaks at 50 Hz" in out.notices["line-frequency"]["message"]


def test_it_says_when_there_is_nothing_to_do(ds):
    add(ds, 50, 50)
    assert "the low-pass" in ds.clean("--line-noise", "remove").notices["no-line-noise"]["message"]
    ds.beside(ds.add(make_raw(sfreq=500)), "eeg.json", {})
    out = ds.clean("--h-freq", "none", "--line-noise", "remove")
    assert "no peak" in out.notices["no-line-noise"]["message"]


def test_real_hum(data, tmp_path):
    options = "--participant-label", "02", "--session-label", "1", "--h-freq", "none", "--mark-only"
    found = []
    for choice in ("keep", "remove"):
        cli(data / "erp-muse", tmp_path / choice, "participant", *options, "--line-noise", choice)
        epochs = Output(tmp_path / choice, "*run-*1").epochs
        found.append(amplitude(epochs, 50) / amplitude(epochs, 44))
    assert found[1] < 1.5 < 3 < found[0]


def add_flicker(ds, condition, *, is_steady=False, mains="n/a"):
    """A response at 60 Hz in every other trial of 3 s, under a weaker hum at 50 Hz."""
    raw = make_raw(sfreq=500, seconds=72)
    is_on = is_steady | (raw.times % 6 < 2.5)
    raw._data += 8e-6 * is_on * np.sin(120 * np.pi * raw.times) + 2e-6 * np.sin(
        100 * np.pi * raw.times
    )
    rows = [(3 * n, [condition, "rest"][n % 2]) for n in range(1, 23)]
    ds.beside(
        ds.add(raw, events=tsv("onset trial_type", rows)), "eeg.json", {"PowerLineFrequency": mains}
    )
    return ds.clean("--line-noise", "remove", "--h-freq", 90).notices


@pytest.mark.parametrize(("condition", "is_steady"), [("on", False), ("30Hz", True)])
def test_a_response_at_60_hz_is_not_taken_for_the_mains(ds, condition, is_steady):
    notices = add_flicker(ds, condition, is_steady=is_steady)
    assert "removed at 50, 100 Hz" in notices["line-noise"]["message"]
    assert "line-frequency" not in notices


def test_a_response_that_may_be_notched_is_a_warning(ds):
    assert "both 50 and 60 Hz" in add_flicker(ds, "on", is_steady=True)["line-frequency"]["message"]
    assert "at 60 Hz" in add_flicker(ds, "60Hz", mains=60)["response-notched"]["message"]
