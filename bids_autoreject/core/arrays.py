"""Array types, and small helpers that all of the package shares: blocks, threads and groups."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

Key = TypeVar("Key")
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


def by_key(pairs: Iterable[tuple[Key, Item]]) -> dict[Key, list[Item]]:
    """The items under their keys, both in the order in which they come."""
    groups: dict[Key, list[Item]] = {}
    for key, item in pairs:
        groups.setdefault(key, []).append(item)
    return groups


def equal_rows(rows: NDArray[np.generic]) -> list[Ints]:
    """Group the indices of identical rows, in order of first appearance."""
    groups = by_key((row.tobytes(), index) for index, row in enumerate(rows))
    return [np.array(group) for group in groups.values()]


def known_median(values: Floats, axis: int) -> Floats:
    """The median without NaN.

    ``np.nanmedian`` takes a short axis through masked arrays and is far slower.
    """
    ordered = np.sort(np.moveaxis(values, axis, -1))  # NaN goes last
    counts = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, i, -1) for i in ((counts - 1) // 2, counts // 2))
    return np.asarray((lower + upper)[..., 0] / 2)


def _same(first: object, second: object) -> bool:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return first is second


class Memo:
    """Keeps the last result under each name, with what it was made from."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[tuple[object, ...], Any]] = {}

    def get(self, name: str, inputs: tuple[object, ...], work: Callable[[], Result]) -> Result:
        """``work()``, unless it was done for equal arrays and the very same other ``inputs``."""
        if name not in self._last or not all(map(_same, inputs, self._last[name][0])):
            self._last[name] = inputs, work()
        return cast(Result, self._last[name][1])
