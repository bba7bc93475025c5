"""MEF3: a folder with a folder for each channel, read by pymef."""

import sys
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...compiled.build import HERE
from ...core.arrays import Floats, Ints, equal_rows
from ...errors import AppError
from ...formats.names import natural
from ...formats.text import composed
from .opened import Band, Opened, damaged, unsupported
from .timeline import Clock, Mark

_HAS_WHEEL = HERE.processor == "x86_64" or sys.platform == "darwin"
_BUILD_IT = (
    'With a C compiler, run: CFLAGS="-O2 -fsigned-char" pip install --no-cache-dir --no-deps '
    "--force-reinstall pymef. Or use the container image, or convert the file to EDF or NWB."
)
_MICROSECONDS = 1e6
_NOT_EVENTS = ("SyLg", "LNTP")  # the system's log, and templates of line noise
_DETAILS = ("text", "annotation", "epoch_type", "name", "stimulus_type")


@cache
def _reads_what_it_writes(session_class: Any) -> bool:
    """Whether pymef reads its own files right.

    Its C takes ``char`` to be signed. On ARM Linux it is not, and every fall reads as a rise.
    """
    samples = np.array([0, -3, 5, -100, 90, 0] * 50, np.int32)
    with tempfile.TemporaryDirectory() as scratch:
        path = str(Path(scratch, "probe.mefd"))
        session = session_class(path, None, new_session=True)
        details = {"sampling_frequency": 100, "start_sample": 0}, {"recording_time_offset": 0}
        session.write_mef_ts_segment_metadata("a", 0, None, None, 10**6, 4 * 10**6, *details)
        session.write_mef_ts_segment_data("a", 0, None, None, 100, samples)
        found = session_class(path, None).read_ts_channels_sample(["a"], [0, len(samples)])
    return np.array_equal(found[0], samples)


def open_session(path: Path) -> Any:
    """pymef's ``MefSession``. Without a sound pymef, only this format is refused."""
    try:
        from pymef.mef_session import MefSession
    except ImportError as error:
        fix = "Run: pip install pymef"
        if not _HAS_WHEEL:
            fix = f"It has no wheel for {HERE.processor}, so it was not installed. {_BUILD_IT}"
        raise AppError(f"{path}: MEF3 needs the pymef package ({error}). {fix}") from error
    if not _HAS_WHEEL and not _reads_what_it_writes(MefSession):
        raise AppError(f"{path}: this build of pymef decodes MEF3 samples wrongly. {_BUILD_IT}")
    return MefSession(str(path), None)


def _check_whole(path: Path, name: str, channel: dict[str, Any]) -> None:
    """The C library reads past the end of a short file without a word."""
    for segment, content in channel["segments"].items():
        data, blocks = path / f"{name}.timd/{segment}.segd/{segment}.tdat", content["indices"]
        if (
            len(blocks)
            and data.stat().st_size < (blocks["file_offset"] + blocks["block_bytes"]).max()
        ):
            raise damaged(data, "it is truncated")


def _clock(session: Any, name: str, sfreq: float) -> Clock:
    """Each block of samples has its time, and says whether it follows a pause."""
    after_pause, sizes, _, times = session.get_channel_toc(name)
    firsts, seconds = np.cumsum(sizes) - sizes, (times - times[0]) / _MICROSECONDS
    starts = [(0, 0.0)]
    for block in np.flatnonzero(after_pause):
        expected = starts[-1][1] + (firsts[block] - starts[-1][0]) / sfreq
        if seconds[block] - expected > 0.5 / sfreq:
            starts.append((int(firsts[block]), float(seconds[block])))
    return Clock(sfreq, int(sizes.sum()), tuple(starts))


def _records(session: Any) -> Iterator[dict[str, Any]]:
    """The records of the session, of its channels and of their segments."""
    if "records_info" in session.session_md:
        yield from session.read_records()
    for name, channel in session.session_md["time_series_channels"].items():
        if "records_info" in channel:
            yield from session.read_records(name)
        for segment, content in channel["segments"].items():
            if "records_info" in content:
                yield from session.read_records(name, int(segment.rpartition("-")[2]))


def _events(session: Any, first_time: int) -> list[Mark]:
    """Named as in MNE: ``Note: left``. One that several channels repeat counts once."""
    marks = []
    for record in _records(session):
        if record.get("type", "SyLg") not in _NOT_EVENTS and "time" in record:
            detail = next(filter(None, (str(record.get(key, "")).strip() for key in _DETAILS)), "")
            length = max(record.get("duration", record.get("stimulus_duration", 0)), 0)
            onset, duration = (
                (int(record["time"]) - first_time) / _MICROSECONDS,
                length / _MICROSECONDS,
            )
            name = f"{record['type']}: {detail}" if detail else record["type"]
            marks.append(Mark(onset, float(duration), composed(name)))
    return sorted(dict.fromkeys(marks), key=lambda mark: mark.onset)


def open_mef(path: Path) -> Opened:
    """Open a session at the rate of its fastest channel."""
    session = open_session(path)
    channels = sorted(
        session.read_ts_channel_basic_info(), key=lambda channel: natural(channel["name"])
    )
    names = [channel["name"] for channel in channels]
    rates, counts, factors, starts = (
        np.array([channel[key][0] for channel in channels])
        for key in ("fsamp", "nsamp", "ufact", "start_time")
    )
    for name in names:
        _check_whole(path, name, session.session_md["time_series_channels"][name])
    sfreq, seconds = float(rates.max()), counts / rates
    if max(np.ptp(starts) / _MICROSECONDS, np.ptp(seconds)) > 1 / rates.min():
        raise unsupported(path, "MEF3 whose channels begin or end at different times")
    clock = _clock(session, names[rates.argmax()], sfreq)
    marks = _events(session, int(starts.min()))
    units = {
        channel["name"]: bytes(channel["unit"][0]).decode(errors="replace") for channel in channels
    }
    session.close()  # which frees what the arrays in `channels` point to

    def band(opened: Any, rows: Ints) -> Band:
        def read(picks: Ints | None, start: int, stop: int) -> Floats:
            picked = rows if picks is None else rows[picks]
            data = opened.read_ts_channels_sample([names[row] for row in picked], [start, stop])
            return np.asarray(
                np.array(data, float) * np.where(factors == 0, 1, factors)[picked, None]
            )

        step = Fraction(sfreq / rates[rows[0]]).limit_denominator(10_000)
        return Band(rows, float(rates[rows[0]]), int(counts[rows].min()), read, step)

    def bands() -> list[Band]:
        opened = open_session(path)
        return [band(opened, rows) for rows in equal_rows(rates[:, None])]

    n_times = int(counts[rates == sfreq].min())
    clock = Clock(sfreq, n_times, clock.starts)
    return Opened(mne.create_info(names, sfreq, "eeg"), clock, bands, marks, unscaled_units=units)
