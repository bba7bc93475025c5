"""What the methods achieve: agreement with the peer, stability, and the refined stage."""

from itertools import combinations, product

import autoreject
import numpy as np
import pytest

from benchmarks.planted import retained_amplitude, with_artifacts
from benchmarks.recordings import eegbci, eegmat, simulated_meg
from bids_autoreject import AutoReject

from ..helpers import make_epochs


def logs(make, epochs, seeds):
    return [
        make(random_state=seed, verbose=False).fit(epochs).get_reject_log(epochs)
        for seed in range(seeds)
    ]


def dice(pairs):
    flags = [(a.labels > 0, b.labels > 0) for a, b in pairs]
    return np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in flags])


def test_flags_agree_with_the_peer_as_its_own_seeds_do(data):
    ours, theirs = (logs(make, eegbci("001"), 3) for make in (AutoReject, autoreject.AutoReject))
    assert dice(product(ours, theirs)) >= 0.9 * dice(combinations(theirs, 2))


@pytest.mark.parametrize("subject", ["001", "003", "015"])
def test_dropped_trials_hardly_depend_on_the_seed(data, subject):
    epochs = eegbci(subject)
    assert np.ptp([log.bad_epochs.sum() for log in logs(AutoReject, epochs, 5)]) <= 0.03 * len(
        epochs
    )


@pytest.mark.parametrize(
    "recording",
    [
        lambda: eegmat("00"),
        lambda: eegbci("015", range(3, 7)),
        lambda: simulated_meg(80).pick("mag"),
    ],
)
def test_refined_recovers_single_trials_better_than_local(data, recording):
    truth = recording()
    errors = []
    for refine in (False, True):
        cleaned, log = AutoReject(verbose=False, refine=refine).fit_transform(
            with_artifacts(truth, 1), True
        )
        errors.append(np.std(cleaned.get_data() - truth.get_data()[~log.bad_epochs]))
        assert log.bad_epochs.mean() < 0.12
    assert errors[1] < 0.8 * errors[0]


@pytest.mark.parametrize(("width", "share"), [(0.06, 1), (0.005, 1), (0.06, 0.1)])
def test_refined_keeps_a_response_that_is_broad_or_in_every_trial(data, width, share):
    """One that is both rare and on a single electrode cannot be told from a pop without labels."""
    local, refined = (
        retained_amplitude(
            eegmat("01"),
            AutoReject(verbose=False, refine=refine).fit_transform,
            2,
            width=width,
            share=share,
        )
        for refine in (False, True)
    )
    assert refined >= max(0.95, min(local, 1) - 0.005)


def test_refined_finds_an_artifact_too_small_for_peak_to_peak():
    epochs = make_epochs(100)
    epochs._data[7, 9] = epochs._data[8, 9]
    assert (
        AutoReject(verbose=False, refine=True).fit(epochs).get_reject_log(epochs).labels[7, 9] == 2
    )


def test_refined_drops_an_artifact_that_is_common_to_all_channels():
    epochs = make_epochs(100)
    epochs._data[7] += 3e-4 * np.hanning(50)
    assert list(
        np.flatnonzero(
            AutoReject(verbose=False, refine=True).fit(epochs).get_reject_log(epochs).bad_epochs
        )
    ) == [7]


@pytest.mark.parametrize("gain", [0, 1, 8])
def test_refined_rebuilds_a_channel_that_was_bad_throughout(data, gain):
    truth = eegmat("00")
    epochs, signal = truth.copy(), truth.get_data()[:, 17]
    epochs._data[:, 17] = gain * signal + np.random.default_rng(1).normal(
        0, 4 * signal.std(), signal.shape
    )
    cleaned, log = AutoReject(verbose=False, refine=True).fit_transform(epochs, True)
    epochs.info["bads"] = [epochs.ch_names[17]]
    splines = np.std(epochs.interpolate_bads().get_data()[:, 17] - signal)
    ours = np.std(cleaned.get_data()[:, 17] - signal[~log.bad_epochs])
    assert ours < (0.9 if gain == 1 else 1.05) * splines


def test_refined_keeps_a_focal_response_on_a_noisy_channel():
    epochs = make_epochs(200)
    epochs._data[:, 9] += np.random.default_rng(1).normal(0, 2e-5, (200, 50))
    response = 6e-5 * np.hanning(50)
    epochs._data[:, 9] += response
    cleaned, log = AutoReject(verbose=False, refine=True).fit_transform(epochs, True)
    assert (log.labels[:, 9] == 2).all()
    assert cleaned.average().data[9] @ response > 0.95 * response @ response
