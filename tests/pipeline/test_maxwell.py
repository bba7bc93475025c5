"""--maxwell-filter, against MNE called directly."""

import re

import mne
import numpy as np
import pytest
from mne._fiff import write
from mne.io.constants import FIFF
from scipy import sparse

from benchmarks.body import current_field, meg_with_body

from ..helpers import events_table, plain_epochs, validator_errors
from ..writers import copy_vendor_files

COILS = 193, 207, 214, 221
NOISY, FLAT = "MEG 1043", "MEG 2211"


@pytest.fixture(scope="module")
def body(data):
    return meg_with_body(32, sfreq=120)


def in_a_noisy_room(body, seed=0):
    raw, rng = body.raw("background", "response"), np.random.default_rng(seed)
    room = current_field(raw.info, np.array([300.0, 100, 200]))
    raw._data += 2e-11 * room / np.abs(room[2::3]).max() @ rng.normal(size=(3, raw.n_times))
    raw._data[raw.ch_names.index(NOISY)] += rng.normal(0, 3e-10, raw.n_times)
    raw._data[raw.ch_names.index(FLAT), 1000:2000] = 0
    return raw


def write_site_files(ds, info):
    """Sensors that are slightly off, and that each see a little of the next."""
    meg, rng = ds.root / "sub-01/meg", np.random.default_rng(0)
    calibration = {
        "ch_names": [name.replace(" ", "") for name in info.ch_names],
        "locs": np.array([channel["loc"] for channel in info["chs"]]),
        "imb_cals": [
            np.array([(kind == "mag") + rng.normal(0, 1e-3)]) for kind in info.get_channel_types()
        ],
    }
    paths = meg / "sub-01_acq-calibration_meg.dat", meg / "sub-01_acq-crosstalk_meg.fif"
    mne.preprocessing.write_fine_calibration(paths[0], calibration)
    with write.start_and_end_file(paths[1]) as file:
        write.start_block(file, FIFF.FIFFB_DATA_CORRECTION)
        write.write_string(file, FIFF.FIFF_COMMENT, "cross-talk compensation matrix")
        write.write_string(file, FIFF.FIFF_CREATOR, "test")
        write.write_int(file, FIFF.FIFF_MEAS_DATE, [0, 0])
        write.start_block(file, FIFF.FIFFB_CHANNEL_DECOUPLER)
        matrix = sparse.csc_array(np.eye(306) + 1e-3 * np.eye(306, k=3))
        write.write_float_sparse(file, FIFF.FIFF_DECOUPLER_MATRIX, matrix)
        write.write_name_list(file, FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST, info.ch_names)
        write.end_block(file, FIFF.FIFFB_CHANNEL_DECOUPLER)
        write.end_block(file, FIFF.FIFFB_DATA_CORRECTION)
    return dict(zip(("calibration", "cross_talk"), paths, strict=True))


def rank_of(epochs):
    return mne.compute_rank(mne.compute_covariance(epochs), info=epochs.info)["meg"]


def assert_as_mne(out, path, onsets, **options):
    raw = mne.io.read_raw_fif(path, allow_maxshield="yes", preload=True)
    raw.info["bads"] = [NOISY, FLAT]
    expected = plain_epochs(mne.preprocessing.maxwell_filter(raw, **options), onsets)
    for kind in ("mag", "grad"):
        theirs = expected.get_data(kind)
        np.testing.assert_allclose(out.epochs.get_data(kind), theirs, atol=1e-6 * theirs.max())


@pytest.mark.parametrize(("method", "seconds"), [("sss", None), ("tsss", 10)])
def test_bad_sensors_come_first_and_runs_go_to_one_head_position(ds, body, method, seconds):
    paths = []
    for run in (1, 2):
        raw = in_a_noisy_room(body, run)
        raw.info["dev_head_t"]["trans"][2, 3] += 0.006 * (run - 1)
        paths.append(
            ds.add(
                raw, f"sub-01_task-x_run-{run}", datatype="meg", events=events_table(body.onsets)
            )
        )
    site = write_site_files(ds, body.info)
    ds.command("--maxwell-filter", method, "--mark-only", "--run-id", 2)
    out = ds.result("*run-2")
    record = out.info["MaxwellFilter"]
    assert set(record["BadChannels"]) == {NOISY, FLAT}
    assert record["Calibration"] == "sub-01/meg/sub-01_acq-calibration_meg.dat"
    assert_as_mne(out, paths[1], body.onsets, st_duration=seconds, destination=paths[0], **site)
    np.testing.assert_allclose(
        out.epochs.info["dev_head_t"]["trans"], body.info["dev_head_t"]["trans"], atol=1e-6
    )
    assert out.channels.status[NOISY] == "good"
    assert "rebuilt by SSS" in out.channels.status_description[NOISY]
    assert "signal space separation" in (ds.out / "logs/CITATION.md").read_text()
    assert not validator_errors(ds.out)


def test_one_command_cleans_a_shielded_run_of_room_noise_eyes_and_heart(ds, data):
    body = meg_with_body(90, sfreq=120, heart=3)
    raw = in_a_noisy_room(body)
    raw._data += body.blinks + body.heart
    raw._data[:, 6000:6010] = np.nan
    with raw.info._unlock():
        raw.info["maxshield"] = True
    ds.add(raw, datatype="meg", events=events_table(body.onsets))
    assert "--maxwell-filter sss" in ds.run(code=65)
    removals = ("--eye-artifacts", "remove", "--heart-artifacts", "remove")
    out = ds.clean(
        "--maxwell-filter", "sss", *removals, "--method", "refined", "--export", "continuous"
    )
    assert out.notices["maxwell-files"]["level"] == "warning"
    assert set(out.channels.verdict) == {"good"}
    truth = plain_epochs(body.raw("background", "response"), body.onsets)
    truth = truth.get_data("mag")[out.trials.dropna(subset="trial").epoch_index.notna()]
    assert len(truth) > 0.85 * len(body.onsets)
    assert np.std(out.epochs.get_data("mag") - truth) < 0.4 * truth.std()
    assert rank_of(out.epochs) == out.info["MaxwellFilter"]["Rank"]
    exported = mne.io.read_raw_fif(next(ds.out.rglob("*_meg.fif")))
    assert exported.get_data("mag").std() < 1.5 * truth.std()


def test_what_cannot_be_filtered_is_said(ds, body):
    raw = body.raw("background")
    ds.add(mne.preprocessing.maxwell_filter(raw), datatype="meg", events=events_table(body.onsets))
    out = ds.clean("--maxwell-filter", "sss", "--mark-only")
    assert "already Maxwell-filtered" in out.notices["maxwell"]["message"]
    ds.add(raw, datatype="meg", events=events_table(body.onsets))
    ds.write("sub-01/meg/sub-01_acq-calibration_meg.dat", "0113 1 2 3")
    assert "Check that sub-01_acq-calibration_meg.dat" in ds.run(
        "--maxwell-filter", "sss", "--overwrite", code=65
    )


def test_a_first_session_that_arrives_later_gives_its_head_position(ds, body):
    def add(session):
        raw = body.raw("background", "response")
        raw.info["dev_head_t"]["trans"][2, 3] += 0.005 * session
        ds.add(
            raw, f"sub-01_ses-{session}_task-x", datatype="meg", events=events_table(body.onsets)
        )
        return raw.info["dev_head_t"]["trans"]

    options = "--maxwell-filter", "sss", "--method", "global"
    add(2)
    ds.run(*options)
    first = add(1)
    assert "no longer the task's first" in ds.run(level="group")
    assert "ses-2_task-x_meg: warning: the task's first run has changed" in ds.run(*options)
    position = ds.result("*ses-2*").epochs.info["dev_head_t"]["trans"]
    np.testing.assert_allclose(position, first, atol=1e-6)
    assert "2 already complete" in ds.run(*options)


def add_run(ds, raw, body, stem="sub-01_task-x"):
    onsets = body.onsets[body.onsets < raw.times[-1] - 1]
    return ds.add(raw, stem, datatype="meg", events=events_table(onsets))


@pytest.mark.parametrize("is_filtered_elsewhere", [False, True])
def test_repairs_keep_the_rank_and_the_places_of_sources(ds, data, is_filtered_elsewhere):
    body, rng = meg_with_body(70, sfreq=120), np.random.default_rng(0)
    raw, places = body.raw("background"), np.array([[0.05, 0, 0.06], [-0.02, -0.05, 0.07]])
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    sources = mne.setup_volume_source_space(pos={"rr": places, "nn": np.eye(3)[[1, 0]]})
    gain = mne.make_forward_solution(raw.info, None, sources, sphere, eeg=False)["sol"]["data"]
    for trial, sample in enumerate(np.round(120 * body.onsets).astype(int)):
        for column, lag in ((1, 12), (3, 36)):
            raw._data[:, sample + lag - 5 : sample + lag + 6] += np.outer(
                4e-8 * gain[:, column], np.hanning(11)
            )
        if trial % 3 == 0:
            row = rng.integers(306)
            raw._data[row, sample : sample + 20] += 20 * raw._data[row].std() * np.hanning(20)
    add_run(ds, mne.preprocessing.maxwell_filter(raw) if is_filtered_elsewhere else raw, body)
    out = ds.clean(*(() if is_filtered_elsewhere else ("--maxwell-filter", "sss")))
    epochs = out.epochs
    assert (out.cut.status == "repaired").sum() > 5
    assert "clustered-bad-sensors" not in out.notices
    assert rank_of(epochs) == mne.compute_rank(epochs, "info")["meg"]
    noise = mne.compute_covariance(epochs, tmax=0)
    for place, time in zip(places, (0.1, 0.3), strict=True):
        dipole, _ = mne.fit_dipole(epochs.average().crop(time, time), noise, sphere)
        assert np.linalg.norm(dipole.pos[0] - place) < 0.005


def with_head_coils(raw, metres=0.0):
    """The coils are on throughout, and halfway the head moves sideways."""
    for coil, hertz in zip(raw.info["hpi_meas"][0]["hpi_coils"], COILS, strict=True):
        coil["coil_freq"] = float(hertz)
    start = raw.info["dev_head_t"]["trans"]
    rows = [
        [time, *mne.transforms.rot_to_quat(start[:3, :3]), *start[:3, 3] + [shift, 0, 0], 1, 0, 0]
        for time, shift in ((0, 0), (raw.times[-1] / 2, metres))
    ]
    silence = mne.io.RawArray(np.zeros(raw._data.shape), raw.info)
    raw._data += mne.simulation.add_chpi(silence, np.array(rows), interp="zero").get_data()
    return raw


@pytest.fixture(scope="module")
def quick_body(data):
    return meg_with_body(17, sfreq=600)


@pytest.mark.parametrize("metres", [0, 0.012])
def test_under_head_coils_the_bad_sensors_are_mnes_and_movement_is_told(ds, quick_body, metres):
    raw = with_head_coils(in_a_noisy_room(quick_body), metres)
    raw[FLAT, 1000:2000] = 0
    path = add_run(ds, raw, quick_body)
    out = ds.clean("--maxwell-filter", "sss", "--method", "global")
    raw = mne.io.read_raw_fif(path, preload=True).filter(None, 40).crop(0.5, 16)
    raw.info["bads"] = [FLAT]
    noisy, _ = mne.preprocessing.find_bad_channels_maxwell(raw, h_freq=None, min_count=2)
    assert set(out.info["MaxwellFilter"]["BadChannels"]) == {*noisy, FLAT} == {NOISY, FLAT}
    assert "head-coils" not in out.notices
    told = out.notices.get("head-movement", {"message": "by 0 mm"})["message"]
    assert int(re.search(r"by (\d+) mm", told)[1]) == pytest.approx(1000 * metres, abs=2)


@pytest.mark.parametrize("are_on", [True, False])
def test_head_coils_that_no_low_pass_takes_are_named(ds, quick_body, are_on):
    raw = with_head_coils(quick_body.raw("background"))
    raw._data = raw._data if are_on else quick_body.background
    add_run(ds, raw, quick_body)
    said = ds.run("--h-freq", "none", "--method", "global")
    assert ("(cHPI) is in the epochs, at 193, 207, 214, 221 Hz" in said) == are_on


def test_no_run_is_moved_to_or_from_a_position_that_was_not_measured(ds, body):
    for run in (1, 2):
        raw = body.raw("background")
        if run == 1:
            raw.info["dev_head_t"] = mne.Transform("meg", "head")
        add_run(ds, raw, body, f"sub-01_task-x_run-{run}")
    assert "position is not known" in ds.run("--maxwell-filter", "sss", "--method", "global")
    first, second = (ds.result(f"*run-{run}") for run in (1, 2))
    assert first.info["MaxwellFilter"]["Frame"] == "meg"
    assert second.info["MaxwellFilter"]["HeadPositionOf"] == "sub-01_task-x_run-2_meg"


def test_the_headers_crosstalk_is_reported_as_used(ds, body):
    raw = body.raw("background")
    with raw.info._unlock():
        identity = sparse.csc_array(np.eye(306, dtype="f4"))
        raw.info["cross_talk"] = {"decoupler": identity, "ch_names": raw.ch_names}
    add_run(ds, raw, body)
    out = ds.clean("--maxwell-filter", "sss", "--method", "global")
    assert out.info["MaxwellFilter"]["Crosstalk"] == "the recording's header"
    assert "without the site's calibration." in out.notices["maxwell-files"]["message"]


def test_applied_projectors_leave_sss_out_and_the_run_is_cleaned(ds, body):
    raw = body.raw("background")
    add_run(ds, raw.add_proj(mne.compute_proj_raw(raw, n_mag=1, n_grad=1)).apply_proj(), body)
    assert "--maxwell-filter none, because" in ds.run("--preset", "auto", "--dry-run")
    out = ds.clean("--maxwell-filter", "sss", "--method", "global")
    assert "SSS was left out" in out.notices["maxwell"]["message"]


def test_sss_on_another_array_is_a_warning(ds, data):
    copy_vendor_files(data, "kit", ds, "sub-01_task-x")
    said = ds.run("--maxwell-filter", "sss", "--fixed-length", 0.1, "--method", "global")
    assert "warning: SSS is made for Neuromag's array" in said


def test_a_run_that_is_read_in_blocks_equals_mne(ds, body):
    path = add_run(ds, in_a_noisy_room(body), body)
    mne.io.read_raw_fif(path, preload=True).save(path, fmt="single", overwrite=True)
    small_blocks = """
        from bids_autoreject.dataset import maxwell_bads
        from bids_autoreject.dataset.signal import segments
        segments._SAMPLES_PER_READ = maxwell_bads._SAMPLES_AT_ONCE = 100_000
    """
    ds.command("--maxwell-filter", "sss", "--mark-only", before=small_blocks)
    assert_as_mne(ds.result(), path, body.onsets)
