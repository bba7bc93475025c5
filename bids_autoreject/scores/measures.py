"""Each measure that a score can take, with its value, its error, its checks and its words.

A score is a function of the averages of some values that each trial has. Its error is the
standardised measurement error (SME; Luck et al. 2021): the standard deviation that it would have
if the experiment were run again and again.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints, equal_rows
from ..notices import in_prose
from .arithmetic import band_power, half_area_latency, resampled_sums

_DECIBELS = 10 / np.log(10)

Terms = Sequence[tuple[float, Bools]]
"""A condition or a contrast: weights, and the trials whose average each applies to."""


@dataclass(frozen=True)
class Score:
    """One number to take from each condition and contrast."""

    channels: Sequence[str]
    window: Sequence[float] | None = None
    """The times in seconds, both ends included. Power runs from 0 to the end by default."""
    measure: str = "mean"
    band: Sequence[float] = ()
    """The frequencies of a power, in Hz."""
    baseline: Sequence[float] | Literal["none"] | None = None
    """The baseline of a power; by default that of the epochs."""
    polarity: str = "both"
    """The side of zero whose area counts for a latency."""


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
    unit: str
    """The unit of the amplitudes."""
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


class _Mixture(NamedTuple):
    """How trials make up a condition or a contrast."""

    shares: Floats
    """(trials, terms): each trial's share in each term's average."""
    weights: Floats
    """(terms,)"""
    strata: Sequence[Ints]
    """The trials that are in the same terms, and so are drawn from one population."""

    def error(self, influences: Floats) -> float:
        """The analytic SME, from how each trial moves each term's score: (trials, terms)."""
        effects = (influences * self.shares) @ self.weights
        return float(np.sqrt(sum(len(rows) * effects[rows].var() for rows in self.strata)))


class Measure(ABC):
    """A score as it applies to some epochs. Making one raises ``MisfitError`` if it does not."""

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

    @property
    @abstractmethod
    def unit(self) -> str:
        """The unit of the score and of its error."""

    @abstractmethod
    def words(self) -> str:
        """What the methods text says that the score was."""

    @abstractmethod
    def trial_values(self, trials: Floats) -> Floats:
        """What the score needs of each trial: (trials, columns) from (trials, channels, times)."""

    @abstractmethod
    def trial_scores(self, values: Floats) -> Floats | None:
        """Each trial's score, from ``trial_values``; None if one trial has no meaningful score."""

    @abstractmethod
    def _value_and_error(self, values: Floats, mixture: _Mixture) -> tuple[float, float]: ...

    def warnings(self) -> list[str]:
        """Why the score may not be what it seems."""
        return []

    def estimate(self, values: Floats, terms: Terms) -> tuple[float, float, int]:
        """The score, its SME and its number of trials. What cannot be known is NaN."""
        is_finite = np.isfinite(values).all(axis=1)
        members = np.array([trials & is_finite for _, trials in terms]).T
        is_used = members.any(axis=1)
        values = values[is_used]
        members = members[is_used]
        if not members.any(axis=0).all():
            return np.nan, np.nan, len(values)
        weights = np.array([weight for weight, _ in terms])
        mixture = _Mixture(members / members.sum(axis=0), weights, equal_rows(members))
        value, error = self._value_and_error(values, mixture)
        has_scatter = members.sum(axis=0).min() > 1 and np.isfinite(value)
        return value, error if has_scatter else np.nan, len(values)

    def _when_and_where(self) -> str:
        channels = self.score.channels
        at = "averaged over" if len(channels) > 1 else "at"
        return f"{self.extent.in_words(self.window)}, {at} {in_prose(channels)}"


class _MeanAmplitude(Measure):
    @property
    def unit(self) -> str:
        return self.extent.unit

    def words(self) -> str:
        return f"the mean amplitude {self._when_and_where()}"

    def trial_values(self, trials: Floats) -> Floats:
        return np.asarray(trials[..., self.window].mean(axis=1).mean(axis=1, keepdims=True))

    def trial_scores(self, values: Floats) -> Floats:
        return values[:, 0]

    def _value_and_error(self, values: Floats, mixture: _Mixture) -> tuple[float, float]:
        return float((mixture.shares.T @ values)[:, 0] @ mixture.weights), mixture.error(values)


class _HalfAreaLatency(Measure):
    optional_keys = ("polarity",)
    fewest_samples = 2
    is_bootstrapped = True
    unit = "s"

    def words(self) -> str:
        side = "rectified" if self.score.polarity == "both" else self.score.polarity
        return f"the latency that halved the {side} area of the average {self._when_and_where()}"

    def trial_values(self, trials: Floats) -> Floats:
        return np.asarray(trials[..., self.window].mean(axis=1))

    def trial_scores(self, values: Floats) -> None:
        """A single trial has no latency, as noise would pull it to the middle of the window."""

    def _latency(self, waves: Floats) -> Floats:
        return half_area_latency(waves, self.extent.times[self.window], self.score.polarity)

    def _value_and_error(self, values: Floats, mixture: _Mixture) -> tuple[float, float]:
        parts = values * (mixture.shares @ mixture.weights)[:, None]
        resampled = self._latency(resampled_sums(parts, mixture.strata))
        found = resampled[np.isfinite(resampled)]
        error = float(found.std()) if len(found) > len(resampled) / 2 else np.nan
        return float(self._latency(parts.sum(axis=0))), error


class _BandPower(Measure):
    """Each trial has the window's power and, if there is a baseline, that of the baseline."""

    required_keys = ("band",)
    optional_keys = ("window", "baseline")
    fewest_samples = 4

    def __init__(self, score: Score, extent: Extent) -> None:
        super().__init__(score, extent)
        low, high = extent.band
        if score.band[1] > high + 1e-6 or score.band[1] <= low:
            raise MisfitError(
                "band",
                f"its band is not within the epochs' {low:.3g} to {high:.3g} Hz. Narrow it, "
                "or clean again with another --l-freq or --h-freq.",
            )
        span = extent.baseline if score.baseline is None else score.baseline
        self.baseline = None
        if span and not isinstance(span, str):
            self.baseline = extent.samples("baseline", span, self.fewest_samples)

    @property
    def _width(self) -> float:
        return self.score.band[1] - self.score.band[0]

    @property
    def _baseline_cycles(self) -> float:
        """The baseline's length times the band's width. Below 1, it cannot resolve the band."""
        length = self.baseline.stop - self.baseline.start if self.baseline else np.inf
        return float(length / self.extent.sfreq * self._width)

    @property
    def unit(self) -> str:
        amplitude = self.extent.unit
        if self.baseline:
            return "dB"
        return f"({amplitude})²" if "/" in amplitude else f"{amplitude}²"

    def words(self) -> str:
        band = f"{self.score.band[0]:g} to {self.score.band[1]:g} Hz"
        words = f"the mean power of the single trials at {band} (Hann windows) "
        words += self._when_and_where()
        if self.baseline:
            words += f", in dB relative to the power {self.extent.in_words(self.baseline)}"
        return words

    def warnings(self) -> list[str]:
        """Warn if the baseline is too short to resolve the band."""
        if self._baseline_cycles >= 2:
            return []
        return [
            "its baseline is too short to tell the band from the frequencies beside it. Compare "
            "conditions with each other, not with 0 dB; or clean with --tmin "
            f'-{2 / self._width:.2g}; or give the score baseline = "none".'
        ]

    def trial_values(self, trials: Floats) -> Floats:
        spans = [trials[..., span] for span in (self.window, self.baseline) if span]
        lengths = [span.shape[-1] for span in spans]
        # Segments of one length let in the same neighbouring frequencies, so no change is 0 dB.
        # But the window does not give up its resolution for a baseline that has none.
        if self._baseline_cycles >= 1:
            lengths = [min(lengths)] * len(spans)
        powers = [
            band_power(span, self.extent.sfreq, self.score.band, length)
            for span, length in zip(spans, lengths, strict=True)
        ]
        return np.array(powers).T

    def trial_scores(self, values: Floats) -> Floats:
        if not self.baseline:
            return values[:, 0]
        with np.errstate(all="ignore"):  # a flat channel has no power
            return np.asarray(_DECIBELS * np.log(values[:, 0] / values[:, 1]))

    def _value_and_error(self, values: Floats, mixture: _Mixture) -> tuple[float, float]:
        means = mixture.shares.T @ values
        influences = values
        if self.baseline:
            with np.errstate(all="ignore"):
                relative = values[:, None] / means
            influences = _DECIBELS * (relative[..., 0] - relative[..., 1])  # to first order
        return float(self.trial_scores(means) @ mixture.weights), mixture.error(influences)


MEASURES: dict[str, type[Measure]] = {
    "mean": _MeanAmplitude,
    "half-area-latency": _HalfAreaLatency,
    "power": _BandPower,
}
"""The measures, by their names in the study file."""
