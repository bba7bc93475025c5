"""Share out the group level's work on each participant, where processes can be forked."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, TypeVar

import psutil

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_WORTH_A_PROCESS, _MOST_PROCESSES = 8, 8
_inherited: list[Callable[[int], Any]] = []
"""The function that a forked process runs. It is inherited, as a closure cannot be sent."""


def leave_signals_to_parent() -> None:
    """Make this worker process ignore Ctrl-C, and end when its parent does."""

    def die_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=die_with_parent, daemon=True).start()


def _begin(work: Callable[[int], Any]) -> None:
    leave_signals_to_parent()
    _inherited.append(work)


def _do(index: int) -> Any:
    return _inherited[0](index)


def forked_map(
    function: Callable[[Item], Result], items: Sequence[Item], cpus: int
) -> Iterator[Result]:
    """``map``, on several CPUs if that pays and is safe. Few results are held at a time."""
    n_processes = min(cpus, _MOST_PROCESSES, len(items) // _ITEMS_WORTH_A_PROCESS)
    # Another thread may hold a lock, which a fork would never see released.
    if n_processes < 2 or sys.platform != "linux" or psutil.Process().num_threads() > 1:
        yield from map(function, items)
        return
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(n_processes, context, _begin, (lambda i: function(items[i]),)) as pool:
        waiting: deque[Future[Result]] = deque()
        for index in range(len(items)):
            waiting.append(pool.submit(_do, index))
            if len(waiting) > 2 * n_processes:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
