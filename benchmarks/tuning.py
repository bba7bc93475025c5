"""What each piece of tuning is worth: the command as it is, against the command without it."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from .large import write_meg
from .recordings import data_folder
from .studies import REMOVALS
from .tools import Row, peak_bytes, taking_turns

# Without this, importing numpy starts threads, and the worker is no fork that would see the change.
_FIRST = "import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'"
_NO_MALLOPT = "from bids_autoreject.execution import workers; workers._keep_freed_memory = int"
_NO_WATCHER = "from bids_autoreject.formats import scratch; scratch.Scratch._watch = id"
_NO_PRELOADING = "from bids_autoreject.execution import workers; workers._PRELOADED = 'os'"
_SPAWN = "import multiprocessing; multiprocessing.set_start_method('spawn')"
_THREAD = "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"


def changed_command(change: str, *arguments: object) -> list[str]:
    """Our command line, with some Python run first that takes a piece of tuning out."""
    program = "\n".join([_FIRST, change, "from bids_autoreject.cli.main import run; run()"])
    return [sys.executable, "-c", program, *map(str, arguments)]


def _row(name: str, ours: float, without: float, unit: str) -> Row:
    figures = f"{ours:.2f} {unit} against {without:.2f} {unit} without"
    return name, figures, f"saves {1 - ours / without:.0%}"


def _ways_to_start(out: Path) -> Iterator[Row]:
    arguments = data_folder() / "eegbci", out, "participant", "--nprocs", 1
    one = *arguments, "--participant-label", "001"
    argvs = [changed_command(change, *one) for change in ("", _THREAD)]
    yield _row("Fork, against a server, for one participant", *taking_turns(argvs, out), "s")
    argvs = [changed_command(change, *arguments) for change in (_THREAD, _SPAWN)]
    yield _row("A server, against spawning, for three", *taking_turns(argvs, out), "s")


def _preloading(out: Path) -> Row:
    arguments = data_folder() / "eegbci", out, "participant", "--nprocs", 1, "--run-id", 3
    argvs = [changed_command(change, *arguments) for change in ("", _NO_PRELOADING)]
    return _row("Preloading, for three participants of one run", *taking_turns(argvs, out), "s")


def tuning() -> Iterator[Row]:
    """What saves under 5% of the time and under 10% of the memory is not worth its code."""
    with TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        yield from _ways_to_start(out)
        yield _preloading(out)
        meg = write_meg(Path(scratch, "meg"), 3, 400, body=True), out, "participant", *REMOVALS
        argvs = [changed_command(change, *meg) for change in ("", _NO_MALLOPT)]
        yield _row("`mallopt`, on three MEG runs", *taking_turns(argvs, out, 3), "s")
        large = write_meg(Path(scratch, "large"), 6, 500, eeg=True), out, "participant"
        peaks = (
            peak_bytes(changed_command(c, *large, "--overwrite")) / 1e9 for c in ("", _NO_WATCHER)
        )
        yield _row("The `madvise` watcher, at ds000117's size", *peaks, "GB")
