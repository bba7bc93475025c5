"""What the cleaning did to the channels of a score: repairs, bad cells, and signal subtracted."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import mne
import numpy as np

from ..cleaning import geometry
from ..cleaning.model import Reason
from ..cleaning.pooled_signal import sensor_positions
from ..core.arrays import Bools, Floats, Ints
from ..core.sensors.sources import patch_fields
from ..dataset.sensors.references import AVERAGE
from ..derivatives.integrity import verified
from ..derivatives.older import has_gated_eye_correction
from ..derivatives.operator import read_operator
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError
from ..notices import listing
from ..quality.diagnostics import BAD, GOOD, REPAIRED
from ..reports.page import read_diagnostics
from ..results.names import OPERATOR

FOOTPRINT_COLUMNS = {
    "repaired": "The share of the score's trial-channel cells that were interpolated",
    "flagged": "The share of those cells that are bad, and were left as recorded",
    "gain": "The share of a modelled source under the score's channels that the subtraction of "
    "eyes and heart keeps",
}
_MOST_CELLS, _LEAST_GAIN, _UNEVEN = 0.5, 0.7, 0.25
_FEWEST_TRIALS = 10


@dataclass(frozen=True)
class RunFootprint:
    """What the cleaning did to a run's kept trials, by channel."""

    n_trials: int
    states: Mapping[str, Ints]
    gains: Mapping[str, float]
    without_signal: Mapping[str, Bools]
    """The trials in which a channel is flat or marked bad, and is left so."""

    def has_signal(
        self, channels: Sequence[str], interpolated: Collection[str], lost: Collection[str]
    ) -> Bools:
        """Whether each cell has a signal, once some channels are ``interpolated`` or ``lost``."""
        found = np.tile([name not in lost for name in channels], (self.n_trials, 1))
        for column, name in enumerate(channels):
            if name in self.without_signal and name not in interpolated:
                found[:, column] &= ~self.without_signal[name]
        return found

    def at(self, channels: Sequence[str], interpolated: Collection[str]) -> Floats:
        """The figures (trials, channels, columns), once some channels are ``interpolated``."""
        cells = np.zeros((self.n_trials, len(channels)), int)
        for column, name in enumerate(channels):
            cells[:, column] = REPAIRED if name in interpolated else self.states.get(name, GOOD)
        gains = np.broadcast_to([self.gains.get(name, 1.0) for name in channels], cells.shape)
        return np.stack([cells == REPAIRED, cells == BAD, gains], axis=-1)


class Footprints:
    """Measures one run after another. Runs often share a header, and so their model of sources."""

    def __init__(self) -> None:
        self._model: tuple[object, tuple[str, ...], Floats] | None = None

    def _sources(self, info: mne.Info, picks: Ints, kind: str) -> Floats:
        """(Q, Q): each column is the field of a source under one channel."""
        names = tuple(info.ch_names[pick] for pick in picks)
        if not self._model or self._model[0] is not info or self._model[1] != names:
            fields = np.full((len(picks), len(picks)), np.nan)
            positions = sensor_positions(info, picks, kind)
            if (known := np.isfinite(positions[:, 0])).any():
                fields[:, known] = 0
                fields[np.ix_(known, known)] = (
                    patch_fields(positions[known])
                    if kind == "eeg"
                    else geometry.brain_fields(info, picks[known], kind).gram
                )
            self._model = info, names, fields
        return self._model[2]

    def _gains(self, saved: SavedEpochs) -> dict[str, float]:
        """The gain at each channel that a subtraction changed; NaN where it is not known."""
        run = saved.run
        gains: dict[str, float] = {}
        try:
            subtractions = [read_operator(path) for path in verified(run, OPERATOR)]
        except AppError:  # not fetched, or damaged: the scores do not depend on it
            return dict.fromkeys(saved.info.ch_names, np.nan)
        if has_gated_eye_correction(run):
            return dict.fromkeys(saved.info.ch_names, np.nan)
        for kind, subtraction in (pair for by_type in subtractions for pair in by_type.items()):
            is_sensor = ~subtraction.filter.is_helper
            names = [run.renamed_channels.get(n, n) for n in compress(subtraction.names, is_sensor)]
            picks = np.array([saved.info.ch_names.index(name) for name in names])
            fields = self._sources(saved.info, picks, kind)
            taken = fields - subtraction.matrix_at(0)[np.ix_(is_sensor, is_sensor)] @ fields
            asked = run.options.eeg_reference if kind == "eeg" else ()
            if (is_reference := np.isin(names, asked) | (AVERAGE in asked)).any():
                taken -= taken[is_reference].mean(axis=0)
            gains |= dict(zip(names, (1 - np.diag(taken) / np.diag(fields)).tolist(), strict=True))
        return gains

    def of_run(self, saved: SavedEpochs) -> RunFootprint:
        """What the cleaning did to each channel of a run."""
        run = saved.run
        states: dict[str, Ints] = {}
        without_signal: dict[str, Bools] = {}
        arrays = read_diagnostics(run, "/names", "/cells", "/reasons", "status")
        is_kept = arrays["status"] != "rejected"
        for kind in run.fits:
            names = [run.renamed_channels.get(n, n) for n in arrays[f"{kind}/names"].tolist()]
            cells = arrays[f"{kind}/cells"][is_kept]
            if (reasons := arrays.get(f"{kind}/reasons")) is not None:  # not before 0.3.0
                lacking = np.isin(reasons[is_kept], [Reason.FLAT, Reason.MARKED])
                lacking &= (cells != REPAIRED) & ~np.isin(names, saved.info["bads"])
                without_signal |= dict(zip(names, lacking.T, strict=True))
            if run.options.mark_only:
                cells = np.where(cells == REPAIRED, BAD, cells)
            states |= dict(zip(names, cells.T, strict=True))
        return RunFootprint(sum(saved.is_kept), states, self._gains(saved), without_signal)


def footprint_warnings(rows: Mapping[str, Mapping[str, tuple[Floats, int]]]) -> Iterator[str]:
    """Warn of extreme or uneven figures, given with their trials by participant and condition."""
    found: dict[str, list[str]] = {}
    gains = {}
    for name, conditions in rows.items():
        figures, counts = map(np.array, zip(*conditions.values(), strict=True))
        repaired, flagged, gains[name] = np.average(figures, axis=0, weights=counts)
        changed = figures[counts >= _FEWEST_TRIALS, :2].sum(axis=1)
        troubles = {
            "most of its cells are interpolated, which smooths a focal effect": repaired
            > _MOST_CELLS,
            "most of its cells are bad, and were left": flagged > _MOST_CELLS,
            "its conditions differ in their shares of repaired or bad cells": (
                len(changed) > 1 and np.ptp(changed) > _UNEVEN
            ),
            f"the subtraction keeps under {_LEAST_GAIN:.0%} of a source there": gains[name]
            < _LEAST_GAIN,
        }
        for trouble in compress(troubles, troubles.values()):
            found.setdefault(trouble, []).append(name)
    for trouble, names in found.items():
        yield f"in {listing(names, 6)}, {trouble}."
    known = {name: gain for name, gain in gains.items() if np.isfinite(gain)}
    if known and np.ptp(list(known.values())) > _UNEVEN:
        least, most = min(known, key=known.__getitem__), max(known, key=known.__getitem__)
        yield (
            f"the subtraction keeps {known[least]:.0%} of a source there in {least}, but "
            f"{known[most]:.0%} in {most}, which can pass for a difference between people."
        )
