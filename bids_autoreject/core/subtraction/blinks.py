"""Find blinks, and tell them from the brain's large frontal waves by sign, shape and field."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, blocks
from .fields import Average, Events, average
from .sketch import Sketch, peaks, usual_size
from .witness import RISE_SECONDS, Sensors, Witness, along, commonest

_FALL_SECONDS = 0.3
_SIGMAS, _SURE_SIGMAS = 3.5, 5.5
_LEAST_OF_A_BLINK = 0.4
_WIDTHS = 0.05, 0.5
"""Seconds, at half the height."""
_MOST_UNDERSHOOT = 0.5
# A blink is at F3, Fz and F4 up to 0.45 of what it is at Fp1. The cortex behind the forehead gives
# 0.85 or more if a patch of 25 degrees is active. Smaller patches are left to the sign and shape.
_MOST_BEHIND_THE_FOREHEAD = 0.76
_ROW_DEGREES, _BEHIND_DEGREES = 10, 31
_NEAR_OVER_FAR = 3
_BINS_AT_ONCE = 1 << 16
_MOST_CONFIRMING = 8
_RHYTHM, EOG_ALONE = "are part of a rhythm", "are on the EOG alone"


@dataclass(frozen=True)
class Blinks:
    """The commonest brief swing that a witness shows."""

    witness: Witness
    pattern: Floats
    """The usual one, at the witness's channels."""
    events: Events
    doubt: str | None
    """Why they may not be blinks. It completes "they ..."."""


def is_ocular(sensors: Sensors, field: Floats) -> bool:
    """Whether a field is at least as confined to the eyes as a blink's or a saccade's is."""
    size = np.abs(np.nan_to_num(sensors.against_far(field)))
    nearest = np.sort(size[sensors.near])[-2]
    elsewhere = np.sort(size[~sensors.near & np.isfinite(sensors.degrees)])
    at_the_back = np.sqrt(np.mean(size[sensors.far] ** 2))
    return bool(nearest > _NEAR_OVER_FAR * at_the_back and nearest > elsewhere[-2:].min())


def field_doubt(sensors: Sensors, field: Floats) -> str | None:
    """Why a field is not that of both eyes turning up, if it is not."""
    if not is_ocular(sensors, field):
        return "reach too far from the eyes"
    if sensors.kind != "eeg":
        return None
    field = sensors.against_far(field)
    # Caps and templates place the lowest row differently, so distances count from that row itself.
    lowest = np.flatnonzero(sensors.degrees < np.nanmin(sensors.degrees) + _ROW_DEGREES)
    # The lid makes the forehead positive. Electrodes under the eyes go the other way.
    heights = sensors.directions[lowest, 2]
    lowest = lowest[heights >= np.median(heights) - 0.1]
    peak = lowest[np.abs(field[lowest]).argmax()]
    mirrored = np.abs(sensors.directions[:, :1]), sensors.directions[:, 1:]
    apart = np.degrees(np.arccos((np.hstack(mirrored) @ np.hstack(mirrored)[peak]).clip(-1, 1)))
    is_higher = sensors.directions[:, 2] > sensors.directions[peak, 2] + 0.3
    behind = field[is_higher & (apart > _BEHIND_DEGREES)] / field[peak]
    if len(behind) and np.sort(behind)[-3:].mean() > _MOST_BEHIND_THE_FOREHEAD:
        return "reach too far from the eyes"
    other_side = lowest[sensors.directions[lowest, 0] * sensors.directions[peak, 0] < 0]
    if len(other_side) and (field[other_side] / field[peak]).max() < 0:
        return "go opposite ways at the two eyes"
    return None if field[peak] > 0 else "are negative at the forehead"


def _shape_doubt(witness: Witness, pattern: Floats, events: Events) -> str | None:
    sketch = witness.sketch
    lags: Floats = sketch.seconds * np.arange(-sketch.bins(0.8), sketch.bins(0.8) + 1, dtype=float)
    some = events.bins[:: 1 + len(events) // 300, None]
    bins = sketch.shifted(some, lags)
    around = witness.courses[:, bins] - witness.courses[:, some]
    heights = along(pattern, around.astype(float))[0]
    heights[bins != some + np.round(lags / sketch.seconds)] = np.nan  # past the stretch's end
    seen = 2 * np.isfinite(heights).sum(axis=0) >= len(some)
    lags, shape = lags[seen], np.nanmedian(heights[:, seen], axis=0)
    if not (lags < 0).any():
        return "are cut off"
    before = np.median(shape[lags <= max(-RISE_SECONDS, lags[0])])
    shape = 1 - shape / min(before, -1e-9)  # 1 at the peak, and 0 before it
    low = lags[shape < 0.5]
    width = low[low > 0].min(initial=lags[-1]) - low[low < 0].max(initial=-1) - sketch.seconds
    if not _WIDTHS[0] <= width <= _WIDTHS[1]:
        return "are too brief" if width < _WIDTHS[0] else "last too long"
    # A blink starts from rest. A high-pass filter gives it a trough beforehand, but a shallow one.
    return _RHYTHM if shape[lags < 0].min() < -_MOST_UNDERSHOOT else None


def _peak(sketch: Sketch, sensors: Sensors, events: Events) -> Average:
    base = np.array([-RISE_SECONDS, _FALL_SECONDS])
    return average(sketch, sensors.channels, events, base, np.zeros(1))


def _on_the_eog_alone(
    sketch: Sketch, others: list[Sensors], events: Events, bins: Ints, sizes: Floats
) -> Bools:
    """Which rises of an EOG, by ``sizes`` blinks about ``bins``, the sensors plainly lack."""
    half, some = RISE_SECONDS / 2, np.arange(0, sketch.n_bins, 1 + sketch.n_bins // 500)
    seen, noise = [], []
    for sensors in others:
        field = sensors.against_far(_peak(sketch, sensors, events).whole[:, 0])
        strongest = np.argsort(-np.abs(field), kind="stable")[:_MOST_CONFIRMING]
        used = np.union1d(strongest, np.flatnonzero(sensors.far)[:_MOST_CONFIRMING])
        few = Sensors(sensors.kind, sensors.channels[used], sensors.positions[used])
        at_events, usual = (
            along(field[used], few.against_far(sketch.change(few.channels, at, -half, half)))[0]
            for at in (bins, some)
        )
        seen.append(at_events * np.sign(sizes))
        noise.append(np.nan_to_num(usual_size(usual), nan=np.inf))
    best, expected = int(np.argmin(noise)), np.abs(sizes)
    lacking = seen[best] < _LEAST_OF_A_BLINK * expected
    return np.asarray(lacking & (expected - seen[best] > 2.5 * noise[best]))


def _judged(witness: Witness, pattern: Floats, events: Events, others: list[Sensors]) -> Blinks:
    sketch, judges = witness.sketch, [witness.sensors]
    if witness.sensors.kind == "eog":
        judges = list(filter(sees_the_forehead, others))
        rises = witness.sketch.shifted(events.bins, -RISE_SECONDS / 2)
        shown = events.subset(~_on_the_eog_alone(sketch, others, events, rises, events.sizes))
        if not (
            len(shown) > 1 and any(_peak(sketch, sensors, shown).is_reliable for sensors in others)
        ):
            return Blinks(witness, pattern, events, EOG_ALONE)
        events = shown
    doubts = [field_doubt(judge, _peak(sketch, judge, events).whole[:, 0]) for judge in judges]
    doubt = next(filter(None, [*doubts, _shape_doubt(witness, pattern, events)]), None)
    return Blinks(witness, pattern, events, doubt)


def _swings(witness: Witness, bins: Ints) -> Floats:
    rise, fall = (witness.change(bins, lag, 0) for lag in (-RISE_SECONDS, _FALL_SECONDS))
    return (rise + fall) / 2


def find_blinks(witness: Witness, others: list[Sensors]) -> Blinks | None:
    """The candidates, judged. ``others`` may show that what an EOG sees is the brain."""
    sketch = witness.sketch
    reach = witness.reach([-RISE_SECONDS, 0], [0, _FALL_SECONDS], back=True)
    candidates, first = peaks(reach, _SIGMAS, sketch.bins(_FALL_SECONDS)), None
    # Blinks may be outnumbered by something else, such as spikes or an electrode's pops.
    for _ in range(3):
        if not len(candidates):
            break
        pattern = commonest(swings := _swings(witness, candidates), signed=True)
        sizes, alike = along(pattern, swings)
        if not (chosen := alike & (sizes > 0)).any():
            break
        # Beside a few real blinks, small swings of the brain would swell the count.
        chosen &= sizes > 0.5 * np.quantile(sizes[chosen], 0.8)
        blinks = _judged(witness, pattern, Events(candidates[chosen], sizes[chosen]), others)
        if blinks.doubt is None:
            return blinks
        first = first or blinks
        if blinks.doubt == _RHYTHM:  # its other half-waves are no blinks either
            chosen = alike
        candidates = candidates[~chosen]
    return first


def sees_the_forehead(sensors: Sensors) -> bool:
    """Whether a cap has two electrodes just over the eyes."""
    close = (sensors.near & (sensors.directions[:, 1] > 0.85)).sum() >= 2  # Fp1, and not F7
    return bool(sensors.kind == "eeg" and close and sensors.far.any())


def lid_movements(blinks: Blinks, others: list[Sensors]) -> tuple[Bools, Bools]:
    """(bins,): where the witness has a signal, and where the lids move.

    They move on both slopes of a blink, and in a vertical eye movement as large.
    """
    witness, sketch, half = blinks.witness, blinks.witness.sketch, RISE_SECONDS / 2
    parts = [
        along(blinks.pattern, witness.change(np.arange(some.start, some.stop), -half, half))
        for some in blocks(sketch.n_bins, _BINS_AT_ONCE)
    ]
    sizes, alike = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
    # Well clear of the noise, but not so far that it would take most of the usual blink.
    noise = usual_size(sizes)
    least = max(min(_SURE_SIGMAS * noise, 0.6), _SIGMAS * noise, 0.2)
    moving = alike & (np.abs(sizes) > least)
    if witness.sensors.kind == "eog":
        bins = np.flatnonzero(moving)
        pops = bins[_on_the_eog_alone(sketch, others, blinks.events, bins, sizes[bins])]
        # The flanks of a pop are too small for the sensors to deny them.
        moving[sketch.shifted(pops[:, None], np.arange(-half, half, sketch.seconds))] = False
    return np.isfinite(sizes), moving
