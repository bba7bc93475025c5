"""NWB: an HDF5 file, in which pynwb finds the recording."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...core.arrays import Floats, Ints
from ...errors import AppError
from ...notices import Notices, listing
from .hdf5 import open_hdf5
from .opened import Band, Opened, unsupported
from .timeline import Clock, Mark

# Many recorders round their stamps to this, so a step may be this much longer than another.
_TICK_SECONDS = 1.001e-3
_NEGLIGIBLE_SAMPLES = 0.1
_NAME_COLUMNS = ("channel_name", "label", "name", "origChannel")


def _centred(stretches: list[Floats]) -> tuple[Floats, Floats]:
    """Sample numbers and times, each about the mean of its own stretch."""
    samples = np.concatenate(
        [np.arange(len(stretch)) - (len(stretch) - 1) / 2 for stretch in stretches]
    )
    return np.asarray(samples, float), np.concatenate(
        [stretch - stretch.mean() for stretch in stretches]
    )


def _simplest(sfreq: float, n_times: int) -> float:
    """512 for 512.00002, so that the runs of one recorder have one rate."""
    candidates = (round(sfreq, digits) for digits in range(6))
    close = (rate for rate in candidates if abs(rate / sfreq - 1) * n_times < _NEGLIGIBLE_SAMPLES)
    return next(close, round(sfreq, 6))


def clock_of_stamps(times: Floats, path: Path, notices: Notices) -> Clock:
    """The rate that fits best, with a pause wherever the stamps jump."""
    steps = np.diff(times)
    long_step = np.quantile(steps, 0.99)
    firsts = np.flatnonzero(steps > 1.6 * long_step) + 1
    is_even = steps.min() > np.median(steps) / 2 or long_step - steps.min() <= _TICK_SECONDS
    if not (is_even and steps.min() >= 0 and long_step > 0):
        raise AppError(f"{path} has unevenly spaced time stamps. Resample it to a regular rate.")
    stretches = np.split(times, firsts)
    samples, seconds = _centred(stretches)
    sfreq = _simplest(float(samples @ samples / (samples @ seconds)), max(map(len, stretches)))
    # Onsets are counted from the first stamp of their stretch.
    drift = max(
        np.abs(stretch - stretch[0] - np.arange(len(stretch)) / sfreq).max()
        for stretch in stretches
    )
    if drift > max(long_step, _TICK_SECONDS):
        notices.warn(
            "uneven-clock",
            f"The time stamps of {path.name} drift unevenly, up to {1000 * drift:.0f} ms from a "
            f"steady {sfreq:g} Hz, so epochs may be that far from their events. Resample the "
            "recording to a regular rate.",
        )
    starts = [(int(first), float(times[first] - times[0])) for first in (0, *firsts)]
    return Clock(sfreq, len(times), tuple(starts))


def _import_pynwb() -> Any:
    """Importing it makes a cache folder in the home, which may be absent or read-only.

    So it is imported with its cache switched off, and without making the folder.
    """
    if "pynwb" in sys.modules:
        return sys.modules["pynwb"]
    from unittest.mock import patch

    real = import_module("platformdirs").PlatformDirs
    with (
        patch.dict(os.environ, PYNWB_NO_CACHE_DIR="1"),
        patch(
            "platformdirs.PlatformDirs",
            lambda **keywords: real(**keywords | {"ensure_exists": False}),
        ),
    ):
        return import_module("pynwb")


def _main_series(path: Path, file: Any, notices: Notices) -> Any:
    """The largest electrical series, of those as acquired if there is one."""
    from pynwb.ecephys import ElectricalSeries, SpikeEventSeries

    found = [
        series
        for series in file.objects.values()
        if isinstance(series, ElectricalSeries) and not isinstance(series, SpikeEventSeries)
    ]
    if not found:
        raise unsupported(path, "NWB without an ElectricalSeries")
    found.sort(
        key=lambda series: (
            not series.data.name.startswith("/acquisition"),
            -series.data.size,
            series.name,
        )
    )
    if len(found) > 1:
        others = listing(series.name for series in found[1:])
        notices.add("nwb-series", f"The series {found[0].name} was read, and not {others}.")
    if found[0].data.ndim > 2:
        raise unsupported(path, "NWB whose series has more than two dimensions")
    return found[0]


def _names(series: Any, listed: Sequence[str], notices: Notices) -> list[str]:
    table, rows = series.electrodes.table, series.electrodes.data[:]
    for column in (name for name in _NAME_COLUMNS if name in table.colnames):
        names = [str(name) for name in np.asarray(table[column][:], object)[rows]]
        if len(set(names)) == len(names):
            return names
    if len(set(listed)) == len(rows):
        message = "The NWB file names no channel, so they were named in the order of channels.tsv."
        notices.add("channel-list", message)
        return list(listed)
    return [str(number) for number in np.asarray(table.id[:])[rows]]


def _clock(path: Path, series: Any, notices: Notices) -> tuple[Clock, float]:
    """The clock, and the session's time at the first sample."""
    if series.timestamps is None:
        return Clock(float(series.rate), len(series.data)), float(series.starting_time)
    times = np.asarray(series.timestamps[:], float)
    return clock_of_stamps(times, path, notices), float(times[0])


def _intervals(table: Any, name: str, first_time: float) -> list[Mark]:
    spans = [] if table is None else zip(table["start_time"][:], table["stop_time"][:], strict=True)
    return [Mark(float(start - first_time), float(stop - start), name) for start, stop in spans]


def open_nwb(path: Path, listed: Sequence[str], notices: Notices) -> Opened:
    """Open the recording, whose channels.tsv has the ``listed`` names."""
    pynwb = _import_pynwb()
    with open_hdf5(path) as handle, pynwb.NWBHDF5IO(file=handle, mode="r") as reader:
        file = reader.read()
        series = _main_series(path, file, notices)
        names, (clock, first_time) = _names(series, listed, notices), _clock(path, series, notices)
        place, offset = series.data.name, float(series.offset)
        own_gains = 1 if series.channel_conversion is None else series.channel_conversion[:]
        gains = np.broadcast_to(series.conversion * np.asarray(own_gains, float), len(names))
        marks = _intervals(file.invalid_times, "BAD_invalid_time", first_time)
        marks += _intervals(file.trials, "trial", first_time)

    def read(picks: Ints | None, start: int, stop: int) -> Floats:
        with open_hdf5(path) as handle:
            stored = handle[place][start:stop].reshape(stop - start, -1).T
        columns = slice(None) if picks is None else picks
        volts = np.array(stored[columns], float, order="C")
        volts *= gains[columns, None]
        volts += offset
        return volts

    bands = [Band(np.arange(len(names)), clock.sfreq, clock.n_times, read)]
    first_samp = round(first_time * clock.sfreq)
    # FIF counts samples in 32 bits, which a session's clock can outrun.
    first_samp *= 0 < first_samp < 2**30
    return Opened(
        mne.create_info(names, clock.sfreq, "eeg"), clock, lambda: bands, marks, first_samp
    )
