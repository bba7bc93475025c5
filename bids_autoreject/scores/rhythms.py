"""The measures of single trials' power: in a band, over time, at its peak, and against noise."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfftfreq

from ..core.arrays import Floats
from ..notices import in_prose
from .arithmetic import PADDING, band_powers, local_peak, periodogram
from .measure import Extent, Measure, MisfitError, Mixture, Score

_DECIBELS = 10 / np.log(10)
_COURSE_STEP, _COURSE_SECONDS = 0.025, (0.25, 1.0)


def _require_band(key: str, band: Sequence[float], extent: Extent) -> None:
    low, high = extent.band
    if band[1] > high + 1e-6 or band[1] <= low:
        raise MisfitError(
            key,
            f"its {key} is not within the epochs' {low:.3g} to {high:.3g} Hz. Narrow it, "
            "or clean again with another --l-freq or --h-freq.",
        )


def _hertz(band: Sequence[float]) -> str:
    return f"{band[0]:g} to {band[1]:g} Hz"


class BandPower(Measure):
    """The power in a band, over that of a baseline, of a wider band, or else over 1.

    A trial's columns are those numerators and then their denominators: one of each, or one for each
    channel that has a weight.
    """

    required_keys = ("band",)
    optional_keys = ("window", "baseline", "relative_to")
    fewest_samples = 4

    def __init__(self, score: Score, extent: Extent) -> None:
        super().__init__(score, extent)
        _require_band("band", score.band, extent)
        span = extent.baseline if score.baseline is None else score.baseline
        self.baseline = None
        if score.relative_to:
            _require_band("relative_to", score.relative_to, extent)
        elif span and not isinstance(span, str):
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
    def _is_in_decibels(self) -> bool:
        return bool(self.baseline) or self.score.weights is not None

    def unit(self, amplitude: str) -> str:
        if self._is_in_decibels or self.score.relative_to:
            return "dB" if self._is_in_decibels else "share"
        return f"({amplitude})²" if "/" in amplitude else f"{amplitude}²"

    def words(self) -> str:
        words = f"the mean power of the single trials at {_hertz(self.score.band)} (Hann windows) "
        words += self._when_and_where()
        if self.baseline:
            return f"{words}, in dB relative to the power {self.extent.in_words(self.baseline)}"
        if self.score.relative_to:
            words += f", as a share of that at {_hertz(self.score.relative_to)}"
        return words + (", in dB" if self._is_in_decibels else "")

    def warnings(self) -> list[str]:
        """Warn if the baseline is too short to resolve the band."""
        if self._baseline_cycles >= 2:
            return []
        return [
            "its baseline is too short to tell the band from the frequencies beside it. Compare "
            "conditions with each other, not with 0 dB; or clean with --tmin "
            f'-{2 / self._width:.2g}; or give the score baseline = "none".'
        ]

    def _fractions(self, trials: Floats) -> Floats:
        """The numerators and denominators, (trials, channels, times, 2). A score has one time."""
        score, sfreq, window = self.score, self.extent.sfreq, trials[..., self.window]
        if score.relative_to:
            return band_powers(window, sfreq, [score.band, score.relative_to], window.shape[-1])[
                :, :, None
            ]
        spans = [trials[..., span] for span in (self.window, self.baseline) if span]
        lengths = [span.shape[-1] for span in spans]
        # Segments of one length let in the same neighbouring frequencies, so no change is 0 dB.
        # But the window does not give up its resolution for a baseline that has none.
        if self._baseline_cycles >= 1:
            lengths = [min(lengths)] * len(spans)
        powers = [
            band_powers(span, sfreq, [score.band], length)
            for span, length in zip(spans, lengths, strict=True)
        ]
        return np.stack([*powers, np.ones_like(powers[0])][:2], axis=-1)

    def trial_values(self, trials: Floats) -> Floats:
        fractions = self._fractions(trials)
        if self.score.weights is not None:
            return np.moveaxis(fractions, 1, -1).reshape(len(trials), fractions.shape[2], -1)
        return self._by_part(fractions).reshape(len(trials), -1, 2)

    @property
    def _weights(self) -> Floats:
        return np.ones(1) if self.score.weights is None else self.score.weights

    def trial_scores(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            ratios = np.divide(*np.split(values, 2, axis=-1))
            return np.asarray(
                (_DECIBELS * np.log(ratios) if self._is_in_decibels else ratios) @ self._weights
            )

    def _values_and_errors(self, values: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
        means = mixture.means(values)
        scores = self.trial_scores(means)
        # To first order, a trial moves a ratio's logarithm by its shares of the two sides.
        moved = np.subtract(*np.split(values[:, None] / means, 2, axis=-1)) @ self._weights
        influences = moved * (_DECIBELS if self._is_in_decibels else scores)
        return mixture.weights @ scores, mixture.error(influences)


class PowerCourse(BandPower):
    """The power in a band over time, in dB against the baseline. Its parts are its ``times``."""

    def __init__(self, score: Score, extent: Extent) -> None:
        super().__init__(score, extent)
        sfreq = extent.sfreq
        self._length = round(float(np.clip(2 / self._width, *_COURSE_SECONDS)) * sfreq)
        self._step = max(round(_COURSE_STEP * sfreq), 1)
        centres = np.arange(0, len(extent.times) - self._length + 1, self._step) + self._length / 2
        self.times = extent.times[0] + centres / sfreq
        baseline = self.baseline or slice(0, 0)
        self._is_baseline = (centres >= baseline.start) & (centres <= baseline.stop - 1)
        if not self._is_baseline.any():
            raise MisfitError(
                "baseline",
                "it needs a baseline that reaches past the epoch's first "
                f"{self._length / sfreq / 2:.2g} s, such as baseline = [-1, 0]. Longer epochs need "
                "--tmin at the participant level.",
            )

    def words(self) -> str:
        assert self.baseline
        return (
            f"the mean power of the single trials at {_hertz(self.score.band)} in sliding Hann "
            f"windows of {1000 * self._length / self.extent.sfreq:.0f} ms, {self._where()}, in dB "
            f"relative to that of the windows centred {self.extent.in_words(self.baseline)}"
        )

    def warnings(self) -> list[str]:
        return []

    def _fractions(self, trials: Floats) -> Floats:
        windows = sliding_window_view(trials, self._length, axis=-1)[:, :, :: self._step]
        sfreq, bands = self.extent.sfreq, [self.score.band]
        power = np.array(
            [band_powers(trial, sfreq, bands, self._length)[..., 0] for trial in windows]
        )
        baseline = power[..., self._is_baseline].mean(axis=-1, keepdims=True)
        return np.stack(np.broadcast_arrays(power, baseline), axis=-1)


class PeakFrequency(Measure):
    """The frequency of the mean spectrum's highest local peak within a band."""

    required_keys = ("band",)
    optional_keys = ("window",)
    fewest_samples = 4
    is_bootstrapped = True

    def __init__(self, score: Score, extent: Extent) -> None:
        super().__init__(score, extent)
        _require_band("band", score.band, extent)
        self._n_fft = PADDING * (self.window.stop - self.window.start)
        frequencies = rfftfreq(self._n_fft, 1 / extent.sfreq)
        inside = np.flatnonzero(
            (frequencies >= score.band[0] - 1e-9) & (frequencies <= score.band[1] + 1e-9)
        )
        if not len(inside):
            raise MisfitError(
                "band", "its band is narrower than the window resolves. Widen either."
            )
        self._bins = slice(max(inside[0] - PADDING, 0), inside[-1] + 1 + PADDING)
        self._inside = slice(inside[0] - self._bins.start, inside[-1] + 1 - self._bins.start)
        self._frequencies = frequencies[self._bins]

    def unit(self, amplitude: str) -> str:
        return "Hz"

    def words(self) -> str:
        return (
            f"the frequency of the highest local peak at {_hertz(self.score.band)} in the single "
            f"trials' mean spectrum (Hann window) {self._when_and_where()}"
        )

    def trial_values(self, trials: Floats) -> Floats:
        spectra = periodogram(self._signals(trials[..., self.window]), self._n_fft)
        return self._by_part(spectra[..., self._bins])

    def _values_and_errors(self, values: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
        def weighted_peaks(sums: Floats) -> Floats:
            spectra = sums.reshape(*sums.shape[:-1], len(mixture.weights), -1)
            at, is_found = local_peak(spectra, self._inside, PADDING, "positive")
            return np.asarray(np.where(is_found, self._frequencies[at], np.nan) @ mixture.weights)

        by_term = (mixture.shares[..., None] * part[:, None] for part in values.swapaxes(0, 1))
        found = [
            mixture.bootstrapped(part.reshape(len(part), -1), weighted_peaks) for part in by_term
        ]
        scores, errors = np.transpose(found)
        return scores, errors


class SignalToNoise(Measure):
    """The power at a steady-state response's frequencies, over that of the bins beside them.

    A trial's columns are the power at each frequency, and then that of each one's neighbours.
    """

    required_keys = ("frequencies",)
    optional_keys = ("window", "neighbours")
    fewest_samples = 4

    def __init__(self, score: Score, extent: Extent) -> None:
        super().__init__(score, extent)
        self._n_fft = self.window.stop - self.window.start
        width = extent.sfreq / self._n_fft
        self._bins = np.round(np.array(score.frequencies) / width).astype(int)
        offsets = np.arange(2, score.neighbours + 2)
        self._beside = self._bins[:, None] + np.concatenate([-offsets, offsets])
        if self._beside.min() < 1 or self._beside.max() * width > extent.band[1] + 1e-6:
            raise MisfitError(
                "frequencies",
                f"its frequencies and their neighbours, in bins of {width:.2g} Hz, are not all "
                f"above 0 and up to {extent.band[1]:.3g} Hz. Give fewer neighbours or a longer "
                "window, or clean again with a higher --h-freq.",
            )

    def unit(self, amplitude: str) -> str:
        return "ratio"

    def words(self) -> str:
        at = in_prose(f"{frequency:g}" for frequency in self.score.frequencies)
        return (
            f"the single trials' mean power at {at} Hz (Hann window) {self._when_and_where()}, "
            f"over that of {self.score.neighbours} bins on each side, leaving out the nearest"
        )

    def trial_values(self, trials: Floats) -> Floats:
        spectra = periodogram(self._signals(trials[..., self.window]), self._n_fft)
        sides = spectra[..., self._bins], spectra[..., self._beside].mean(axis=-1)
        return self._by_part(np.concatenate(sides, axis=-1))

    def trial_scores(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.divide(*np.split(values, 2, axis=-1)).mean(axis=-1))

    def _values_and_errors(self, values: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
        means = mixture.means(values)
        moved = np.subtract(*np.split(values[:, None] / means, 2, axis=-1))
        influences = (moved * np.divide(*np.split(means, 2, axis=-1))).mean(axis=-1)
        return mixture.weights @ self.trial_scores(means), mixture.error(influences)
