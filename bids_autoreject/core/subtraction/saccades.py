"""Find eye movements: sudden steps near the eyes, after which the signal stays."""

import numpy as np

from ..arrays import Bools, Floats
from .fields import Average, Events, average
from .search import LEAST_EVENTS, Found, Shape, common_patterns, search
from .sketch import Sketch
from .witness import SIDEWAYS, UPWARD, Sensors, Witness

_STEP = Shape((-0.04, 0.04), (-1, 1), least_sigmas=4, is_signed=False)
_JUMP_SECONDS = np.array([0.04, 0.06, 0.08])
_HELD_SECONDS, _HELD = (-0.2, 0.1), (0.4, 2)
"""A longer span about a step, and the least and the most of its size that it has over that."""
_LEAST_EACH_WAY, _LEAST_HELD = 0.1, 0.5
_SURE_SIGMAS, _LEAST_IN_A_MINUTE = 7, 5
_ENOUGH = 20


def jump(sketch: Sketch, sensors: Sensors, events: Events) -> Average:
    """The usual step. It is taken over so short a time that the brain has not yet answered."""
    # Small steps pass the threshold with the brain's help, and so have some of its field.
    larger = np.argsort(-np.abs(events.sizes), kind="stable")[: max(len(events) // 2, _ENOUGH)]
    events = events.subset(np.sort(larger))
    return average(sketch, sensors.channels, events, -_JUMP_SECONDS, _JUMP_SECONDS).mean()


def _steps(
    witness: Witness, guess: Floats, blinking: Bools, ignored: Floats | None = None
) -> Found | None:
    """The steps with such a field, if they are more than noise would give."""
    if (found := search(witness, _STEP, guess, blinking, ignored)) is None:
        return None
    held = found.change(found.events.bins, *_HELD_SECONDS) / found.events.sizes
    # The eyes come back, whereas a fault goes one way only. A wave has a slope each way, too, but
    # its second only undoes the first. A slower wave goes on after its steepest part.
    is_held, is_positive = (held > _HELD[0]) & (held < _HELD[1]), found.events.sizes > 0
    for way in (is_positive, ~is_positive):
        if way.mean() < _LEAST_EACH_WAY or is_held[way].mean() < _LEAST_HELD:
            return None
    found = found.only(is_held)
    sizes, minutes = found.events.sizes, np.sum(~blinking) * witness.sketch.seconds / 60
    # Noise passes the threshold too, but seldom, and does not go far past it.
    if len(sizes) >= max(_LEAST_IN_A_MINUTE * minutes, 2 * LEAST_EVENTS):
        return found
    is_sure = np.abs(sizes) > _SURE_SIGMAS * found.noise
    return found.only(is_sure) if is_sure.sum() >= LEAST_EVENTS else None


def _shows_a_look_aside(sketch: Sketch, sensors: Sensors, events: Events) -> bool:
    """Sensors that cannot tell the eyes by their field must at least show the steps."""
    step = jump(sketch, sensors, events)
    return sensors.is_sideways(step.whole[:, 0]) if sensors.can_see_the_eyes else step.is_reliable


def find_horizontal(
    witness: Witness, blinking: Bools, blink: Floats | None, others: list[Sensors]
) -> Found | None:
    """Looks to the side. ``blink`` is the blinks' pattern at this witness, if they are known.

    What an EOG sees must also show in one of the ``others``.
    """
    model, sensors = witness.modelled(SIDEWAYS), witness.sensors
    for guess in common_patterns(witness, _STEP, blinking) if model is None else [model]:
        if blink is not None and (guess @ blink) ** 2 > 0.64 * (guess @ guess) * (blink @ blink):
            continue
        judges = others if sensors.kind == "eog" else [sensors]
        if (found := _steps(witness, guess, blinking, blink)) and any(
            _shows_a_look_aside(witness.sketch, judge, found.events) for judge in judges
        ):
            return found
    return None


def find_vertical(witness: Witness, blinking: Bools, blink: Floats | None) -> Found | None:
    """Looks up and down, whose field is much like that of the blinks."""
    guess = witness.modelled(UPWARD) if blink is None else blink
    if guess is None or (found := _steps(witness, guess, blinking)) is None:
        return None
    if blink is not None:
        return found
    field = jump(witness.sketch, witness.sensors, found.events).whole[:, 0]
    return found if witness.sensors.is_upward(field) else None
