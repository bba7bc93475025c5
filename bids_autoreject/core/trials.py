"""The pooled trials of one channel type, ready for the engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats, Ints, blocks, equal_rows, thread_map
from .repair import leave_one_out, repaired_cells

MIN_DONORS = 3
_TRIALS_PER_PRODUCT = 32


@dataclass(frozen=True)
class Trials:
    """Trials that may come from several runs, each with its own geometry and bad channels."""

    data: Floats
    """(Q, N, T), finite, and zero in absent cells."""
    ptp: Floats
    """(N, Q) peak-to-peak values."""
    examined: Bools
    """(N, Q), false where the channel is marked bad in the trial's run."""
    broken: Bools
    """(N, Q), examined cells that are flat or not finite."""
    geometry: Ints
    """(N,) index into ``precisions``."""
    precisions: list[Floats]
    """The inverse kernels, (Q, Q); none where repair is not possible."""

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

    def subset(self, rows: Ints) -> "Trials":
        """A copy of some trials."""
        cells = self.ptp[rows], self.examined[rows], self.broken[rows]
        return Trials(self.data[:, rows], *cells, self.geometry[rows], self.precisions)

    def interpolate(self, rows: slice, out: Floats, n_jobs: int = 1) -> None:
        """Fill ``out`` with channels ``rows``, each predicted from the others: the augmented half.

        Hopeless trials are left as they are.
        """
        n_times = self.data.shape[-1]
        flat, flat_out = self.data.reshape(len(self.data), -1), out.reshape(len(out), -1)

        def predict(members: Ints) -> None:
            first = members[0]
            absent = np.flatnonzero(self.absent[first])
            weights = leave_one_out(self.precisions[self.geometry[first]], absent, rows)
            # Consecutive trials are one product on a view, with no copy.
            for stretch in np.split(members, np.flatnonzero(np.diff(members) > 1) + 1):
                span = slice(stretch[0] * n_times, (stretch[-1] + 1) * n_times)
                np.matmul(weights, flat[:, span], out=flat_out[:, span])

        alike = equal_rows(np.column_stack([self.geometry, self.absent]))
        possible = [members for members in alike if not self.hopeless[members[0]]]
        parts = [m[part] for m in possible for part in blocks(len(m), _TRIALS_PER_PRODUCT)]
        thread_map(predict, parts, n_jobs)

    def repairs(self, cells: Bools) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Interpolate ``cells`` as ``repaired_cells`` does, each with its own run's geometry."""
        for index, precision in enumerate(self.precisions):
            yield from repaired_cells(
                self.data, precision, cells & (self.geometry == index)[:, None]
            )
