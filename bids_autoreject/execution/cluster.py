"""Run jobs on a Dask cluster that the user names, and that shares the file system."""

import logging
import math
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Collection, Generator, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from .. import __version__
from ..errors import AppError, Exit, describe
from ..notices import listing
from ..options.settings import Settings
from .failures import OUT_OF_MEMORY, record_lost_worker
from .job import Job, Outcome, Tell
from .memory import participant_memory, rough_participant_memory
from .participant import process_participant
from .survey import Survey

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 900
PAUSED_SECONDS = 30
_MOVE_AFTER_SECONDS = 3
_USABLE_MEMORY = 0.95  # beyond this share of its limit, Dask kills a worker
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


class _Worker(NamedTuple):
    """A worker as the scheduler sees it."""

    is_ready: bool
    """False if it starts no task, as when Dask has paused it for its use of memory."""
    memory_limit: float
    tasks: frozenset[str]
    """The keys of those that it is running."""


def _workers(dask_scheduler: Any) -> dict[str, _Worker]:
    """All workers by address. This runs on the scheduler."""
    return {
        address: _Worker(
            state.status.name == "running",
            state.memory_limit or math.inf,
            frozenset(task.key for task in state.executing),
        )
        for address, state in dask_scheduler.workers.items()
    }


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


def _within(job: Job, memory_limit: float) -> Job:
    """The job with no more memory than its worker has."""
    allowed = min(job.settings.mem_gb or math.inf, _USABLE_MEMORY * memory_limit / 1e9)
    if allowed == math.inf:
        return job
    return replace(job, settings=replace(job.settings, mem_gb=allowed))


class _Dispatcher:
    """Gives each worker one job at a time.

    The scheduler would give a worker a job for each of its threads, and if it died, hold all of
    them to blame.
    """

    def __init__(self, client: Any, surveys: list[Survey], tell: Tell) -> None:
        from dask import config

        self.client, self.tell = client, tell
        self.waiting = deque(survey.job for survey in surveys)
        self.surveys = {survey.job.label: survey for survey in surveys}
        self.rough_need = cache(lambda label: rough_participant_memory(self.surveys[label]))
        self.need = cache(lambda label: participant_memory(self.surveys[label]))
        self.stuck_since: dict[str, float] = {}
        """When the job on a worker was first seen unable to start, by the worker's address."""
        self.running: dict[str, tuple[Job, Any]] = {}
        """A job and its future, by the worker's address."""
        self.deaths = Counter[str]()
        self.retries = client.run_on_scheduler(config.get, "distributed.scheduler.allowed-failures")

    def _fits(self, job: Job, limit: float) -> bool:
        usable = _USABLE_MEMORY * limit
        return self.rough_need(job.label) <= usable or self.need(job.label) <= usable

    def hand_out(self, workers: dict[str, _Worker]) -> None:
        """Give each free worker a job that fits it. One that fits none fails on the largest."""
        largest = max((worker.memory_limit for worker in workers.values()), default=0)
        for address, worker in workers.items():
            if address in self.running or not worker.is_ready:
                continue
            limit = worker.memory_limit
            fitting = (job for job in self.waiting if limit == largest or self._fits(job, limit))
            if job := next(fitting, None):
                self.waiting.remove(job)
                future = self.client.submit(
                    _work, _within(job, limit), workers=[address], pure=False
                )
                self.running[address] = job, future

    def take_back(self, workers: dict[str, _Worker]) -> None:
        """Withdraw the jobs that a paused worker has not begun. One that has begun goes on."""
        for address, (job, future) in list(self.running.items()):
            worker = workers.get(address)
            if not worker or worker.is_ready or future.done() or future.key in worker.tasks:
                self.stuck_since.pop(address, None)
                continue
            # The scheduler hears of a task's start only with the next heartbeat.
            since = self.stuck_since.setdefault(address, time.monotonic())
            if time.monotonic() - since > _MOVE_AFTER_SECONDS:
                future.cancel()
                del self.running[address], self.stuck_since[address]
                self.waiting.appendleft(job)
                self.tell(logging.INFO, f"sub-{job.label} is moved, as {address} is paused.")

    def collect(self, workers: Collection[str]) -> Iterator[Outcome]:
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


def _await_start(dispatcher: _Dispatcher, tell: Tell) -> None:
    """Hand out jobs. If none can run, say what is awaited, and raise if it does not come."""
    cause, deadline = "", 0.0
    while True:
        workers = dispatcher.client.run_on_scheduler(_workers)
        dispatcher.take_back(workers)
        dispatcher.hand_out(workers)
        if dispatcher.running:
            return
        if paused := [address for address, worker in workers.items() if not worker.is_ready]:
            now = f"Dask has paused {listing(paused, 3)}, as it does at 80% of a worker's memory"
            seconds, fix = PAUSED_SECONDS, "Restart the workers or raise their memory limit"
        else:
            now = "The Dask cluster has no worker"
            seconds, fix = NO_WORKER_SECONDS, "Start some"
        if now != cause:
            cause, deadline = now, time.monotonic() + seconds
            tell(logging.INFO, f"{cause}; waiting up to {seconds} s.")
        if time.monotonic() > deadline:
            raise AppError(f"{cause}. {fix}, then run the command again.", Exit.UNAVAILABLE)
        time.sleep(_POLL_SECONDS)


def run_on_cluster(
    client: Any, surveys: list[Survey], tell: Tell
) -> Generator[Outcome, None, None]:
    """Yield each job's outcome. A lost worker's job is run again, up to the scheduler's limit."""
    _check_workers(client, surveys[0].settings)
    try:
        dispatcher = _Dispatcher(client, surveys, tell)
        while dispatcher.waiting or dispatcher.running:
            _await_start(dispatcher, tell)
            time.sleep(_POLL_SECONDS)
            yield from dispatcher.collect(client.nthreads())
    except AppError:
        raise
    except Exception as error:  # a closed stream, a cancelled future, a worker without the package
        raise AppError(
            f"The Dask cluster failed ({describe(error)}). Run the command again to resume.",
            Exit.UNAVAILABLE,
        ) from error
