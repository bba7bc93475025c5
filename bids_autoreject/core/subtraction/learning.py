"""Learn one type's filter from the events: which fields to remove, and what to spare."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .eyes import Eyes
from .fields import Average, Events, average
from .heartbeats import QRS_SECONDS
from .saccades import jump
from .sketch import Sketch, bin_width, in_bins, usual_size
from .spatial_filter import SpatialFilter
from .witness import Sensors

BLINK, HORIZONTAL, VERTICAL, HEARTBEAT = "blink", "horizontal", "vertical", "heartbeat"
# Variances, against the median sensor's at rest. More for the brain spares more of what it does
# rarely, and leaves more noise.
_SENSOR_NOISE, _BRAIN, _REFERENCE = 0.04, 7.5, 1000
_REST_LAG_SECONDS, _REST_SAMPLES = 0.4, 12_000
_LARGEST_AT_REST = 5
_PEAK_SECONDS = 0.2
_LEAST_RELIABILITY = 0.45
"""Over 1/3, a noisy field does more good than harm if its events are real."""
LEAST_TO_LEARN = 2
"""A field is trusted if two halves of its events agree."""
_LEAST_FOR_A_THIRD_FIELD = 40
_MOST_LEFT_OF_A_STEP = 0.25
# A further field is removed if it stands this far over the brain signal that would go with it.
_LEAST_SIGMAS = {VERTICAL: 1, HEARTBEAT: 1.5}
# And a weaker one, if no more than this share of the variance at rest would.
_SLIGHT_COST = 0.015
_MOST_BACKGROUND = 1.5
"""The filter may raise the variance at rest by this factor. Most leave it within a tenth."""
WINDOWS = {
    BLINK: (np.array([-0.35, -0.3, -0.25]), -0.3, 1.2),
    HORIZONTAL: (np.array([-0.14, -0.1, -0.06]), -0.2, 0.4),
    VERTICAL: (np.array([-0.14, -0.1, -0.06]), -0.2, 0.4),
    HEARTBEAT: (np.array([-0.3, -0.26, -0.1, 0.46]), -0.25, 0.45),
}
"""The seconds of baseline, and the start and end of the average, for each kind of event."""


def events_of(eyes: Eyes | None, beats: Events | None) -> dict[str, Events]:
    """The events of each kind that has enough to learn from."""
    found = (
        {BLINK: eyes.blinks, HORIZONTAL: eyes.horizontal, VERTICAL: eyes.vertical} if eyes else {}
    )
    events = {kind: of_kind.events for kind, of_kind in found.items() if of_kind}
    events |= {HEARTBEAT: beats} if beats else {}
    return {kind: of_kind for kind, of_kind in events.items() if len(of_kind) >= LEAST_TO_LEARN}


def lags_of(kind: str, sketch: Sketch) -> Floats:
    """The seconds about an event at which it is averaged."""
    _, start, end = WINDOWS[kind]
    bins = np.arange(sketch.bins(start), sketch.bins(end) + 1)
    return np.asarray(sketch.seconds * (bins if kind == HEARTBEAT else bins[bins % 2 == 0]))


def event_average(sketch: Sketch, channels: Ints, kind: str, events: Events) -> Average:
    """The usual event of a kind, at ``lags_of``."""
    return average(sketch, channels, events, WINDOWS[kind][0], lags_of(kind, sketch))


def _at_rest(sketch: Sketch, channels: Ints, events: dict[str, Events]) -> Floats:
    """The covariance of changes between times when none of the events goes on."""
    busy = np.zeros(sketch.n_bins, bool)
    for kind, of_kind in events.items():
        start, end = (-QRS_SECONDS, QRS_SECONDS) if kind == HEARTBEAT else (-0.3, 0.5)
        busy[sketch.shifted(of_kind.bins[:, None], np.arange(start, end, sketch.seconds))] = True
    starts = np.flatnonzero(~busy)
    starts = starts[:: 1 + len(starts) // (2 * _REST_SAMPLES)]
    ends = sketch.shifted(starts, _REST_LAG_SECONDS)
    starts = starts[~busy[ends] & ((ends - starts) * sketch.seconds > _REST_LAG_SECONDS / 3)]
    if len(starts) < 2 * len(channels):  # hardly any rest, so the events' fields are in it
        starts = np.arange(0, sketch.n_bins, 1 + sketch.n_bins // _REST_SAMPLES)
    starts = starts[:: 1 + len(starts) // _REST_SAMPLES]
    changes = sketch.change(channels, starts, 0, _REST_LAG_SECONDS) / np.sqrt(2)
    present = np.maximum(np.isfinite(changes).mean(axis=1), 1e-3)
    largest = _LARGEST_AT_REST * np.nan_to_num([usual_size(row) for row in changes])[:, None]
    changes = np.clip(np.nan_to_num(changes), -largest, largest)
    covariance: Floats = changes @ changes.T / len(starts)
    # The time that a channel is absent counts as noise of its own, so it is relied on less.
    covariance[np.diag_indices(len(channels))] /= present
    return covariance


def _within_bins(trials: Floats, width: int) -> Floats:
    """The covariance of what is too quick for the sketch, such as muscle and mains hum."""
    covariances = []
    for trial in trials:
        quick = trial - np.repeat(in_bins(trial, width), width, axis=1)[:, : trial.shape[1]]
        covariances.append((np.vdot(quick, quick), quick))
    quieter = sorted(covariances, key=lambda pair: pair[0])[: 1 + 3 * len(trials) // 4]
    return np.asarray(sum(q @ q.T for _, q in quieter) / (len(quieter) * trials.shape[2]))


@dataclass(frozen=True)
class Learned:
    """One type's filter, and the kind of event that each of its fields belongs to."""

    filter: SpatialFilter
    kinds: tuple[str, ...]
    contrasts: Floats
    """(Q,): each channel's largest field, against its own standard deviation at rest."""


def _has_a_tail(every: Sensors, events: dict[str, Events]) -> bool:
    """Whether the field of vertical movements can be learned from the blinks.

    The eyeball turns in a blink too, and is slower to come back than the lid. Few sensors cannot
    tell that third field from the brain's.
    """
    return BLINK in events and len(every.channels) >= _LEAST_FOR_A_THIRD_FIELD


def _share_left(so_far: SpatialFilter, every: Sensors, field: Floats) -> float:
    """How much of ``field`` a filter leaves at the sensors."""
    before, after = (
        every.against_far(pattern)[~so_far.is_helper] for pattern in (field, so_far.matrix @ field)
    )
    return float(abs(before @ after) / (before @ before))


def _candidates(
    sketch: Sketch,
    every: Sensors,
    ecg: Ints,
    events: dict[str, Events],
    averages: dict[str, Average],
) -> list[tuple[str, Average]]:
    """The averages that each give a field, in order: a later one gives what the earlier lack."""
    steps = {k: jump(sketch, every, events[k]) for k in (HORIZONTAL, VERTICAL) if k in events}
    at_its_height = np.abs(lags_of(BLINK, sketch)) < _PEAK_SECONDS
    found = [(BLINK, averages[BLINK].at(at_its_height))] if BLINK in events else []
    found += [(HORIZONTAL, steps[HORIZONTAL])] if HORIZONTAL in events else []
    if _has_a_tail(every, events):
        rolled = averages[BLINK].beside(steps[VERTICAL]) if VERTICAL in events else averages[BLINK]
        found.append((VERTICAL, rolled))
    elif VERTICAL in events:
        found.append((VERTICAL, steps[VERTICAL]))
    if HEARTBEAT in events:  # the heart's axis turns in the course of a beat
        qrs = averages[HEARTBEAT].sharpened(sketch.bins(QRS_SECONDS))
        # What goes with the ECG can be read from it, at no cost to the brain.
        rows = np.flatnonzero(np.isin(every.channels, ecg))
        first = qrs.following(rows[0]) if len(rows) else qrs
        found += [(HEARTBEAT, average) for average in (first, qrs, averages[HEARTBEAT])]
    return found


def learn(
    sketch: Sketch,
    every: Sensors,
    is_helper: Bools,
    ecg: Ints,
    events: dict[str, Events],
    averages: dict[str, Average],
    brain: Floats,
    trials: Floats,
    sfreq: float,
) -> Learned | None:
    """The filter for ``every`` channel, or None if no field is worth removing.

    ``brain`` (Q, Q) is the covariance of sources all over the brain, so that a response is spared
    though it is too rare to show at rest. ``trials`` (N, Q, T) are a finite sample.
    """
    width = bin_width(sfreq)
    rest = _at_rest(sketch, every.channels, events) + _within_bins(trials, width)
    variances = np.diag(rest)
    if not (usual := np.median(variances[~is_helper])) > 0:
        return None
    scales = np.sqrt(np.where(is_helper & (variances > 0), variances, usual))
    model = _SENSOR_NOISE * np.eye(len(rest)) + _BRAIN * brain
    if every.kind == "eeg":  # the courses are then the same under any reference
        model += _REFERENCE * np.outer(~is_helper, ~is_helper)
    units = np.outer(scales, scales)
    precision = np.linalg.inv(rest / units + model) / units
    # Fields are ranked by their size at the sensors, which is where they do harm.
    ranking = np.where(is_helper, 1e3 * scales, scales)
    fields, kinds = np.empty((len(rest), 0)), list[str]()
    for kind, candidate in _candidates(sketch, every, ecg, events, averages):
        if kind == VERTICAL and kinds and not _has_a_tail(every, events):
            # The blinks' field often takes most of a vertical movement along, at no further cost.
            so_far = SpatialFilter(fields, precision, is_helper, width)
            if _share_left(so_far, every, candidate.whole[:, 0]) < _MOST_LEFT_OF_A_STEP:
                continue
        field, whole_field, reliability = candidate.main_field(ranking, fields)
        # Above the eyes' band their fields are not subtracted, so the heart's must be whole.
        new = whole_field if kind == HEARTBEAT else field
        more = SpatialFilter(np.column_stack([fields, new]), precision, is_helper, width)
        weights = more.weights[-1]
        leak = weights @ rest @ weights
        cost = leak * np.sum(field[~is_helper] ** 2) / variances[~is_helper].sum()
        is_clear = leak * _LEAST_SIGMAS.get(kind, 0) ** 2 < 1 or cost < _SLIGHT_COST
        has_room = len(kinds) < max(is_helper.sum(), (~is_helper).sum() // 4)
        background = np.sum((more.matrix @ rest * more.matrix)[~is_helper])
        is_harmless = background < _MOST_BACKGROUND * variances[~is_helper].sum()
        if reliability > _LEAST_RELIABILITY and is_clear and is_harmless and has_room:
            fields, kinds = more.fields, [*kinds, kind]
    if not kinds:
        return None
    contrasts = np.abs(fields).max(axis=1) / scales
    return Learned(SpatialFilter(fields, precision, is_helper, width), tuple(kinds), contrasts)
