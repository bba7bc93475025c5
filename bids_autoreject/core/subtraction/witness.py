"""The channels that see the eyes: one type's sensors near them, or the EOG."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, Singles
from ..sensors.sources import eye_fields
from .sketch import Sketch, usual_size

UPWARD, SIDEWAYS = range(2)
_RIGHT_EYE = np.array([0.35, 0.85, -0.4])
# In degrees from the nearer eye, about the head's centre. By the template, Fp1 is at 15 to 25,
# F7 at 30 to 40 and Cz at 110. A magnetic field peaks to either side of its source,
# and so further out.
_EEG_NEAR_AND_FAR, _MEG_NEAR_AND_FAR = (45, 70), (60, 90)
_MOST_NEAR, _MOST_OTHERS, _MOST_FAR = 24, 16, 12
_EYE_LEVEL = -0.45
_NOISY, _CHANGE_SECONDS = 4, 0.2
_NEAR_OVER_FAR = 3
_AT_THE_EYES, _BEHIND = 0.75, (0.15, 0.5)
"""Shares of a modelled blink's peak: Fp1 and Fp2 have the first, and the F row the second."""
_MOST_BEHIND = 0.7
"""Real blinks have 0.1 to 0.68. A patch of cortex behind the forehead has about 0.8."""


@dataclass(frozen=True)
class Sensors:
    """The channels of one type."""

    kind: str
    channels: Ints
    """The sensors' rows in the sketch."""
    positions: Floats
    """(Q, 3) about the head's centre; NaN where unknown."""

    @cached_property
    def directions(self) -> Floats:
        """The positions on a sphere of radius 1."""
        return np.asarray(self.positions / np.linalg.norm(self.positions, axis=1, keepdims=True))

    @cached_property
    def degrees(self) -> Floats:
        """How far each is from the nearer eye."""
        mirrored = np.column_stack([np.abs(self.directions[:, 0]), self.directions[:, 1:]])
        cosines = mirrored @ _RIGHT_EYE / np.linalg.norm(_RIGHT_EYE)
        return np.asarray(np.degrees(np.arccos(cosines.clip(-1, 1))))

    @cached_property
    def _limits(self) -> tuple[float, float]:
        near, far = _EEG_NEAR_AND_FAR if self.kind == "eeg" else _MEG_NEAR_AND_FAR
        nearest = float(np.fmin.reduce(self.degrees, initial=np.inf))
        # Some templates put the whole cap higher on the head.
        shift = max(nearest - near + 15, 0) if nearest < near else 0
        return near + shift, far + shift

    @property
    def near(self) -> Bools:
        """Which sensors see the eyes well."""
        return self.degrees < self._limits[0]

    @property
    def far(self) -> Bools:
        """Which sensors hardly see the eyes."""
        return self.degrees > self._limits[1]

    @property
    def can_see_the_eyes(self) -> bool:
        """One sensor alone cannot tell them from its own fault."""
        return bool(self.near.sum() >= 2 and self.far.any())

    @property
    def sees_the_forehead(self) -> bool:
        """Whether a cap has two electrodes just over the eyes."""
        close = (self.near & (self.directions[:, 1] > 0.85)).sum() >= 2  # Fp1, and not F7
        return bool(self.kind == "eeg" and close and self.far.any())

    @property
    def fits_the_model(self) -> Bools:
        """Which electrodes the eyes' fields are modelled at. Those on the face go the other way."""
        return np.asarray(self.directions[:, 2] > _EYE_LEVEL)

    def modelled(self, direction: int) -> Floats:
        """The EEG (Q,) of the eyes as they turn ``UPWARD`` or ``SIDEWAYS``, or else NaN."""
        field = np.full(len(self.channels), np.nan)
        field[self.fits_the_model] = eye_fields(self.positions[self.fits_the_model])[direction]
        return self.against_far(field)

    def _is_at_the_eyes(self, field: Floats) -> bool:
        size = np.abs(np.nan_to_num(field))
        nearest = np.sort(size[self.near])[-2]
        elsewhere = np.sort(size[~self.near & np.isfinite(self.degrees)])
        at_the_back = np.sqrt(np.mean(size[self.far] ** 2))
        return bool(nearest > _NEAR_OVER_FAR * at_the_back and nearest > elsewhere[-2:].min())

    def is_upward(self, field: Floats) -> bool:
        """A blink or a look up makes the forehead positive, and fades fast behind it."""
        if self.kind != "eeg":
            return self._is_at_the_eyes(field)
        # Caps and templates place their rows differently, so the model says which are which.
        model, field = self.modelled(UPWARD), self.against_far(field)
        model /= np.sort(model[self.fits_the_model])[-2]
        at_the_eyes = field[model > _AT_THE_EYES].mean()
        behind = known_mean(field[(model > _BEHIND[0]) & (model < _BEHIND[1])])
        return bool(at_the_eyes > 0 and behind < _MOST_BEHIND * at_the_eyes)

    def is_sideways(self, field: Floats) -> bool:
        """A look aside makes one temple positive and the other negative, and little at the back."""
        if self.kind != "eeg":
            return self._is_at_the_eyes(field)
        field, x = self.against_far(field), self.positions[:, 0]
        sides = [field[self.near & side] for side in (x < 0, x > 0)]
        if not all(map(len, sides)):
            return False
        left, right = (side[np.abs(side).argmax()] for side in sides)
        smaller, larger = sorted(np.abs([left, right]))
        at_the_back = np.sqrt(np.mean(field[self.far] ** 2))
        is_opposite = left * right < 0 and smaller > 0.3 * larger
        return bool(is_opposite and larger > _NEAR_OVER_FAR * at_the_back)

    def against_far(self, fields: Floats) -> Floats:
        """Fields (Q, ...) whatever the EEG's reference was: less what the far electrodes share."""
        if self.kind != "eeg" or not self.far.any():
            return fields
        return np.asarray(fields - known_mean(fields[self.far]))


def known_mean(values: Floats) -> Floats:
    """The mean over the first axis of what is not NaN; zero where all is."""
    known = np.isfinite(values)
    return np.asarray(np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def shared_course(sketch: Sketch, channels: Ints) -> Singles:
    """The channels' mean, but for a constant. It does not jump where one of them drops out."""
    total, count = np.zeros((2, sketch.n_bins), np.float32)
    for channel in channels:
        steps = np.diff(course := sketch.course(channel), prepend=course[0])
        total += np.nan_to_num(steps)
        count += np.isfinite(steps)
    return np.asarray(np.cumsum(total / np.maximum(count, 1), dtype=float), np.float32)


def _telling(sensors: Sensors) -> Ints:
    """The sensors to look for the eyes in. Of a cap, further ones tell what the brain does."""
    if sensors.kind == "eog":
        return np.arange(len(sensors.channels))
    # Left and right often tie, and the processor's rounding must not choose between them.
    order = np.argsort(sensors.degrees.round(3), kind="stable")
    if sensors.kind != "eeg":
        return order[: min(sensors.near.sum(), _MOST_NEAR)]
    order = order[sensors.fits_the_model[order]]
    nearest, others = np.split(order, [min(sensors.near[order].sum(), _MOST_NEAR)])
    return np.concatenate([nearest, others[:: 1 + len(others) // _MOST_OTHERS]])


@dataclass(frozen=True)
class Witness:
    """Some channels' courses, in which eye events are looked for."""

    sketch: Sketch
    sensors: Sensors
    picks: Ints
    """The channels' places among the sensors."""
    courses: Singles
    """(picks, bins), each a mean of three bins, in units of the usual change."""

    @classmethod
    def of(cls, sketch: Sketch, sensors: Sensors) -> "Witness | None":
        """The witness that these sensors make, or None if they cannot see the eyes."""
        is_eog, picks = sensors.kind == "eog", _telling(sensors)
        if not (is_eog or sensors.can_see_the_eyes):
            return None
        courses = np.empty((len(picks), sketch.n_bins), np.float32)
        shared: Singles | float = 0
        if sensors.kind == "eeg":
            far = sensors.channels[sensors.far]
            shared = shared_course(sketch, far[:: 1 + len(far) // _MOST_FAR])
        every = np.arange(sketch.n_bins)
        before, after = (sketch.shifted(every, lag) for lag in (-sketch.seconds, sketch.seconds))
        for row, channel in enumerate(sensors.channels[picks]):
            course = sketch.course(channel) - shared
            courses[row] = (course[before] + course + course[after]) / 3
        some = every[:: 1 + sketch.n_bins // 20_000]
        earlier = sketch.shifted(some, -_CHANGE_SECONDS)
        sizes = np.array([usual_size(course[some] - course[earlier]) for course in courses])
        sound, is_near = sizes > 0, is_eog | sensors.near[picks]
        if not is_eog and (sound & is_near).any():  # sensors of one type keep their proportions
            usual = np.median(sizes[sound & is_near])
            sound &= sizes < _NOISY * usual
            sizes[:] = usual
        if (sound & is_near).sum() < (1 if is_eog else 2):
            return None
        courses = courses if sound.all() else courses[sound]
        courses /= sizes[sound, None].astype(np.float32)
        return cls(sketch, sensors, picks[sound], courses)

    def modelled(self, direction: int) -> Floats | None:
        """The field that the eyes would give these courses; None but for the EEG."""
        return self.sensors.modelled(direction)[self.picks] if self.sensors.kind == "eeg" else None
