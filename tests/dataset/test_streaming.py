"""Large runs go through temporary files. The limits are lowered here, so that small runs do."""

import os
import sys

import mne
import numpy as np
import pytest

from bids_autoreject.errors import AppError, Exit
from bids_autoreject.formats import scratch
from bids_autoreject.formats.scratch import Scratch

from ..helpers import ONSETS, UNFILTERED, add_pop, make_raw, plain_epochs, results, snapshot

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux uses temporary files")

ALL_ON_DISK = """
    import os
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or else the worker is no fork, and misses these
    from bids_autoreject.core import trials
    from bids_autoreject.dataset import workspace
    from bids_autoreject.dataset.signal import segments
    from bids_autoreject.formats import scratch
    workspace.POOL_BYTES = scratch.LARGE_BYTES = scratch.WINDOW_BYTES = 0
    segments._SAMPLES_PER_READ, trials._MOST_SCATTERED = 2999, 0
"""
DISK_FULL = """
    import errno
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")
    os.posix_fallocate = full
"""


@pytest.mark.parametrize(
    ("extension", "options"),
    [
        (".fif", "--method refined --eye-artifacts remove --eeg-reference average"),
        (".fif", "--detect-l-freq 1 --export eeglab continuous"),
        (".edf", "--resample 80 --line-noise remove"),
        (".vhdr", "--mark-only"),
        (".set", "--method global"),
    ],
)
def test_the_files_depend_on_neither_disk_nor_threads(ds, tmp_path, extension, options):
    for run in (1, 2):
        raw = add_pop(make_raw(run, sfreq=200), "C3", 5.1)
        raw._data[3, 2000:2400] = 0
        ds.add(raw, f"sub-01_task-x_run-{run}", extension)
    ds.run("--nprocs", 1, *options.split())
    in_memory, ds.out, before = results(ds.out), tmp_path / "again", snapshot(ds.root)
    (temporary := tmp_path / "temporary").mkdir()
    environment = os.environ | {"TMPDIR": str(temporary)}
    ds.command("--nprocs", 3, *options.split(), before=ALL_ON_DISK, env=environment)
    assert results(ds.out) == in_memory
    assert not list(temporary.iterdir())
    assert snapshot(ds.root) == before


@pytest.mark.parametrize("filters", [(0.1, 40), (None, None)])
def test_a_streamed_run_has_mnes_samples(ds, filters):
    ds.add(raw := make_raw(first_samp=77))
    ds.command("--mark-only", *UNFILTERED * (not any(filters)), before=ALL_ON_DISK)
    expected = plain_epochs(raw, ONSETS, *filters).get_data()
    np.testing.assert_allclose(ds.result().epochs.get_data(), expected, rtol=2e-7, atol=1e-16)


def test_a_full_disk_is_named_and_the_next_command_finishes(ds):
    ds.add()
    text = ds.command(before=ALL_ON_DISK + DISK_FULL, code=Exit.IO_FAILURE)
    assert all(part in text for part in ("No space left", "TMPDIR", str(ds.out)))
    assert not results(ds.out)
    ds.command(before=ALL_ON_DISK)
    assert isinstance(ds.result().epochs, mne.BaseEpochs)


@pytest.mark.parametrize("trouble", ["none", "missing", "in memory"])
def test_the_output_folder_stands_in_for_the_temporary_one(tmp_path, monkeypatch, trouble):
    usual, fallback = tmp_path / "usual", tmp_path / "fallback"
    for folder in [fallback] + [usual] * (trouble != "missing"):
        folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(usual))
    monkeypatch.setattr(scratch, "_is_in_memory", lambda _: trouble == "in memory")
    with Scratch(fallback)._file(10) as file:
        place = os.readlink(f"/proc/self/fd/{file.fileno()}")
    assert place.startswith(str(usual if trouble == "none" else fallback))


def test_signals_that_live_together_never_share_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "LARGE_BYTES", 0)
    room, rng, alive = Scratch(tmp_path), np.random.default_rng(0), []
    for _ in range(30):
        data = rng.normal(size=rng.integers(1, 40, 2))
        tape = room.signal(*data.shape)
        for start in range(0, data.shape[1], 7):
            times = slice(start, start + 7)
            tape[:, times] = data[:, times]
        alive = [pair for pair in alive if rng.random() < 0.5] + [(tape, data)]
        for own, expected in alive:
            some = np.flatnonzero(np.r_[True, rng.random(len(expected) - 1) < 0.7])
            np.testing.assert_array_equal(own[some], expected[some])
    room.close()


def test_a_short_write_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "LARGE_BYTES", 0)
    room = Scratch(tmp_path)
    tape = room.signal(2, 10)
    monkeypatch.setattr(os, "pwrite", lambda *_: 8)
    with pytest.raises(AppError, match="cut short"):
        tape[:, 0:10] = np.ones((2, 10))
    del tape
    room.close()
