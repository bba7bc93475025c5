"""The whole command: against plain MNE, on more CPUs, in a large dataset, and its memory."""

import contextlib
import io
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import mne
import numpy as np
import psutil

from bids_autoreject.cli.main import main

from .engine import Row
from .recordings import data_folder, lead_field, neuromag_info
from .tools import command, quietly, seconds


def _compare(argvs: Sequence[Sequence[str]], output: Path, repeats: int = 5) -> list[float]:
    """Median times of commands that take turns, each into an empty folder."""
    times = []
    for argv in list(argvs) * repeats:
        shutil.rmtree(output, ignore_errors=True)
        output.mkdir()
        times.append(seconds(partial(quietly, argv)))
    return [median(times[index :: len(argvs)]) for index in range(len(argvs))]


def _dataset(root: Path, sources: dict[str, str]) -> Path:
    """A dataset of links to eegbci participants, under new labels."""
    root.mkdir()
    shutil.copyfile(
        data_folder() / "eegbci/dataset_description.json", root / "dataset_description.json"
    )
    for label, source in sources.items():
        (folder := root / f"sub-{label}/eeg").mkdir(parents=True)
        for path in (data_folder() / f"eegbci/sub-{source}/eeg").iterdir():
            (folder / path.name.replace(f"sub-{source}", f"sub-{label}")).symlink_to(path.resolve())
    return root


def whole_command() -> Iterator[Row]:
    """Start-up and report included."""
    bids = data_folder() / "eegbci"
    with TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        plain = [
            sys.executable,
            str(Path(__file__).with_name("plain_mne.py")),
            str(bids / "sub-001/eeg"),
            str(out),
        ]
        ours = command(bids, out, "participant", "--participant-label", "001")
        times = _compare([ours, plain, command("--help")], out)
    yield (
        "Whole command on eegbci sub-001, against plain MNE",
        f"{times[0]:.1f} s against {times[1]:.1f} s",
        f"{times[0] / times[1]:.2f} times the time",
    )
    yield "`--help`", f"{times[2]:.2f} s", ""


def _working_seconds(*arguments: object) -> float:
    """In this process, where a first call has done the imports, which leaves start-up aside."""
    with contextlib.redirect_stderr(io.StringIO()) as log:
        start = time.perf_counter()
        if main([str(argument) for argument in arguments]):
            raise RuntimeError(log.getvalue())
    return time.perf_counter() - start


def parallel() -> Iterator[Row]:
    """Two participants of 12 runs."""
    with TemporaryDirectory() as scratch:
        bids = _dataset(Path(scratch, "bids"), {"001": "001", "015": "015"})
        runs = [
            [
                _working_seconds(bids, Path(scratch, f"{turn}-{n}"), "participant", "--nprocs", n)
                for n in (1, 2)
            ]
            for turn in range(6)
        ][1:]
    one, two = np.median(runs, axis=0)
    yield (
        "Two participants on two CPUs against one, start-up aside",
        f"{two:.1f} s against {one:.1f} s",
        f"{one / two:.2f} times faster",
    )


def large_dataset() -> Iterator[Row]:
    """One participant of one run."""
    with TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        roots = [
            _dataset(Path(scratch, str(n)), {f"{i:04}": "003" for i in range(n)}) for n in (2000, 1)
        ]
        many, one = _compare(
            [command(root, out, "participant", "--participant-label", "0000") for root in roots],
            out,
        )
    yield (
        "One participant out of 2,000, against a dataset of one",
        f"{many:.2f} s against {one:.2f} s",
        f"{many / one:.2f} times the time",
    )


def _write_large_participant(root: Path) -> tuple[int, int]:
    """Six runs of ds000117's size, which share a signal file; the bytes of a run and the epochs."""
    rng, info = np.random.default_rng(0), neuromag_info(1100.0, eeg=True)
    gain = lead_field(info, rng, 40)
    data = gain @ rng.normal(0, 1e-8, (40, 550_000))
    for channel in data:
        channel += rng.normal(0, 0.3 * channel.std(), len(channel))
    raw = mne.io.RawArray(data, info)
    # The geometry has 60 electrodes and ds000117 has 70: add ten, next to the first ten.
    extra = raw.copy().pick("eeg").pick(range(10)).rename_channels(lambda name: f"{name}b")
    for channel in extra.info["chs"]:
        channel["loc"][2] += 0.008
    raw.add_channels([extra], force_update_info=True)
    (folder := root / "sub-01/meg").mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "large"}')
    raw.save(root / "signal_meg.fif")
    for run in range(1, 7):
        (folder / f"sub-01_task-faces_run-{run}_meg.fif").symlink_to(root / "signal_meg.fif")
        rows = "".join(f"{2 + 0.5 * run + 3.2 * trial:.3f}\t0\tface\n" for trial in range(150))
        (folder / f"sub-01_task-faces_run-{run}_events.tsv").write_text(
            "onset\tduration\ttrial_type\n" + rows
        )
    return 8 * len(raw.ch_names) * 550_000, 8 * len(raw.ch_names) * 900 * 771


def _peak_bytes(argv: Sequence[str]) -> int:
    """The resident memory of a command and its workers together, looked at every 10 ms."""
    peak, process = 0, psutil.Popen(argv, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"{argv} ended with {process.returncode}")
    return peak


def memory() -> Iterator[Row]:
    """The bound is one raw run, twice the pooled epochs, and 0.5 GB."""
    with TemporaryDirectory() as scratch:
        raw, pooled = _write_large_participant(bids := Path(scratch, "bids"))
        argv = command(bids, out := Path(scratch, "out"), "participant")
        plan = subprocess.run(
            [*argv, "--dry-run"], capture_output=True, text=True, check=True
        ).stdout
        start = time.perf_counter()
        peak = _peak_bytes(argv)
        took, page = time.perf_counter() - start, (out / "sub-01.html").stat().st_size
    bound, estimate = (
        raw + 2 * pooled + 5e8,
        plan.rpartition("in about ")[2].partition(" of memory")[0],
    )
    yield (
        "Peak memory at ds000117's size, against the bound",
        f"{peak / 1e9:.1f} GB against {bound / 1e9:.1f} GB (estimated {estimate}; {took:.0f} s; "
        f"page {page / 1e6:.0f} MB)",
        f"{peak / bound:.2f}",
    )
