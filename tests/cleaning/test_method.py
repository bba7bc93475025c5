"""What the methods achieve: agreement with the peer, stability, and the refined stage."""

from itertools import combinations, product

import autoreject
import numpy as np
import pytest

from benchmarks.planted import retained_amplitude, with_artifacts
from benchmarks.recordings import TEN_TWENTY, eegbci, eegmat, erp, simulated_meg
from benchmarks.worth import blind, contrast_snr, dipole_fields, noise, surviving
from bids_autoreject import AutoReject, read_auto_reject
from bids_autoreject.core.pruning import power_limit
from bids_autoreject.core.refine import Refinement

from ..helpers import NAMES, events_table, make_epochs, make_raw


def local(epochs):
    return AutoReject(verbose=False).fit_transform(epochs)


def refined(epochs):
    return AutoReject(verbose=False, refine=True).fit_transform(epochs)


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
        lambda: eegbci("001", range(3, 7)),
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
    assert errors[1] < 0.9 * errors[0]


@pytest.mark.parametrize(("width", "share"), [(0.06, 1), (0.005, 1), (0.06, 0.1)])
def test_refined_keeps_a_response_that_is_broad_or_in_every_trial(data, width, share):
    """One that is both rare and on a single electrode cannot be told from a pop without labels."""
    by_local, by_refined = (
        retained_amplitude(
            eegmat("01"),
            AutoReject(verbose=False, refine=refine).fit_transform,
            2,
            width=width,
            share=share,
        )
        for refine in (False, True)
    )
    assert by_refined >= max(0.95, min(by_local, 1) - 0.005)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_refined_keeps_a_rare_response_of_a_shallow_dipole(data, seed, average):
    epochs = eegmat("01").copy()
    field = dipole_fields(epochs.info, seed, 1, depth=0.8)
    if average:
        epochs, field = epochs.set_eeg_reference(), field - field.mean()
    course = 4e-5 * np.exp(-0.5 * ((epochs.times - 0.25) / 0.04) ** 2)
    rare = np.arange(len(epochs))[:, None] % 10 == 0
    kept, _ = surviving(epochs, refined, field[..., None] * course, rare)
    assert kept[0] > 0.9


@pytest.mark.filterwarnings("error:.*the local method's repairs")
def test_refined_repairs_a_pop_after_an_average_reference(data):
    truth = blind(eegmat("01").copy().set_eeg_reference())
    epochs = truth.copy()
    epochs._data[7, 9] += 2e-4 * np.hanning(len(epochs.times))
    cleaned = refined(epochs.set_eeg_reference())
    left = cleaned.get_data()[list(cleaned.selection).index(7), 9] - truth.get_data()[7, 9]
    assert np.abs(left).max() < 3e-5


def test_refined_finds_two_channels_that_share_their_noise(data):
    """Each predicts the other, so the data's own covariance takes them for normal."""
    epochs = erp("p300-invaders/sub-01")
    log = AutoReject(verbose=False, refine=True).fit(epochs).get_reject_log(epochs)
    always = (log.labels == 2).mean(axis=0) > 0.5
    assert set(np.compress(always, epochs.ch_names)) == {"Cz", "F4"}
    assert log.bad_epochs.mean() < 0.05
    assert contrast_snr(epochs, refined) > 0.95 * contrast_snr(epochs, local)


def test_refined_gives_the_repairs_of_local_where_those_are_better(data):
    epochs = blind(eegbci("015").copy().pick(TEN_TWENTY))
    with pytest.warns(RuntimeWarning, match="have the local method's repairs"):
        ours = refined(epochs)
    theirs = local(epochs)
    both = np.isin(theirs.selection, ours.selection)
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data()[both])


@pytest.mark.parametrize("session", ["sub-02/ses-1", "sub-03/ses-2"])
def test_refined_gives_a_more_precise_average_where_nothing_can_be_repaired(data, session):
    epochs = blind(erp(f"erp-muse/{session}"))
    ours = refined(epochs)
    assert noise(ours.get_data()) < noise(local(epochs).get_data())
    np.testing.assert_array_equal(ours.get_data(), epochs.get_data()[ours.selection])


@pytest.mark.parametrize("seed", range(20))
def test_no_other_limit_gives_a_much_more_precise_average(seed):
    powers = np.random.default_rng(seed).lognormal(0, 0.1 + seed / 20, 60)
    errors = [np.sort(powers)[:count].sum() / count**2 for count in range(31, 61)]
    kept = powers[powers <= power_limit(powers, 2)]
    assert kept.sum() / len(kept) ** 2 <= 1.03 * min(errors)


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


@pytest.mark.parametrize("windows", [False, True])
def test_without_repairs_a_trial_is_dropped_for_its_power_but_a_window_is_not(ds, windows):
    raw = make_raw(names=NAMES[:4], seconds=120)
    raw._data[:, 5000:7000] *= 2.2
    ds.add(raw, events=events_table(1 + np.arange(118)))
    out = ds.clean("--method", "refined", *["--fixed-length", 1] * windows)
    assert ("PowerLimit" in out.info["Fits"]["eeg"]) != windows
    assert out.trials["status_description"].str.contains("too noisy").any() != windows


@pytest.mark.parametrize(("seconds", "most"), [(4, 4), (30, 6)])
def test_a_few_large_windows_are_movement_and_many_are_a_state(ds, seconds, most):
    raw = make_raw(seconds=120)
    times = raw.times[5000 : 5000 + 100 * seconds]
    raw._data[:, 5000 : 5000 + len(times)] += (
        2e-5 * np.sin(2 * np.pi * 2 * times) * (1 + times / 200)
    )
    ds.add(raw, events=False)
    out = ds.clean("--method", "refined", "--fixed-length", 1)
    by_power = np.flatnonzero(out.trials["status_description"].str.contains("too noisy", na=False))
    assert 3 <= len(by_power) <= most
    assert set(by_power) <= set(range(50, 50 + seconds))
    assert "5% of the windows were rejected" in " ".join(
        (ds.out / "logs/CITATION.md").read_text().split()
    )


def test_a_model_that_drops_by_power_is_saved_whole_and_takes_other_times(data, tmp_path):
    epochs = erp("erp-muse/sub-02/ses-2")
    model = AutoReject(verbose=False, refine=True).fit(epochs)
    model.save(tmp_path / "model.npz")
    again = read_auto_reject(tmp_path / "model.npz").transform(epochs)
    assert list(again.selection) == list(model.transform(epochs).selection)
    assert list(again.selection) != list(local(epochs).selection)
    with pytest.warns(RuntimeWarning, match="the result is local's"):
        assert len(model.transform(epochs.copy().crop(0, 0.5)))


@pytest.mark.parametrize("fault", ["none", "marked", "noisy", "broken cells"])
def test_the_trials_that_learning_finds_quiet_are_those_that_the_search_leaves(
    data, fault, monkeypatch
):
    epochs, rng = eegbci("001", range(3, 9)), np.random.default_rng(0)
    samples = epochs.get_data(copy=False)
    if fault == "marked":
        epochs.info["bads"] = epochs.ch_names[8:11]
    if fault == "noisy":
        samples[:, 9] += rng.normal(0, 3e-4, samples[:, 9].shape)
    if fault == "broken cells":
        samples[rng.random(samples.shape[:2]) < 0.02] = np.nan
    search, counts = Refinement.flag, []

    def both_ways(model, trials, suspect, quiet=None):
        bad, dropped, cerebral = found = search(model, trials, suspect)
        if quiet is not None:
            np.testing.assert_equal(search(model, trials, suspect, quiet), found)
            untouched = ~((bad & ~trials.absent & ~model.noisy).any(axis=1) | dropped | cerebral)
            counts.append((quiet.sum(), untouched.sum()))
        return found

    monkeypatch.setattr(Refinement, "flag", both_ways)
    monkeypatch.setattr("bids_autoreject.cleaning.model.refinement_helps", lambda *_, **__: True)
    AutoReject(refine=True, verbose=False).fit(epochs)
    n_quiet, n_untouched = counts[-1]
    assert n_quiet >= 0.9 * n_untouched > 20
