"""Take from a participant's saved epochs the values that each score needs of each trial."""

from collections.abc import Sequence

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

_IN_VOLTS = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")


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


def _weights(
    saved: Sequence[SavedEpochs], part: SavedEpochs, asked: Sequence[str], notices: Notices
) -> Floats:
    """The matrix from stored samples to the score's channels.

    Bad ones go as in the grand average.
    """
    info, picks = part.info, _picks(part.info, asked)
    bad_sites = {site_name(name) for saved_run in saved for name in saved_run.info["bads"]}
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


def trial_values(saved: Sequence[SavedEpochs], measure: Measure, notices: Notices) -> Floats:
    """What a measure needs of each kept trial. Raises ``MisfitError`` if no channel is good."""
    channels = measure.score.channels
    found: list[Floats] = []
    weights: dict[int, Floats] = {}
    for part in saved:
        if id(part.info) not in weights:
            _, scale = _unit(part.info, _picks(part.info, channels))
            weights[id(part.info)] = scale * _weights(saved, part, channels, notices)
        if not len(weights[id(part.info)]):
            raise MisfitError("channels", "all its channels are bad.")
        with np.errstate(invalid="ignore"):
            found += map(measure.trial_values, part.mixed(weights[id(part.info)]))
    return np.asarray(np.concatenate(found)[np.concatenate([part.is_kept for part in saved])])
