"""Take from a participant's saved epochs the values that each score needs of each trial."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import mne
import numpy as np

from ..averaging.averages import interpolated
from ..cleaning.groups import CLEANED_TYPES
from ..core.arrays import Bools, Floats
from ..dataset.filtering import of_types
from ..dataset.sensors.channels import find_channels
from ..derivatives.saved_epochs import SavedEpochs
from ..notices import Notices, counted, did_you_mean, listing
from ..quality.units import display_unit
from ..results.parts import Processing
from ..scores.measure import Extent, Measure, MisfitError, Score
from ..scores.rhythms import PowerCourse
from .footprint import FOOTPRINT_COLUMNS, RunFootprint

_IN_VOLTS = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")


def _picks(info: mne.Info, score: Score) -> list[int]:
    """The score's channels. They are paired as between recordings, so ``PZ`` is ``Pz``."""
    if score.is_for_each:
        return list(of_types(info, *CLEANED_TYPES).tolist())
    index = find_channels(info, list(score.channels))
    has_globs = score.weights is None and len(index) < len(score.channels)
    signals = of_types(info, *CLEANED_TYPES).tolist() if has_globs else []
    picks = []
    for name in score.channels:
        matching = (p for p in signals if fnmatchcase(info.ch_names[p].lower(), name.lower()))
        if not (found := [index[name]] if name in index else list(matching)):
            known = f"{did_you_mean(name, info.ch_names)}The channels are: "
            raise MisfitError(
                "channels", f"there is no channel {name!r}. {known}{listing(info.ch_names, 70)}."
            )
        picks += found
    return list(dict.fromkeys(picks)) if score.weights is None else picks


def _units(info: mne.Info, picks: list[int], score: Score) -> list[tuple[str, float]]:
    """The unit of each channel, and the factor that brings it there."""
    kinds = [mne.channel_type(info, pick) for pick in picks]
    units = list(map(display_unit, kinds))
    if (len(set(units)) > 1 and not score.is_for_each) or not set(kinds) <= {
        *_IN_VOLTS,
        "mag",
        "grad",
    }:
        raise MisfitError(
            "channels",
            f"its channels are of type {listing(sorted(set(kinds)))}. Choose electrodes, "
            "magnetometers or gradiometers, and only one of these.",
        )
    return units


def _baseline(done: Processing) -> Sequence[float] | None:
    start, stop = done.baseline or (None, None)
    if stop is None or stop > 0:
        return None  # a mean that was taken over the response is no baseline for its power
    return done.tmin if start is None else start, stop


def _extent(saved: SavedEpochs) -> Extent:
    info, done = saved.info, saved.run.processing
    times = (round(done.tmin * done.sfreq) + np.arange(len(saved.times))) / done.sfreq
    band = info["highpass"], min(info["lowpass"], done.sfreq / 2)
    return Extent(times, done.sfreq, band, _baseline(done))


def measure_for(saved: Sequence[SavedEpochs], kind: type[Measure], score: Score) -> Measure:
    """A score as it applies to a participant's epochs. Raises ``MisfitError``."""
    for part in {id(part.info): part for part in saved}.values():
        _units(part.info, _picks(part.info, score), score)
    return kind(score, _extent(saved[0]))


class _Mixing(NamedTuple):
    """How a score's channels come from a run's stored samples."""

    weights: Floats
    channels: list[str]
    units: list[str]
    interpolated: list[str]
    lost: list[str]
    """The bad channels that cannot be interpolated. Only a score of each channel still has them."""


def _mixing(part: SavedEpochs, picks: list[int], marked: set[str], score: Score) -> _Mixing:
    """The way from stored samples to the score's channels. Bad ones go as in the grand average."""
    info, matrix, mended = part.info, part.matrix, list[str]()
    rows = sorted(set(find_channels(info, marked).values())) if marked else []
    if concerned := [info.ch_names[pick] for pick in picks if pick in rows]:
        info = info.copy()
        info["bads"] = [info.ch_names[row] for row in rows]
        matrix, mended = interpolated(info, part.matrix)
    lost = [name for name in concerned if name not in mended]
    if lost and (score.weights is not None or len(lost) == len(picks)):
        raise MisfitError("channels", f"bad {listing(lost)} cannot be interpolated.")
    picks = [pick for pick in picks if score.is_for_each or info.ch_names[pick] not in lost]
    units, scales = zip(*_units(info, picks, score), strict=True)
    names = [info.ch_names[pick] for pick in picks]
    weights = np.array(scales)[:, None] * matrix[picks]
    return _Mixing(weights, names, list(units), [n for n in concerned if n in mended], lost)


def _mixings(saved: Sequence[SavedEpochs], score: Score) -> list[_Mixing]:
    """The mixing of each run. A score of each channel has those that all the runs have."""
    distinct = {id(part.info): part for part in saved}
    marked = {name for part in distinct.values() for name in part.info["bads"]}
    picks = {key: _picks(part.info, score) for key, part in distinct.items()}
    if score.is_for_each and len(distinct) > 1:
        names = [saved[0].info.ch_names[pick] for pick in picks[id(saved[0].info)]]
        found = {key: find_channels(part.info, names) for key, part in distinct.items()}
        shared = [name for name in names if all(name in index for index in found.values())]
        picks = {key: [index[name] for name in shared] for key, index in found.items()}
    mixings = {key: _mixing(part, picks[key], marked, score) for key, part in distinct.items()}
    return [mixings[id(part.info)] for part in saved]


class TrialValues(NamedTuple):
    """What a score needs of each kept trial of a family, for each of its parts."""

    measure: Measure
    parts: list[str]
    """The name of each channel, or each time of a course. A plain score has one part, unnamed."""
    units: list[str]
    values: Floats
    footprint: Floats
    """(trials, parts, columns): what the cleaning did to the score's channels."""
    has_signal: Bools
    """(trials, parts). A trial does not count where a channel is flat or marked bad."""


def trial_values(
    saved: Sequence[SavedEpochs],
    footprints: Sequence[RunFootprint],
    example: Measure,
    notices: Notices,
) -> TrialValues:
    """Take a score's values from the epochs. Raises ``MisfitError`` if they cannot have it."""
    score = example.score
    measure, mixings = type(example)(score, _extent(saved[0])), _mixings(saved, score)
    blocks: list[Floats] = []
    figures, counting = [], []
    for part, footprint, mixing in zip(saved, footprints, mixings, strict=True):
        with np.errstate(invalid="ignore"):
            blocks += map(measure.trial_values, part.mixed(mixing.weights))
        figures.append(footprint.at(mixing.channels, mixing.interpolated))
        counting.append(footprint.has_signal(mixing.channels, mixing.interpolated, mixing.lost))
        if mixing.lost:
            lost = listing(mixing.lost)
            notices.warn("score", f"bad {lost} cannot be interpolated, and does not count.")
        if mixing.interpolated:
            notices.add("score", f"bad {listing(mixing.interpolated)} is interpolated.")
    parts, units = mixings[0].channels, mixings[0].units
    if not score.is_for_each:
        figures = [of_run.mean(axis=1, keepdims=True) for of_run in figures]
        counting = [np.asarray(of_run.all(axis=1, keepdims=True)) for of_run in counting]
        parts = [""]
        if isinstance(measure, PowerCourse):
            parts = [f"{time:.6g}" for time in measure.times.round(6)]
        units = units[:1] * len(parts)
        if n_left_out := sum(int(np.count_nonzero(~of_run)) for of_run in counting):
            cause = "as a channel of the score is flat or marked bad in them"
            notices.add("score", f"it leaves out {counted(n_left_out, 'trial')}, {cause}.")
    values = np.concatenate(blocks)[np.concatenate([part.is_kept for part in saved])]
    has_signal = np.concatenate(counting) & np.isfinite(values).all(axis=2)
    footprint_of_each = np.broadcast_to(
        np.concatenate(figures), (*has_signal.shape, len(FOOTPRINT_COLUMNS))
    )
    units = [measure.unit(unit) for unit in units]
    return TrialValues(measure, parts, units, values, footprint_of_each, has_signal)
