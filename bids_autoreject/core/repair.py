"""Interpolation of any set of channels from one inverse, P, of the sensor kernel."""

from collections.abc import Iterator

import numpy as np

from .arrays import Bools, Floats, Ints

_BATCH_VALUES = 1 << 16


def repair_weights(precision: Floats, bad: Ints) -> Floats:
    """Rows that predict channels ``bad`` (..., B) from all the others, (..., B, Q).

    This is ``x[B] - solve(P[B, B], P[B, :] @ x)`` with the weights on B set to their exact value
    of zero, so that a huge bad channel cannot leak in through rounding.
    """
    block = precision[bad[..., :, None], bad[..., None, :]]
    weights: Floats = -np.linalg.inv(block) @ precision[bad]
    np.put_along_axis(weights, bad[..., None, :], 0.0, axis=-1)
    return weights


def leave_one_out(precision: Floats, absent: Ints, rows: slice) -> Floats:
    """Rows that predict each channel in ``rows`` from all others but the ``absent`` ones."""
    own = np.arange(len(precision))[rows]
    reduced = precision[rows].copy()
    if len(absent):
        reduced += reduced[:, absent] @ repair_weights(precision, absent)
        reduced[:, absent] = 0
    at = np.arange(len(own)), own
    weights: Floats = -reduced / np.where(np.isin(own, absent), np.inf, reduced[at])[:, None]
    weights[at] = 0
    return weights


def repaired_cells(
    data: Floats, precision: Floats, cells: Bools
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Interpolate ``cells`` (N, Q) of finite ``data`` (Q, N, T), in batches of trials.

    Yields trials (n, 1), their channels (n, B) and the new samples (n, B, T).
    """
    counts = cells.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        batch = max(1, _BATCH_VALUES // (count * data.shape[-1]))
        alike = np.flatnonzero(counts == count)
        for start in range(0, len(alike), batch):
            trials = alike[start : start + batch]
            channels = np.nonzero(cells[trials])[1].reshape(len(trials), count)
            weights = repair_weights(precision, channels)
            values = np.empty((len(trials), count, data.shape[-1]))
            for row, trial in enumerate(trials):
                np.matmul(weights[row], data[:, trial], out=values[row])
            yield trials[:, None], channels, values


def error_growth(precision: Floats, bad: Ints) -> Floats:
    """Predicted error of repairing ``bad`` together, over that of repairing each alone.

    Under the kernel, the error covariance of the repair is the inverse of P[B, B].
    """
    block = precision[np.ix_(bad, bad)]
    growth: Floats = np.sqrt(np.diag(np.linalg.inv(block)) * np.diag(block))
    return growth
