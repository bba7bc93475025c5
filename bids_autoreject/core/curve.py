"""The cross-validation error at every candidate threshold, from running sums."""

import math
from dataclasses import dataclass

import numpy as np

from . import native
from .arrays import Bools, Floats, Ints
from .rows import Rows

_TAIL, _GAP = 0.05, 2
_ROUNDING = 1e-11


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


def with_exact_ties(ptp: Floats) -> Floats:
    """Values (..., N), with those that differ only by rounding all set to the largest of them.

    Trials that overlap often share their extremes. Rounding would otherwise order them, and with
    that deal the folds, differently on each kind of processor.
    """
    order = np.argsort(-ptp)
    falling = np.take_along_axis(ptp, order, -1)
    is_new = -np.diff(falling, prepend=np.inf) > _ROUNDING * falling
    firsts = np.maximum.accumulate(is_new * np.arange(ptp.shape[-1]), axis=-1)
    tied = np.empty(ptp.shape)
    np.put_along_axis(tied, order, np.take_along_axis(falling, firsts, -1), -1)
    return tied


def squared_errors(rows: Rows, order: Ints, held_out: Bools) -> Floats:
    """Squared distance from each fold's median to the mean of the training rows among the first k.

    ``rows`` (M, T) are taken in ``order``; ``held_out`` and the result are (folds, M).
    """
    medians = native.fold_medians(rows, held_out)
    return native.running_errors(rows[order], held_out.take(order, axis=1), medians)


def _upper_bound(sorted_ptp: Floats) -> float:
    """The value below the first wide gap among the largest few, else the largest.

    One brief spike changes the error by less than its noise, so without this it passes by chance.
    """
    tail = sorted_ptp[-1 - math.ceil(_TAIL * len(sorted_ptp)) :]
    return float(tail[np.argmax(np.append(tail[1:] > _GAP * tail[:-1], True))])


def mean_curve(sorted_ptp: Floats, squared: Floats, n_features: int) -> Curve:
    """Average the folds' root mean square errors; tied trials pass a threshold together."""
    last = np.append(np.diff(sorted_ptp) > 0, True)
    errors = np.sqrt(squared).mean(axis=0)[last] / math.sqrt(n_features)
    return Curve(sorted_ptp[last], errors, _upper_bound(sorted_ptp))


def error_curve(rows: Rows, ptp: Floats, held_out: Bools) -> Curve:
    """A channel's e(τ) = RMS(mean of training rows with ptp ≤ τ - validation median)."""
    order = np.argsort(ptp)
    return mean_curve(ptp[order], squared_errors(rows, order, held_out), rows.n_times)
