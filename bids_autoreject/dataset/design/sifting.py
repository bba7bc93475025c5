"""Rows that are events, but never trials: ticks, frames, notes, and what a detector found.

A word alone would misjudge a condition that happens to be called so. Each rule therefore also asks
that the rows behave as such rows do.
"""

import math
import re
from dataclasses import replace

import numpy as np

from ...core.arrays import by_key
from ...formats.tables import MISSING
from .events import Event, EventTable
from .marks import is_naming
from .rhythm import is_periodic, steadiness, usual_gap

_TICK = re.compile(
    r"\bsync|\b(r ?128|scanner|f?mri|slice|frame|tick|clock)\b|^(\w+ )?(tr|v|vol|volume|scan)$"
)
_RECORDER = re.compile(r"^time 0|\b(impedances?|acticap|buffer overflow|no usb|sync ?status)\b")
_START_OR_STOP = re.compile(
    r"\b(start|begin|stop|end|finish|pause|resume|comment|calibration|record)(s|e?d|ing|ning)?\b"
)
_DETECTED = re.compile(
    r"\b(hfo|(fast ?)?ripple|spike|ied|spindle|k ?complex|slow ?wave|seizure|sz|arousal|apn?o?ea"
    r"|hypopn?o?ea|desaturation|blink|saccade|qrs|r ?peak|heart ?beat)s?\b"
)
_CHANNEL_COLUMN = re.compile(r"(channel|electrode)s?(_names?|_involved.*)?", re.IGNORECASE)
_RARE, _PAUSE_SECONDS = 2, 30
_FRAME_SECONDS, _LEAST_FRAMES = 0.045, 50
_STEADY, _LEAST_COUNTED = 0.8, 15
DETECTED = "what a detector or a rater found"


def words(name: str) -> str:
    """A name as lower-case words: ``StartTrigger`` and ``start_trigger`` are ``start trigger``."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower().strip()


def grouped(rows: list[Event], column: str | None = None) -> dict[str, list[Event]]:
    """The rows by what they have in a column, or else by their condition."""
    groups = by_key((row.columns[column] if column else row.condition, row) for row in rows)
    groups.pop(MISSING, None)
    return groups


def _beside_a_pause(table: EventTable) -> set[int]:
    """The rows that are not amid a run of others, as a word of a list or a rare trial is."""
    rows = sorted(
        (row for row in table.events if math.isfinite(row.onset)), key=lambda row: row.onset
    )
    onsets, pause = np.array([row.onset for row in rows]), 3 * usual_gap(rows)
    between = np.diff(onsets, prepend=-np.inf, append=np.inf)
    alone = (np.maximum(between[:-1], between[1:]) >= min(pause, _PAUSE_SECONDS))[: len(rows)]
    return {row.number for row, is_alone in zip(rows, alone, strict=True) if is_alone}


def _what_a_name_is(name: str, rows: list[Event], apart: set[int], *, steady: bool) -> str | None:
    plain = words(name)
    stray = len(rows) <= _RARE and all(row.number in apart for row in rows)
    if _RECORDER.search(plain):
        return "the recorder's own marks"
    if _TICK.search(plain) and (stray or is_periodic(rows, 0.8)):
        return "ticks of a clock or a scanner"
    if _START_OR_STOP.search(plain) and stray:
        return "starts and stops"
    if _DETECTED.search(plain) and not steady:
        return DETECTED
    return None


def _on_single_channels(table: EventTable) -> list[Event]:
    """The rows that are of one channel or another, at irregular times."""
    for column in filter(_CHANNEL_COLUMN.fullmatch, table.columns):
        named = grouped(table.events, column)
        channels = [name for name in named if re.search("[a-z]", name.lower()) and name != "all"]
        rows = [row for name in channels for row in named[name]]
        if len(channels) > 1 and steadiness(rows) < _STEADY:
            return rows
    return []


def _counters(groups: dict[str, list[Event]]) -> list[Event]:
    """Rows such as ``trial 1``, ``trial 2``, whose number only rises, if there are others too."""
    families: dict[str, list[tuple[float, int, Event]]] = {}
    for name, rows in groups.items():
        if len(rows) == 1 and (match := re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name)):
            families.setdefault(match[1] + match[3], []).append(
                (rows[0].onset, int(match[2]), rows[0])
            )
    found = []
    for members in families.values():
        numbers = [number for _, number, _ in sorted(members, key=lambda member: member[0])]
        if len(numbers) >= _LEAST_COUNTED and np.mean(np.diff(numbers) == 1) > _STEADY:
            found += [row for *_, row in members]
    return found if sum(map(len, groups.values())) >= 1.5 * len(found) else []


def _without(table: EventTable, gone: dict[int, str]) -> tuple[EventTable, dict[int, str]]:
    return replace(table, events=[row for row in table.events if row.number not in gone]), gone


def sift_by_name(table: EventTable) -> tuple[EventTable, dict[int, str]]:
    """The rows that may be trials or blocks, and by its number what each other one is."""
    if "sifted" not in table.memo:
        table.memo["sifted"] = _without(table, _never_trials(table))
    found: tuple[EventTable, dict[int, str]] = table.memo["sifted"]
    return found


def _never_trials(table: EventTable) -> dict[int, str]:
    gone = dict.fromkeys(
        (row.number for row in _on_single_channels(table)), "marks on single channels"
    )
    steady, apart = steadiness(table.events) >= _STEADY, _beside_a_pause(table)
    for column in filter(is_naming, table.columns):
        for name, rows in grouped(table.events, column).items():
            if what := _what_a_name_is(name, rows, apart, steady=steady):
                gone |= dict.fromkeys((row.number for row in rows), what)
        counters = _counters(grouped(table.events, column))
        gone |= dict.fromkeys((row.number for row in counters), "counters of the trials")
    return gone


def sift_frames(table: EventTable) -> tuple[EventTable, dict[int, str]]:
    """The table without conditions that recur as fast as a film's frames, and why each went."""
    frames = [
        rows
        for rows in grouped(table.events).values()
        if len(rows) >= _LEAST_FRAMES
        and usual_gap(rows) < _FRAME_SECONDS
        and steadiness(rows) > 0.6
    ]
    return _without(table, {row.number: "frames" for rows in frames for row in rows})
