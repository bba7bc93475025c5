"""The pooled trials of one channel type, ready for the engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import native
from .arrays import ONE_THREAD, Bools, Floats, Ints, Resources, blocks, equal_rows, thread_map
from .rows import Rows
from .sensors.repair import leave_one_out, repair_cells

MIN_DONORS = 3
_TRIALS_PER_BLOCK = 32
_MOST_SCATTERED = 2000


def laid_out(data: Rows, resources: Resources) -> Rows:
    """The trials (N, Q, T); if they are many and in a file, a copy with each channel in one piece.

    The system reads far more than a signal at a time, so one channel would bring in the whole file.
    """
    if not (resources.on_disk and len(data) > _MOST_SCATTERED):
        return data
    n_trials, n_channels, n_times = data.shape
    copy = resources.allocate((n_channels, n_trials, n_times))

    def fill(rows: slice) -> None:
        copy[:, rows] = data[rows].transposed().copy()

    thread_map(fill, blocks(n_trials, _TRIALS_PER_BLOCK // 4), resources.n_jobs)
    return Rows.of(copy).transposed()


@dataclass(frozen=True)
class Trials:
    """Trials that may come from several runs, each with its own geometry and bad channels."""

    data: Rows
    """The samples (N, Q, T): finite, and zero in absent cells."""
    ptp: Floats
    """(N, Q) peak-to-peak values."""
    examined: Bools
    """(N, Q), the cells to judge: all but those of channels marked bad in the trial's run."""
    broken: Bools
    """(N, Q), examined cells that are flat or not finite."""
    geometry: Ints
    """(N,) index into ``precisions``."""
    precisions: list[Floats]
    """The inverse kernels, (Q, Q); none where repair is not possible."""
    resources: Resources = ONE_THREAD
    response: Floats | None = None
    """(Q, T), what is set aside before a cell is predicted."""

    @cached_property
    def absent(self) -> Bools:
        """Cells with no usable signal: they never donate, nor shape a threshold."""
        return ~self.examined | self.broken

    @cached_property
    def hopeless(self) -> Bools:
        """Trials whose broken cells cannot be repaired, (N,)."""
        n_broken = self.broken.sum(axis=1)
        if not self.precisions:
            return np.asarray(n_broken > 0)
        n_alive = (~self.absent).sum(axis=1)
        return np.asarray((n_broken > n_alive) | (n_alive < MIN_DONORS))

    def subset(self, rows: Ints | slice) -> "Trials":
        """Some trials."""
        cells = {name: getattr(self, name)[rows] for name in ("ptp", "examined", "broken")}
        return replace(self, data=self.data[rows], geometry=self.geometry[rows], **cells)

    def in_parts(self, work: Callable[[Ints, int], None]) -> None:
        """Give ``work`` a few trials at a time, with their common geometry, on the threads."""
        alike = [np.flatnonzero(self.geometry == index) for index in np.unique(self.geometry)]
        parts = [rows[part] for rows in alike for part in blocks(len(rows), _TRIALS_PER_BLOCK)]
        thread_map(lambda rows: work(rows, self.geometry[rows[0]]), parts, self.resources.n_jobs)

    def interpolate(self, channels: slice, out: Rows) -> None:
        """Fill ``out`` with ``channels``, each predicted from the others: the augmented half.

        Hopeless trials are left as they are.
        """

        def predict(members: Ints) -> None:
            first = members[0]
            absent = np.flatnonzero(self.absent[first])
            weights = leave_one_out(self.precisions[self.geometry[first]], absent, channels)
            native.mix(self.data[members], weights, out[members])

        alike = equal_rows(np.column_stack([self.geometry, self.absent]))
        possible = [members for members in alike if not self.hopeless[members[0]]]
        parts = [m[part] for m in possible for part in blocks(len(m), _TRIALS_PER_BLOCK)]
        thread_map(predict, parts, self.resources.n_jobs)

    def repaired(self, unknown: Bools, wanted: Bools | None = None) -> Rows:
        """The data with the ``unknown`` cells interpolated, or those of them that are ``wanted``.

        Each trial has its own run's geometry. Without one, nothing changes.
        """
        wanted = unknown if wanted is None else wanted & unknown
        if not (self.precisions and wanted.any()):
            return self.data
        values = self.resources.allocate((int(wanted.sum()), self.data.n_times))
        out = self.data.transposed().having(wanted.T, Rows.of(values)).transposed()  # by channel
        for index in np.unique(self.geometry):
            wanted_here, precision = (
                wanted & (self.geometry == index)[:, None],
                self.precisions[index],
            )
            repair_cells(
                self.data,
                precision,
                self.response,
                unknown,
                wanted_here,
                out,
                self.resources.n_jobs,
            )
        return out
