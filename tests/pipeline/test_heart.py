"""--heart-artifacts, and the eyes in MEG: simulated fields with real time courses."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from benchmarks.body import ecg_course, meg_with_body, shares_left
from benchmarks.recordings import eegmat

from ..helpers import events_table, plain_epochs

BOTH = ("--eye-artifacts", "remove", "--heart-artifacts", "remove")
ONSETS = 2 + 1.1 * np.arange(90)


@pytest.fixture(scope="module")
def body(data):
    return meg_with_body(120, sfreq=150, heart=2)


def shares(out, parts, onsets, kind):
    """How much of each part is in the result, by regression."""
    columns = np.array([plain_epochs(part, onsets).get_data(kind).ravel() for part in parts])
    return np.linalg.lstsq(columns.T, out.epochs.get_data(kind).ravel())[0]


def test_blinks_and_heartbeats_leave_each_meg_type_without_an_eog_or_ecg(ds, body):
    ds.add(body.raw(), datatype="meg", events=events_table(body.onsets))
    ds.command("--mark-only", *BOTH)
    out = ds.result()
    parts = [body.raw(name) for name in ("background", "response", "blinks", "heart")]
    for kind in ("mag", "grad"):
        background, response, blinks, heart = shares(out, parts, body.onsets, kind)
        assert min(background, response) > 0.9
        assert max(abs(blinks), abs(heart)) < 0.1
        eyes, beats = (out.info[key][kind] for key in ("Eyes", "Heart"))
        assert (beats["ECGChannel"], beats["Beats"]) == (None, pytest.approx(150, abs=10))
        assert eyes["RankLost"] + beats["RankLost"] == len(
            np.load(out.file("operator.npz"))[f"{kind}/kinds"]
        )


@pytest.mark.parametrize("steady", [False, True])
def test_without_a_heartbeat_nothing_changes(ds, body, steady):
    """A large response to a stimulus every second is as sharp and as steady as a heartbeat."""
    raw, onsets = body.raw("background"), np.arange(2.0, 118)
    if steady:
        field = body.heart[:, np.abs(body.heart[0]).argmax()]
        spikes = sum(np.exp(-0.5 * ((raw.times - onset - 0.1) / 0.015) ** 2) for onset in onsets)
        raw._data += np.outer(field, spikes)
    ds.add(raw.pick("mag"), datatype="meg", events=events_table(onsets))
    kept = ds.clean("--mark-only").epochs.get_data()
    out = ds.clean("--mark-only", "--heart-artifacts", "remove")
    np.testing.assert_array_equal(out.epochs.get_data(), kept)
    assert "no heartbeat shows" in out.notices["heart"]["message"]
    assert out.notices["heart"]["level"] == "warning"


def eeg_with_heart(volts, *, focal=False):
    epochs = eegmat("01")
    brain = mne.io.RawArray(np.hstack(epochs.get_data())[:, :26000], epochs.info)
    places = np.array([channel["loc"][:3] for channel in brain.info["chs"]])
    field = places @ [0.7, 0.5, 0.4]
    if focal:
        field = np.exp(-((np.linalg.norm(places - places[6], axis=1) / 0.05) ** 2))
    ecg = ecg_course(250, brain.n_times)
    heart = mne.io.RawArray(volts * np.outer(field / np.abs(field).max(), ecg), brain.info)
    return brain, heart, mne.io.RawArray(brain.get_data() + heart.get_data(), brain.info), ecg


@pytest.mark.parametrize(("ecg", "volts"), [("sound", 2e-5), ("dead", 1e-4), (None, 1e-4)])
def test_the_heart_leaves_the_eeg(data, ds, ecg, volts):
    brain, heart, raw, course = eeg_with_heart(volts)
    if ecg:
        noise = np.random.default_rng(0).normal(0, 2e-5, len(course))
        line = noise + 1e-3 * course * (ecg == "sound")
        raw.add_channels([mne.io.RawArray([line], mne.create_info(["ECG"], 250, "ecg"))], True)
    ds.add(raw, events=events_table(ONSETS))
    out = ds.clean("--mark-only", "--heart-artifacts", "remove")
    kept, left = shares(out, [brain, heart], ONSETS, "eeg")
    assert abs(left) < 0.15
    assert kept > (0.97 if ecg == "sound" else 0.75)
    assert out.info["Heart"]["eeg"]["ECGChannel"] == ("ECG" if ecg == "sound" else None)
    assert ("ecg" in out.notices) == (ecg == "dead")


def test_periodic_discharges_are_no_heartbeats(data, ds):
    ds.add(eeg_with_heart(1.5e-4, focal=True)[2], events=events_table(ONSETS))
    assert ds.clean("--mark-only", "--heart-artifacts", "remove").info["Heart"] == {}


@pytest.mark.parametrize("phases", [1, 2, 3])
def test_beats_of_any_shape_are_found_without_an_ecg(data, phases):
    body = meg_with_body(60, seed=5)
    course = ecg_course(body.info["sfreq"], body.heart.shape[1])
    for _ in range(phases - 1):
        course = np.gradient(course)
    field = body.heart[:, np.abs(body.heart).sum(axis=0).argmax()]
    heart = np.outer(field, course / np.quantile(np.abs(course), 0.999))
    for response, _, left in shares_left(replace(body, heart=heart)).values():
        assert response > 0.95
        assert abs(left) < 0.15
