"""The continuous runs in coarse bins: enough to learn from, and small enough to hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, Singles
from ..signal.faults import unusable

BIN_SECONDS = 0.02
_SIGMA_PER_MEDIAN = 1.4826
_ENOUGH_FOR_A_MEDIAN = 20_000


def bin_width(sfreq: float) -> int:
    """The samples in a bin."""
    return max(round(BIN_SECONDS * sfreq), 1)


def in_bins(signal: Floats, width: int) -> Floats:
    """The means of consecutive bins along the last axis. The last bin may be shorter."""
    n_whole = signal.shape[-1] // width
    whole = signal[..., : n_whole * width].reshape(*signal.shape[:-1], n_whole, width)
    is_narrow = width < 8  # einsum is slow over a short axis
    sums = sum(np.moveaxis(whole, -1, 0)) if is_narrow else np.einsum("...w->...", whole)
    means = sums / width
    if (rest := signal[..., n_whole * width :]).shape[-1]:
        means = np.concatenate([means, rest.mean(axis=-1, keepdims=True)], axis=-1)
    return np.asarray(means)


def usual_size(values: Floats | Singles) -> float:
    """The standard deviation about zero that the quieter half implies; NaN if all are unknown."""
    some = np.abs(values.reshape(-1)[:: 1 + values.size // _ENOUGH_FOR_A_MEDIAN])
    some = some[some > 0]  # which NaN is not
    return float(_SIGMA_PER_MEDIAN * np.median(some)) if len(some) else np.nan


def peaks(values: Floats | Singles, least: float, apart: int) -> Ints:
    """The places over ``least`` that are the largest within ``apart`` places to either side."""
    found = np.flatnonzero(values > least)
    for lag in range(1, apart + 1):
        before, after = (values[(found + step).clip(0, len(values) - 1)] for step in (-lag, lag))
        found = found[~((before >= values[found]) & (found >= lag)) & ~(after > values[found])]
    return found


@dataclass(frozen=True)
class Sketch:
    """Unbroken stretches, laid end to end. A stored epoch is a stretch of its own.

    A value is NaN where its channel is marked bad, flat or not finite.
    """

    runs: Sequence[Singles]
    """(its own channels, bins) for each run."""
    rows: Sequence[Ints]
    """The row of each pooled channel in each run."""
    lengths: Ints
    """The bins in each stretch."""
    seconds: float
    """The length of a bin."""

    @cached_property
    def n_bins(self) -> int:
        """The number of bins in all runs."""
        return int(self.lengths.sum())

    @cached_property
    def starts(self) -> Ints:
        """The first bin of each stretch."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def run_starts(self) -> Ints:
        """The first bin of each run, and then the end."""
        return np.cumsum([0, *(run.shape[1] for run in self.runs)])

    def bins(self, seconds: float) -> int:
        """A time as a whole number of bins."""
        return round(seconds / self.seconds)

    def shifted(self, bins: Ints, seconds: float | Floats) -> Ints:
        """The bins that much later, but never past the end of their own stretch."""
        stretch = np.searchsorted(self.starts, bins, "right") - 1
        first, lag = self.starts[stretch], np.round(np.divide(seconds, self.seconds)).astype(int)
        return np.asarray(np.clip(bins + lag, first, first + self.lengths[stretch] - 1))

    def course(self, channel: int) -> Singles:
        """One channel, (bins,)."""
        pairs = zip(self.runs, self.rows, strict=True)
        return np.concatenate([run[rows[channel]] for run, rows in pairs])

    def at(self, channels: Ints, bins: Ints) -> Floats:
        """Some channels at some bins, (channels, *bins.shape)."""
        values, flat = np.empty((len(channels), bins.size)), bins.reshape(-1)
        for run, rows, start in zip(self.runs, self.rows, self.run_starts, strict=False):
            in_run = np.flatnonzero((flat >= start) & (flat < start + run.shape[1]))
            if len(in_run):
                is_together = (
                    in_run[-1] - in_run[0] == len(in_run) - 1
                )  # and then far quicker to fill
                where = slice(in_run[0], in_run[-1] + 1) if is_together else in_run
                values[:, where] = run[np.ix_(rows[channels], flat[in_run] - start)]
        return values.reshape(len(channels), *bins.shape)

    def change(self, channels: Ints, bins: Ints, before: float, after: float) -> Floats:
        """(channels, events): the values ``after`` seconds on, less those at ``before``."""
        start, end = (self.at(channels, self.shifted(bins, lag)) for lag in (before, after))
        return end - start


@dataclass(frozen=True)
class RunSketch:
    """One run's part of a ``Sketch``."""

    values: Singles
    """(channels, bins)"""
    lengths: Ints
    """The bins in each unbroken stretch."""
    trials: Ints
    """(N, 2), each trial's first bin and the one after its last."""

    def without(self, is_bad: Bools) -> "RunSketch":
        """The sketch less these bins, but for those of its trials. It reuses the values' memory.

        A stretch ends where some are left out.
        """
        is_kept = ~is_bad
        for first, stop in self.trials:
            is_kept[first:stop] = True
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        for row in self.values:
            row[: len(kept)] = row[kept]
        is_first = np.isin(kept, np.cumsum(self.lengths)) | (np.diff(kept, prepend=-2) > 1)
        lengths = np.diff(np.flatnonzero(is_first), append=len(kept))
        return RunSketch(self.values[:, : len(kept)], lengths, np.searchsorted(kept, self.trials))

    @classmethod
    def of_trials(
        cls, trials: Floats, width: int, allocate: Callable[[tuple[int, int]], Singles]
    ) -> "RunSketch":
        """The sketch of trials (N, Q, T) that are all there is of a recording."""
        n_trials, n_channels, n_times = trials.shape
        n_bins = -(-n_times // width)
        values, starts = allocate((n_channels, n_trials * n_bins)), n_bins * np.arange(n_trials)
        with np.errstate(invalid="ignore", over="ignore"):
            for trial, start in zip(trials, starts, strict=True):
                binned = in_bins(trial, width)
                binned[unusable(binned).any(axis=1) | (np.ptp(trial, axis=1) == 0)] = np.nan
                values[:, start : start + n_bins] = binned
        return cls(values, np.full(n_trials, n_bins), np.column_stack([starts, starts + n_bins]))
