"""Run jobs on a Dask cluster that the user names, and that shares the file system."""

import logging
import os
import threading
import time
from collections.abc import Generator
from typing import Any

from .. import __version__
from ..errors import AppError, Exit, describe
from ..settings import Settings
from .job import Job, Outcome
from .participant import Tell, process_participant, record_lost_worker

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 900

# MNE's log level and the warning filters belong to a process, so a worker takes one job at a time.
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
    """On a worker: why it cannot do our jobs."""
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


def run_on_cluster(client: Any, jobs: list[Job], tell: Tell) -> Generator[Outcome, None, None]:
    """Yield each job's outcome. The scheduler reruns a lost worker's job, up to its own limit."""
    from distributed import KilledWorker, wait

    _check_workers(client, jobs[0].settings)
    pending = {client.submit(_work, job, pure=False): job for job in jobs}
    idle_since = None
    try:
        while pending:
            try:
                wait(list(pending), timeout=1, return_when="FIRST_COMPLETED")
            except TimeoutError:
                if client.nthreads():
                    idle_since = None
                elif idle_since is None:
                    idle_since = time.monotonic()
                    tell(
                        logging.INFO,
                        "The Dask cluster has no worker; waiting up to "
                        f"{NO_WORKER_SECONDS // 60} minutes for one.",
                    )
                elif time.monotonic() - idle_since > NO_WORKER_SECONDS:
                    raise AppError(
                        "No Dask worker came. Start some, then run the command again.",
                        Exit.UNAVAILABLE,
                    ) from None
            for future in [future for future in pending if future.done()]:
                job = pending.pop(future)
                try:
                    outcome, lines = future.result()
                except KilledWorker:
                    outcome, lines = (
                        record_lost_worker(job, "Its Dask worker died on every attempt.", tell),
                        [],
                    )
                for line in lines:
                    tell(*line)
                yield outcome
    except AppError:
        raise
    except Exception as error:  # a closed stream, a cancelled future, a worker without the package
        raise AppError(
            f"The Dask cluster failed ({describe(error)}). Run the command again to resume.",
            Exit.UNAVAILABLE,
        ) from error
