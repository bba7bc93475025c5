"""The channels that see the eyes: one type's sensors near them, or the EOG."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, Singles
from .sketch import Sketch, usual_size

LEAST_EVENTS = 5
_RIGHT_EYE = np.array([0.35, 0.85, -0.4])
# In degrees from the nearer eye, about the head's centre. By the template, Fp1 is at 15 to 25,
# F7 at 30 to 40 and Cz at 110. A magnetic field peaks to either side of its source,
# and so further out.
_EEG_NEAR_AND_FAR, _MEG_NEAR_AND_FAR = (45, 70), (60, 90)
_MOST_NEAR, _MOST_FAR = 24, 12
_NOISY = 4
_ALIKE = 0.8
_MOST_COMPARED = 1000
RISE_SECONDS = 0.2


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


@dataclass(frozen=True)
class Witness:
    """A few channels' courses, in which eye events are looked for."""

    sketch: Sketch
    sensors: Sensors
    picks: Ints
    """The channels' places among the sensors."""
    courses: Singles
    """The channels' courses (picks, bins), in units of the usual change over ``RISE_SECONDS``."""

    @classmethod
    def of(cls, sketch: Sketch, sensors: Sensors) -> "Witness | None":
        """The witness that these sensors make, or None if they cannot see the eyes."""
        is_eog, far = sensors.kind == "eog", np.flatnonzero(sensors.far)
        picks = np.arange(len(sensors.channels))
        if not is_eog:
            picks = np.argsort(sensors.degrees, kind="stable")[
                : min(sensors.near.sum(), _MOST_NEAR)
            ]
            if not sensors.can_see_the_eyes:
                return None
        courses = np.array([sketch.course(channel) for channel in sensors.channels[picks]])
        if sensors.kind == "eeg":
            courses -= shared_course(sketch, sensors.channels[far[:: 1 + len(far) // _MOST_FAR]])
        return cls._scaled(sketch, sensors, picks, courses)

    def without(self, pattern: Floats) -> "Witness | None":
        """The courses less one pattern, whose size would hide smaller events of another."""
        if len(self.picks) < 2:
            return None
        unit = (pattern / np.linalg.norm(pattern)).astype(np.float32)
        courses = self.courses - np.outer(unit, unit @ np.nan_to_num(self.courses))
        return self._scaled(self.sketch, self.sensors, self.picks, courses)

    @classmethod
    def _scaled(
        cls, sketch: Sketch, sensors: Sensors, picks: Ints, courses: Singles
    ) -> "Witness | None":
        some = np.arange(0, sketch.n_bins, 1 + sketch.n_bins // 20_000)
        earlier = sketch.shifted(some, -RISE_SECONDS)
        sizes = np.array([usual_size(course[some] - course[earlier]) for course in courses])
        sound, is_eog = sizes > 0, sensors.kind == "eog"
        if not is_eog and sound.any():  # sensors of one type keep their proportions
            usual = np.median(sizes[sound])
            sound, sizes = sound & (sizes < _NOISY * usual), np.full(len(sizes), usual)
        if sound.sum() < (1 if is_eog else 2):
            return None
        courses = courses if sound.all() else courses[sound]
        courses /= sizes[sound, None].astype(np.float32)
        return cls(sketch, sensors, picks[sound], courses)

    def reach(self, before: list[float], after: list[float], *, back: bool) -> Singles:
        """(bins,): how far the signal swings about each bin, on an EOG or on two sensors at once.

        The swing is the least change from a time ``before`` to its time ``after``, and zero unless
        all go the same way. With ``back``, the last one is to go the other way.
        """
        every = np.arange(self.sketch.n_bins)
        starts, ends = (
            [self.sketch.shifted(every, t) for t in offset] for offset in (before, after)
        )
        if back:
            starts[-1], ends[-1] = ends[-1], starts[-1]
            # A stored epoch may end on top of a swing, and then its rise must do.
            is_cut_off = (starts[-1] - every) * self.sketch.seconds < after[-1] / 2
            for edges in (starts, ends):
                edges[-1] = np.where(is_cut_off, edges[0], edges[-1])
        largest, second = np.zeros((2, len(every)), np.float32)
        for course in self.courses:
            changes = [course[end] - course[start] for start, end in zip(starts, ends, strict=True)]
            size = np.fmax(np.maximum(np.min(changes, axis=0), -np.max(changes, axis=0)), 0)
            second = np.maximum(second, np.minimum(largest, size))
            largest = np.maximum(largest, size)
        return np.asarray(largest if self.sensors.kind == "eog" else second)

    def change(self, bins: Ints, before: float, after: float) -> Floats:
        """The change of these courses, as in ``Sketch.change``."""
        start, end = (self.courses[:, self.sketch.shifted(bins, lag)] for lag in (before, after))
        return np.asarray(end - start, float)


def along(pattern: Floats, changes: Floats) -> tuple[Floats, Bools]:
    """How many times ``pattern`` (Q,) each of the ``changes`` (Q, ...) is, and if it looks like it.

    Channels that are NaN are done without. Where all that matter are, the result is NaN.
    """
    known, values = np.isfinite(changes), np.nan_to_num(changes)
    power = np.tensordot(pattern**2, known, 1)
    times = np.tensordot(pattern, values, 1) / np.where(
        power > 0.2 * pattern @ pattern, power, np.nan
    )
    return times, times**2 * power > _ALIKE**2 * (values**2).sum(axis=0)


def commonest(changes: Floats, *, signed: bool) -> Floats:
    """The median of the largest group of ``changes`` (Q, events) that look alike."""
    some = np.nan_to_num(changes[:, :: 1 + changes.shape[1] // _MOST_COMPARED])
    directions = some / np.maximum(np.linalg.norm(some, axis=0), 1e-30)
    likeness = directions.T @ directions
    closeness = np.maximum((likeness if signed else np.abs(likeness)) - _ALIKE, 0)
    centre = closeness.sum(axis=1).argmax()
    members = closeness[centre] > 0
    return np.asarray(np.median(some[:, members] * np.sign(likeness[centre, members]), axis=1))
