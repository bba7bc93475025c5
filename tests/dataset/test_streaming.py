"""Large runs go through temporary files. The limits are lowered here, so that small runs do."""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from textwrap import dedent

import mne
import numpy as np
import pytest

from bids_autoreject.errors import AppError, Exit
from bids_autoreject.formats import scratch
from bids_autoreject.formats.scratch import Scratch

from ..conftest import need
from ..helpers import (
    ONSETS,
    UNFILTERED,
    add_pop,
    events_table,
    make_raw,
    plain_epochs,
    results,
    snapshot,
)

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
    ds.command("--nprocs", 3, *options.split(), before=ALL_ON_DISK)
    assert results(ds.out) == in_memory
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


@pytest.fixture
def in_memory():
    need(os.access("/dev/shm", os.W_OK), "needs /dev/shm")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


@pytest.fixture
def on_disk(tmp_path):
    kind = subprocess.check_output(["stat", "-f", "-c", "%T", tmp_path], text=True)
    need(kind.strip() not in ("tmpfs", "ramfs"), "needs a temporary folder on a disk")
    return tmp_path


@pytest.mark.parametrize(
    ("tmpdir", "system", "expected"),
    [
        ("own", "tmp", "own"),
        ("missing", "tmp", "tmp"),
        ("memory", "tmp", "tmp"),
        ("missing", "memory", "out"),
    ],
)
def test_the_systems_and_then_the_output_folder_stand_in_for_tmpdir(
    on_disk, in_memory, monkeypatch, tmpdir, system, expected
):
    folders = {name: on_disk / name for name in ("own", "tmp", "out")}
    for folder in folders.values():
        folder.mkdir()
    folders |= {"missing": on_disk / "missing", "memory": in_memory}
    monkeypatch.setenv("TMPDIR", str(folders[tmpdir]))
    monkeypatch.setattr("bids_autoreject.formats.scratch._SYSTEM_FOLDER", str(folders[system]))
    with Scratch(folders["out"])._file(10) as file:
        place = os.readlink(f"/proc/self/fd/{file.fileno()}")
    assert place.startswith(str(folders[expected]))


def test_files_are_counted_as_memory_where_there_is_no_disk(ds, on_disk, in_memory):
    ds.add(make_raw(sfreq=1000, seconds=600), events=events_table(range(1, 599)))

    def estimate(temporary):
        environment = os.environ | {"TMPDIR": str(temporary)}
        system = f"import bids_autoreject.formats.scratch as s; s._SYSTEM_FOLDER = '{temporary}'\n"
        before = system + dedent(ALL_ON_DISK)
        text = ds.command("--mem-gb", 0.1, before=before, env=environment, code=Exit.USAGE)
        return 1e9 * float(re.search(r"an estimated ([\d.]+) GB", text)[1])

    with_disk, ds.out = estimate(in_memory), in_memory / "out"
    assert estimate(on_disk) == with_disk
    assert estimate(in_memory) > with_disk + 8 * 19 * 600_000


@pytest.mark.parametrize(
    "fault",
    [
        "file.truncate(0)",  # what is mapped from it then raises SIGBUS, as a full btrfs does
        "os.pwrite = full",
    ],
)
def test_a_disk_that_fills_later_costs_one_participant(ds, on_disk, fault):
    ds.add(stem="sub-01_task-x")
    ds.add(make_raw(seconds=37), "sub-02_task-x", events=events_table(ONSETS[:29]))
    before = f"""
    import mmap, numpy
    def full(*_):
        raise OSError(28, "No space left on device")
    def on_disk(self, shape, real=scratch.Scratch.on_disk):
        if shape[0] != 30:
            return real(self, shape)
        file = self._file(n_bytes := 8 * int(numpy.prod(shape)))
        mapped = mmap.mmap(file.fileno(), n_bytes)
        {fault}
        return numpy.frombuffer(mapped).reshape(shape)
    scratch.Scratch.on_disk = on_disk
    """
    environment = os.environ | {"TMPDIR": str(on_disk)}
    text = ds.command(before=ALL_ON_DISK + before, env=environment, code=Exit.RECORDING_FAILED)
    assert re.search(f"sub-01.* failed: .*The disk of {on_disk}.* is full", text)
    assert len(ds.result("sub-02*").cut) == 29


def test_a_temporary_file_has_no_name_and_goes_with_its_array(on_disk, monkeypatch):
    def in_use():
        return [
            line
            for line in Path("/proc/self/maps").read_text().splitlines()
            if str(on_disk) in line
        ]

    monkeypatch.setenv("TMPDIR", str(on_disk))
    with closing(Scratch(on_disk / "unused")) as room:
        array = room.on_disk((3, 1000))
        assert (len(in_use()), list(on_disk.iterdir())) == (1, [])
    del array
    assert not in_use()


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
