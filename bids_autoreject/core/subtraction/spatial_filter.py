"""Subtract fields that are known, with courses that are read so as to spare the brain.

With the fields A (Q, K) and the covariance C of all else, the courses are W x, where
W = (AᵀC⁻¹A)⁻¹AᵀC⁻¹, and x − A W x is what is left. That is the same matrix at every sample, so it
removes a slow tail or a small movement just as it does a blink's peak. It also commutes with
cutting, filtering and the baseline.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, equal_rows
from .sketch import in_bins

_FAULT_FACTOR = 4
_FIELD_TOLERANCE = 0.3
"""Single blinks differ from the usual one by up to about this share."""
_HARMLESS = 0.5
_MOST_FAULTS = 12
_LEAST_SIGMAS = 2


@dataclass(frozen=True)
class _Reading:
    """How the courses are read from those channels that have a signal."""

    weights: Floats
    """(K, Q)"""
    residuals: Floats
    """(Q, Q), the matrix that gives each channel less its prediction from the others."""
    spreads: Floats
    """(Q,), the standard deviations of the residuals under the model."""
    noise: Floats
    """(K,), the standard deviation of each course under the model."""


@dataclass(frozen=True)
class SpatialFilter:
    """The filter of one type's sensors, with any EOG or ECG that helps to read the courses."""

    fields: Floats
    """(Q, K), the fields to remove, each as large as in the usual event."""
    precision: Floats
    """(Q, Q), the inverse of C."""
    is_helper: Bools
    """(Q,), whether a channel is only read, and left as it is."""
    width: int
    """The samples in a bin."""
    limits: Floats | None = None
    """(Q,), the residual past which a channel has a fault of its own."""

    def _precision(self, without: Bools) -> Floats:
        precision, gone = self.precision, np.flatnonzero(without)
        if len(gone):
            block = precision[np.ix_(gone, gone)]
            precision = precision - precision[:, gone] @ np.linalg.solve(block, precision[gone])
            precision[gone] = precision[:, gone] = 0
        return precision

    def among(self, kept: Bools) -> "SpatialFilter":
        """The filter for a run that has only these channels."""
        precision = self._precision(~kept)[np.ix_(kept, kept)]
        limits = None if self.limits is None else self.limits[kept]
        return SpatialFilter(self.fields[kept], precision, self.is_helper[kept], self.width, limits)

    def _reading(self, without: Bools) -> _Reading:
        precision = self._precision(without)
        matched = self.fields.T @ precision
        # The small ridge only keeps a field that the channels in hand cannot see from failing.
        errors = np.linalg.inv(matched @ self.fields + 1e-12 * np.eye(len(matched)))
        weights = errors @ matched
        rest = precision - matched.T @ weights
        unexplained = np.where(
            np.diag(rest) > 1e-9 * np.diag(self.precision), np.diag(rest), np.inf
        )
        return _Reading(
            weights,
            rest / unexplained[:, None],
            unexplained**-0.5,
            np.sqrt(np.abs(np.diag(errors))),
        )

    @cached_property
    def _usual(self) -> _Reading:
        return self._reading(np.zeros(len(self.fields), bool))

    @property
    def weights(self) -> Floats:
        """W, (K, Q)."""
        return self._usual.weights

    @property
    def matrix(self) -> Floats:
        """The matrix (Q, Q) that gives the corrected channels from the recorded ones."""
        return np.eye(len(self.fields)) - (self.fields * ~self.is_helper[:, None]) @ self.weights

    def rank_lost(self, n_fields: int | None = None) -> int:
        """The rank that the sensors lose to all fields or the first few.

        Each helper that is read saves one.
        """
        some = slice(n_fields)
        by_helpers = self.weights[some, self.is_helper] @ self.fields[self.is_helper, some]
        return (
            len(by_helpers) - int(np.linalg.matrix_rank(by_helpers, 1e-6)) if len(by_helpers) else 0
        )

    def _slow(self, trials: Floats) -> Floats:
        binned = in_bins(trials, self.width)
        return np.asarray(binned - binned.mean(axis=-1, keepdims=True))

    def calibrated(self, trials: Floats, absent: Bools) -> "SpatialFilter":
        """The filter with limits from finite trials (N, Q, T), zero in ``absent`` cells."""
        sizes = np.full(absent.shape, np.nan)
        for rows in equal_rows(absent):
            residuals = self._reading(absent[rows[0]]).residuals @ self._slow(trials[rows])
            sizes[rows] = np.where(absent[rows], np.nan, np.abs(residuals).max(axis=2))
        sizes[:, absent.all(axis=0)] = np.inf
        least = self._usual.spreads  # or else data without noise would be all faults
        return replace(
            self, limits=_FAULT_FACTOR * np.maximum(np.nanmedian(sizes, axis=0), least / 2)
        )

    def _faults(self, reading: _Reading, slow: Floats) -> Floats:
        """(..., Q): zero, or how surely a channel has a fault that would spoil the courses."""
        residuals = np.abs(reading.residuals @ slow)
        allowed = _FIELD_TOLERANCE * np.abs(self.fields @ (reading.weights @ slow))
        sizes = residuals.max(axis=-1)
        is_odd = (residuals - allowed).max(axis=-1) > self.limits
        matters = sizes * np.abs(reading.weights / reading.noise[:, None]).max(axis=0) > _HARMLESS
        return np.asarray(is_odd * matters * sizes / np.maximum(reading.spreads, 1e-300))

    def _without_faults(
        self, usual: _Reading, slow: Floats, absent: Bools
    ) -> tuple[_Reading, Bools]:
        """Leave out one channel after another. If that does not end, the whole head has moved."""
        reading, without = usual, absent.copy()
        for _ in range(min(max(len(absent) // 4, 1), _MOST_FAULTS) + 1):
            if not (faults := self._faults(reading, slow)).any():
                return reading, without & ~absent
            without[faults.argmax()] = True
            reading = self._reading(without)
        return usual, np.zeros(len(absent), bool)

    def courses(self, trials: Floats, absent: Bools) -> tuple[Floats, Bools]:
        """(N, K, T) in finite trials (N, Q, T), and the cells (N, Q) left out for a fault.

        A pop would otherwise be taken for the eyes, and spread over the head.
        """
        courses = np.zeros((len(trials), self.fields.shape[1], trials.shape[2]))
        faulty = np.zeros(absent.shape, bool)
        for rows in equal_rows(absent):
            usual = self._reading(absent[rows[0]]) if absent[rows[0]].any() else self._usual
            slow = self._slow(trials if len(rows) == len(trials) else trials[rows])
            for row, slow_trial, faults in zip(rows, slow, self._faults(usual, slow), strict=True):
                reading = usual
                if faults.any():
                    reading, faulty[row] = self._without_faults(usual, slow_trial, absent[row])
                # Without its best channels, a course may hold more of the brain than of its field.
                legible = reading.noise < np.maximum(1 / _LEAST_SIGMAS, 2 * self._usual.noise)
                courses[row] = legible[:, None] * reading.weights @ trials[row]
        return courses, faulty
