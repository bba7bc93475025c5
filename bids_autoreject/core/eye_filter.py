"""Subtract what the eyes add, where and while they add it.

The eyes' fields are learned from the pieces in which they move. Their time courses are read by
filters that ignore both the recording's own background and any source in the brain. Each course is
then weighted by how far it stands over its level at rest, so quiet stretches stay as they are, and
the data loses no rank.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d, median_filter

from .arrays import Bools, Floats
from .blinks import LEAST_EVENTS, EyeEvents, Sites, bin_width, in_bins, in_pieces
from .repair import repair_weights

# Variances, against the median channel's at rest.
_SENSOR_NOISE, _BRAIN = 0.03, 2
_LEAST_SHARE, _LEAST_STRENGTH = 0.01, 0.2
# A course counts above this many times its usual power at rest. The weaker ones hold more brain.
_FIRST_OVER_REST, _OTHERS_OVER_REST = 1, 2.5
_GATE_BINS, _LEVEL_BINS = 2, 41
_FAULT_FACTOR = 4
_SMOOTH_SECONDS, _EOG_SMOOTH_SECONDS = 0.003, 0.01


@dataclass(frozen=True)
class EyeFilter:
    """K ocular components of Q channels, the EOG among them."""

    patterns: Floats
    """(Q, K)."""
    filters: Floats
    """(K, Q)."""
    floors: Floats
    """(K,), the power of each time course while the eyes rest."""
    precision: Floats
    """(Q, Q), by which the channels predict each other, also in a blink."""
    limits: Floats
    """(Q,), the standardised residual past which a channel has a fault of its own."""
    eog: Bools

    def _filters_for(self, trial: Floats, absent: Bools, sfreq: float) -> Floats | None:
        """Filters that do without faulty channels, whose pop they would spread to the others."""
        slow, unknown = in_pieces(in_bins(trial, sfreq)[None]), absent.copy()
        while unknown.sum() <= max(len(unknown) // 3, absent.sum()) and not unknown.all():
            rows, precision, filters = np.flatnonzero(unknown), self.precision, self.filters
            if len(rows):
                weights = repair_weights(precision, rows)
                precision = precision + precision[:, rows] @ weights
                filters = filters + filters[:, rows] @ weights
                precision[:, rows] = filters[:, rows] = 0
            scale = np.sqrt(np.where(unknown, np.inf, np.diag(precision)))
            excess = np.abs(precision @ slow).max(axis=(0, 2)) / scale / self.limits
            if excess.max() <= 1:
                return filters
            unknown[excess.argmax()] = True
        return None

    def artifact(self, trial: Floats, absent: Bools, sfreq: float) -> Floats:
        """The eyes' part of a finite trial (Q, T); none if too many channels are at fault."""
        if (filters := self._filters_for(trial, absent, sfreq)) is None:
            return np.zeros(trial.shape)
        courses = filters[:, ~self.eog] @ trial[~self.eog]
        if self.eog.any():  # often unfiltered, with mains hum
            from_eog = filters[:, self.eog] @ trial[self.eog]
            courses += gaussian_filter1d(from_eog, _EOG_SMOOTH_SECONDS * sfreq, mode="nearest")
        courses = gaussian_filter1d(courses, _SMOOTH_SECONDS * sfreq, mode="nearest")
        slow = in_bins(courses, sfreq)
        if slow.shape[1] > _LEVEL_BINS:
            level = median_filter(slow, (1, _LEVEL_BINS), mode="reflect")
        else:
            level = np.broadcast_to(np.median(slow, axis=1, keepdims=True), slow.shape)
        floors = self.floors[:, None]
        gain = 1 - floors / np.maximum(_power(slow - level), floors)
        width, samples = bin_width(sfreq), np.arange(trial.shape[1])
        centres = width * np.arange(slow.shape[1]) + (width - 1) / 2
        for course, own_level, own_gain in zip(courses, level, gain, strict=True):
            course -= np.interp(samples, centres, own_level)
            course *= np.interp(samples, centres, own_gain)
        return np.asarray(self.patterns @ courses)


def _power(slow: Floats) -> Floats:
    return np.asarray(gaussian_filter1d(slow**2, _GATE_BINS))


def _covariance(pieces: Floats) -> Floats:
    """No piece counts for more than twice the usual one."""
    power = np.mean(pieces**2, axis=(1, 2))
    most = 2 * np.median(power)
    weighted = pieces * np.sqrt(most / np.maximum(power, most))[:, None, None]
    rows = weighted.swapaxes(0, 1).reshape(pieces.shape[1], -1)
    return np.asarray(rows @ rows.T / rows.shape[1])


def _seen_at_the_eyes(covariance: Floats, sites: Sites) -> Floats:
    """The part of a covariance that the channels near the eyes explain."""
    contrast = sites.contrast[sites.watching]
    variances, axes = np.linalg.eigh(contrast @ covariance @ contrast.T)
    strong = variances > max(_LEAST_SHARE * variances[-1], 0)
    fields = covariance @ contrast.T @ axes[:, strong] / np.sqrt(variances[strong])
    return np.asarray(fields @ fields.T)


def fit_eye_filter(
    pieces: Floats, events: EyeEvents, sites: Sites, brain: Floats
) -> EyeFilter | None:
    """Learn from pieces (P, Q, B), and ``brain`` (Q, Q), the covariance of sources all over it."""
    if min(events.moving.sum(), events.still.sum()) < LEAST_EVENTS:
        return None
    moving, still = pieces[events.moving], pieces[events.still]
    at_rest = _covariance(still)
    if not (usual := np.median(np.diag(at_rest))) > 0:
        return None
    ocular = _seen_at_the_eyes(_covariance(moving) - at_rest, sites)
    background = at_rest + usual * (_SENSOR_NOISE * np.eye(len(brain)) + _BRAIN * brain)
    strengths, vectors = eigh(ocular, background)
    patterns = background @ vectors
    chosen = np.flatnonzero((strengths > _LEAST_STRENGTH) & sites.are_ocular(patterns.T))[::-1]
    if not len(chosen):
        return None
    filters = vectors[:, chosen].T
    floors = np.median(_power(filters @ still), axis=(0, 2))
    floors *= np.where(np.arange(len(floors)), _OTHERS_OVER_REST, _FIRST_OVER_REST)
    precision = np.asarray(np.linalg.inv(background + 10 * ocular))
    residuals = np.abs(precision @ moving).max(axis=2) / np.sqrt(np.diag(precision))
    limits = _FAULT_FACTOR * np.maximum(np.median(residuals, axis=0), 1)
    return EyeFilter(patterns[:, chosen], filters, floors + 1e-12, precision, limits, sites.eog)
