"""Noisy means that the channel is bad, and not that its threshold is strict."""

import numpy as np
import pytest

from benchmarks.body import meg_with_body

from ..helpers import NAMES, Output, cli, events_table, make_raw


def noisy(out):
    return set(out.channels.index[out.channels.verdict == "noisy"])


def test_a_restless_run_does_not_make_its_channels_noisy(data, tmp_path):
    cli(data / "eegbci", tmp_path, "participant", "--participant-label", "015")
    runs = [Output(tmp_path, f"*run-{number}") for number in range(3, 15)]
    often_bad = {
        name for out in runs for name in out.channels.index[out.channels.bad_fraction > 0.5]
    }
    assert len(often_bad) > 20
    assert len(set.union(*map(noisy, runs))) <= 3


@pytest.mark.parametrize("method", ["local", "refined"])
def test_really_noisy_channels_are_named(data, tmp_path, method):
    cli(data / "p300-invaders", tmp_path, "participant", "--method", method)
    assert {"Cz"} <= noisy(Output(tmp_path)) <= {"Cz", "F4"}


def test_noisy_neighbours_do_not_excuse_each_other(ds):
    raw, cluster = make_raw(), ["Cz", "C3"]
    noise = np.random.default_rng(0).normal(0, 3e-4, (2, raw.n_times))
    raw._data[[NAMES.index(name) for name in cluster]] += noise
    ds.add(raw)
    assert noisy(ds.clean()) >= set(cluster)


@pytest.mark.parametrize("details", [{"heart": 6, "noise": 0.3}, {"noise": 4}])
def test_gradiometers_that_see_the_heart_or_little_brain_are_not_noisy(data, ds, details):
    body = meg_with_body(60, sfreq=120, **details)
    raw, broken = body.raw().pick("grad"), {"MEG 1043", "MEG 1042"}
    for seed, name in enumerate(sorted(broken)):
        size = 5 * np.median(raw._data.std(axis=1))
        raw._data[raw.ch_names.index(name)] += np.random.default_rng(seed).normal(
            0, size, raw.n_times
        )
    ds.add(raw, datatype="meg", events=events_table(body.onsets))
    assert noisy(ds.clean()) == broken
