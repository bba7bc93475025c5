"""Events that are only in the recording: its annotations or markers, else its trigger channels."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Floats, Ints
from ...notices import Notices
from ..signal.opened import Opened
from ..signal.timeline import Mark, is_artifact, is_mark
from .events import Event, EventTable, is_named
from .marks import lookalikes, tell_lookalikes

IN_FILE = ANNOTATIONS, TRIGGERS = "annotations", "triggers"
# Where one of these is present, the other trigger channels are its single bits or the system's own.
_SUMMED_LINES = ("STI101", "STI 014", "STI014", "STATUS", "UPPT001", "TRIGGER")
_MOST_LEVELS, _LOW_BYTE = 4096, 0xFF


def _as_codes(line: Floats) -> Ints | None:
    """A trigger line as whole numbers, or None if it is an analogue signal."""
    line = np.nan_to_num(line)
    if np.abs(line).max() < 0.1:  # stored as if it were microvolts
        line = line * 1e6
    codes = np.round(line).astype(np.int64)
    steps = np.flatnonzero(np.diff(codes))
    if len(steps) > len(codes) / 4 or len(np.unique(codes[steps])) > _MOST_LEVELS:
        return None
    return codes


def _resting_level(values: Ints, lengths: Ints) -> int:
    """The value that a line returns to between its pulses; 0 for one that keeps each code."""
    levels, level_of = np.unique(values, return_inverse=True)
    often = levels[np.bincount(level_of) > len(values) / 4]
    commonest = levels[np.bincount(level_of, lengths).argmax()]
    if commonest in often and lengths[values == commonest].sum() > 0.9 * lengths.sum():
        return int(commonest)
    unconnected_pins = np.bitwise_and.reduce(values)
    return int(unconnected_pins) if unconnected_pins in often else 0


def _added_codes(values: Ints) -> Ints:
    """The code that is sent at each change of a line of pulses; 0 where one of them only ends.

    Pulses may overlap, as a stimulus does with a button that is still held. Their sum is no code
    if the line never rises to it from rest, whereas it does to what was added.
    """
    earlier, later = values[:-1], values[1:]
    added, alone = later & ~earlier, np.unique(later[earlier == 0])
    is_sum = (np.isin(added, alone) | (earlier & _LOW_BYTE == 0)) & ~np.isin(later, alone)
    return np.where((added == 0) | (is_sum & (earlier & ~later == 0)), added, later)


def trigger_onsets(codes: Ints) -> tuple[Ints, Ints]:
    """The samples at which a line takes on a code, and those codes."""
    starts = np.flatnonzero(np.diff(codes, prepend=codes[0] - 1))
    lengths = np.diff(starts, append=len(codes))
    rest = _resting_level(codes[starts], lengths)
    values = codes[starts] ^ rest
    # The bits of a code can arrive, or leave, one sample apart.
    passing = (lengths == 1) & (np.median(lengths[values != 0]) > 2 if values.any() else False)
    passing &= (values != 0) & ((np.roll(values, 1) != 0) | (np.roll(values, -1) != 0))
    starts = starts - np.roll(passing & (np.roll(values, 1) == 0), 1)
    starts, values = starts[~passing], values[~passing]
    # Buttons mostly have the higher bits, and may be held for long.
    has_pulses = (values & _LOW_BYTE == 0).mean() > 1 / 4
    sent = _added_codes(values) if has_pulses else values[1:]
    starts, values = starts[1:][sent != 0], sent[sent != 0]
    # A port that rests at a code of its own, such as 255, sends the others as they are.
    as_sent = (values & rest).any() and (values ^ rest).all()
    return starts, values ^ rest if as_sent else values


def _on_trigger_channels(opened: Opened) -> dict[str, list[Mark]]:
    names, types = opened.info.ch_names, np.array(opened.info.get_channel_types())
    rows, found = np.flatnonzero(types == "stim"), {}
    for band in opened.bands() if len(rows) else []:
        in_band = np.flatnonzero(np.isin(band.rows, rows))
        for row, line in zip(
            band.rows[in_band],
            band.read(in_band, 0, band.n_times) if len(in_band) else [],
            strict=True,
        ):
            if (codes := _as_codes(line)) is None:
                continue
            if names[row] == "Status":  # the higher bits tell of the amplifier
                codes &= 0xFFFF
            found[names[row]] = [
                Mark(opened.clock.seconds(float(sample * band.step)), 0, str(code))
                for sample, code in zip(*(a.tolist() for a in trigger_onsets(codes)), strict=True)
            ]
    return {name: marks for name, marks in found.items() if marks}


def _table(marks: list[Mark], name: str) -> EventTable:
    events = [
        Event(number, mark.onset, mark.duration, mark.name, {"trial_type": mark.name})
        for number, mark in enumerate(sorted(marks, key=lambda mark: mark.onset), 1)
    ]
    return EventTable(events, column="trial_type", name=name)


def annotation_events(opened: Opened, asked: tuple[str, ...] = ()) -> EventTable:
    """The file's annotations or markers, but for marks on the signal that are not ``asked`` for."""
    notices, conditions = (
        Notices(),
        lookalikes(opened.annotations, partial(is_named, patterns=asked)),
    )
    tell_lookalikes(conditions, notices)
    events = [
        mark
        for mark in opened.annotations
        if mark.name in conditions
        or not (is_mark(mark.name, in_file=True) or is_artifact(mark.name))
    ]
    return replace(_table(events, "the recording's annotations or markers"), notices=tuple(notices))


def trigger_events(opened: Opened) -> EventTable:
    """The codes on the trigger channels. This reads through the file."""
    lines = _on_trigger_channels(opened)
    summed = [name for name in lines if name.upper() in _SUMMED_LINES]
    used = summed[:1] or list(lines)
    triggers = [
        Mark(mark.onset, 0, f"{name}/{mark.name}" if len(used) > 1 else mark.name)
        for name in used
        for mark in lines[name]
    ]
    return _table(triggers, f"the trigger channel {', '.join(used)}")


def events_in_file(source: str, opened: Opened, asked: tuple[str, ...] = ()) -> EventTable:
    """The events of one of the sources ``IN_FILE``."""
    return annotation_events(opened, asked) if source == ANNOTATIONS else trigger_events(opened)
