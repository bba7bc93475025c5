"""Run jobs in local processes, under one budget of CPUs and one of memory.

Each participant gets a process of its own. A death is then that participant's alone, where a pool
would break as a whole, and its memory goes back to the system.
"""

import ctypes
import gc
import multiprocessing
import os
import platform
import signal
import sys
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import Any

import psutil

from ..formats.scratch import disk_trouble, disks
from .failures import OUT_OF_MEMORY, record_lost_worker
from .forking import leave_signals_to_parent
from .job import Job, Outcome, Tell
from .participant import process_participant

_PRELOADED = f"{__package__}.preloaded"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


@dataclass(frozen=True)
class _Running:
    job: Job
    process: BaseProcess
    threads: int
    memory: int


def _keep_freed_memory() -> None:
    """Have glibc reuse blocks of a few MB: fresh pages cost as much as the work done in them.

    docs/performance.md has what that saves.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        library.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        library.mallopt(_M_ARENA_MAX, 1)


def _work(job: Job, threads: int, pipe: Connection) -> None:
    leave_signals_to_parent()
    _keep_freed_memory()
    gc.freeze()  # the libraries hold no garbage, and are slow to search
    pipe.send(process_participant(job, threads, lambda level, text: pipe.send((level, text))))


def _cause_of_death(ended: _Running) -> str:
    code = ended.process.exitcode or 0
    died = f"Its worker process died ({f'signal {-code}' if code < 0 else f'exit code {code}'})."
    if sys.platform == "linux" and code == -signal.SIGBUS:  # a page of a mapped file had no room
        output = ended.job.settings.output_dir
        return f"{died} {disk_trouble(disks(output) or [output])}"
    return f"{died} {OUT_OF_MEMORY}"


def _start_server() -> None:
    """Start the fork server.

    It has no BLAS threads, which each of its forks would start again, only to have them spin.
    """
    name = "OPENBLAS_NUM_THREADS"
    before, os.environ[name] = os.environ.get(name), "1"
    try:
        import_module("multiprocessing.forkserver").ensure_running()
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


def _context(n_jobs: int) -> Any:
    """Fork, which is quickest, only from a process without threads: one may hold a lock.

    The command has none. A program that calls it may, and then a clean server does the forking.
    Other systems can only spawn. docs/performance.md has what each way saves.
    """
    if sys.platform != "linux" or multiprocessing.get_start_method(allow_none=True) == "spawn":
        return multiprocessing.get_context("spawn")
    if n_jobs > 1:
        import_module(_PRELOADED)
    if psutil.Process().num_threads() == 1:
        return multiprocessing.get_context("fork")
    server = multiprocessing.get_context("forkserver")
    server.set_forkserver_preload([__name__, _PRELOADED])
    try:
        _start_server()
    except OSError:  # its socket lies in TMPDIR, and a socket's path has at most 107 characters
        return multiprocessing.get_context("spawn")
    return server


def _start(process: BaseProcess) -> None:
    """A process that is not forked would run the caller's script again, and has no need of it."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        process.start()
    finally:
        sys.modules["__main__"] = script


def run_locally(
    jobs: list[tuple[Job, int]], cpus: int, memory: int, tell: Tell
) -> Generator[Outcome, None, None]:
    """Yield the outcome of each job, which comes with the bytes that it needs."""
    context = _context(len(jobs))
    waiting, running = deque(jobs), dict[Connection, _Running]()
    try:
        while waiting or running:
            while waiting:
                job, need = waiting[0]
                free_cpus = cpus - sum(other.threads for other in running.values())
                free_memory = memory - sum(other.memory for other in running.values())
                if running and (not free_cpus or need > free_memory):
                    break
                # CPUs that no further participant can use become this one's threads.
                threads = free_cpus // max(1, min(len(waiting), free_cpus, free_memory // need))
                ours, theirs = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(job, threads, theirs))
                _start(process)
                theirs.close()
                running[ours] = _Running(job, process, threads, need)
                waiting.popleft()
            ready = wait(list(running))
            for pipe in [pipe for pipe in running if pipe in ready]:
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    message = None
                if isinstance(message, tuple):
                    tell(*message)
                    continue
                ended = running.pop(pipe)
                ended.process.join()
                pipe.close()
                yield message or record_lost_worker(ended.job, _cause_of_death(ended), tell)
    finally:
        for other in running.values():
            other.process.kill()
            other.process.join()
