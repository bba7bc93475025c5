"""The entry point: one message and a true exit code for every way of ending."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from ..errors import AppError, Exit, describe, exit_code
from ..formats.shell import command_line
from ..options.settings import FOR_THE_GROUP, OPTIONS
from .parser import make_settings, parse_arguments

_BLAS_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@contextmanager
def _importing() -> Iterator[None]:
    """The libraries make many objects and no garbage, so collecting it would only slow them."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # there and back counts them as old, without a search
        gc.unfreeze()
        if was_collecting:
            gc.enable()


def _run_level(given: dict[str, Any], command: str) -> int:
    try:
        settings, level = make_settings(given)
    except AppError as error:
        error.code = Exit.USAGE if error.code == Exit.RECORDING_FAILED else error.code
        raise
    if level == "group":
        with _importing():
            from ..group.level import run_group_level
        return run_group_level(settings)
    with _importing():
        from ..execution.level import run_participant_level
    return run_participant_level(settings, command)


def _run_demo(given: dict[str, Any], command: str) -> int:
    if "BIDS_DIR" in given:
        raise AppError("--demo takes one folder, and no BIDS_DIR, OUTPUT_DIR or level.", Exit.USAGE)
    from .demo import CLEANING, STUDY, write_demo

    bids, output = (given["demo"].resolve() / name for name in ("bids", "derivatives"))
    write_demo(bids)
    # Other trials or people may not have the study's contrast, or its score.
    is_narrowed = any(OPTIONS[n].group in ("Selection", "Epochs") for n in given.keys() & OPTIONS)
    if (config := bids / (CLEANING if is_narrowed else STUDY)).exists():  # not before 0.4.0
        given = {"config": config} | given
    given = given | {"BIDS_DIR": bids, "OUTPUT_DIR": output}
    for_cleaning = {name: value for name, value in given.items() if name not in FOR_THE_GROUP}
    code = _run_level(for_cleaning | {"LEVEL": "participant"}, command)
    if code or given.get("dry_run"):
        return code
    # The other options were meant for the participant level, and have had their effect.
    done = {n for n, option in OPTIONS.items() if option.group not in ("Selection", "Group level")}
    done.remove("verbose")
    for_both = {name: value for name, value in given.items() if name not in done}
    code = _run_level(for_both | {"LEVEL": "group"}, command)
    print("Open these reports in a browser:", *sorted(output.glob("*.html")), sep="\n  ")
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    argv = sys.argv[1:] if argv is None else [str(word) for word in argv]
    given: dict[str, Any] = {}
    log, handler = logging.getLogger("bids_autoreject"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        given = parse_arguments(argv)
        if given.get("bids_exec_spec"):
            from .descriptions import boutiques_json

            print(boutiques_json(), end="")
            return Exit.OK
        command = command_line(["bids_autoreject", *argv])
        return int(_run_demo(given, command) if "demo" in given else _run_level(given, command))
    except KeyboardInterrupt:
        log.error("Interrupted. Run the same command again to resume.")
        return 128 + signal.SIGINT
    except Exception as error:
        if given.get("verbose"):
            traceback.print_exc()
        log.error("error: %s", describe(error))
        return int(exit_code(error))
    finally:
        log.removeHandler(handler)


def run() -> NoReturn:
    """The console script."""
    # Set before numpy loads: --nprocs is the whole budget, and our own threads spend it.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # As a container's first process we get no default handler, and `docker stop` would wait.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = main()
    # Every file is closed by now; searching the libraries for garbage would only delay the exit.
    gc.freeze()
    sys.exit(code)
