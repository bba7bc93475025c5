"""Find blinks, and tell them from the brain's large frontal waves by sign, shape and field."""

from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .fields import Average, Events, average
from .search import (
    LEAST_EVENTS,
    Found,
    Shape,
    along,
    common_patterns,
    looks_like,
    sampled_bins,
    search,
)
from .sketch import Sketch, usual_size
from .witness import UPWARD, Sensors, Witness

_RISE_SECONDS, _FALL_SECONDS = 0.2, 0.24
_SWING = Shape(
    (-_RISE_SECONDS, 0, _FALL_SECONDS), (-0.5, 1, -0.5), least_sigmas=4.5, is_signed=True
)
_SLOPE = Shape((-_RISE_SECONDS / 2, _RISE_SECONDS / 2), (-1, 1), least_sigmas=3.5, is_signed=False)
_SURE_SIGMAS = 7
_LEAST_OF_A_BLINK = 0.4
_LONGEST = 0.5
"""Seconds, at half the height."""
_MOST_UNDERSHOOT = 0.5
_MOST_CONFIRMING = 8
EOG_ALONE = "are on the EOG alone"


def _shape_doubt(swings: Found) -> str | None:
    sketch = swings.witness.sketch
    lags: Floats = sketch.seconds * np.arange(-sketch.bins(0.8), sketch.bins(0.8) + 1, dtype=float)
    some = swings.events.bins[:: 1 + len(swings.events) // 300, None]
    heights = swings.change(some, 0, lags)
    is_past_the_end = sketch.shifted(some, lags) != some + np.round(lags / sketch.seconds)
    heights[is_past_the_end] = np.nan
    seen = 2 * np.isfinite(heights).sum(axis=0) >= len(some)
    lags, shape = lags[seen], np.nanmedian(heights[:, seen], axis=0)
    if not (lags < 0).any():
        return "are cut off"
    before = np.median(shape[lags <= max(-_RISE_SECONDS, lags[0])])
    shape = 1 - shape / min(before, -1e-9)  # 1 at the peak, and 0 before it
    low = lags[shape < 0.5]
    width = low[low > 0].min(initial=lags[-1]) - low[low < 0].max(initial=-1) - sketch.seconds
    if width > _LONGEST:
        return "last too long"
    # A blink starts from rest. A high-pass filter gives it a trough beforehand, but a shallow one.
    return "are part of a rhythm" if shape[lags < 0].min() < -_MOST_UNDERSHOOT else None


def _field_doubt(sensors: Sensors, field: Floats) -> str | None:
    if sensors.is_upward(field):
        return None
    is_inverted = sensors.is_upward(-field)
    return "are negative at the forehead" if is_inverted else "reach too far from the eyes"


def _peak(sketch: Sketch, sensors: Sensors, events: Events) -> Average:
    base = np.array([-_RISE_SECONDS, _FALL_SECONDS])
    return average(sketch, sensors.channels, events, base, np.zeros(1))


def _on_the_eog_alone(
    sketch: Sketch, others: list[Sensors], events: Events, bins: Ints, sizes: Floats
) -> Bools:
    """Which rises of an EOG, by ``sizes`` blinks about ``bins``, the sensors plainly lack."""
    half, some = _RISE_SECONDS / 2, np.arange(0, sketch.n_bins, 1 + sketch.n_bins // 500)
    seen, noise = [], []
    for sensors in others:
        field = sensors.against_far(_peak(sketch, sensors, events).whole[:, 0])
        strongest = np.argsort(-np.abs(field), kind="stable")[:_MOST_CONFIRMING]
        used = np.union1d(strongest, np.flatnonzero(sensors.far)[:_MOST_CONFIRMING])
        few = Sensors(sensors.kind, sensors.channels[used], sensors.positions[used])
        at_events, usual = (
            along(field[used], few.against_far(sketch.change(few.channels, at, -half, half)))
            for at in (bins, some)
        )
        seen.append(at_events * np.sign(sizes))
        noise.append(np.nan_to_num(usual_size(usual), nan=np.inf))
    best, expected = int(np.argmin(noise)), np.abs(sizes)
    lacking = seen[best] < _LEAST_OF_A_BLINK * expected
    return np.asarray(lacking & (expected - seen[best] > 2.5 * noise[best]))


def _swings(witness: Witness, guess: Floats, n_sure: int = 1) -> Found | None:
    """The swings with such a field, if ``n_sure`` of them are far beyond what noise would give."""
    sketch = witness.sketch
    if (found := search(witness, _SWING, guess, np.zeros(sketch.n_bins, bool))) is None:
        return None
    bins, sizes = found.events.bins, found.events.sizes
    rise, fall = (found.change(bins, lag, 0) for lag in (-_RISE_SECONDS, _FALL_SECONDS))
    # A stored epoch may end on top of a swing, and then its rise must do.
    is_cut_off = sketch.shifted(bins, _FALL_SECONDS) - bins < sketch.bins(_FALL_SECONDS / 2)
    found = found.only(np.where(is_cut_off, rise, np.minimum(rise, fall)) > 0.5 * sizes)
    sizes = found.events.sizes
    if np.sum(sizes > _SURE_SIGMAS * found.noise) < n_sure:
        return None
    # Beside a few real blinks, small swings of the brain would swell the count.
    return found.only(sizes > _LEAST_OF_A_BLINK * np.quantile(sizes, 0.8))


def _judged(swings: Found, others: list[Sensors]) -> Found:
    sketch, judges = swings.witness.sketch, [swings.witness.sensors]
    if swings.witness.sensors.kind == "eog":
        judges, events = [sensors for sensors in others if sensors.sees_the_forehead], swings.events
        rises = sketch.shifted(events.bins, -_RISE_SECONDS / 2)
        shown = swings.only(~_on_the_eog_alone(sketch, others, events, rises, events.sizes))
        peaks = (_peak(sketch, sensors, shown.events) for sensors in others)
        if not (len(shown.events) > 1 and any(peak.is_reliable for peak in peaks)):
            return replace(swings, doubt=EOG_ALONE)
        swings = shown
    fields = ((judge, _peak(sketch, judge, swings.events).whole[:, 0]) for judge in judges)
    doubts = [*(_field_doubt(judge, field) for judge, field in fields), _shape_doubt(swings)]
    return replace(swings, doubt=next(filter(None, doubts), None))


def find_blinks(witness: Witness, others: list[Sensors]) -> list[Found]:
    """The kinds of swing that may be blinks, each judged.

    ``others`` may show that what an EOG sees is the brain.
    """
    model, nowhere = witness.modelled(UPWARD), np.zeros(witness.sketch.n_bins, bool)
    if model is None:
        candidates = (_swings(witness, g) for g in common_patterns(witness, _SWING, nowhere))
    else:  # many swings the other way may be blinks under an inverted amplifier, and are told of
        candidates = (_swings(witness, *each) for each in ((model, 1), (-model, LEAST_EVENTS)))
    kinds = []
    for swings in filter(None, candidates):
        kinds.append(_judged(swings, others))
        if len(kinds[-1].events) >= LEAST_EVENTS and (model is not None or not kinds[-1].doubt):
            break
    return kinds


def lid_movements(blinks: Found, others: list[Sensors]) -> Bools:
    """(bins,): where the lids move: on both slopes of a blink, and in an eye movement as large."""
    witness, sketch = blinks.witness, blinks.witness.sketch
    sizes = _SLOPE.sizes(sketch, blinks.course, np.arange(sketch.n_bins))
    # Well clear of the noise, but not so far that it would take most of the usual blink.
    noise = usual_size(sizes)
    least = max(min(_SURE_SIGMAS * noise, 0.6), _SLOPE.least_sigmas * noise, 0.3)
    bins = np.flatnonzero(np.abs(sizes) > least)
    changes, usual = (
        _SLOPE.sizes(sketch, witness.courses, at) for at in (bins, sampled_bins(sketch))
    )
    bins = bins[looks_like(blinks.pattern, changes, usual)]
    moving = np.zeros(sketch.n_bins, bool)
    moving[bins] = True
    about = np.arange(-_RISE_SECONDS / 2, _RISE_SECONDS / 2, sketch.seconds)
    moving[sketch.shifted(blinks.events.bins[:, None], about)] = True
    if witness.sensors.kind == "eog":
        pops = bins[_on_the_eog_alone(sketch, others, blinks.events, bins, sizes[bins])]
        # The flanks of a pop are too small for the sensors to deny them.
        moving[sketch.shifted(pops[:, None], about)] = False
    return moving
