"""Repairs against MNE's interpolation, and against the channels that were hidden."""

import mne
import numpy as np
import pytest
from scipy.special import eval_legendre

from benchmarks.recordings import eegbci, simulated_meg
from bids_autoreject import AutoReject, RejectLog, private_mne
from bids_autoreject.core.sensors.kernels import multipole_fields

from ..helpers import make_epochs


def repair(epochs, hidden):
    """Our prediction of the ``hidden`` channels, through the public API."""
    labels = np.tile(2.0 * np.isin(epochs.ch_names, hidden), (len(epochs), 1))
    log = RejectLog(np.zeros(len(epochs), bool), labels, epochs.ch_names)
    return AutoReject(verbose=False).fit(epochs).transform(epochs, reject_log=log)


def test_eeg_repairs_equal_interpolate_bads(data):
    epochs = eegbci("003").copy().set_montage("colin27_1005", match_case=False)
    epochs.info["bads"] = ["Iz"]
    cleaned, log = AutoReject(verbose=False).fit_transform(epochs, return_log=True)
    assert (log.labels == 2).sum() > 20
    for ours, trial in zip(cleaned.get_data(), np.flatnonzero(~log.bad_epochs), strict=True):
        theirs = epochs[trial]
        theirs.info["bads"] += np.compress(log.labels[trial] == 2, epochs.ch_names).tolist()
        expected = theirs.interpolate_bads().get_data()[0]
        np.testing.assert_allclose(ours[:-1], expected[:-1], atol=1e-11)


@pytest.mark.parametrize("value", [1e25, 1e300, np.inf, np.nan])
def test_a_wild_cell_does_not_leak_into_its_repair(value):
    epochs = make_epochs()
    expected = repair(epochs, ["Cz"]).get_data()[5]
    epochs._data[5, epochs.ch_names.index("Cz"), 7] = value
    np.testing.assert_allclose(repair(epochs, ["Cz"]).get_data()[5], expected, atol=1e-15)
    assert np.abs(AutoReject(verbose=False).fit_transform(epochs).get_data()).max() < 1e-3


def evoked_fields(data, vendor):
    if vendor == "ctf":
        raw = mne.io.read_raw_ctf(data / "meg/ctf/somMDYO-18av.ds", preload=True).pick(
            ["mag", "ref_meg"]
        )
        return mne.EvokedArray(raw.get_data()[:, :313], raw.info, tmin=-0.05, baseline=(None, 0))
    evoked = mne.read_evokeds(data / "meg/neuromag/test-ave.fif.gz", vendor, baseline=(None, 0))
    evoked.info["bads"] = ["MEG 2443"]
    return evoked.pick("meg", exclude=())


@pytest.mark.filterwarnings("ignore:The head points")
@pytest.mark.parametrize("vendor", [0, 1, 2, 3, "ctf"])
def test_meg_repair_predicts_hidden_channels_at_least_as_well_as_mne(data, vendor):
    evoked = evoked_fields(data, vendor)
    types = np.array(evoked.get_channel_types())
    usable = np.flatnonzero((types != "ref_meg") & ~np.isin(evoked.ch_names, evoked.info["bads"]))
    hidden = np.random.default_rng(0).choice(usable, 24, replace=False)
    names, truth = [evoked.ch_names[index] for index in hidden], evoked.data.copy()
    evoked.data[hidden] = 0
    epochs = mne.EpochsArray(
        np.linspace(0.9, 1.1, 5)[:, None, None] * evoked.data, evoked.info, proj=False
    )
    ours = repair(epochs, names).get_data()[2]
    evoked.info["bads"] += names
    theirs = evoked.interpolate_bads(origin=(0, 0, 0.04) if vendor == "ctf" else "auto").data
    for kind in set(types[hidden]):
        rows = hidden[types[hidden] == kind]
        assert np.linalg.norm((ours - truth)[rows]) <= np.linalg.norm((theirs - truth)[rows])


def test_multipoles_sum_to_the_legendre_series():
    points = np.random.default_rng(0).normal(size=(6, 3))
    normals = points / np.linalg.norm(points, axis=1, keepdims=True)
    fields = multipole_fields(0.12 * normals, normals, np.ones(6), np.arange(6), 0.06)
    n = np.arange(1, 60)[:, None, None]
    series = (
        n * (n + 1) / (2 * n + 1) / (2 * n + 3) * 0.25**n * eval_legendre(n, normals @ normals.T)
    ).sum(0)
    np.testing.assert_allclose(
        fields @ fields.T / (fields[0] @ fields[0]), series / series[0, 0], atol=1e-6
    )


def test_private_coils_give_the_public_forward_solution(data):
    info = mne.read_evokeds(data / "meg/neuromag/test-ave.fif.gz", 0).pick("meg").info
    points, normals, weights, starts = private_mne.coil_points(info, np.arange(306))
    place, moment = np.array([0.02, 0.01, 0.06]), np.array([0, 1.0, 0])
    dipole = mne.Dipole([0], [place], [1], [moment], [1])
    expected = mne.make_forward_dipole(dipole, mne.make_sphere_model((0, 0, 0), None), info)[0][
        "sol"
    ]["data"][:, 0]
    # Sarvas's formula
    gap, r = np.linalg.norm(points - place, axis=1), np.linalg.norm(points, axis=1)
    along = ((points - place) * points).sum(axis=1) / gap
    f = gap * (r * gap + r**2 - points @ place)
    slope = (gap**2 / r + along + 2 * gap + 2 * r)[:, None] * points - (gap + 2 * r + along)[
        :, None
    ] * place
    turn = np.cross(moment, place)
    field = 1e-7 * (f[:, None] * turn - (points @ turn)[:, None] * slope) / f[:, None] ** 2
    ours = np.add.reduceat((field * normals).sum(axis=1) * weights, starts)
    assert np.linalg.norm(ours - expected) < 0.02 * np.linalg.norm(expected)


def test_private_compensation_is_the_public_one(data):
    raw = mne.io.read_raw_fif(data / "meg/ctf/test_ctf_comp_raw.fif", preload=True).pick(
        ["mag", "ref_meg"]
    )
    uncompensated = raw.copy().apply_gradient_compensation(0).get_data()
    np.testing.assert_allclose(
        private_mne.compensation(raw.info) @ uncompensated, raw.get_data(), atol=1e-17
    )


def test_meg_artifact_is_removed_though_a_projector_has_spread_it(data):
    truth = simulated_meg(40).pick("mag")
    projectors = mne.read_evokeds(data / "meg/neuromag/test-ave.fif.gz", 0).info["projs"][:3]
    dirty = truth.copy()
    dirty._data[7, 30] += 1e-10 * np.hanning(211)
    truth, dirty = (epochs.add_proj(projectors).apply_proj() for epochs in (truth, dirty))
    mended = repair(dirty, [dirty.ch_names[30]])
    again = mne.EpochsArray(mended.get_data(), mended.info)
    assert np.abs(again.get_data()[7] - truth.get_data()[7]).max() < 1e-12
