"""Faults of the signal that are neither flat for long nor large: dead channels, and padding."""

import numpy as np
import pytest

from ..helpers import NAMES, make_raw, plain_epochs

PZ = NAMES.index("Pz")


@pytest.mark.parametrize("start", [0, 1800])
def test_a_channel_with_only_the_amplifiers_noise_is_repaired(ds, start):
    raw = make_raw()
    truth = plain_epochs(raw).get_data("Pz")
    raw._data[PZ, start:] = np.random.default_rng(0).normal(0, 2e-7, raw.n_times - start)
    ds.add(raw)
    out = ds.clean("--l-freq", 1)
    dead = out.cut[(out.cut.onset > start / 100 + 2) & (out.cut.status != "rejected")]
    assert {out.cell(trial, "Pz") for trial in dead.trial} == {("repaired", "flat")}
    assert out.epochs.get_data("Pz")[-5:].std() > 0.3 * truth.std()


def test_an_electrode_beside_the_reference_is_small_but_alive(ds):
    raw = make_raw()
    raw._data[PZ] *= 0.2
    ds.add(raw)
    assert "flat" not in set(ds.clean().artifacts.reason)


@pytest.mark.parametrize("zeros", [slice(1), slice(12), slice(-15, None)])
def test_a_few_zeros_at_the_edge_under_an_offset_spoil_no_trial(ds, zeros):
    raw = make_raw()
    truth = plain_epochs(raw).get_data()
    raw._data += np.linspace(-0.02, 0.03, len(NAMES))[:, None]
    raw._data[:, zeros] = 0
    ds.add(raw)
    assert np.abs(ds.clean("--mark-only").epochs.get_data() - truth).max() < 2e-5
