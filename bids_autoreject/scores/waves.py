"""The measures of an average's waveform: its mean, its peak, and their latencies."""

from abc import abstractmethod

import numpy as np

from ..core.arrays import Floats
from .arithmetic import half_area_latency, local_peak
from .measure import Measure, Mixture

_PEAK_NEIGHBOURS = 3


class MeanAmplitude(Measure):
    """The mean of the window."""

    def unit(self, amplitude: str) -> str:
        return amplitude

    def words(self) -> str:
        return f"the mean amplitude {self._when_and_where()}"

    def trial_values(self, trials: Floats) -> Floats:
        return self._by_part(self._signals(trials[..., self.window].mean(axis=2, keepdims=True)))

    def trial_scores(self, values: Floats) -> Floats:
        return values[..., 0]

    def _values_and_errors(self, values: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
        return mixture.weights @ mixture.means(values[..., 0]), mixture.error(values.swapaxes(1, 2))


class _OfTheAverage(Measure):
    """What only an average has, as noise would rule it in one trial. A contrast's is its wave's."""

    optional_keys = ("polarity",)
    fewest_samples = 2
    is_bootstrapped = True
    margin = 0
    """The samples that are needed on each side of the window."""

    def unit(self, amplitude: str) -> str:
        return "s"

    @property
    def _span(self) -> slice:
        return slice(max(self.window.start - self.margin, 0), self.window.stop + self.margin)

    def trial_values(self, trials: Floats) -> Floats:
        return self._by_part(self._signals(trials[..., self._span]))

    @abstractmethod
    def _of(self, waves: Floats) -> Floats:
        """The score of each of some waves (..., times)."""

    def _values_and_errors(self, values: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
        shares = (mixture.shares @ mixture.weights)[:, None]
        found = [mixture.bootstrapped(shares * part, self._of) for part in values.swapaxes(0, 1)]
        scores, errors = np.transpose(found)
        return scores, errors


class HalfAreaLatency(_OfTheAverage):
    """The time by which half of the area has passed."""

    def words(self) -> str:
        side = "rectified" if self.score.polarity == "both" else self.score.polarity
        return f"the latency that halved the {side} area of the average {self._when_and_where()}"

    def _of(self, waves: Floats) -> Floats:
        return half_area_latency(waves, self.extent.times[self.window], self.score.polarity)


class PeakLatency(_OfTheAverage):
    """The time of the largest local peak."""

    margin = _PEAK_NEIGHBOURS
    what = "latency"

    def words(self) -> str:
        side = "" if self.score.polarity == "both" else f"{self.score.polarity} "
        return (
            f"the {self.what} of the average's largest {side}local peak (over {self.margin} "
            f"samples on each side) {self._when_and_where()}"
        )

    def _peak(self, waves: Floats) -> tuple[Floats, Floats]:
        """The time and the amplitude of each wave's peak."""
        start = self._span.start
        inside = slice(self.window.start - start, self.window.stop - start)
        at, is_found = local_peak(waves, inside, self.margin, self.score.polarity)
        heights = np.take_along_axis(waves, at[..., None], -1)[..., 0]
        times = self.extent.times[start + at]
        return np.where(is_found, times, np.nan), np.where(is_found, heights, np.nan)

    def _of(self, waves: Floats) -> Floats:
        return self._peak(waves)[0]


class Peak(PeakLatency):
    """The amplitude of the largest local peak."""

    what = "amplitude"

    def unit(self, amplitude: str) -> str:
        return amplitude

    def _of(self, waves: Floats) -> Floats:
        return self._peak(waves)[1]
