"""Apply one type's filter for the eyes and the heart to epochs, or to a continuous run."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import mne
import numpy as np

from .. import private_mne
from ..core import native
from ..core.arrays import Bools, Floats, Ints, blocks, thread_map
from ..core.rows import Rows
from ..core.signal import faults
from ..core.signal.smoothing import low_pass_gains, low_passed
from ..core.subtraction.learning import HEARTBEAT
from ..core.subtraction.spatial_filter import SpatialFilter
from .groups import Source

EYE_BAND = 8.0, 14.0
"""The eyes are subtracted whole below the first frequency, and not at all above the second.

They have little power higher up, where their course is the noise of the channels that it is read
from, such as the forehead's muscles. Subtracting that would carry it all over the head.
"""
_SAMPLES_AT_ONCE = 1 << 18


def picks_of(source: Source, names: Collection[str]) -> Ints:
    """The places of these channels in the run."""
    index = {name: place for place, name in enumerate(source.epochs.ch_names)}
    return np.array([index[name] for name in names], int)


def usable_trials(source: Source, picks: Ints, rows: Ints | slice) -> tuple[Floats, Bools]:
    """A copy of some trials, and their cells that have no usable signal, which are zero in it."""
    trials = private_mne.samples(source.epochs)[rows].take(picks, axis=1)
    low, high = native.extremes(Rows.of(trials))
    absent = faults.unusable(low) | faults.unusable(high) | (low == high)
    absent |= np.isin(picks, picks_of(source, source.epochs.info["bads"]))
    for known in (source.flat, source.non_finite, source.marked):
        if known is not None:
            absent |= known[rows][:, picks]
    trials[absent] = 0
    return trials, absent


@dataclass(frozen=True)
class Subtraction:
    """What is taken out of the channels of one type."""

    names: tuple[str, ...]
    """The sensors, and then the EOG and ECG channels that are read too."""
    kinds: tuple[str, ...]
    """The kind of each field: blink, horizontal, vertical or heartbeat; or ICLabel's label."""
    filter: SpatialFilter
    eye_band: tuple[float, float] | None = EYE_BAND
    """None to subtract at all frequencies, as ICA does, and as release 0.3.0 did with the eyes."""
    then: "Subtraction | None" = None
    """What is taken out of some of the same channels afterwards."""

    @property
    def helpers(self) -> list[str]:
        """The channels that are read, and not changed."""
        return list(np.compress(self.filter.is_helper, self.names).tolist())

    def without(self, bads: Collection[str]) -> "Subtraction":
        """The subtraction for a run in which these channels are marked bad."""
        if (kept := ~np.isin(self.names, list(bads))).all():
            return self
        names = tuple(np.compress(kept, self.names).tolist())
        then = self.then and self.then.without(bads)
        return replace(self, names=names, filter=self.filter.among(kept), then=then)

    def followed_by(self, other: "Subtraction") -> "Subtraction":
        """Both, one after the other."""
        return replace(self, then=other.without(set(other.names) - set(self.names)))

    def matrix_at(self, frequency: float) -> Floats:
        """The matrix (Q, Q) that gives the corrected channels at a frequency in Hz."""
        shares = np.ones(len(self.kinds))
        if self.eye_band:
            shares[np.not_equal(self.kinds, HEARTBEAT)] = low_pass_gains(frequency, self.eye_band)
        fields = self.filter.fields * ~self.filter.is_helper[:, None]
        matrix = np.eye(len(fields)) - fields * shares @ self.filter.weights
        if self.then:
            rows = [self.names.index(name) for name in self.then.names]
            matrix[rows] = self.then.matrix_at(frequency) @ matrix[rows]
        return matrix

    def _courses(self, trials: Floats, absent: Bools, sfreq: float) -> Floats:
        """(N, K, T), how many times each field is to be subtracted."""
        courses = self.filter.courses(trials, absent)[0]
        if self.eye_band:
            of_eyes = np.not_equal(self.kinds, HEARTBEAT)
            courses[:, of_eyes] = low_passed(courses[:, of_eyes], sfreq, self.eye_band)
        return courses

    def from_epochs(self, source: Source, n_jobs: int = 1) -> None:
        """Subtract from the epochs, in place. Flat and non-finite cells stay as they are."""
        epochs = source.epochs
        samples, picks = private_mne.samples(epochs), picks_of(source, self.names)
        start, stop = epochs.baseline or (np.inf, np.inf)
        in_baseline = (epochs.times >= start) & (epochs.times <= stop)

        def subtract(rows: slice) -> None:
            trials, absent = usable_trials(source, picks, rows)
            courses = self._courses(trials, absent, epochs.info["sfreq"])
            if self.eye_band and in_baseline.any():  # the low-pass moves its mean a little
                courses -= courses[..., in_baseline].mean(axis=2, keepdims=True)
            for row, trial, course, left in zip(
                samples[rows], trials, courses, absent, strict=True
            ):
                trial -= self.filter.fields @ course
                changed = ~(left | self.filter.is_helper)
                row[picks[changed]] = trial if changed.all() else trial[changed]

        size = 1 + _SAMPLES_AT_ONCE // (len(picks) * samples.shape[2])
        thread_map(subtract, blocks(len(samples), size), n_jobs)
        if self.then:
            self.then.from_epochs(source, n_jobs)

    def from_signal(self, data: Floats, info: mne.Info, trial_length: int) -> None:
        """Subtract from an unbroken stretch (channels, times), in place.

        Faults are looked for as in the trials, in windows of their length. Those fade into each
        other, so that leaving out a channel for a while makes no step.
        """
        picks, hop = [info.ch_names.index(name) for name in self.names], max(trial_length // 2, 1)
        fade, pending = np.linspace(0, 1, hop), np.zeros((len(picks), hop))
        n_windows = max(data.shape[1] // hop - 1, 1)
        for index in range(n_windows):
            start, is_last = index * hop, index == n_windows - 1
            window = data[None, picks, start : None if is_last else start + 2 * hop]
            absent = np.ptp(window, axis=2) == 0
            courses = self._courses(np.where(absent[..., None], 0, window), absent, info["sfreq"])
            artifact = self.filter.fields @ courses[0]
            artifact[absent[0] | self.filter.is_helper] = 0
            if index:
                artifact[:, :hop] = fade * artifact[:, :hop] + (1 - fade) * pending
            settled, pending = artifact if is_last else artifact[:, :hop], artifact[:, hop:]
            data[picks, start : start + settled.shape[1]] -= settled
        if self.then:
            self.then.from_signal(data, info, trial_length)
