"""What every measure of a score has: its value, its error, its checks and its words.

A score is a function of the averages of some values that each trial has. Its error is the
standardised measurement error (SME; Luck et al. 2021): the standard deviation that it would have
if the experiment were run again and again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints, equal_rows
from ..notices import in_prose
from .arithmetic import resampled_sums

EACH = "each"

Terms = Sequence[tuple[float, Bools]]
"""A condition or a contrast: weights, and the trials whose average each applies to."""


@dataclass(frozen=True)
class Score:
    """One number to take from each condition and contrast."""

    channels: Sequence[str] | Mapping[str, float]
    """Names or globs to average, the weight of each name, or ``EACH``."""
    window: Sequence[float] | None = None
    """The times in seconds, both ends included. Power runs from 0 to the end by default."""
    measure: str = "mean"
    band: Sequence[float] = ()
    """The frequencies of a power, in Hz."""
    baseline: Sequence[float] | Literal["none"] | None = None
    """The baseline of a power; by default that of the epochs."""
    polarity: str = "both"
    """The side of zero whose area counts for a latency, or on which a peak lies."""
    relative_to: Sequence[float] | None = None
    """The band of whose power a power is a share."""
    frequencies: Sequence[float] = ()
    """The frequencies of a steady-state response, in Hz."""
    neighbours: int = 3
    """The bins on each side of those frequencies that stand for the noise."""

    @property
    def is_for_each(self) -> bool:
        """Whether every channel gets a value of its own."""
        return self.channels == EACH

    @property
    def weights(self) -> Floats | None:
        """The weight of each of the channels, if they have any."""
        channels = self.channels
        return np.array(list(channels.values()), float) if isinstance(channels, Mapping) else None


class MisfitError(ValueError):
    """A score asks for what these epochs lack. ``key`` is the line of its table to mend."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Extent:
    """What some epochs cover, which is all that a measure needs to know of them."""

    times: Floats
    sfreq: float
    band: tuple[float, float]
    """The frequencies that the filters left, in Hz."""
    baseline: Sequence[float] | None = None
    """The epochs' baseline, if it ends before the event."""

    def samples(self, key: str, span: Sequence[float], fewest: int) -> slice:
        """The samples of a span in seconds, between those nearest to its ends, as MNE crops."""
        times = self.times
        first, last = (round(edge * self.sfreq) - round(times[0] * self.sfreq) for edge in span)
        # Stored epochs and windows often end one sample before a round time.
        last -= last == len(times)
        if first < 0 or last >= len(times):
            raise MisfitError(
                key,
                f"its {key}, {span[0]:g} to {span[1]:g} s, is not within the epoch, {times[0]:.3g} "
                f"to {times[-1]:.3g} s. Give seconds; longer epochs need --tmin or --tmax at the "
                "participant level.",
            )
        if last - first + 1 < fewest:
            raise MisfitError(key, f"its {key} holds fewer than {fewest} samples. Make it longer.")
        return slice(first, last + 1)

    def in_words(self, samples: slice) -> str:
        """A span of samples as the methods text gives it."""
        first, last = 1000 * self.times[samples][[0, -1]]
        return f"from {first:.0f} to {last:.0f} ms"


class Mixture(NamedTuple):
    """How trials make up a condition or a contrast."""

    shares: Floats
    """(trials, terms): each trial's share in each term's average."""
    weights: Floats
    """(terms,)"""
    strata: Sequence[Ints]
    """The trials that are in the same terms, and so are drawn from one population."""

    def means(self, values: Floats) -> Floats:
        """Each term's average of some trials' values: (terms, ...) from (trials, ...)."""
        return np.tensordot(self.shares.T, values, 1)

    def error(self, influences: Floats) -> Floats:
        """The analytic SME, from how each trial moves each term's score: (trials, terms, parts)."""
        effects = np.einsum("ntp,nt->np", influences, self.shares * self.weights)
        variances = [len(rows) * effects[rows].var(axis=0) for rows in self.strata]
        return np.asarray(np.sqrt(np.sum(variances, axis=0)))

    def bootstrapped(
        self, shares: Floats, score: Callable[[Floats], Floats]
    ) -> tuple[float, float]:
        """The ``score`` of the sum of some trials' ``shares`` (trials, columns), and its SME."""
        resampled = score(resampled_sums(shares, self.strata))
        found = resampled[np.isfinite(resampled)]
        error = float(found.std()) if len(found) > len(resampled) / 2 else np.nan
        return float(score(shares.sum(axis=0))), error


class Measure(ABC):
    """A score as it applies to some epochs. Making one raises ``MisfitError`` if it does not.

    It has one or more *parts*, each with its own value: every channel, or every time of a course.
    """

    required_keys: ClassVar[tuple[str, ...]] = ("window",)
    optional_keys: ClassVar[tuple[str, ...]] = ()
    fewest_samples: ClassVar[int] = 1
    is_bootstrapped: ClassVar[bool] = False

    def __init__(self, score: Score, extent: Extent) -> None:
        self.score = score
        self.extent = extent
        first, last = extent.times[[0, -1]]
        span = score.window or (max(first, 0) if last > 0 else first, last)
        self.window = extent.samples("window", span, self.fewest_samples)

    @abstractmethod
    def unit(self, amplitude: str) -> str:
        """The unit of the score and of its error, at channels whose unit is ``amplitude``."""

    @abstractmethod
    def words(self) -> str:
        """What the methods text says that the score was."""

    @abstractmethod
    def trial_values(self, trials: Floats) -> Floats:
        """What the score needs: (trials, parts, columns) from (trials, channels, times)."""

    def trial_scores(self, values: Floats) -> Floats | None:
        """Each trial's score (trials, parts); None if one trial has no meaningful score."""
        return None

    @abstractmethod
    def _values_and_errors(self, values: Floats, mixture: Mixture) -> tuple[Floats, Floats]: ...

    def warnings(self) -> list[str]:
        """Why the score may not be what it seems."""
        return []

    def estimate(self, values: Floats, terms: Terms) -> tuple[Floats, Floats, int]:
        """The score and SME of each part, and the number of trials. What cannot be known is NaN."""
        members = np.array([trials for _, trials in terms]).T
        is_used = members.any(axis=1)
        values = values[is_used]
        members = members[is_used]
        unknown = np.full(values.shape[1], np.nan)
        if not members.any(axis=0).all():
            return unknown, unknown, len(values)
        weights = np.array([weight for weight, _ in terms])
        mixture = Mixture(members / members.sum(axis=0), weights, equal_rows(members))
        with np.errstate(all="ignore"):  # a flat channel has no power
            scores, errors = self._values_and_errors(values, mixture)
        has_scatter = (members.sum(axis=0).min() > 1) & np.isfinite(scores)
        return scores, np.where(has_scatter, errors, np.nan), len(values)

    def _signals(self, trials: Floats) -> Floats:
        """The trials, or the weighted sum of their channels if those have weights."""
        weights = self.score.weights
        return trials if weights is None else (weights @ trials)[:, None]

    def _by_part(self, by_channel: Floats) -> Floats:
        """(trials, parts, columns) from (trials, channels, columns)."""
        return by_channel if self.score.is_for_each else by_channel.mean(axis=1, keepdims=True)

    def _where(self) -> str:
        channels = self.score.channels
        if isinstance(channels, Mapping):
            return "weighting " + in_prose(f"{name} by {w:g}" for name, w in channels.items())
        if self.score.is_for_each:
            return "at each channel"
        is_one = len(channels) == 1 and not set(channels[0]) & set("*?[")
        return f"{'at' if is_one else 'averaged over'} {in_prose(channels)}"

    def _when_and_where(self) -> str:
        return f"{self.extent.in_words(self.window)}, {self._where()}"
