"""Take from a participant's saved epochs the values that each score needs of each trial."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from ..averaging.averages import interpolated
from ..core.arrays import Floats
from ..dataset.sensors.channels import channel_keys, site_name
from ..derivatives.saved_epochs import SavedEpochs
from ..notices import Notices, did_you_mean, listing
from ..quality.units import display_unit
from ..results.parts import Processing
from ..scores.measures import MEASURES, Extent, Measure, MisfitError, Score
from .footprint import RunFootprint

_IN_VOLTS = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")


def _picks(info: mne.Info, asked: Sequence[str]) -> list[int]:
    """Channels are paired as between recordings, so ``PZ`` is ``Pz``."""
    index = {
        key: row for row, key in enumerate(channel_keys(info.ch_names, info.get_channel_types()))
    }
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


def _baseline(done: Processing) -> Sequence[float] | None:
    start, stop = done.baseline or (None, None)
    if stop is None or stop > 0:
        return None  # a mean that was taken over the response is no baseline for its power
    return done.tmin if start is None else start, stop


def measure_for(saved: Sequence[SavedEpochs], score: Score) -> Measure:
    """A score as it applies to a participant's epochs. Raises ``MisfitError``."""
    info = saved[0].info
    done = saved[0].run.processing
    for part in {id(part.info): part for part in saved}.values():
        unit, _ = _unit(part.info, _picks(part.info, score.channels))
    times = (round(done.tmin * done.sfreq) + np.arange(len(saved[0].times))) / done.sfreq
    band = info["highpass"], min(info["lowpass"], done.sfreq / 2)
    return MEASURES[score.measure](score, Extent(times, done.sfreq, unit, band, _baseline(done)))


class _Mixing(NamedTuple):
    """How a score's channels come from a run's stored samples."""

    weights: Floats
    channels: list[str]
    """The channels that count."""
    interpolated: list[str]


def _mixing(
    saved: Sequence[SavedEpochs], part: SavedEpochs, asked: Sequence[str], notices: Notices
) -> _Mixing:
    """The way from stored samples to the score's channels. Bad ones go as in the grand average."""
    info, picks = part.info, _picks(part.info, asked)
    bad_sites = {site_name(name) for saved_run in saved for name in saved_run.info["bads"]}
    bads = [name for name in info.ch_names if site_name(name) in bad_sites] if bad_sites else []
    concerned = [info.ch_names[pick] for pick in picks if info.ch_names[pick] in bads]
    if not concerned:
        return _Mixing(part.matrix[picks], [info.ch_names[pick] for pick in picks], [])
    info = info.copy()
    info["bads"] = bads
    matrix, mended = interpolated(info, part.matrix)
    if lost := [name for name in concerned if name not in mended]:
        notices.warn("score", f"bad {listing(lost)} cannot be interpolated, and does not count.")
    if interpolated_here := [name for name in concerned if name in mended]:
        notices.add("score", f"bad {listing(interpolated_here)} is interpolated.")
    picks = [pick for pick in picks if info.ch_names[pick] not in lost]
    return _Mixing(matrix[picks], [info.ch_names[pick] for pick in picks], interpolated_here)


class TrialValues(NamedTuple):
    """What a score needs of each kept trial of a family."""

    measure: Measure
    values: Floats
    footprint: Floats
    """(trials, columns): what the cleaning did to the score's channels."""


def trial_values(
    saved: Sequence[SavedEpochs], footprints: Sequence[RunFootprint], score: Score, notices: Notices
) -> TrialValues:
    """Take a score's values from the epochs. Raises ``MisfitError`` if they cannot have it."""
    measure = measure_for(saved, score)
    values: list[Floats] = []
    figures = []
    mixings: dict[int, _Mixing] = {}
    for part, footprint in zip(saved, footprints, strict=True):
        if id(part.info) not in mixings:
            mixing = _mixing(saved, part, score.channels, notices)
            _, scale = _unit(part.info, _picks(part.info, score.channels))
            mixings[id(part.info)] = mixing._replace(weights=scale * mixing.weights)
        mixing = mixings[id(part.info)]
        if not mixing.channels:
            raise MisfitError("channels", "all its channels are bad.")
        with np.errstate(invalid="ignore"):
            values += map(measure.trial_values, part.mixed(mixing.weights))
        figures.append(footprint.at(mixing.channels, mixing.interpolated))
    is_kept = np.concatenate([part.is_kept for part in saved])
    return TrialValues(measure, np.concatenate(values)[is_kept], np.concatenate(figures))
