"""From a participant's saved epochs to the values that each score needs of each trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from ..averaging.averages import interpolated
from ..core.arrays import Floats
from ..dataset.sensors.channels import channel_keys, site_name
from ..derivatives.saved_epochs import SavedEpochs
from ..notices import Notices, did_you_mean, listing
from ..options.analysis import LATENCY, POWER, Score
from ..quality.scores import TrialValues, band_power
from ..quality.units import display_unit
from ..results.parts import Processing

_IN_VOLTS = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")


class MisfitError(ValueError):
    """A score asks for what these epochs lack. ``key`` is the line of its table to mend."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _picks(info: mne.Info, asked: Sequence[str]) -> list[int]:
    """Channels are paired as between recordings, so ``PZ`` is ``Pz``."""
    index = {key: row for row, key in enumerate(channel_keys(info.ch_names))}
    index |= {name: row for row, name in enumerate(info.ch_names)}
    for name in asked:
        if name not in index and site_name(name) not in index:
            known = f"{did_you_mean(name, info.ch_names)}The channels are: "
            raise MisfitError(
                "channels", f"there is no channel {name!r}. {known}{listing(info.ch_names, 70)}."
            )
    return list(dict.fromkeys(index[n] if n in index else index[site_name(n)] for n in asked))


def _unit(info: mne.Info, picks: list[int]) -> tuple[str, float]:
    kinds = sorted({mne.channel_type(info, pick) for pick in picks})
    units = {display_unit(kind) for kind in kinds}
    if len(units) > 1 or not set(kinds) <= {*_IN_VOLTS, "mag", "grad"}:
        raise MisfitError(
            "channels",
            f"its channels are of type {listing(kinds)}. Choose electrodes, magnetometers or "
            "gradiometers, and only one of these.",
        )
    return units.pop()


def _samples(key: str, span: Sequence[float], times: Floats, sfreq: float, least: int) -> slice:
    """From the sample that is nearest to one end to that nearest to the other, as MNE crops."""
    first, last = (round(edge * sfreq) - round(times[0] * sfreq) for edge in span)
    # Stored epochs and windows often end one sample before a round time.
    last -= last == len(times)
    if first < 0 or last >= len(times):
        raise MisfitError(
            key,
            f"its {key}, {span[0]:g} to {span[1]:g} s, is not within the epoch, {times[0]:.3g} to "
            f"{times[-1]:.3g} s. Give seconds; longer epochs need --tmin or --tmax at the "
            "participant level.",
        )
    if last - first + 1 < least:
        raise MisfitError(key, f"its {key} holds fewer than {least} samples. Make it longer.")
    return slice(first, last + 1)


def _baseline(score: Score, done: Processing) -> Sequence[float] | None:
    if score.baseline is not None or not done.baseline:
        return None if isinstance(score.baseline, str) else score.baseline
    start, stop = done.baseline
    if stop is None or stop > 0:
        return None  # a mean that was taken over the response is no baseline for its power
    return done.tmin if start is None else start, stop


@dataclass(frozen=True)
class Plan:
    """A score, as it applies to some epochs."""

    score: Score
    unit: str
    scale: float
    times: Floats
    sfreq: float
    window: slice
    baseline: slice | None

    @property
    def _baseline_cycles(self) -> float:
        """The baseline's length times the band's width. Below 1, it cannot resolve the band."""
        length = self.baseline.stop - self.baseline.start if self.baseline else np.inf
        return float(length / self.sfreq * (self.score.band[1] - self.score.band[0]))

    def warnings(self) -> list[str]:
        """Of a power that is not what it seems."""
        if self.score.measure != POWER or self._baseline_cycles >= 2:
            return []
        needed = 2 / (self.score.band[1] - self.score.band[0])
        return [
            "its baseline is too short to tell the band from the frequencies beside it. Compare "
            f"conditions with each other, not with 0 dB; or clean with --tmin -{needed:.2g}; or "
            'give the score baseline = "none".'
        ]

    def of_trials(self, trials: Floats) -> Floats:
        """(trials, columns) from (trials, the score's channels, times); see ``TrialValues``."""
        if self.score.measure != POWER:
            waves: Floats = trials[..., self.window].mean(axis=1)
            return waves if self.score.measure == LATENCY else waves.mean(axis=1, keepdims=True)
        spans = [trials[..., span] for span in (self.window, self.baseline) if span]
        lengths = [span.shape[-1] for span in spans]
        # Segments of one length let in the same neighbouring frequencies, so no change is 0 dB.
        # But the window does not give up its resolution for a baseline that has none.
        if self._baseline_cycles >= 1:
            lengths = [min(lengths)] * len(spans)
        pairs = zip(spans, lengths, strict=True)
        return np.array([band_power(x, self.sfreq, self.score.band, n) for x, n in pairs]).T


def plan_score(saved: Sequence[SavedEpochs], score: Score) -> Plan:
    """Raises ``MisfitError``."""
    info, done = saved[0].info, saved[0].run.processing
    for part in {id(part.info): part for part in saved}.values():
        unit, scale = _unit(part.info, _picks(part.info, score.channels))
    sfreq = done.sfreq
    times = (round(done.tmin * sfreq) + np.arange(len(saved[0].times))) / sfreq
    span = score.window or (max(times[0], 0) if times[-1] > 0 else times[0], times[-1])
    least = {LATENCY: 2, POWER: 4}.get(score.measure, 1)
    window, baseline = _samples("window", span, times, sfreq, least), None
    if score.measure == POWER:
        low, high = info["highpass"], min(info["lowpass"], sfreq / 2)
        if score.band[1] > high + 1e-6 or score.band[1] <= low:
            raise MisfitError(
                "band",
                f"its band is not within the epochs' {low:.3g} to {high:.3g} Hz. Narrow it, "
                "or clean again with another --l-freq or --h-freq.",
            )
        if before := _baseline(score, done):
            baseline = _samples("baseline", before, times, sfreq, least)
    units = {
        LATENCY: "s",
        POWER: "dB" if baseline else f"({unit})²" if "/" in unit else f"{unit}²",
    }
    return Plan(score, units.get(score.measure, unit), scale, times, sfreq, window, baseline)


def _weights(
    saved: Sequence[SavedEpochs], part: SavedEpochs, asked: Sequence[str], notices: Notices
) -> Floats:
    """From stored samples to the score's channels. Bad ones go as in the grand average."""
    info, picks = part.info, _picks(part.info, asked)
    bad_sites = {site_name(name) for own in saved for name in own.info["bads"]}
    bads = [name for name in info.ch_names if site_name(name) in bad_sites] if bad_sites else []
    concerned = [info.ch_names[pick] for pick in picks if info.ch_names[pick] in bads]
    if not concerned:
        return part.matrix[picks]
    info = info.copy()
    info["bads"] = bads
    matrix, mended = interpolated(info, part.matrix)
    if lost := [name for name in concerned if name not in mended]:
        notices.warn("score", f"bad {listing(lost)} cannot be interpolated, and does not count.")
    if interpolated_here := [name for name in concerned if name in mended]:
        notices.add("score", f"bad {listing(interpolated_here)} is interpolated.")
    return matrix[[pick for pick in picks if info.ch_names[pick] not in lost]]


def trial_values(saved: Sequence[SavedEpochs], plan: Plan, notices: Notices) -> TrialValues:
    """Raises ``MisfitError`` if none of the score's channels is good."""
    found, weights = list[Floats](), dict[int, Floats]()
    for part in saved:
        if id(part.info) not in weights:
            weights[id(part.info)] = plan.scale * _weights(
                saved, part, plan.score.channels, notices
            )
        if not len(weights[id(part.info)]):
            raise MisfitError("channels", "all its channels are bad.")
        with np.errstate(invalid="ignore"):
            found += map(plan.of_trials, part.mixed(weights[id(part.info)]))
    return TrialValues(plan.score, np.concatenate(found), plan.times[plan.window])
