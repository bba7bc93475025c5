"""Interpolation of any set of channels from one inverse, P, of the sensor kernel."""

import numpy as np

from .. import native
from ..arrays import Bools, Floats, Ints, blocks, thread_map
from ..rows import Rows

_TRIALS_PER_CALL = 32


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
    channels = np.arange(len(precision))[rows]
    reduced = precision[rows].copy()
    if len(absent):
        reduced += reduced[:, absent] @ repair_weights(precision, absent)
        reduced[:, absent] = 0
    at = np.arange(len(channels)), channels
    weights: Floats = -reduced / np.where(np.isin(channels, absent), np.inf, reduced[at])[:, None]
    weights[at] = 0
    return weights


def repair_cells(
    trials: Rows,
    precision: Floats,
    response: Floats | None,
    unknown: Bools,
    wanted: Bools,
    out: Rows,
    n_jobs: int = 1,
) -> None:
    """Interpolate the ``unknown`` cells (N, Q) of ``trials`` (N, Q, T), about ``response``.

    The ``wanted`` ones go to their places in ``out``, which may be ``trials`` itself.
    """
    touched = np.flatnonzero(wanted.any(axis=1))

    def repair(part: slice) -> None:
        rows = touched[part]
        native.repair(trials[rows], precision, response, unknown[rows], wanted[rows], out[rows])

    thread_map(repair, blocks(len(touched), _TRIALS_PER_CALL), n_jobs)


def error_growth(precision: Floats, bad: Ints) -> Floats:
    """Predicted error of repairing ``bad`` together, over that of repairing each alone.

    Under the kernel, the error covariance of the repair is the inverse of P[B, B].
    """
    block = precision[np.ix_(bad, bad)]
    growth: Floats = np.sqrt(np.diag(np.linalg.inv(block)) * np.diag(block))
    return growth
