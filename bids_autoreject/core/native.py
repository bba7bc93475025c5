"""The compiled loops as Python functions. Types and shapes are checked here, as C cannot."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from ..compiled.library import call
from .arrays import Bools, Floats, Ints, Singles
from .rows import Rows


class SearchEnd(IntEnum):
    """How the search for a trial's bad cells ended."""

    SETTLED = 0
    DIPOLE = 1
    UNSETTLED = 2


def _as(dtype: type, array: Any, *shape: int) -> Any:
    if array is None:
        return None
    if array.shape != shape:
        raise ValueError(f"Expected an array of shape {shape}, and got {array.shape}.")
    return np.ascontiguousarray(array, dtype)


def _table(rows: Rows, *shape: int) -> Any:
    if rows.shape != shape:
        raise ValueError(f"Expected signals of shape {shape}, and got {rows.shape}.")
    return rows.table


def extremes(rows: Rows) -> tuple[Floats, Floats]:
    """Each signal's least and greatest sample; NaN if one is not finite."""
    low, high = np.empty((2, *rows.addresses.shape))
    call("extremes", rows.table, low.size, rows.n_times, low, high)
    return low, high


def outlines(rows: Rows, n_bins: int) -> Floats:
    """Each finite signal as the two extremes of each bin, in the order of the bin's slope."""
    if not 0 < n_bins <= rows.n_times:
        raise ValueError(f"{rows.n_times} samples do not make {n_bins} bins.")
    edges = np.arange(n_bins + 1, dtype=np.int64) * rows.n_times // n_bins
    out = np.empty((*rows.addresses.shape, 2 * n_bins))
    call("outlines", rows.table, rows.addresses.size, edges, n_bins, out)
    return out


def tapered(rows: Rows, taper: Floats, length: int) -> Singles:
    """Each signal about its mean and times ``taper``, with zeros up to ``length``."""
    out = np.empty((*rows.addresses.shape, max(length, rows.n_times)), np.float32)
    sizes = rows.addresses.size, rows.n_times
    call("tapered", rows.table, *sizes, _as(float, taper, rows.n_times), out.shape[-1], out)
    return out


def fold_medians(rows: Rows, folds: Bools) -> Floats:
    """The median (..., F, T) of the finite ``rows`` (..., M, T) in each of ``folds`` (F, M)."""
    (*channels, n_rows, n_times), n_folds = rows.shape, len(folds)
    if not folds.any(axis=1).all():
        raise ValueError("A fold holds no trial.")
    out, folds = np.empty((*channels, n_folds, n_times)), _as(bool, folds, n_folds, n_rows)
    call("fold_medians", rows.table, math.prod(channels), n_rows, n_times, folds, n_folds, out)
    return out


def median(rows: Rows) -> Floats:
    """The median (..., T) of finite ``rows`` (..., M, T)."""
    return fold_medians(rows, np.ones((1, rows.shape[-2]), bool))[..., 0, :]


def add_up(rows: Rows, out: Floats) -> None:
    """Add the sum of each channel's ``rows`` (Q, M, T) to ``out`` (Q, T)."""
    if _as(float, out, len(rows), rows.n_times) is not out:
        raise ValueError("The sums must be doubles in C order.")
    call("add_up", rows.table, *rows.shape, out)


def running_errors(rows: Rows, held_out: Bools, medians: Floats) -> Floats:
    """Squared distance (F, M) from a fold's median to the mean of its training rows up to each."""
    (n_rows, n_times), n_folds = rows.shape, len(held_out)
    folds, medians = _as(bool, held_out, n_folds, n_rows), _as(float, medians, n_folds, n_times)
    out = np.empty(folds.shape)
    call("running_errors", rows.table, n_rows, n_times, folds, n_folds, medians, out)
    return out


def level_errors(
    rows: Rows, ends: Ints, groups: Ints, trains: Bools, counts: Ints, medians: Floats
) -> tuple[Floats, Floats]:
    """Squared distance (V, L, F) from a fold's median to the mean of its rows before an end.

    ``rows`` (V, M, T) are versions of one channel. Row i trains in the folds
    ``trains[:, groups[i]]``, and ``counts`` (L, F) has their numbers. Also gives each row's squared
    distance (V, M) from the mean of the medians, up to the last of the rising ``ends``.
    """
    (n_versions, n_rows, n_times), (n_folds, n_groups) = rows.shape, trains.shape
    if ends.max() > n_rows or not 0 <= groups.min() <= groups.max() < n_groups:
        raise ValueError("An end or a group is out of range.")
    n_levels, centre = len(ends), medians.mean(axis=0)
    errors, powers = np.empty((n_versions, n_levels, n_folds)), np.zeros((n_versions, n_rows))
    shared = (
        *(n_times, _as(np.int64, np.sort(ends), n_levels), n_levels),
        *(_as(np.int64, groups, n_rows), n_groups, _as(bool, trains, n_folds, n_groups), n_folds),
        _as(float, 1 / np.maximum(counts, 1), n_levels, n_folds),
        *(_as(float, centre, n_times), _as(float, medians - centre, n_folds, n_times)),
    )
    for table, *results in zip(rows.table, errors, powers, strict=True):
        call("level_errors", table, *shared, *results)
    return errors, powers


def mix(trials: Rows, weights: Floats, out: Rows) -> None:
    """Write ``weights`` (B, Q) times each of ``trials`` (N, Q, T) to ``out`` (N, B, T)."""
    (n_trials, n_channels, n_times), n_out = trials.shape, len(weights)
    weights, table = _as(float, weights, n_out, n_channels), _table(out, n_trials, n_out, n_times)
    call("mix", trials.table, n_trials, n_channels, n_times, weights, n_out, table)


def repair(
    trials: Rows,
    precision: Floats,
    response: Floats | None,
    unknown: Bools,
    wanted: Bools,
    out: Rows,
) -> None:
    """Predict the ``unknown`` cells (N, Q) about ``response``; write the ``wanted`` to ``out``."""
    n_trials, n_channels, n_times = trials.shape
    call(
        "repair",
        *(trials.table, n_trials, n_channels, n_times),
        _as(float, precision, n_channels, n_channels),
        _as(float, response, n_channels, n_times),
        *(_as(bool, cells, n_trials, n_channels) for cells in (unknown, wanted)),
        _table(out, *trials.shape),
    )


def distances(
    trials: Rows, precision: Floats | None, response: Floats | None, unknown: Bools, centre: Floats
) -> Floats:
    """Each cell's squared distance (N, Q) from ``centre``, after ``repair`` of the ``unknown``."""
    n_trials, n_channels, n_times = trials.shape
    out = np.empty((n_trials, n_channels))
    call(
        "distances",
        *(trials.table, n_trials, n_channels, n_times),
        _as(float, precision, n_channels, n_channels),
        _as(float, response, n_channels, n_times),
        _as(bool, unknown & (precision is not None), n_trials, n_channels),
        *(_as(float, centre, n_channels, n_times), out),
    )
    return out


def traces_lost(precision: Floats, product: Floats, unknown: Bools, wanted: Bools) -> Floats:
    """What ``repair`` takes from the trace of a covariance, (N,), if each trial held that matrix.

    ``product`` is the precision times the covariance.
    """
    (n_trials, n_channels), out = unknown.shape, np.empty(len(unknown))
    matrices = (_as(float, matrix, n_channels, n_channels) for matrix in (precision, product))
    masks = (_as(bool, cells, n_trials, n_channels) for cells in (unknown, wanted))
    call("traces_lost", n_trials, n_channels, *matrices, *masks, out)
    return out


def scatter(trials: Rows, response: Floats, weights: Floats) -> Floats:
    """The sum (Q, Q) over ``trials`` (N, Q, T) of weight × X Xᵀ, with X about ``response``."""
    n_trials, n_channels, n_times = trials.shape
    response, weights = _as(float, response, n_channels, n_times), _as(float, weights, n_trials)
    out = np.empty((n_channels, n_channels))
    call("scatter", trials.table, *trials.shape, response, weights, out)
    return out


def residual_squares(
    clean: Rows,
    recorded: Rows,
    predictor: Floats,
    precision: Floats,
    response: Floats,
    known: Bools,
) -> tuple[Floats, Floats]:
    """Two sums of squares (N, Q) of the residual that ``predictor`` gives a cell as ``recorded``.

    The first has the other channels as ``clean``. The second has them as recorded too, but for the
    ``known`` cells, which are repaired by ``precision``.
    """
    n_trials, n_channels, n_times = clean.shape
    alone, together = np.empty((2, n_trials, n_channels))
    call(
        "residual_squares",
        *(clean.table, _table(recorded, *clean.shape), *clean.shape),
        *(_as(float, matrix, n_channels, n_channels) for matrix in (predictor, precision)),
        _as(float, response, n_channels, n_times),
        *(_as(bool, known, n_trials, n_channels), alone, together),
    )
    return alone, together


def flag_trials(
    trials: Rows,
    precision: Floats,
    response: Floats,
    limits: Floats,
    dipoles: tuple[Floats, Floats],
    known: Bools,
) -> tuple[Bools, Ints, Floats]:
    """The bad cells (N, Q), and each trial's ``SearchEnd`` and mean square once they are repaired.

    A cell is bad if it is ``known`` to be, or if its standardised residual has a sum of squares
    over its channel's limit. ``dipoles`` are the fields (Q, places, 3, Q) near each channel, alone
    and times the precision.
    """
    (n_trials, n_channels, n_times), n_places = trials.shape, dipoles[0].shape[1]
    bad = _as(bool, known, n_trials, n_channels).copy()
    outcomes, powers = np.empty(n_trials, np.int64), np.empty(n_trials)
    call(
        "flag_trials",
        *(trials.table, n_trials, n_channels, n_times),
        _as(float, precision, n_channels, n_channels),
        _as(float, response, n_channels, n_times),
        _as(float, limits, n_channels),
        *(_as(float, fields, n_channels, n_places, 3, n_channels) for fields in dipoles),
        *(n_places, bad, outcomes, powers),
    )
    return bad, outcomes, powers
