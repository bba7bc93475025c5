"""The whole command at the size of real studies: its time, its growth and its memory."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from .large import write_eeg, write_meg, write_night
from .recordings import data_folder
from .tools import Row, command, peak_bytes, plain_mne, quietly, seconds, taking_turns

REMOVALS = "--method", "refined", "--eye-artifacts", "remove", "--heart-artifacts", "remove"
_FORMATS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".fif.gz", ".nwb", ".mefd")


def _against_mne(name: str, *options: str, body: bool) -> Row:
    with TemporaryDirectory() as scratch:
        bids, out = write_meg(Path(scratch, "bids"), 3, 400, body=body), Path(scratch, "out")
        argvs = command(bids, out, "participant", *options), plain_mne(bids / "sub-01/meg", out)
        ours, theirs = taking_turns(argvs, out, 3)
    return name, f"{ours:.1f} s against {theirs:.1f} s", f"{ours / theirs:.2f} times the time"


def large_meg() -> Iterator[Row]:
    """Start-up and report included."""
    yield _against_mne("Three MEG runs of 400 s, against plain MNE", body=False)
    yield _against_mne("With blinks and heartbeats, refined, both removed", *REMOVALS, body=True)


_MNES_SSS = """
import pathlib, sys, mne
for path in sorted(pathlib.Path(sys.argv[1]).glob("*_meg.fif")):
    raw = mne.io.read_raw_fif(path, preload=True)
    noisy, flat = mne.preprocessing.find_bad_channels_maxwell(raw)
    raw.info["bads"] += noisy + flat
    mne.preprocessing.maxwell_filter(raw)
"""


def sss() -> Iterator[Row]:
    """The command with SSS and without, and MNE's search and filter alone."""
    with TemporaryDirectory() as scratch:
        bids, out = write_meg(Path(scratch, "bids"), 2, 400), Path(scratch, "out")
        plain = command(bids, out, "participant")
        with_sss, without = taking_turns([[*plain, "--maxwell-filter", "sss"], plain], out, 3)
        mnes = seconds(
            partial(quietly, [sys.executable, "-c", _MNES_SSS, str(bids / "sub-01/meg")])
        )
    for name, other in (("the command without it", without), ("MNE's two functions", mnes)):
        yield (
            f"Two MEG runs of 400 s with SSS, against {name}",
            f"{with_sss:.1f} s against {other:.1f} s",
            f"{with_sss / other:.2f} times the time",
        )


def _tenfold(name: str, write: Callable[[Path, int], Path], *options: str) -> Row:
    with TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        roots = [write(Path(scratch, str(times)), times) for times in (10, 1)]
        argvs = [command(root, out, "participant", *options) for root in roots]
        long, short = taking_turns(argvs, out, 3)
    return name, f"{long:.1f} s against {short:.1f} s", f"{long / short:.1f} times the time"


def length() -> Iterator[Row]:
    """The short runs stay in memory, and the long ones go through files."""
    yield _tenfold(
        "A night of 8 hours, against a tenth of it", lambda root, n: write_night(root, 0.8 * n)
    )
    yield _tenfold(
        "Three MEG runs of 800 s, refined, both removed, against a tenth of each",
        lambda root, n: write_meg(root, 3, 80 * n, body=True),
        *REMOVALS,
    )


def _vendor_sample(name: str, root: Path) -> Path:
    """A few seconds from a real system, as no library writes these formats."""
    samples, stem = data_folder() / "meg", root / "sub-01/meg/sub-01_task-x_meg"
    stem.parent.mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "sample"}')
    if name == "KIT":
        shutil.copyfile(samples / "kit/test.sqd", stem.with_suffix(".sqd"))
    elif name == "CTF":
        (folder := stem.with_suffix(".ds")).mkdir()
        for path in (samples / "ctf/somMDYO-18av.ds").glob("somMDYO-18av.*"):
            shutil.copyfile(path, folder / f"{stem.name}{path.suffix}")
    else:
        stem.mkdir()
        for own, theirs in (("c,rfDC", "pdf"), ("config", "config"), ("hs_file", "hs")):
            shutil.copyfile(samples / f"bti/test_{theirs}_linux", stem / own)
    return root


def _memory(name: str, write: Callable[[Path], Path], *options: str) -> Row:
    with TemporaryDirectory() as scratch:
        argv = command(write(Path(scratch, "bids")), Path(scratch, "out"), "participant", *options)
        plan = subprocess.run([*argv, "--dry-run"], capture_output=True, text=True, check=True)
        start = time.perf_counter()
        peak, took = peak_bytes(argv) / 1e9, time.perf_counter() - start
    estimate = float(re.findall(r"in about ([\d.]+) GB", plan.stdout)[0])
    return (
        f"Memory: {name}",
        f"{peak:.2f} GB, estimated {estimate:.2f} GB ({took:.0f} s)",
        f"the estimate is {estimate / peak:.2f} times the peak",
    )


def memory() -> Iterator[Row]:
    """The true peak against the estimate of ``--dry-run``."""
    yield _memory("ds000117's size", lambda root: write_meg(root, 6, 500, eeg=True))
    with_body = partial(write_meg, n_runs=6, seconds=500, eeg=True, body=True)
    yield _memory("the same, refined, without eyes and heart", with_body, *REMOVALS)
    yield _memory("and with SSS", with_body, *REMOVALS, "--maxwell-filter", "sss")
    yield _memory("a night of sleep", write_night)
    for extension in _FORMATS:
        yield _memory(
            f"15 minutes as {extension}", partial(write_eeg, extension=extension, seconds=900)
        )
    for name in ("CTF", "KIT", "BTi"):
        yield _memory(f"a {name} sample", partial(_vendor_sample, name), "--fixed-length", "0.02")
