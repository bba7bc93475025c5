"""Read one unbroken stretch of a recording, with every channel at the recording's rate."""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Ints
from .filters import Fault, bridge_faults, resample
from .opened import Band


def _own_samples(band: Band, start: int, stop: int) -> tuple[int, int]:
    """The band's samples within a stretch, or the nearest one if it is too short to hold any."""
    first = min(math.ceil(start / band.step), band.n_times - 1)
    return first, max(math.ceil(stop / band.step), first + 1)


def _at_common_rate(band: Band, own: Floats, triggers: Ints, start: int, stop: int) -> Floats:
    # The resampler keeps its first sample in place, so that one must lie on both grids.
    first, period = _own_samples(band, start, stop)[0], band.step.denominator
    before = first % period + period
    padded = np.pad(own, [(0, 0), (before, period)], "edge")
    skipped = int(start - (first - before) * band.step)
    return resample(padded, triggers, band.step, 1)[:, skipped : skipped + stop - start]


def read_segment(
    bands: list[Band], span: tuple[int, int], examined: Ints, triggers: Ints, *, filtered: bool
) -> tuple[Floats, list[Fault]]:
    """The samples (channels, times) of ``span``, with their faults found and bridged.

    Faults are looked for at each channel's own rate, since resampling would hide them.
    """
    start, stop = span
    parts, faults = [], []
    for band in bands:
        first, last = _own_samples(band, start, stop)
        own = band.read(None, first, last)
        own_examined, own_triggers = (
            np.flatnonzero(np.isin(band.rows, rows)) for rows in (examined, triggers)
        )
        for fault in bridge_faults(own, own_examined, band.sfreq, filtered=filtered):
            spans = np.ceil((fault.spans + first) * float(band.step)).astype(int) - start
            faults.append(replace(fault, channel=int(band.rows[fault.channel]), spans=spans))
        parts.append(own if band.step == 1 else _at_common_rate(band, own, own_triggers, *span))
    if len(parts) == 1:
        return parts[0], faults
    data = np.empty((sum(map(len, parts)), stop - start))
    for band, part in zip(bands, parts, strict=True):
        data[band.rows] = part
    return data, faults
