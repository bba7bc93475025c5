"""Onsets that were rounded for the table, made exact from its ``sample`` column."""

from dataclasses import replace
from decimal import Decimal

import numpy as np

from ...core.arrays import Floats
from ...notices import Notices
from ..signal.opened import Opened
from .events import Event, EventTable

_MOST_ROWS = 0.9
_CLOSE_RATE = 1e-3


def _rounding_units(rows: list[Event]) -> Floats:
    """The value of each onset's last digit, had no writer dropped its trailing zeros."""
    numbers = [Decimal(row.columns["onset"].replace("\N{MINUS SIGN}", "-")) for row in rows]
    numbers = [number.normalize() for number in numbers]
    last_place = min(0, *(int(number.as_tuple().exponent) for number in numbers))
    n_digits = max(len(number.as_tuple().digits) for number in numbers)
    # Some writers keep a number of decimals, and some a number of significant digits.
    places = [min(0, max(last_place, number.adjusted() + 1 - n_digits)) for number in numbers]
    return np.asarray(10.0 ** np.array(places))


def _origins(samples: Floats, opened: Opened) -> list[int]:
    """What the column may call the first sample. One that lands on the file's markers is first."""
    markers = np.round([mark.onset * opened.clock.sfreq for mark in opened.annotations])
    origins = dict.fromkeys([0, 1, opened.first_samp, opened.first_samp + 1])
    return sorted(origins, key=lambda origin: np.isin(samples - origin, markers).mean() < 0.5)


def _exact_onsets(rows: list[Event], opened: Opened, declared: object) -> Floats | None:
    """The rows' onsets, from their samples where those can be trusted; None if they cannot."""
    sfreq, onsets = opened.clock.sfreq, np.array([row.onset for row in rows])
    samples = np.array([row.sample for row in rows])
    # A constant difference is another origin, or a delay that the onsets make up for.
    if np.ptp(samples - onsets * sfreq) <= 1:
        return onsets
    # A header may hold a rounded rate, and the onsets have been worked out with the true one.
    rates = [sfreq]
    if isinstance(declared, int | float) and abs(declared / sfreq - 1) < _CLOSE_RATE:
        rates.append(declared)
    units = _rounding_units(rows)
    for slack in (0.5, 1):  # rounded, or else cut off
        for rate in rates:
            for origin in _origins(samples, opened):
                error = np.abs((samples - origin) / rate - onsets)
                agrees = error <= slack * units + 1e-9
                if agrees.all() or (slack == 1 and agrees.mean() >= _MOST_ROWS):
                    return np.where(agrees, (samples - origin) / sfreq, onsets)
    return None


def with_exact_onsets(
    table: EventTable, opened: Opened, declared_rate: object, notices: Notices
) -> EventTable:
    """Move rows to their ``sample``, if that is within the rounding of ``onset``."""
    rows = [
        row for row in (*table.events, *table.marks) if np.isfinite([row.onset, row.sample]).all()
    ]
    if not rows:
        return table
    exact = _exact_onsets(rows, opened, declared_rate)
    if exact is None:
        notices.add("sample-column", "The sample column contradicts the onsets, and is not used.")
        return table
    shifts = np.abs(exact - [row.onset for row in rows])
    if shifts.max() * opened.clock.sfreq < 0.5:
        return table
    notices.add(
        "rounded-onsets",
        "The onsets in events.tsv are rounded, so its sample column was used to place the events.",
    )
    onsets = {row.number: onset for row, onset in zip(rows, exact.tolist(), strict=True)}
    events, marks = (
        [replace(row, onset=onsets.get(row.number, row.onset)) for row in part]
        for part in (table.events, table.marks)
    )
    return replace(table, events=events, marks=marks, has_rounded_onsets=True)
