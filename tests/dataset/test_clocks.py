"""Every epoch holds the signal around its event, whatever the file's clock and joins."""

import mne
import numpy as np
import pytest

from bids_autoreject import read_artifact_annotations

from ..helpers import NAMES, ONSETS, UNFILTERED, add_pop, events_table, make_raw, tsv
from ..writers import NEW_EPOCH, write_edf

WIDTH = 0.03


def with_pulses(raw, onsets):
    for onset in onsets:
        near = np.abs(raw.times - onset) < 6 * WIDTH
        raw._data[:, near] += 0.02 * np.exp(-0.5 * ((raw.times[near] - onset) / WIDTH) ** 2)
    return raw


def samples_off(epochs):
    """Each pulse's centre of mass, in samples from time 0."""
    pulses = epochs.get_data(["Cz"])[:, 0]
    pulses = np.maximum(pulses - np.median(pulses, axis=1, keepdims=True) - 0.004, 0) ** 2
    return np.abs(pulses @ epochs.times / pulses.sum(axis=1)) * epochs.info["sfreq"]


@pytest.mark.parametrize("seed", range(40))
def test_a_pulse_lands_within_half_a_sample_of_time_zero(ds, seed):
    rng, extension = (
        np.random.default_rng(seed),
        [".fif", ".vhdr", ".set", ".edf", ".bdf"][seed % 5],
    )
    in_records = extension in (".edf", ".bdf")
    sfreq = rng.choice([128, 200, 256] if in_records else [128, 250.02, 199.997, 300.3075])
    first_samp = rng.integers(10**6) * (extension == ".fif")
    raw = make_raw(seed, NAMES[8:10], sfreq, seconds=600, first_samp=first_samp)
    onsets = 10 + 58 * np.arange(10) + rng.random(10).round(4)
    joins = rng.choice(onsets, rng.integers(4), replace=False) + rng.uniform(2, 20)
    events = events_table(onsets, [(join, 0, "boundary") for join in joins])
    path = ds.add(with_pulses(raw, onsets), extension=extension, events=events)
    if in_records:
        others = [("ECG", rng.normal(size=600 * rng.choice([1, 100, 256, 333, 500])))]
        status = np.zeros(600 * rng.choice([sfreq, 1000]))
        write_edf(path, raw, others, status=status, pause=range(100, 100 + 9 * rng.integers(2)))
    rate = rng.choice([0, 100, 125, 333])
    epochs = ds.clean("--mark-only", *UNFILTERED, *(["--resample", rate] * bool(rate))).epochs
    assert len(epochs) == 10
    assert samples_off(epochs).max() < 0.55


def test_a_long_epoch_at_an_odd_rate_is_on_time_at_its_far_end(ds):
    raw = with_pulses(make_raw(names=["Cz"], sfreq=250.02, seconds=330), ONSETS[:5] + 300)
    ds.add(raw, events=events_table(ONSETS[:5]))
    epochs = ds.clean("--mark-only", *UNFILTERED, "--resample", 125, "--tmax", 300.4).epochs
    assert samples_off(epochs.crop(299.6).shift_time(-300)).max() < 0.55


@pytest.mark.parametrize("extension", [".edf", ".bdf"])
def test_a_dropout_is_found_and_does_not_spread_beside_a_faster_channel(ds, extension):
    raw = make_raw()
    raw._data += 2e-3
    raw._data[NAMES.index("Cz"), 1000:1140] = 0
    write_edf(ds.add(extension=extension), raw, [("ECG", np.arange(36 * 250) % 250.0)])
    out = ds.clean("--mark-only")
    assert list(out.artifacts.trial[out.artifacts.reason == "flat"]) == [10, 11]
    assert np.abs(out.epochs.get_data(["Cz"])).max() < 1e-4
    assert (out.epochs.info["sfreq"], "mixed-rates" in out.notices) == (250, True)


@pytest.mark.parametrize("extension", [".edf", ".bdf"])
def test_onsets_and_annotations_run_on_through_a_pause(ds, extension):
    onsets = ONSETS + 0.7
    raw = add_pop(with_pulses(make_raw(), onsets), "C3", 25.8, 5e-3)
    raw._data[:, 1000:] += 5e-3
    path = ds.add(extension=extension, events=events_table(onsets))
    write_edf(path, raw, annotations=[(30.8, "BAD_x")], pause=range(10, 18))
    out = ds.clean("--mark-only")
    assert list(out.trials.trial[out.trials.status == "skipped"]) == [*range(9, 18), 30]
    assert samples_off(out.epochs).max() < 0.55
    assert 25.5 in set(out.artifacts.onset[out.artifacts.channel == "C3"])
    stored = mne.io.read_raw(path)
    assert 17.5 in read_artifact_annotations(out.file("artifacts_events.tsv"), stored).onset.round(
        6
    )
    assert list(ds.clean("--fixed-length", 2).cut.onset) == [
        *range(0, 10, 2),
        *range(18, 30, 2),
        32,
        34,
    ]


def test_records_that_overlap_in_time_are_refused(ds):
    path = ds.add(extension=".edf")
    write_edf(path, make_raw(), pause=[3])
    path.write_bytes(path.read_bytes().replace(b"+35\x14\x14", b"+15\x14\x14"))
    assert "record 35 begins before" in ds.run(code=65)


def test_biosemis_status_bit_is_a_join(ds):
    found = []
    for step in (0, 5e-3):
        raw, status = make_raw(), np.full(3600, 0xFF00 - 2**23)
        raw._data[:, 1520:] += step
        status[:100] += NEW_EPOCH
        status[1520:1620] += NEW_EPOCH
        write_edf(ds.add(extension=".bdf"), raw, status=status)
        out = ds.clean("--mark-only")
        found.append(out.epochs.get_data("eeg"))
    assert list(out.trials.trial[out.trials.status == "skipped"]) == [15]
    np.testing.assert_allclose(*found, atol=2e-7)


@pytest.mark.parametrize("kind", ["New Segment", "DC Correction"])
def test_a_brainvision_join_counts_even_as_the_first_marker(ds, kind):
    markers = ds.add(extension=".vhdr").with_suffix(".vmrk")
    markers.write_text(f"{markers.read_text()}\nMk1={kind},,1521,1,0\n")
    assert ds.clean().status(15) == "skipped"


@pytest.mark.parametrize(("idle", "code"), [(0, -32763), (255, 4), (65280, 65283)])
@pytest.mark.parametrize("rate", [80, 625])
def test_trigger_codes_survive_resampling_on_their_sample(ds, idle, code, rate):
    raw = make_raw(sfreq=500)
    line = np.where(np.arange(raw.n_times) % 500 == 0, code, idle)
    raw.add_channels([mne.io.RawArray([line], mne.create_info(["STI"], 500, "stim"))], True)
    ds.add(raw)
    epochs = ds.clean("--resample", rate, "--h-freq", 30, "--mark-only").epochs
    lines = epochs.get_data("stim")[:, 0]
    assert (lines[:, epochs.times == 0] == code).all()
    assert (lines[:, epochs.times != 0] == idle).all()


@pytest.mark.parametrize(
    ("written", "origin"),
    [("{:.1f}", 0), ("{:.0f}", 0), ("{:.3g}", 0), ("{:.2f}", 1), ("{:.100f}", 1), ("{:.1f}", 7777)],
)
def test_an_exact_sample_column_refines_rounded_onsets(ds, written, origin):
    samples = 500 * ONSETS + np.random.default_rng(0).integers(250, size=30)
    raw = with_pulses(make_raw(sfreq=500, first_samp=7777), samples / 500)
    rows = [(written.format(sample / 500), sample + origin) for sample in samples]
    ds.add(raw, events=tsv("onset sample", rows))
    out = ds.clean("--mark-only", *UNFILTERED)
    assert samples_off(out.epochs).max() < 0.1
    assert ("rounded-onsets" in out.notices) == ("100" not in written)


@pytest.mark.parametrize("column", ["event_sample", "onset_sample"])
def test_the_sample_column_is_known_by_its_older_names(ds, column):
    samples = 500 * ONSETS + np.random.default_rng(0).integers(250, size=30)
    events = tsv(f"onset {column}", zip(ONSETS, samples, strict=True))
    ds.add(with_pulses(make_raw(sfreq=500), samples / 500), events=events)
    assert samples_off(ds.clean("--mark-only", *UNFILTERED).epochs).max() < 0.1


@pytest.mark.parametrize(("factor", "offset"), [(5, 0), (0.5, 0), (1, 1), (1, 30)])
def test_a_sample_column_on_another_clock_does_not_count(ds, factor, offset):
    rows = [(onset, 100 * onset * factor + offset) for onset in ONSETS]
    ds.add(with_pulses(make_raw(), ONSETS), events=tsv("onset sample", rows))
    assert samples_off(ds.clean("--mark-only", *UNFILTERED).epochs).max() < 0.1


def test_samples_win_where_the_header_has_a_rounded_rate(ds):
    samples = 256 * (10 + 58 * np.arange(10))
    raw = with_pulses(make_raw(names=["Cz"], sfreq=256.1, seconds=600), samples / 256.1)
    path = ds.add(raw, events=tsv("onset sample", [(s / 256, s) for s in samples]))
    ds.beside(path, "eeg.json", {"SamplingFrequency": 256})
    assert samples_off(ds.clean("--mark-only", *UNFILTERED).epochs).max() < 0.1
