"""What the eyes did, by the best witness of each kind of event. All sensor types share it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .blinks import find_blinks, lid_movements
from .saccades import find_horizontal, find_vertical
from .search import LEAST_EVENTS, Found
from .sketch import Sketch
from .witness import Sensors, Witness

MOST_DROPPED = 0.05
"""The largest share of the trials that is dropped for the eyes, along each axis."""
_BEFORE_A_BLINK, _AFTER_A_BLINK, _TAIL_SECONDS = 0.3, 0.5, 1
_POINTS_IN_A_TRIAL, _EDGE_BINS = 12, 2
_OUTNUMBERED = 3


@dataclass(frozen=True)
class Eyes:
    """The events of the pooled runs."""

    blinks: Found | None
    doubted: Found | None
    """Swings that look somewhat like blinks, if there are no sure blinks."""
    horizontal: Found | None
    vertical: Found | None
    lids_moving: Bools
    """(bins,)"""
    blinking: Bools
    """(bins,), whether the eyes blink, with a margin."""
    sees_the_lids: bool = True
    """Whether a sound channel lies where blinks would be plain."""

    @property
    def knows_the_blinks(self) -> bool:
        """Whether blinks were found, or would have been."""
        return bool(self.blinks or (self.sees_the_lids and not self.doubted))

    def has_blink(self, trials: Ints) -> Bools:
        """Whether each trial has a blink.

        ``trials`` (N, 2) has each one's first bin and its last.
        """
        count = np.concatenate([[0], np.cumsum(self.lids_moving)])
        # A movement counts for the bins about it too, which may lie in a trial that it does not.
        margin = np.minimum(_EDGE_BINS, (trials[:, 1] - trials[:, 0] - 1) // 2)
        return np.asarray(count[trials[:, 1] - margin] > count[trials[:, 0] + margin])

    def in_few_trials(self, trials: Ints) -> dict[str, Bools]:
        """The trials that have the eyes along an axis, for each axis on which those are few.

        Dropping them then costs less than a subtraction, which takes brain signal from every trial.
        The vertical axis has the blinks, whose tails must be rare too.
        """

        def hit_by(found: Found | None, tail_seconds: float = 0) -> Bools:
            if found is None:
                return np.zeros(len(trials), bool)
            starts = found.witness.sketch.shifted(trials[:, 0], -tail_seconds)
            before, until = np.searchsorted(found.events.bins, [starts, trials[:, 1]])
            return np.asarray(until > before)

        having = {"horizontal": hit_by(self.horizontal)} if self.horizontal else {}
        has_few_tails = hit_by(self.blinks, _TAIL_SECONDS).mean() <= 2 * MOST_DROPPED
        # From afar, many blinks are missed.
        if (self.blinks or self.vertical) and self.sees_the_lids and has_few_tails:
            having["vertical"] = self.has_blink(trials) | hit_by(self.vertical)
        return {axis: hit for axis, hit in having.items() if hit.mean() <= MOST_DROPPED}

    def gaze(self, trials: Ints) -> dict[str, Floats]:
        """How far the eyes move from each trial's start, by axis, in usual saccades; or NaN."""
        found, shares = {}, np.linspace(0, 1, _POINTS_IN_A_TRIAL)
        bins = np.round(trials[:, :1] + shares * (np.diff(trials) - 1)).astype(int)
        for axis, saccades in (("horizontal", self.horizontal), ("vertical", self.vertical)):
            if saccades:
                course = saccades.course[bins]
                found[axis] = course[:, 3:].mean(axis=1) - course[:, :3].mean(axis=1)
        if "vertical" in found:
            found["vertical"][self.blinking[bins].any(axis=1)] = np.nan
        return found


def _most(found: list[Found | None]) -> Found | None:
    return max(filter(None, found), key=lambda saccades: len(saccades.events), default=None)


def find_eyes(sketch: Sketch, sensors: list[Sensors], eog: Sensors) -> Eyes | None:
    """Find the blinks and saccades; None if no channel can show the eyes."""
    every = [*sensors, eog] if len(eog.channels) else sensors
    if not (witnesses := [w for sensors in every if (w := Witness.of(sketch, sensors))]):
        return None
    candidates = [found for witness in witnesses for found in find_blinks(witness, sensors)]
    # An EOG is the best witness only if it shows clearly more.
    candidates.sort(
        key=lambda candidate: (
            -len(candidate.events) * (0.7 if candidate.witness.sensors is eog else 1)
        )
    )
    sure = [found for found in candidates if found.doubt is None]
    doubted = [
        candidate
        for candidate in candidates
        if candidate.doubt and len(candidate.events) >= LEAST_EVENTS
    ]
    sees_the_lids = any(w.sensors.kind != "eeg" or w.sensors.sees_the_forehead for w in witnesses)
    # A few that pass among many that do not are the luckier of the same waves. And a few that are
    # seen from afar may be any wave.
    if sure and (count := len(sure[0].events)) < LEAST_EVENTS:
        is_outnumbered = bool(doubted) and len(doubted[0].events) > _OUTNUMBERED * count
        sure = [] if is_outnumbered or not sees_the_lids else sure
    seen, moving, blinking = np.zeros((3, sketch.n_bins), bool)
    for blinks in sure:  # the others step in where the best has no signal
        if not seen.all():
            moving |= lid_movements(blinks, sensors) & ~seen
            seen |= np.isfinite(blinks.course)
        margin = np.arange(-_BEFORE_A_BLINK, _AFTER_A_BLINK, sketch.seconds)
        blinking[sketch.shifted(blinks.events.bins[:, None], margin)] = True
    patterns = {
        id(blinks.witness): blinks.pattern for blinks in sure if len(blinks.events) >= LEAST_EVENTS
    }
    # Without blinks to go by, the slopes of doubtful waves could pass for looks up and down.
    upright = [sure[0].witness] if patterns else [] if doubted else witnesses
    return Eyes(
        blinks=next(iter(sure), None),
        doubted=None if sure else next(iter(doubted), None),
        horizontal=_most(
            [find_horizontal(w, blinking, patterns.get(id(w)), sensors) for w in witnesses]
        ),
        vertical=_most([find_vertical(w, blinking, patterns.get(id(w))) for w in upright]),
        lids_moving=moving,
        blinking=blinking,
        sees_the_lids=sees_the_lids,
    )
