"""One unbroken stretch of a recording: read by times, as files lie, and used by channels."""

import math
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Floats, Ints, blocks, thread_map
from ...formats.scratch import Scratch
from .filters import Fault, bridge_faults, resample
from .opened import Band

_SAMPLES_PER_READ = 1 << 20

_Channels = Callable[[Ints], Floats]
"""Gives a copy of some of a band's channels."""


def _own_samples(band: Band, start: int, stop: int) -> tuple[int, int]:
    """The band's samples within a stretch, or the nearest one if it is too short to hold any."""
    first = min(math.ceil(start / band.step), band.n_times - 1)
    return first, max(math.ceil(stop / band.step), first + 1)


def _at_common_rate(band: Band, samples: Floats, triggers: Ints, start: int, stop: int) -> Floats:
    # The resampler keeps its first sample in place, so that one must lie on both grids.
    first, period = _own_samples(band, start, stop)[0], band.step.denominator
    before = first % period + period
    padded = np.pad(samples, [(0, 0), (before, period)], "edge")
    skipped = int(start - (first - before) * band.step)
    return resample(padded, triggers, band.step)[:, skipped : skipped + stop - start]


def _read(band: Band, span: tuple[int, int], scratch: Scratch, n_jobs: int) -> _Channels:
    first, last = _own_samples(band, *span)
    if band.access == "whole" or len(band.rows) * (last - first) <= 4 * _SAMPLES_PER_READ:
        return band.read(None, first, last).__getitem__
    read, factors = band.stored or (partial(band.read, None), None)
    signal = scratch.signal(len(band.rows), last - first, float if factors is None else np.float32)
    # Where reads must take turns, one block is still stored while the next is read.
    turn = threading.Lock() if band.access == "in turn" else nullcontext()

    def copy(times: slice) -> None:
        with turn:
            block = read(first + times.start, first + times.stop)
        signal[:, times] = block

    def channels(picks: Ints) -> Floats:
        return signal[picks] if factors is None else signal[picks] * factors[picks, None]

    thread_map(copy, blocks(last - first, 1 + _SAMPLES_PER_READ // len(band.rows)), n_jobs)
    return channels


@dataclass(frozen=True)
class Segment:
    """The samples as recorded, in memory or on disk."""

    span: tuple[int, int]
    parts: list[tuple[Band, _Channels]]

    @classmethod
    def read(
        cls, bands: list[Band], span: tuple[int, int], scratch: Scratch, n_jobs: int
    ) -> "Segment":
        """Read ``span`` in blocks."""
        return cls(span, [(band, _read(band, span, scratch, n_jobs)) for band in bands])

    @property
    def n_times(self) -> int:
        """The number of samples at the recording's rate."""
        return self.span[1] - self.span[0]

    def channels(
        self, rows: Ints, examined: Ints, triggers: Ints, *, filtered: bool
    ) -> tuple[Floats, list[Fault]]:
        """A copy of the ascending ``rows`` at the recording's rate, with their faults bridged.

        Faults are looked for at each channel's own rate, since resampling would hide them.
        """
        found, faults, start = [], [], self.span[0]
        for band, signal in self.parts:
            if not len(picks := among(band.rows, rows)):
                continue
            samples, names = signal(picks), band.rows[picks]
            first, step = _own_samples(band, *self.span)[0], float(band.step)
            own_examined, own_triggers = (among(names, some) for some in (examined, triggers))
            for fault in bridge_faults(samples, own_examined, band.sfreq, filtered=filtered):
                spans = np.ceil((fault.spans + first) * step).astype(int) - start
                faults.append(replace(fault, channel=int(names[fault.channel]), spans=spans))
            if band.step != 1:
                samples = _at_common_rate(band, samples, own_triggers, *self.span)
            found.append((names, samples))
        if len(found) == 1:
            return found[0][1], faults
        data = np.empty((len(rows), self.n_times))
        for names, samples in found:
            data[among(rows, names)] = samples
        return data, faults


def among(rows: Ints, some: Ints) -> Ints:
    """The places in ``rows`` of those that are in ``some``."""
    return np.flatnonzero((rows[:, None] == some).any(axis=1))
