"""Run jobs on a Dask cluster that the user names, and that shares the file system."""

import logging
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Generator, Iterator
from typing import Any

from .. import __version__
from ..errors import AppError, Exit, describe
from ..options.settings import Settings
from .failures import OUT_OF_MEMORY, record_lost_worker
from .job import Job, Outcome, Tell
from .participant import process_participant

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 900
_POLL_SECONDS, _RESULT_SECONDS = 0.25, 10

# MNE's log level and the warning filters belong to a process, so jobs of two commands take turns.
_ONE_JOB = threading.Lock()


def _work(job: Job) -> tuple[Outcome, list[tuple[int, str]]]:
    from distributed import get_worker

    lines: list[tuple[int, str]] = []
    if cause := _obstacle(_paths(job.settings), __version__):
        return Outcome(fatal=_unusable(get_worker().address, cause)), lines
    threads = min(get_worker().state.nthreads, job.settings.nprocs or os.cpu_count() or 1)
    with _ONE_JOB:
        return process_participant(
            job, threads, lambda level, text: lines.append((level, text))
        ), lines


def _paths(settings: Settings) -> tuple[str, str]:
    return str(settings.bids_dir), str(settings.output_dir)


def _obstacle(paths: tuple[str, str], version: str) -> str | None:
    """Why the worker that runs this cannot do our jobs, if it cannot."""
    bids_dir, output_dir = paths
    if version != __version__:
        return f"has bids_autoreject {__version__}, not {version}"
    if not os.path.isdir(bids_dir) or not any(
        name.startswith("sub-") for name in os.listdir(bids_dir)
    ):
        return f"cannot see the dataset {bids_dir}"
    if not os.path.isfile(os.path.join(output_dir, "dataset_description.json")):
        return f"cannot see the output folder {output_dir}"
    return None


def _unusable(address: str, cause: str) -> AppError:
    return AppError(
        f"The Dask worker {address} {cause}. Workers need this release, and both folders under "
        "the same paths.",
        Exit.UNAVAILABLE,
    )


def connect(address: str) -> Any:
    """A client, or a quick error."""
    try:
        from distributed import Client
    except ImportError as error:
        raise AppError(
            "--dask-scheduler needs Dask. Install this package with its extra: "
            "pip install '.[dask]'",
            Exit.UNAVAILABLE,
        ) from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask's transports raise many kinds
        raise AppError(
            f"Cannot reach the Dask scheduler at {address} ({describe(error)}). Check the "
            "address, and that it is running.",
            Exit.UNAVAILABLE,
        ) from error


def _check_workers(client: Any, settings: Settings) -> None:
    try:
        causes = client.run(_obstacle, _paths(settings), __version__, on_error="return")
    except Exception as error:
        raise _unusable("pool", f"cannot run this package ({describe(error)})") from error
    for address, cause in causes.items():
        if isinstance(cause, BaseException):
            raise _unusable(address, f"cannot run this package ({describe(cause)})")
        if cause:
            raise _unusable(address, cause)


class _Dispatcher:
    """Gives each worker one job at a time.

    The scheduler would give a worker a job for each of its threads, and if it died, hold all of
    them to blame.
    """

    def __init__(self, client: Any, jobs: list[Job], tell: Tell) -> None:
        from dask import config

        self.client, self.tell = client, tell
        self.waiting = deque(jobs)
        self.running: dict[str, tuple[Job, Any]] = {}
        """A job and its future, by the worker's address."""
        self.deaths = Counter[str]()
        self.retries = client.run_on_scheduler(config.get, "distributed.scheduler.allowed-failures")

    def hand_out(self, workers: list[str]) -> None:
        for address in workers:
            if self.waiting and address not in self.running:
                job = self.waiting.popleft()
                future = self.client.submit(_work, job, workers=[address], pure=False)
                self.running[address] = job, future

    def collect(self, workers: list[str]) -> Iterator[Outcome]:
        from distributed import KilledWorker

        for address, (job, future) in list(self.running.items()):
            if not future.done() and address in workers:
                continue
            try:
                outcome, lines = future.result(timeout=_RESULT_SECONDS if future.done() else 0.01)
            except (TimeoutError, KilledWorker) as error:
                if isinstance(error, KilledWorker) or address not in workers:
                    future.cancel()
                    del self.running[address]
                    yield from self._lost(job)
                continue
            del self.running[address]
            for line in lines:
                self.tell(*line)
            yield outcome

    def _lost(self, job: Job) -> Iterator[Outcome]:
        self.deaths[job.label] += 1
        if self.deaths[job.label] > self.retries:
            message = (
                f"Its Dask worker died on every attempt. A full disk under its TMPDIR can do that. "
                f"{OUT_OF_MEMORY}"
            )
            yield record_lost_worker(job, message, self.tell)
        else:
            self.waiting.append(job)


def _await_workers(client: Any, tell: Tell) -> list[str]:
    """The workers' addresses, as soon as there is one."""
    if not (workers := client.nthreads()):
        minutes = NO_WORKER_SECONDS // 60
        tell(logging.INFO, f"The Dask cluster has no worker; waiting up to {minutes} minutes.")
    deadline = time.monotonic() + NO_WORKER_SECONDS
    while not workers:
        if time.monotonic() > deadline:
            raise AppError(
                "No Dask worker came. Start some, then run the command again.", Exit.UNAVAILABLE
            )
        time.sleep(_POLL_SECONDS)
        workers = client.nthreads()
    return list(workers)


def run_on_cluster(client: Any, jobs: list[Job], tell: Tell) -> Generator[Outcome, None, None]:
    """Yield each job's outcome. A lost worker's job is run again, up to the scheduler's limit."""
    _check_workers(client, jobs[0].settings)
    try:
        dispatcher = _Dispatcher(client, jobs, tell)
        while dispatcher.waiting or dispatcher.running:
            dispatcher.hand_out(_await_workers(client, tell))
            time.sleep(_POLL_SECONDS)
            yield from dispatcher.collect(list(client.nthreads()))
    except AppError:
        raise
    except Exception as error:  # a closed stream, a cancelled future, a worker without the package
        raise AppError(
            f"The Dask cluster failed ({describe(error)}). Run the command again to resume.",
            Exit.UNAVAILABLE,
        ) from error
