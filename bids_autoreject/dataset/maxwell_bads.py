"""The bad MEG sensors that SSS must do without, as it would spread them to all."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .. import private_mne, shortcuts
from ..core.arrays import Bools, Floats, Ints, blocks, thread_map
from ..core.rows import Rows
from ..core.signal import faults
from .filtering import of_types
from .maxwell_plan import MaxwellPlan
from .signal import filters
from .signal.opened import Band

_SAMPLES_AT_ONCE = 1 << 21
_PIECE_SECONDS, _MOST_PIECES, _BAD_SHARE = 5, 20, 0.1
_LOW_PASS, _LEAST_RATE = 40, 200


def _faulty(signal: Floats, length: int) -> Bools:
    found = faults.unusable(signal)
    for start, stop in faults.flat_spans(signal, length):
        found[start:stop] = True
    return found


def broken_sensors(band: Band, meg: Ints, n_jobs: int) -> tuple[Ints, Bools, Bools]:
    """The sensors that are flat or not finite by themselves, and the times when most are.

    Those times are given twice: for either fault, and where most are not finite.
    """
    length = faults.flat_length(band.sfreq)
    unusable, holes = np.zeros((2, band.n_times), bool)

    def scan(times: slice) -> Ints:
        # With these margins, a flat stretch is known for one on both sides of a block's edge.
        first, last = max(times.start - length, 0), min(times.stop + length, band.n_times)
        data: Any = band.stored[0](first, last) if band.stored else band.read(None, first, last)
        extremes = np.array([data.min(axis=1), data.max(axis=1)])
        is_suspect = faults.may_be_flat(data, length) | faults.unusable(extremes).any(axis=0)
        if not len(suspects := meg[is_suspect[meg]]):
            return suspects
        inside = slice(times.start - first, times.stop - first)
        signals = np.asarray(data[suspects], float)
        faulty = np.array([_faulty(signal, length)[inside] for signal in signals])
        unusable[times] = faulty.sum(axis=0) > len(meg) / 2
        holes[times] = faults.unusable(signals[:, inside]).sum(axis=0) > len(meg) / 2
        return np.asarray(suspects[(faulty & ~unusable[times]).any(axis=1)])

    parts = blocks(band.n_times, 1 + _SAMPLES_AT_ONCE // len(band.rows))
    return np.unique(np.concatenate(thread_map(scan, parts, n_jobs))), unusable, holes


def noisy_sensors(
    band: Band,
    info: mne.Info,
    segments: Sequence[tuple[int, int]],
    usable: Bools,
    todo: MaxwellPlan,
    n_jobs: int,
) -> list[str]:
    """The sensors that MNE's test finds noisy in some pieces from all over the run.

    Each piece is low-passed before it is cut to its length. The head coils' signal is a hundred
    times the brain's, and would ring at an edge.
    """
    sfreq, meg = band.sfreq, of_types(info, "mag", "grad")
    high = _LOW_PASS if sfreq > 2.5 * _LOW_PASS else None
    margin, step = filters.filter_length(sfreq, None, high) // 2, max(int(sfreq / _LEAST_RATE), 1)
    longest = max(stop - start for start, stop in segments)
    length = min(round(_PIECE_SECONDS * sfreq), longest - 2 * margin)
    starts = [
        start
        for first, stop in segments
        if length > margin
        for start in range(first + margin, stop - margin - length + 1, length)
        if usable[start - margin : start + length + margin].all()
    ]
    if not (starts := starts[:: 1 + (len(starts) - 1) // _MOST_PIECES or 1]):
        return []

    def piece(start: int) -> Floats:
        data = band.read(None, start - margin, start + length + margin)[meg]
        data[faults.has_unusable(Rows.of(data))] = 0  # those sensors are bad already
        passed = filters.band_pass(data, np.arange(len(meg)), sfreq, None, high)
        return passed[:, margin : margin + length : step].copy()

    header = mne.pick_info(info, meg)
    private_mne.update_info(header, sfreq=sfreq / step)
    pieces = mne.io.RawArray(np.hstack(thread_map(piece, starts, n_jobs)), header)
    with shortcuts.remembering_sss_bases():
        noisy, _ = mne.preprocessing.find_bad_channels_maxwell(
            pieces,
            duration=pieces.n_times / len(starts) / header["sfreq"],
            min_count=max(round(_BAD_SHARE * len(starts)), min(len(starts), 2)),
            h_freq=None,
            **todo.arguments,
        )
    return list(noisy)
