"""Array types and helpers that the engine shares."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

Item = TypeVar("Item")
Result = TypeVar("Result")


def blocks(count: int, size: int = 8) -> list[slice]:
    """Units of parallel work. They never depend on the number of threads, so rounding does not."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def thread_map(work: Callable[[Item], Result], items: Iterable[Item], n_jobs: int) -> list[Result]:
    """Map in order on threads, which suffice because numpy releases the interpreter lock.

    The caller is one of them: were it to wait for each result, it would contend for that lock.
    """
    pending, results = deque(enumerate(items)), {}

    def drain() -> None:
        try:
            while True:
                try:
                    index, item = pending.popleft()
                except IndexError:
                    return
                results[index] = work(item)
        finally:  # an error or an interrupt stops the other threads too
            pending.clear()

    with ThreadPoolExecutor(n_jobs) as pool:
        helpers = [pool.submit(drain) for _ in range(min(n_jobs, len(pending)) - 1)]
        drain()
    for helper in helpers:
        helper.result()
    return [results[index] for index in range(len(results))]


Allocate = Callable[[tuple[int, ...]], Floats]
"""Makes an array of a shape, as ``np.empty`` does."""


@dataclass(frozen=True)
class Resources:
    """What a computation may use. No result depends on it."""

    n_jobs: int = 1
    allocate: Allocate = np.empty
    """What makes the arrays that grow with the recording."""
    on_disk: bool = False
    """Whether the trials lie in a file, where scattered reads are costly."""


ONE_THREAD = Resources()
"""One thread, and ordinary memory."""


def equal_rows(rows: NDArray[np.generic]) -> list[Ints]:
    """Group the indices of identical rows, in order of first appearance."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(rows):
        groups.setdefault(row.tobytes(), []).append(index)
    return [np.array(group) for group in groups.values()]


def known_median(values: Floats, axis: int) -> Floats:
    """The median without NaN.

    ``np.nanmedian`` takes a short axis through masked arrays and is far slower.
    """
    ordered = np.sort(np.moveaxis(values, axis, -1))  # NaN goes last
    counts = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, i, -1) for i in ((counts - 1) // 2, counts // 2))
    return np.asarray((lower + upper)[..., 0] / 2)
