"""Eye correction, on real blinks and on planted ones whose truth is known."""

import mne
import numpy as np
import pytest

from benchmarks.planted import with_blinks
from benchmarks.recordings import TEN_TWENTY, eegbci, eegmat, erp, simulated_meg
from benchmarks.worth import worth
from bids_autoreject import find_blinks, remove_eye_artifacts

RECORDINGS = {
    "EEG": lambda: eegmat("00"),
    "MEG": lambda: simulated_meg(150),
}


def joined(epochs, count):
    data = epochs.get_data()[: len(epochs) // count * count]
    data = data.reshape(-1, count, *data.shape[1:]).swapaxes(1, 2)
    return mne.EpochsArray(data.reshape(*data.shape[:2], -1), epochs.info)


def left_over(truth, given, cleaned, picks):
    planted, left = (e.get_data(picks) - truth.get_data(picks) for e in (given, cleaned))
    return np.sqrt((left**2).sum() / (planted**2).sum())


@pytest.mark.parametrize("recording", RECORDINGS)
def test_planted_blinks_are_found_and_removed(data, recording):
    truth = RECORDINGS[recording]()
    given, planted = with_blinks(truth, 0)
    assert (find_blinks(given) == planted).mean() > 0.95
    cleaned = remove_eye_artifacts(given)
    for kind in set(truth.get_channel_types()):
        assert left_over(truth, given, cleaned, kind) < 0.3


def test_long_trials_that_nearly_all_hold_blinks(data):
    given, planted = with_blinks(eegmat("01"), 0)
    truth, given = joined(eegmat("01"), 14), joined(given, 14)
    assert (find_blinks(given) == planted[:238].reshape(-1, 14).any(axis=1)).all()
    assert left_over(truth, given, remove_eye_artifacts(given), "eeg") < 0.35


def test_an_eog_channel_stands_in_for_positions_and_is_left_as_it_is(data):
    truth = eegmat("00")
    given, planted = with_blinks(truth, 1)
    blink = (given.get_data("Fp1") - truth.get_data("Fp1")) * 2
    eog = blink + 1e-5 * np.sin(2 * np.pi * 50 * given.times)
    eog += np.random.default_rng(0).normal(0, 2e-5, eog.shape)
    info = mne.create_info([*given.ch_names, "VEOG"], 250, ["eeg"] * 19 + ["eog"])
    given = mne.EpochsArray(np.hstack([given.get_data(), eog]), info, tmin=-0.2, baseline=(None, 0))
    cleaned = remove_eye_artifacts(given)
    assert left_over(truth, given, cleaned, "eeg") < 0.3
    assert (find_blinks(given) == planted).mean() > 0.95
    np.testing.assert_array_equal(cleaned.get_data("eog"), given.get_data("eog"))


@pytest.mark.parametrize("subject", ["001", "015"])
@pytest.mark.parametrize("picks", [None, TEN_TWENTY])
def test_real_blinks_go_and_the_brain_stays(data, subject, picks):
    epochs = eegbci(subject).copy().pick(picks)
    scores = worth(epochs, remove_eye_artifacts, 0)
    assert scores["worth"] > 1.15
    assert scores["least gain"] > 0.8
    # What follows the blinks' own course, in the trials that have one.
    before, after = (
        e.get_data("Fp1")[find_blinks(epochs)] for e in (epochs, remove_eye_artifacts(epochs))
    )
    assert abs(np.vdot(before, after)) < 0.2 * np.vdot(before, before)


@pytest.mark.parametrize("subject", ["001", "015"])
def test_posterior_power_stays_in_trials_without_eye_artifacts(data, subject):
    epochs = eegbci(subject)
    sizes = np.ptp(epochs.get_data("Fpz") - epochs.get_data("Cz"), axis=2)[:, 0]
    quiet = np.flatnonzero(sizes < np.median(sizes))
    posterior = [name for name in epochs.ch_names if name[0] in "PO"]
    for low, high in [(1, 4), (4, 8), (8, 13), (13, 30), (30, 40)]:
        before, after = (
            e[quiet].compute_psd(fmin=low, fmax=high, picks=posterior).get_data().mean()
            for e in (epochs, remove_eye_artifacts(epochs))
        )
        assert 0.92 < after / before < 1.08


@pytest.mark.parametrize("subject", ["001", "015"])
def test_no_channel_gains_or_loses_power_above_the_band_of_the_eyes(data, subject):
    before, after = (
        e.compute_psd("welch", fmin=18, fmax=40, window="hann").get_data().mean(axis=(0, 2))
        for e in (eegbci(subject), remove_eye_artifacts(eegbci(subject)))
    )
    np.testing.assert_allclose(after, before, rtol=0.02)


def test_the_reference_and_the_baseline_are_kept(data):
    epochs = eegbci("001").copy().set_eeg_reference()
    cleaned = remove_eye_artifacts(epochs).get_data()
    assert np.abs(cleaned.mean(axis=1)).max() < 1e-12
    assert np.abs(cleaned[..., epochs.times <= 0].mean(axis=2)).max() < 1e-12


def test_faults_are_neither_spread_nor_hidden(data):
    given, planted = with_blinks(eegmat("00"), 2)
    pop, flat, hole = np.flatnonzero(~planted)[0], *np.flatnonzero(planted)[:2]
    given._data[pop, 0, 80:] += 3e-4
    given._data[flat, 1], given._data[hole, 2, 9] = 0, np.nan
    given.info["bads"] = [given.ch_names[5]]
    change = remove_eye_artifacts(given)._data - given._data
    assert np.abs(change[pop]).max() < 3e-5
    assert not change[flat, 1].any()
    assert not np.nan_to_num(change[:, 5]).any()
    assert np.isnan(change).sum() == 1
    assert np.abs(change[[flat, hole], 0]).max(axis=1).min() > 5e-5


def test_a_frontal_slow_wave_is_no_blink(data):
    epochs = eegmat("00").copy()
    places = np.array([channel["loc"][:3] for channel in epochs.info["chs"]])
    from_fz = np.linalg.norm(places - places[epochs.ch_names.index("Fz")], axis=1)
    wave = -2e-4 * np.exp(-0.5 * ((epochs.times - 0.2) / 0.1) ** 2)
    epochs._data[::5] += np.outer(np.exp(-0.5 * (from_fz / 0.09) ** 2), wave)
    assert not find_blinks(epochs).any()


@pytest.mark.parametrize(
    ("recording", "why"),
    [
        (lambda: eegmat("01"), "show no eye artifacts"),
        (lambda: erp("p300-invaders/sub-01"), "not corrected for the eyes"),
        (lambda: erp("erp-muse/sub-02/ses-1"), "needs an EOG channel"),
        (lambda: eegbci("001").copy().crop(0, 0.1), "shorter than a blink"),
    ],
)
def test_where_nothing_can_be_learned_nothing_changes(data, recording, why):
    epochs = recording()
    with pytest.warns(RuntimeWarning, match=why):
        cleaned = remove_eye_artifacts(epochs)
    np.testing.assert_array_equal(cleaned.get_data(), epochs.get_data())


def test_an_eog_that_was_not_filtered_with_the_eeg_puts_no_offset_into_it(data):
    truth = mne.EpochsArray(eegmat("00").get_data(), eegmat("00").info)
    given = with_blinks(truth, 1)[0]
    eog = 2 * (given.get_data("Fp1") - truth.get_data("Fp1")) + 0.02
    eog += np.random.default_rng(0).normal(0, 1e-5, eog.shape)
    given.add_channels([mne.EpochsArray(eog, mne.create_info(["EOG"], 250, "eog"))], True)
    with pytest.warns(RuntimeWarning, match="EOG is not high-passed"):
        assert left_over(truth, given, remove_eye_artifacts(given), "eeg") < 0.35
