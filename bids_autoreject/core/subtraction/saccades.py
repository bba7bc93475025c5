"""Find eye movements: sudden steps near the eyes, after which the signal stays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from .blinks import field_doubt, is_ocular
from .fields import Average, Events, average
from .sketch import Sketch, peaks, usual_size
from .witness import LEAST_EVENTS, Sensors, Witness, along, commonest

_JUMP_SECONDS = 0.06
_HELD_SECONDS = 0.14, 0.26
_SIGMAS, _SURE_SIGMAS = 2.2, 6
_MOST_GROWTH = 1.6
_ENOUGH = 20


@dataclass(frozen=True)
class Saccades:
    """Eye movements along one axis."""

    witness: Witness
    pattern: Floats
    """The usual one, at the witness's channels."""
    events: Events


def jump(sketch: Sketch, sensors: Sensors, events: Events) -> Average:
    """The usual step. It is taken over so short a time that the brain has not yet answered."""
    # Small steps pass the threshold with the brain's help, and so have some of its field.
    larger = np.argsort(-np.abs(events.sizes), kind="stable")[: max(len(events) // 2, _ENOUGH)]
    lags, events = np.array([_JUMP_SECONDS]), events.subset(np.sort(larger))
    return average(sketch, sensors.channels, events, -lags, lags)


def _is_sideways(sensors: Sensors, field: Floats) -> bool:
    """A look aside makes one temple positive and the other negative, and little at the back."""
    if sensors.kind != "eeg":
        return is_ocular(sensors, field)
    field, x = sensors.against_far(field), sensors.positions[:, 0]
    sides = [field[sensors.near & side] for side in (x < 0, x > 0)]
    if not all(map(len, sides)):
        return False
    left, right = (side[np.abs(side).argmax()] for side in sides)
    smaller, larger = sorted(np.abs([left, right]))
    at_the_back = np.sqrt(np.mean(field[sensors.far] ** 2))
    return bool(left * right < 0 and smaller > 0.3 * larger and larger > 3 * at_the_back)


def _steps(witness: Witness, blinking: Bools) -> Iterator[tuple[Floats, Events]]:
    """Groups of steps that look alike, the commonest first, each with its pattern."""
    lags = [_JUMP_SECONDS, *_HELD_SECONDS]
    reach = witness.reach([-lag for lag in lags], lags, back=False)
    candidates = peaks(np.where(blinking, 0, reach), _SIGMAS, witness.sketch.bins(lags[-1]))
    some = np.arange(0, len(reach), 1 + len(reach) // 10_000)
    for _ in range(3):
        if len(candidates) < LEAST_EVENTS:
            return
        jumps = witness.change(candidates, -_JUMP_SECONDS, _JUMP_SECONDS)
        sizes, alike = along(pattern := commonest(jumps, signed=False), jumps)
        events, candidates = Events(candidates[alike], sizes[alike]), candidates[~alike]
        if len(events) < LEAST_EVENTS:
            continue
        # A slow wave goes on after the jump, and a fault goes one way only.
        soon = along(pattern, witness.change(events.bins, -lags[1], lags[1]))[0]
        is_sudden = np.nanmedian(soon / events.sizes) < _MOST_GROWTH
        # Noise passes a threshold too, now and then, but does not go far past it.
        usual = usual_size(along(pattern, witness.change(some, -lags[0], lags[0]))[0])
        stands_out = np.sum(np.abs(events.sizes) > _SURE_SIGMAS * usual) >= LEAST_EVENTS
        if is_sudden and stands_out and 0.1 <= np.mean(events.sizes > 0) <= 0.9:
            yield pattern, events


def find_horizontal(
    witness: Witness, blinking: Bools, blink: Floats | None, others: list[Sensors]
) -> Saccades | None:
    """Looks to the side. ``blink`` is the blinks' pattern at this witness, if they are known.

    What an EOG sees must also show in one of the ``others``.
    """
    sensors, aside = witness.sensors, witness
    if blink is not None or sensors.kind == "eeg":
        level = np.ones(len(witness.picks)) if blink is None else blink
        if (found := witness.without(level)) is None:
            return None
        aside = found
    for pattern, events in _steps(aside, blinking):
        for judge in others if sensors.kind == "eog" else [sensors]:
            step, can_tell = jump(witness.sketch, judge, events), judge.can_see_the_eyes
            if step.is_reliable and (not can_tell or _is_sideways(judge, step.whole[:, 0])):
                return Saccades(aside, pattern, events)
    return None


def _is_upright(witness: Witness, events: Events) -> bool:
    """A look up makes both sides of the forehead positive, and a look down negative."""
    if (sensors := witness.sensors).kind != "eeg":
        return False
    field = jump(witness.sketch, sensors, events).whole[:, 0]
    return None in (field_doubt(sensors, field), field_doubt(sensors, -field))


def find_vertical(witness: Witness, blinking: Bools, blink: Floats | None) -> Saccades | None:
    """Looks up and down. They are known by their likeness to the blinks, or else by their field."""
    for pattern, events in _steps(witness, blinking):
        if (blink is not None and along(blink, pattern)[1]) or _is_upright(witness, events):
            return Saccades(witness, pattern, events)
    return None
