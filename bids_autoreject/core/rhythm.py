"""Tell a large rhythm from an artifact: a rhythm adds its power in one narrow band.

Alpha waxes and wanes by more than many artifacts do, and every channel sees it. So by size alone, a
trial with strong alpha looks spoiled.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import rfft, rfftfreq

from .arrays import Bools, Floats, Ints, known_median
from .rows import Rows
from .trials import Trials

_LOWEST, _HIGHEST, _WIDTH = 6.5, 30, 6
"""A rhythm is a band of this width in Hz, within these ends. Movement has its power below them."""
_DELTA = 3.5
_MOSTLY = 0.5
_FOR_THE_USUAL, _FOR_THE_LOSS = 30, 200
_STRONGEST_CHANNELS = 2


def _spectra(trials: Rows, rows: Ints, centre: Floats) -> Floats:
    """The power (rows, Q, frequencies) of some trials about ``centre`` (Q, T).

    They are not tapered, so that an artifact at a trial's edge counts in full.
    """
    found = np.empty((len(rows), len(centre), trials.n_times // 2 + 1))
    for power, row in zip(found, rows, strict=True):
        power[:] = np.abs(rfft(trials[row].copy() - centre)) ** 2
    return found


def _sample(rows: Ints, most: int) -> Ints:
    return rows[:: 1 + len(rows) // most]


def _strongest_band(power: Floats, frequencies: Floats) -> Bools:
    """The frequencies of the rhythm's band that holds the most of a spectrum; none if none fits."""
    starts = frequencies[(frequencies >= _LOWEST) & (frequencies <= _HIGHEST - _WIDTH), None]
    bands = (frequencies >= starts) & (frequencies <= starts + _WIDTH)
    return np.asarray(bands[np.argmax(bands @ power)] if len(bands) else frequencies < 0)


def _is_narrow(power: Floats, frequencies: Floats) -> bool:
    """Whether one rhythm's band holds most of a spectrum's positive power."""
    power = np.maximum(power, 0)
    return bool(power[_strongest_band(power, frequencies)].sum() > _MOSTLY * power.sum())


@dataclass(frozen=True)
class Background:
    """The usual trial's spectrum, against which a large trial's excess shows."""

    centre: Floats
    """(Q, T), the median trial."""
    power: Floats
    """(Q, frequencies)"""
    sfreq: float

    @classmethod
    def of(cls, trials: Rows, present: Bools, centre: Floats, sfreq: float) -> "Background":
        """Learn it from the ``present`` cells (N, Q) of a sample of the trials."""
        rows = _sample(np.flatnonzero(present.any(axis=1)), _FOR_THE_USUAL)
        power = np.where(present[rows, :, None], _spectra(trials, rows, centre), np.nan)
        power[:, ~present[rows].any(axis=0)] = 0
        # The power at one frequency is exponential, and so has a mean of its median over ln 2.
        usual = known_median(power.reshape(len(rows), -1), 0) / np.log(2)
        return cls(centre, usual.reshape(power.shape[1:]), sfreq)

    def is_rhythm(self, trials: Rows, row: int, channels: Bools) -> bool:
        """Whether a rhythm is most of what these channels have in a trial beyond the usual."""
        excess = (_spectra(trials, np.array([row]), self.centre)[0] - self.power)[channels]
        return _is_narrow(excess.sum(axis=0), rfftfreq(trials.n_times, 1 / self.sfreq))


class RhythmLoss(NamedTuple):
    """How much of a rhythm some decisions take, at the channels where it is strongest."""

    frequency: float
    share: float


def rhythm_loss(trials: Trials, repaired: Bools, dropped: Bools, sfreq: float) -> RhythmLoss | None:
    """What repairs and drops take of the strongest rhythm; None if they take mostly other power."""
    rows = _sample(np.flatnonzero(~trials.hopeless), _FOR_THE_LOSS)
    some, kept = trials.subset(rows), np.flatnonzero(~dropped[rows])
    if not len(kept):
        return None
    frequencies = rfftfreq(trials.data.n_times, 1 / sfreq)
    zero = np.zeros(trials.data.shape[1:])
    usual = Background.of(some.data, ~some.absent, zero, sfreq).power
    band = _strongest_band(usual.sum(axis=0), frequencies)
    channels = np.argsort(usual[:, band].sum(axis=1), kind="stable")[-_STRONGEST_CHANNELS:]
    wanted = repaired[rows] & ~some.absent & np.isin(np.arange(len(zero)), channels)
    cleaned = some.repaired(repaired[rows] | some.absent, wanted)
    before, after = (
        _spectra(data[:, channels], which, zero[channels]).mean(axis=(0, 1))
        for data, which in ((some.data, np.arange(len(rows))), (cleaned, kept))
    )
    # Slow waves come and go with any choice of trials, and would hide what else was taken.
    if not _is_narrow((before - after) * (frequencies > _DELTA), frequencies):
        return None
    peak = frequencies[band][usual[channels][:, band].sum(axis=0).argmax()]
    return RhythmLoss(float(peak), float(1 - after[band].sum() / before[band].sum()))
