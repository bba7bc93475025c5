"""Condition labels never reach a decision or a sample."""

import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import StratifiedKFold

from bids_autoreject import AutoReject, compute_thresholds, get_rejection_threshold

from ..helpers import ONSETS, add_movement, add_pop, make_epochs, make_raw, tsv


def dealt(seed, count, n_conditions=3):
    return np.random.default_rng(seed).permutation(count) % n_conditions


def bursts(n_trials=120, seed=0):
    """Channel 9 needs repair in 40% of the trials, and channel 2 in all."""
    epochs, rng = make_epochs(n_trials, seed), np.random.default_rng(seed)
    spoiled = rng.random(n_trials) < 0.4
    epochs._data[spoiled, 9] += rng.normal(0, 2e-4, (spoiled.sum(), 50))
    epochs._data[:, 2] += rng.normal(0, 5e-5, (n_trials, 50))
    return epochs


@pytest.mark.parametrize("method", ["local", "global", "refined"])
def test_shuffled_labels_change_nothing_in_the_command(ds, method):
    raw, found = add_movement(make_raw(), 9.1), []
    for onset in ONSETS[::3]:
        add_pop(raw, "Cz", onset + 0.1)
    for labels in (dealt(0, 30), dealt(1, 30), np.zeros(30, int)):
        ds.add(raw, events=tsv("onset trial_type", zip(ONSETS, labels, strict=True)))
        ds.command("--overwrite", "--method", method)
        out = ds.result()
        tables = (table.drop(columns="trial_type") for table in (out.trials, out.artifacts))
        found.append([out.epochs.get_data().tobytes(), *map(str, out.info["Fits"].values())])
        found[-1] += [table.to_csv() for table in (*tables, out.channels)]
    assert len(out.artifacts) >= 10
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("cv", [10, StratifiedKFold(4)])
def test_shuffled_labels_change_nothing_in_the_api(refine, cv):
    epochs, found = bursts(), []
    for seed in range(2):
        epochs.events[:, 2], epochs.event_id = dealt(seed, 120), {"a": 0, "b": 1, "c": 2}
        model = AutoReject(cv=cv, refine=refine, verbose=False).fit(epochs)
        cleaned, log = model.transform(epochs, return_log=True)
        arrays = cleaned.get_data(), log.labels, log.bad_epochs, model.loss_["eeg"]
        thresholds = (
            f(epochs, verbose=False) for f in (compute_thresholds, get_rejection_threshold)
        )
        found.append([*(array.tobytes() for array in arrays), *thresholds])
    assert found[0] == found[1]


def test_refined_repairs_invent_no_effect():
    rates = []
    for seed in range(8):
        epochs = bursts(seed=seed)
        epochs.events[:, 2] = dealt(seed, 120, 8)
        epochs.event_id = {str(code): code for code in range(8)}
        cleaned = AutoReject(refine=True, verbose=False).fit_transform(epochs)
        groups = [cleaned[name].get_data()[:, [2, 9]] for name in epochs.event_id]
        rates.append((stats.f_oneway(*groups).pvalue < 0.05).mean())
    assert np.mean(rates) < 0.08
