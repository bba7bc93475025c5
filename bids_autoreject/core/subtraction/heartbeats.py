"""Find heartbeats, on an ECG or as the one sharp and rhythmic thing that the sensors show."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Bools, Floats, Ints
from .fields import Events, average
from .sketch import Sketch, peaks, usual_size
from .witness import Sensors

QRS_SECONDS = 0.06
_INTERVALS = 0.33, 1.7
"""Seconds between beats: 180 to 35 a minute."""
_LEAST_BEATS = 15
_STEADY, _LEAST_STEADY_SHARE = 0.2, 0.7
_SEARCHED_SECONDS = 240
_MOST_COMPONENTS, _STARTS, _ROUNDS = 40, 16, 12
_SEARCHES = 3
_PEAK = 2
"""The standard deviations beyond which a course has a peak."""


def _sharpness(sketch: Sketch, values: Floats) -> Floats:
    """What stands out in a course (bins,) from just before and after, as an R peak does."""
    every = np.arange(len(values))
    before, after = (values[sketch.shifted(every, lag)] for lag in (-QRS_SECONDS, QRS_SECONDS))
    return np.asarray(np.nan_to_num(values - (before + after) / 2))


def _beats(sketch: Sketch, course: Floats) -> Ints:
    """The peaks of at least half the height that the course reaches in every two seconds."""
    width = sketch.bins(2)
    if len(course) < width or not course.any():
        return np.empty(0, int)
    spans = course[: len(course) // width * width].reshape(-1, width)
    spans = spans[spans.any(axis=1)] if spans.any() else spans
    high, low = np.median(spans.max(axis=1)), -np.median(spans.min(axis=1))
    least = max(max(high, low) / 2, 2.5 * usual_size(course))
    return peaks(course if high >= low else -course, least, sketch.bins(0.25))


def is_too_short(sketch: Sketch) -> bool:
    """Whether no stretch is long enough to show a rhythm."""
    return bool(sketch.lengths.max() * sketch.seconds < 3)


def _steadiness(sketch: Sketch, beats: Ints) -> float:
    """The share of intervals that a heart could have: plausible, and like the one before."""
    stretch = np.searchsorted(sketch.starts, beats, "right")
    intervals = np.diff(beats)[np.diff(stretch) == 0] * sketch.seconds
    if len(intervals) < _LEAST_BEATS:
        return 0
    plausible = (intervals > _INTERVALS[0]) & (intervals < _INTERVALS[1])
    return float(np.mean(plausible[1:] & (np.abs(np.diff(intervals)) < _STEADY * intervals[1:])))


def on_ecg(sketch: Sketch, channel: int) -> Events | None:
    """The beats, unless the channel shows no heart."""
    course = _sharpness(sketch, sketch.course(channel).astype(float))
    if len(beats := _beats(sketch, course)) < _LEAST_BEATS:
        return None
    interval = np.count_nonzero(course) * sketch.seconds / len(beats)
    stands_out = np.median(np.abs(course[beats])) > 6 * usual_size(course)
    # An irregular heart, or one in short epochs, is known by its rate and its height alone.
    is_heart = _steadiness(sketch, beats) >= _LEAST_STEADY_SHARE or (
        stands_out and _INTERVALS[0] < interval < _INTERVALS[1]
    )
    return Events(beats, np.ones(len(beats))) if is_heart else None


def _is_locked(sketch: Sketch, beats: Ints, trials: Ints) -> bool:
    """A response to stimuli that come at a steady pace is sharp and rhythmic too."""
    if not len(trials):
        return False
    after = beats[beats >= trials[0]]
    latencies = after - trials[np.searchsorted(trials, after, "right") - 1]
    together = np.convolve(np.bincount(latencies, minlength=1), np.ones(3))
    return bool(together.max() > 0.5 * min(len(beats), len(trials)) + 5)


def _comes_from_afar(sensors: Sensors, field: Floats) -> bool:
    """Periodic discharges of the brain are focal. The heart's field slopes over the whole head."""
    known = np.isfinite(sensors.positions[:, 0])
    if known.sum() < 8:
        return False
    field, positions = field[known], sensors.positions[known]
    if sensors.kind != "eeg":  # and in a helmet it is largest at the rim
        return bool(field**2 @ positions[:, 2] / (field @ field) < positions[:, 2].mean())
    plane = np.column_stack([np.ones(len(field)), positions])
    rest = field - plane @ np.linalg.lstsq(plane, field)[0]
    return bool(rest.var() < 0.3 * field.var())


def _spiky_directions(sharp: Floats) -> Floats:
    """Filters (some, Q) whose outputs have the sharpest peaks, from a sample (Q, bins).

    They are only candidates. The rhythm of their peaks decides among them.
    """
    sizes = np.nan_to_num([usual_size(row) for row in sharp], nan=np.inf)[:, None]
    scaled = sharp / sizes
    lengths = np.linalg.norm(scaled, axis=0)
    most = np.quantile(lengths, 0.98)  # beats fill more of the time, and artifacts less
    scaled *= most / np.maximum(lengths, most)
    variances, axes = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
    strong = np.flatnonzero(variances > 1e-6 * variances[-1])[-_MOST_COMPONENTS:]
    whitener = (axes[:, strong] / np.sqrt(variances[strong])).T
    white = whitener @ scaled
    order = np.argsort(-np.linalg.norm(white, axis=0), kind="stable")
    starts = white[:, order[np.linspace(0, len(order) // 30, _STARTS).astype(int)]].T
    filters = np.vstack([starts, starts]) / np.tile(np.linalg.norm(starts, axis=1), 2)[:, None]
    for _ in range(_ROUNDS):
        upward, either = np.split(filters @ white, 2)
        # One half seeks skew, which a rhythm of the brain lacks. The other seeks peaks of any sign.
        peaks_alone = either.clip(-2 * _PEAK, 2 * _PEAK) - either.clip(-_PEAK, _PEAK)
        heights = np.vstack([upward.clip(0) ** 3, peaks_alone])
        filters = np.where(heights.any(axis=1, keepdims=True), heights @ white.T, filters)
        filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    return np.asarray(filters @ whitener / sizes.T)


def _rhythmic_filters(sketch: Sketch, sharp: Floats) -> Iterator[Floats]:
    """Filters (Q,) whose outputs may be a heart's, the steadiest of each search first.

    A larger spiky source, such as blinks that were not found, can draw all of a search's starts.
    So each further search is made without the largest source of the one before.
    """
    remaining = np.eye(len(sharp))
    for _ in range(_SEARCHES):
        rest = remaining @ sharp
        filters = _spiky_directions(rest) @ remaining
        courses = filters @ sharp
        scores = np.array([_steadiness(sketch, _beats(sketch, course)) for course in courses])
        distinct, firsts = np.unique(scores, return_index=True)  # equal scores are of one source
        yield from filters[firsts[distinct >= _LEAST_STEADY_SHARE / 2][::-1]]
        largest = courses[0]
        remaining -= np.outer(rest @ largest / (largest @ largest), filters[0])
        if np.linalg.norm(remaining @ sharp) < 1e-4 * np.linalg.norm(sharp):
            return


def in_sensors(sketch: Sketch, sensors: Sensors, skipped: Bools, trials: Ints) -> Events | None:
    """The beats, if these sensors show them. ``trials`` are the first bins of those at events."""
    bins = np.arange(min(sketch.n_bins, sketch.bins(_SEARCHED_SECONDS)))
    channels = sensors.channels[:: 1 + len(sensors.channels) // 110]
    sharp = sketch.change(channels, bins, -QRS_SECONDS, 0)
    sharp = np.nan_to_num(sharp + sketch.change(channels, bins, QRS_SECONDS, 0)) / 2
    sharp[:, skipped[bins]] = 0
    if is_too_short(sketch) or not sharp.any():
        return None
    for weights in _rhythmic_filters(sketch, sharp):
        course = np.zeros(sketch.n_bins)
        for weight, channel in zip(weights, channels, strict=True):
            course += weight * np.nan_to_num(sketch.course(channel))
        beats = _beats(sketch, _sharpness(sketch, course))
        if _steadiness(sketch, beats) < _LEAST_STEADY_SHARE:
            continue
        events, base = Events(beats, np.ones(len(beats))), np.array([-1, 1]) * QRS_SECONDS
        field = average(sketch, sensors.channels, events, base, np.zeros(1)).whole[:, 0]
        if _comes_from_afar(sensors, field) and not _is_locked(sketch, beats, trials):
            return events
    return None
