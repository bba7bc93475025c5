"""What the onsets count, and from which zero. Each reading is tested against the recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ..signal.timeline import Clock
from .events import Event, EventTable

SECONDS = "s"
FROM_ACQUISITION = "seconds from the start of acquisition"
SAMPLE_COLUMN = "the sample column"
_THOUSANDS, _KILOSECONDS = "thousands of samples", "thousands of seconds"
_NAMES = {"ms": "milliseconds"}
OF_A_COLUMN = {"ms": "milliseconds in another column", "samples": "samples in another column"}
"""The units of ``--onset-column``, which the durations do not share."""
_LEAST_OFFSET_SECONDS = 0.15
_NEARLY_ALL = 0.9
_LEAST_REACH = 0.1
_LEAST_GAP_SECONDS = 0.02


@dataclass(frozen=True)
class Reading:
    """``unit`` is None if the evidence leaves it open; ``doubt`` then says what to choose from."""

    unit: str | None = SECONDS
    why: str = ""
    doubt: str = ""


def _scale(unit: str, sfreq: float) -> float:
    """The seconds in one ``unit``."""
    scales = {"ms": 1e-3, "samples": 1 / sfreq, _THOUSANDS: 1000 / sfreq, _KILOSECONDS: 1000}
    return scales.get(unit, 1)


def _seconds(row: Event, unit: str, sfreq: float, first_samp: int) -> float:
    if unit == SAMPLE_COLUMN:
        return row.sample / sfreq
    unit = next((plain for plain, name in OF_A_COLUMN.items() if name == unit), unit)
    return row.onset * _scale(unit, sfreq) - first_samp / sfreq * (unit == FROM_ACQUISITION)


def in_seconds(table: EventTable, unit: str, sfreq: float, first_samp: int) -> EventTable:
    """The table with its onsets as BIDS wants them. Durations are taken to share their unit."""
    if unit == SECONDS:
        return table

    def converted(row: Event) -> Event:
        duration = row.duration * _scale(unit, sfreq)
        return replace(row, onset=_seconds(row, unit, sfreq, first_samp), duration=duration)

    return replace(
        table, events=[*map(converted, table.events)], marks=[*map(converted, table.marks)]
    )


def _declared_unit(description: object) -> str | None:
    text = str(description.get("Units", "")).lower() if isinstance(description, dict) else ""
    if text.startswith(("sample", "point", "frame")):
        return "samples"
    return "ms" if text.startswith(("ms", "mil")) else None


def _share_on(times: Floats, markers: Floats, tolerance: float) -> float:
    following = np.searchsorted(markers, times - tolerance).clip(0, len(markers) - 1)
    return float((np.abs(markers[following] - times) <= tolerance).mean())


def _by_markers(readings: dict[str, Floats], markers: list[float], sfreq: float) -> str | None:
    """The reading that clearly lays the rows on the file's own events, if it is not seconds."""
    # The rows may make up for a screen's delay, so a near miss counts if nothing hits.
    for tolerance in (2 / sfreq + 1e-3, 0.05) if len(markers) >= 5 else ():
        shares = {u: _share_on(t, np.sort(markers), tolerance) for u, t in readings.items()}
        best = max(shares, key=shares.__getitem__)
        if shares[best] >= 0.5 and shares[best] - shares[SECONDS] >= 0.3:
            return best
        if shares[SECONDS] >= _NEARLY_ALL:
            return SECONDS
    return None


def _is_shifted(times: Floats, length: float) -> bool:
    """Whether events run past the end of a recording that they would just fill from its start."""
    return bool(times.max() > length + 1 and 0.8 * length < np.ptp(times) <= length)


def _other_clock(unit: str) -> str:
    return (
        f"As {unit} the onsets span the recording's length, but run past its end. They seem to be "
        "on another clock, and then no trial is in its place. Mend them in events.tsv, or give the "
        "shift with --event-delay and their unit with --onset-unit."
    )


def _by_length(readings: dict[str, Floats], length: float, declared: str | None) -> Reading:
    """Seconds run far past the end, so it is one of the smaller units, if any."""
    reach = {unit: float(np.quantile(times, 0.98)) / length for unit, times in readings.items()}
    whole_numbers = not (readings[SECONDS] % 1).any()
    possible = [
        unit
        for unit in ("ms", "samples")
        if _LEAST_REACH <= reach[unit] <= 1
        and np.median(np.diff(np.unique(readings[unit]), append=np.inf)) >= _LEAST_GAP_SECONDS
        and (unit == "ms" or whole_numbers or declared == unit)
    ]
    overrun = "As seconds the onsets would run past the end of the recording"
    if _LEAST_REACH <= reach.get(SAMPLE_COLUMN, 0) <= 1:
        agreeing = (
            u for u in possible if np.allclose(readings[u], readings[SAMPLE_COLUMN], atol=0.005)
        )
        return Reading(next(agreeing, SAMPLE_COLUMN), f"{overrun}, but the sample column fits it")
    if not possible:
        is_shifted = readings[SECONDS].min() > length and _is_shifted(readings["ms"], length)
        return Reading(None, doubt=_other_clock("milliseconds")) if is_shifted else Reading()
    if len(possible) == 1 or reach["ms"] == reach["samples"]:
        return Reading(possible[0], f"{overrun}, and only this unit fits it")
    if declared:
        return Reading(declared, f"{overrun}, and events.json declares this unit")
    short, long = sorted(possible, key=reach.__getitem__)
    if reach[long] >= 0.75 and reach[short] <= 0.55:
        return Reading(
            long,
            f"{overrun}; in this unit they fill it, and in the other not",
        )
    return Reading(
        None,
        doubt=f"{overrun}, and their unit could be milliseconds or samples. Give "
        "--onset-unit ms or --onset-unit samples.",
    )


def clock_offset(rows: list[Event], sfreq: float, first_samp: int) -> float | None:
    """The seconds by which ``sample`` is always later than ``onset``, if nothing explains them.

    A screen's delay is shorter, and the start of acquisition is known.
    """
    apart = np.array([row.sample / sfreq - row.onset for row in rows])
    if len(apart := apart[np.isfinite(apart)]) < 2:
        return None
    offset, spread = float(np.median(apart)), float(np.ptp(np.quantile(apart, [0.05, 0.95])))
    unexplained = min(abs(offset), abs(abs(offset) - first_samp / sfreq))
    is_steady = spread < max(0.05 * abs(offset), 2 / sfreq)
    return offset if is_steady and unexplained > _LEAST_OFFSET_SECONDS else None


def read_onsets(
    table: EventTable,
    clock: Clock,
    first_samp: int,
    description: object,
    annotations: list[float],
    triggers: Callable[[], list[float]],
) -> Reading:
    """Judge by one run. ``triggers`` costs a pass through the file, and is called only in doubt."""
    rows = [row for row in table.events if np.isfinite(row.onset)]
    if len(rows) < 2:
        return Reading()
    units = [
        SECONDS,
        "ms",
        "samples",
        _THOUSANDS,
        _KILOSECONDS,
        SAMPLE_COLUMN,
        *[FROM_ACQUISITION] * (first_samp > 0),
    ]
    readings = {
        u: np.array([_seconds(row, u, clock.sfreq, first_samp) for row in rows]) for u in units
    }
    readings = {unit: times for unit, times in readings.items() if np.isfinite(times).all()}
    inside = {u: float(((t >= -1) & (t <= clock.duration + 1)).mean()) for u, t in readings.items()}
    last, last_sample = (readings.get(u, np.zeros(1)).max() for u in (SECONDS, SAMPLE_COLUMN))
    shift_fits = inside.get(FROM_ACQUISITION, 0) >= max(inside[SECONDS], _NEARLY_ALL)
    squeezed = bool(1.5 * last < last_sample <= clock.duration)
    is_offset = clock_offset(rows, clock.sfreq, first_samp) is not None
    unit = _by_markers(readings, annotations, clock.sfreq)
    if unit is None and (inside[SECONDS] < _NEARLY_ALL or shift_fits or squeezed or is_offset):
        unit = _by_markers(readings, triggers(), clock.sfreq)
    if unit:
        return Reading(unit, "That lays the rows on the recording's own markers")
    if shift_fits and inside[FROM_ACQUISITION] > inside[SECONDS]:
        return Reading(FROM_ACQUISITION, "From the file's first sample they would run past its end")
    if inside[SECONDS] < 0.5:
        return _by_length(readings, clock.duration, _declared_unit(description))
    crowded = (
        len(rows) >= 10 and np.median(np.diff(np.sort(readings[SECONDS]))) < _LEAST_GAP_SECONDS
    )
    if crowded and 0.5 < readings[_KILOSECONDS].max() / clock.duration <= 1:
        doubt = "All onsets lie in the first thousandth of the recording, so their unit was taken "
        return Reading(
            _KILOSECONDS, doubt=f"{doubt}for {_KILOSECONDS}. --onset-unit overrules this."
        )
    if len(rows) >= 10 and _is_shifted(readings[SECONDS], clock.duration):
        return Reading(doubt=_other_clock("seconds"))
    doubt = (
        "The onsets and the sample column are on different clocks, and both fit the recording. The "
        "onsets were used. Check them, and give --onset-column onset or --onset-column sample."
    )
    return Reading(doubt=doubt * (squeezed and not is_offset))


def explain(reading: Reading) -> str:
    """A sentence on a reading other than plain seconds."""
    unit = _NAMES.get(str(reading.unit), reading.unit)
    return f"The onsets were read as {unit}. {reading.why}; --onset-unit overrules this."
