"""The repairs that were decided on for one run, and writing them into its samples."""

from dataclasses import dataclass

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools, Floats, Ints
from ..core.rows import Rows
from ..core.sensors.repair import repair_cells
from ..core.trials import MIN_DONORS
from ..errors import AppError
from .groups import Group, Pool
from .model import Model


@dataclass(frozen=True)
class Repairs:
    """All that is needed to rebuild some cells of one group. It holds no trial's samples."""

    group: Group
    cells: Bools
    """(N, Q), the cells to replace."""
    absent: Bools
    """(N, Q), cells without usable signal, which may not donate."""
    precision: Floats
    response: Floats | None
    """(Q, T), what the refined method sets aside before it predicts a cell."""

    @classmethod
    def of(cls, model: Model, pool: Pool, cells: Bools, rows: Ints) -> "Repairs":
        """The repairs of ``cells`` in these ``rows`` of the pool, which must be of one run."""
        trials, refined = pool.trials, model.refinement
        if refined:
            return cls(model.group, cells, trials.absent[rows], refined.precision, refined.response)
        precision = trials.precisions[trials.geometry[rows[0]]]
        return cls(model.group, cells, trials.absent[rows], precision, None)

    @property
    def unknown(self) -> Bools:
        """The cells that are predicted together, in the trials that have one to replace."""
        return np.asarray(self.cells | (self.absent & self.cells.any(axis=1, keepdims=True)))

    def write_into(self, epochs: mne.BaseEpochs, n_jobs: int = 1) -> None:
        """Replace the cells in place."""
        unknown = self.unknown
        if ((~unknown).sum(axis=1) < MIN_DONORS).any():
            raise AppError(
                f"A trial has fewer than {MIN_DONORS} good {self.group.kind} channels to repair "
                "from. Reject it, or mark fewer of its channels."
            )
        samples, picks = private_mne.samples(epochs), self.group.picks(epochs.info)
        dense = samples if Rows.can_view(samples) else np.array(samples, np.float64, order="C")
        rows = Rows.of(dense)[:, picks]
        repair_cells(rows, self.precision, self.response, unknown, self.cells, rows, n_jobs)
        if dense is not samples:
            samples[:] = dense
