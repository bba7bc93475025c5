"""The runs of a pool as the search for eyes and heart takes them: a sketch, and who is in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.rows import Rows
from ..core.sensors.sources import Brain, cortex_gram
from ..core.subtraction.sketch import RunSketch, Sketch, bin_width
from ..core.subtraction.witness import Sensors
from ..notices import Notices
from . import geometry
from .groups import MIN_CHANNELS_TO_REPAIR, Group, Source
from .subtraction import picks_of, usable_trials

_MOST_ABSENT_SENSOR, _MOST_ABSENT_HELPER = 0.95, 0.1
_SAMPLED, _SAMPLED_TRIALS = 4_000_000, (8, 100)


def sensor_positions(info: mne.Info, picks: Ints, kind: str) -> Floats:
    """The sensors' positions about the head's centre; NaN where unknown."""
    positions = np.full((len(picks), 3), np.nan)
    if (known := geometry.placed(info, picks)).sum() >= MIN_CHANNELS_TO_REPAIR:
        centre = geometry.head_centre(info, picks[known], kind, Notices())
        positions[known] = geometry.locations(info, picks[known]) - centre
    return positions


def can_show_the_eyes(info: mne.Info) -> bool:
    """Whether there is an EOG, or a type with sensors near the eyes, as far as a header shows."""
    for kind in ("eeg", *geometry.MEG_TYPES):
        picks = np.flatnonzero(np.equal(info.get_channel_types(), kind))
        if (
            len(picks)
            and Sensors(kind, picks, sensor_positions(info, picks, kind)).can_see_the_eyes
        ):
            return True
    return bool(len(mne.pick_types(info, eog=True)))


@dataclass(frozen=True)
class PooledSignal:
    """Runs that have the same sensors and rate."""

    sources: Sequence[Source]
    sketch: Sketch
    names: list[str]
    """The names of the sketch's channels."""
    trials: Ints
    """(N, 2), the bins of every run's trials."""
    sensors: list[Sensors]
    eog: Sensors
    ecg: Sensors
    unreliable: dict[str, Ints]
    """The EOG and ECG channels that have no signal for much of the time, by type."""

    @classmethod
    def of(
        cls, sources: Sequence[Source], sketches: Sequence[RunSketch], groups: Sequence[Group]
    ) -> "PooledSignal":
        """``groups`` are the EEG and MEG. The EOG and ECG are those that all runs have."""
        info = sources[0].epochs.info
        by_kind = {group.kind: sorted(group.names) for group in groups}
        shared = set.intersection(*(set(source.epochs.ch_names) for source in sources))
        bad_in_all = set.intersection(*(set(source.epochs.info["bads"]) for source in sources))
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        for kind in ("eog", "ecg"):
            by_kind[kind] = sorted(name for name in shared - bad_in_all if types[name] == kind)
        names = [name for of_kind in by_kind.values() for name in of_kind]
        sketch = Sketch(
            [run.values for run in sketches],
            [picks_of(source, names) for source in sources],
            np.concatenate([run.lengths for run in sketches]),
            bin_width(info["sfreq"]) / info["sfreq"],
        )
        some = np.arange(0, sketch.n_bins, 1 + sketch.n_bins // 500)
        absent = np.isnan(sketch.at(np.arange(len(names)), some)).mean(axis=1)
        found, unreliable = {}, {}
        for kind, of_kind in by_kind.items():
            channels = np.flatnonzero(np.isin(names, of_kind))
            if kind in ("eog", "ecg"):
                unreliable[kind] = channels[absent[channels] > _MOST_ABSENT_HELPER]
            channels = channels[absent[channels] <= _MOST_ABSENT_SENSOR]
            positions = np.full((len(channels), 3), np.nan)
            if kind not in ("eog", "ecg"):
                positions = sensor_positions(
                    info, picks_of(sources[0], np.take(names, channels)), kind
                )
            found[kind] = Sensors(kind, channels, positions)
        starts = zip(sketches, sketch.run_starts, strict=False)
        trials = np.concatenate([run.trials + start for run, start in starts])
        eog, ecg = found.pop("eog"), found.pop("ecg")
        sensors = [group for group in found.values() if len(group.channels)]
        return cls(sources, sketch, names, trials, sensors, eog, ecg, unreliable)

    def named(self, channels: Ints) -> list[str]:
        """The names of some of the sketch's channels."""
        return [self.names[channel] for channel in channels]

    def sample(self, channels: Ints) -> tuple[Floats, Bools]:
        """Trials from all over the runs, as ``usable_trials`` gives them."""
        size = len(channels) * len(self.sources[0].epochs.times)
        count = min(int(np.clip(_SAMPLED // size, *_SAMPLED_TRIALS)), len(self.trials))
        chosen, start, parts = np.linspace(0, len(self.trials) - 1, count).astype(int), 0, []
        for source in self.sources:
            in_source = chosen[(chosen >= start) & (chosen < start + len(source.epochs))] - start
            picks = picks_of(source, self.named(channels))
            parts += [usable_trials(source, picks, slice(row, row + 1)) for row in in_source]
            start += len(source.epochs)
        trials, absent = map(np.concatenate, zip(*parts, strict=True))
        return trials, absent

    def brain(self, sensors: Sensors, trials: Floats, absent: Bools) -> Floats:
        """The covariance (Q, Q) of the brain's sources, as far as a sample of trials has the rank.

        A sensor without a position is taken to have sources of its own.
        """
        known, gram = np.isfinite(sensors.positions[:, 0]), np.eye(len(sensors.channels))
        if known.any() and sensors.kind == "eeg":
            gram[np.ix_(known, known)] = cortex_gram(sensors.positions[known])
        elif known.any():
            picks = picks_of(self.sources[0], self.named(sensors.channels[known]))
            info = self.sources[0].epochs.info
            gram[np.ix_(known, known)] = geometry.brain_fields(info, picks, sensors.kind).gram
        whole = np.flatnonzero(~absent.any(axis=1))
        return Brain(gram).within(Rows.of(trials)[whole]).gram if len(whole) else gram
