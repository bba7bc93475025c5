"""The cross-validation error at every candidate threshold, from running sums."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, Scratch
from .medians import median_of_rows

_TAIL, _GAP = 0.05, 2
_BLOCK = 16
_EARLIER = np.tril(np.ones((_BLOCK, _BLOCK)), -1) * 2 + np.eye(_BLOCK)


@dataclass(frozen=True)
class Curve:
    """A step function: ``errors[k]`` holds from ``candidates[k]`` up to the next candidate."""

    candidates: Floats
    errors: Floats
    largest: float
    """The upper bound of the search."""

    @property
    def best(self) -> float:
        """The threshold with the least error, up to the bound."""
        return float(self.candidates[np.argmin(self.errors[self.candidates <= self.largest])])

    def at(self, thresholds: Floats | float) -> Floats:
        """The error of any threshold; infinite below the first candidate."""
        steps = np.searchsorted(self.candidates, thresholds, side="right")
        return np.asarray(np.concatenate([[np.inf], self.errors])[steps])


def _validation_medians(rows: Floats, held_out: Bools, scratch: Scratch) -> Floats:
    """Medians (C, folds, T) of held-out rows; a fold has the same size in every channel."""
    n_channels, _, n_times = rows.shape
    medians = np.empty((n_channels, held_out.shape[1], n_times))
    for fold in range(held_out.shape[1]):
        members = np.flatnonzero(held_out[:, fold])
        chosen = scratch("chosen", len(members), n_times)
        rows.reshape(-1, n_times).take(members, axis=0, out=chosen, mode="clip")
        medians[:, fold] = median_of_rows(chosen.reshape(n_channels, -1, n_times), scratch)
    return medians


def squared_errors(rows: Floats, order: Ints, held_out: Bools, scratch: Scratch) -> Floats:
    """Squared distance from each fold's median to the mean of the training rows among the first k.

    Each of C channels has ``rows`` (C, M, T), their ``order`` (C, M) and masks ``held_out``
    (C, folds, M); the result is (C, M, folds). With S the running sum,
    |S/n - m|² = |S|²/n² - 2 S·m/n + |m|². Adding a row x grows |S|² by 2 x·S + |x|², and x·S comes
    from matrix products on blocks of rows, so S itself is never stored.
    """
    n_channels, n_rows, n_times = rows.shape
    n_blocks, n_folds = -(-n_rows // _BLOCK), held_out.shape[1]
    medians = _validation_medians(rows, held_out, scratch)
    # The last block is filled up with rows of no weight.
    index = np.pad(order, ((0, 0), (0, -n_rows % _BLOCK)), mode="edge")
    index += np.arange(n_channels)[:, None] * n_rows
    ordered = scratch("ordered", *index.shape, n_times)
    rows.reshape(-1, n_times).take(index, axis=0, out=ordered, mode="clip")
    weights = (~held_out).mT.reshape(-1, n_folds)[index].astype(float)
    weights[:, n_rows:] = 0
    # The distance ignores a common offset, and removing it keeps the expansion accurate.
    centre = medians.mean(axis=1, keepdims=True)
    medians -= centre
    ordered -= centre

    x, w = (values.reshape(n_channels, n_blocks, _BLOCK, -1) for values in (ordered, weights))
    within = np.matmul(x, x.mT, out=scratch("within", n_channels, n_blocks, _BLOCK, _BLOCK))
    within *= _EARLIER
    growth = within @ w
    sums = scratch("sums", n_channels, n_blocks - 1, n_times, n_folds)
    np.matmul(x[:, :-1].mT, 2 * w[:, :-1], out=sums)
    for block in range(1, n_blocks - 1):  # several times faster than cumsum along an outer axis
        sums[:, block] += sums[:, block - 1]
    growth[:, 1:] += x[:, 1:] @ sums

    squares = np.cumsum(weights * growth.reshape(weights.shape), axis=1)
    products = np.cumsum(weights * (ordered @ medians.mT), axis=1)
    counts = np.cumsum(weights, axis=1)
    n = np.maximum(counts, 1)
    errors = (squares / n - 2 * products) / n + np.vecdot(medians, medians)[:, None]
    return np.where(counts > 0, np.maximum(errors, 0), np.inf)[:, :n_rows]


def _upper_bound(sorted_ptp: Floats) -> float:
    """The value below the first wide gap among the largest few, else the largest.

    One brief spike changes the error by less than its noise, so without this it passes by chance.
    """
    tail = sorted_ptp[-1 - math.ceil(_TAIL * len(sorted_ptp)) :]
    return float(tail[np.argmax(np.append(tail[1:] > _GAP * tail[:-1], True))])


def mean_curve(sorted_ptp: Floats, squared: Floats, n_features: int) -> Curve:
    """Average the folds' root mean square errors; tied trials pass a threshold together."""
    last = np.append(np.diff(sorted_ptp) > 0, True)
    errors = np.sqrt(squared[last] / n_features).mean(axis=1)
    return Curve(sorted_ptp[last], errors, _upper_bound(sorted_ptp))


def error_curves(rows: Floats, ptp: Floats, held_out: Bools, scratch: Scratch) -> list[Curve]:
    """Each channel's e(τ) = RMS(mean of training rows with ptp ≤ τ - validation median)."""
    order = np.argsort(ptp, axis=1)
    squared = squared_errors(rows, order, held_out, scratch)
    sorted_ptp = np.take_along_axis(ptp, order, axis=1)
    return [mean_curve(*pair, rows.shape[-1]) for pair in zip(sorted_ptp, squared, strict=True)]
