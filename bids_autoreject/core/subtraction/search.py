"""Search a witness for events of one shape: the one way to find blinks and eye movements.

The search starts from a guess at their field. A matched filter turns the channels into one course,
in which that field stands out from the person's own background. Its peaks are the events, and their
usual field makes a better filter for a second look.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints, Singles, blocks
from .fields import Events
from .sketch import Sketch, peaks, usual_size
from .witness import Witness

LEAST_EVENTS = 5
"""The fewest events whose average shows their field better than a guess does."""
_BINS_AT_ONCE, _SAMPLED_BINS, _MOST_COMPARED = 1 << 14, 5000, 1000
_QUIET_SHARE = 0.75
# Variances, against the median channel's. The first keeps a filter broad, as a guess is never
# exact. The second is that of what the filter must not respond to.
_TOLERANCE, _IGNORED = 0.1, 1000
_LEAST_EXPLAINED = 0.55
_ALIKE = 0.8
_MOST_GUESSES = 3


@dataclass(frozen=True)
class Shape:
    """A kind of event, as a weighted sum of the signal at some seconds from it."""

    seconds: tuple[float, ...]
    weights: tuple[float, ...]
    least_sigmas: float
    is_signed: bool
    """Whether the events all go one way."""

    def sizes(self, sketch: Sketch, courses: Floats | Singles, bins: Ints) -> Floats:
        """How large such an event would be at ``bins`` of ``courses`` (..., all bins)."""
        parts = zip(self.seconds, self.weights, strict=True)
        total = sum(weight * courses[..., sketch.shifted(bins, lag)] for lag, weight in parts)
        return np.asarray(total, float)


@dataclass(frozen=True)
class Found:
    """The events of one kind that a witness shows."""

    witness: Witness
    pattern: Floats
    """The usual event, at the witness's channels."""
    course: Floats
    """(bins,), how many times the pattern the signal holds, but for a constant; or NaN."""
    events: Events
    noise: float
    """The standard deviation of an event's size."""
    doubt: str | None = None
    """Why they may not be of the eyes. It completes "they ..."."""

    def change(self, bins: Ints, before: float | Floats, after: float | Floats) -> Floats:
        """The course ``after`` seconds on, less that at ``before``."""
        start, end = (self.witness.sketch.shifted(bins, lag) for lag in (before, after))
        return np.asarray(self.course[end] - self.course[start])

    def only(self, which: Bools) -> "Found":
        """The same with some of the events, and in units of the usual one among those."""
        bins, sizes = self.events.bins[which], self.events.sizes[which]
        usual = float(np.median(np.abs(sizes))) if len(sizes) else 1
        return replace(
            self,
            pattern=self.pattern * usual,
            course=self.course / usual,
            events=Events(bins, sizes / usual),
            noise=self.noise / usual,
        )


def along(pattern: Floats, changes: Floats | Singles, weights: Floats | None = None) -> Floats:
    """How many times ``pattern`` (Q,) each of the ``changes`` (Q, N) is.

    Channels that are NaN are done without. Where all that matter are, the result is NaN.
    """
    weights = pattern if weights is None else weights
    known = np.isfinite(changes)
    if known.all():
        return np.asarray(weights @ changes / (weights @ pattern))
    seen = (weights * pattern) @ known
    seen = np.where(seen > 0.2 * weights @ pattern, seen, np.nan)
    return np.asarray(weights @ np.where(known, changes, 0) / seen)


def looks_like(pattern: Floats, changes: Floats, background: Floats) -> Bools:
    """Whether the pattern explains most of what ``changes`` (Q, N) have beyond the usual ones.

    A pop or a movement can be large along the pattern too, but is larger still beside it.
    """
    explained = along(pattern, changes) ** 2 * (pattern**2 @ np.isfinite(changes))
    usual = np.median(np.nansum(background**2, axis=0))
    return np.asarray(explained > _LEAST_EXPLAINED * (np.nansum(changes**2, axis=0) - usual))


def sampled_bins(sketch: Sketch) -> Ints:
    """Enough bins from all over the runs to tell what is usual."""
    return np.arange(0, sketch.n_bins, 1 + sketch.n_bins // _SAMPLED_BINS)


def _precision(witness: Witness, background: Floats, ignored: Floats | None) -> Floats:
    """The inverse covariance of the quieter changes, which hold few of the events."""
    background = np.nan_to_num(background)
    powers = (background**2).sum(axis=0)
    quiet = background[:, powers <= np.quantile(powers[powers > 0], _QUIET_SHARE)]
    covariance = quiet @ quiet.T / quiet.shape[1]
    model = _TOLERANCE * np.eye(len(covariance)) + _IGNORED * (witness.sensors.kind == "eeg")
    if ignored is not None:
        model += _IGNORED * np.outer(ignored, ignored) / np.mean(ignored**2)
    return np.linalg.inv(covariance + np.median(np.diag(covariance)) * model)


def _read(witness: Witness, pattern: Floats, weights: Floats) -> Floats:
    """The pattern's course. As a sum of steps, it does not jump where a channel drops out."""
    steps = np.zeros(witness.sketch.n_bins)
    for some in blocks(len(steps) - 1, _BINS_AT_ONCE):
        changes = witness.courses[:, 1:][:, some] - witness.courses[:, some]
        steps[1:][some] = along(pattern, changes, weights)
    return np.where(np.isfinite(steps), np.cumsum(np.nan_to_num(steps)), np.nan)


def search(
    witness: Witness, shape: Shape, guess: Floats, skipped: Bools, ignored: Floats | None = None
) -> Found | None:
    """The events with a field like ``guess``, outside the ``skipped`` bins.

    ``ignored`` is the pattern of other events, which may be far larger.
    """
    sketch, pattern, found = witness.sketch, guess, None
    background = shape.sizes(sketch, witness.courses, sampled_bins(sketch))
    if not np.nan_to_num(background).any():
        return None
    precision = _precision(witness, background, ignored)
    for _ in range(2):
        course = _read(witness, pattern, precision @ pattern)
        sizes = shape.sizes(sketch, course, np.arange(sketch.n_bins))
        noise = usual_size(sizes)
        heights = np.where(skipped, 0, sizes if shape.is_signed else np.abs(sizes))
        bins = peaks(heights, shape.least_sigmas * noise, sketch.bins(0.24))
        changes = shape.sizes(sketch, witness.courses, bins)
        if not (alike := looks_like(pattern, changes, background)).any():
            break
        found = Found(witness, pattern, course, Events(bins, sizes[bins]), noise).only(alike)
        if alike.sum() < LEAST_EVENTS:
            break
        each = changes[:, alike] / sizes[bins[alike]]
        pattern = np.median(np.where(np.isfinite(each), each, pattern[:, None]), axis=1)
    return found


def common_patterns(witness: Witness, shape: Shape, skipped: Bools) -> Iterator[Floats]:
    """Guesses where there is no model: the commonest kinds of large event, in that order.

    The eyes may be outnumbered by something else, such as an electrode's pops.
    """
    sketch, every = witness.sketch, np.arange(witness.sketch.n_bins)
    largest, second = np.zeros((2, sketch.n_bins))
    for course in witness.courses:
        sizes = np.abs(shape.sizes(sketch, course, every))
        sizes = np.nan_to_num(sizes / usual_size(sizes))
        second = np.maximum(second, np.minimum(largest, sizes))
        largest = np.maximum(largest, sizes)
    # One sensor alone cannot tell the eyes from its own fault.
    heights = np.where(skipped, 0, largest if witness.sensors.kind == "eog" else second)
    bins = peaks(heights, shape.least_sigmas, sketch.bins(0.3))
    bins = bins[:: 1 + len(bins) // _MOST_COMPARED]
    changes = np.nan_to_num(shape.sizes(sketch, witness.courses, bins))
    for _ in range(_MOST_GUESSES):
        if not changes.size:
            return
        directions = changes / np.linalg.norm(changes, axis=0)
        likeness = directions.T @ directions
        closeness = np.maximum((likeness if shape.is_signed else np.abs(likeness)) - _ALIKE, 0)
        centre = closeness.sum(axis=1).argmax()
        members = closeness[centre] > 0
        yield np.median(changes[:, members] * np.sign(likeness[centre, members]), axis=1)
        changes = changes[:, ~members]
