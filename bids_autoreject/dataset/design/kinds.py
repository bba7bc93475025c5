"""Whether a run's rows are trials or blocks, or leave it continuous."""

from dataclasses import dataclass, replace

import numpy as np

from .events import Event
from .rhythm import gaps, is_periodic, steadiness, switch_rate, usual_gap
from .sifting import grouped

TRIALS, BLOCKS, CONTINUOUS, STORED = "trials", "blocks", "continuous", "stored"

_BLOCK_SECONDS, _STAGE_SECONDS = 10.0, 4.0
_FEW, _LEAST_IN_REST = 10, 20
_SPARSE_SECONDS, _RARE_SECONDS = 20.0, 30.0
_MOST_PER_SECOND = 22
_STEADY = 0.65
_LEAST_TICKS, _LEAST_TICKS_FROM_ZERO = 60, 20
_PROBE_SECONDS, _MOST_ROWS_OF_A_PROBE = 45.0, 5


@dataclass(frozen=True)
class TaskKind:
    """``why`` completes "... because"; a ``doubtful`` verdict is worth a warning."""

    kind: str
    why: str
    doubtful: bool = False


def lasting_rows(rows: list[Event], length: float | None) -> list[Event]:
    """The rows that are stretches of the run rather than moments in it."""
    ordered = sorted(rows, key=lambda row: row.onset)
    persists = switch_rate([row.condition for row in ordered]) < 0.3
    period = usual_gap(rows)
    if persists and period >= _SPARSE_SECONDS and is_periodic(rows):  # stages without durations
        ordered = [row if row.duration > 1 else replace(row, duration=period) for row in ordered]
    ends = np.array([row.onset + row.duration for row in ordered])
    durations = np.array([row.duration for row in ordered])
    following = np.array([row.onset for row in ordered[1:]])
    abut = np.abs(ends[:-1] - following) < 0.05 * durations[:-1]
    # Scored stages may be shorter than blocks, but follow each other and keep their label.
    staged = (
        len(rows) >= _FEW and persists and (abut & (durations[:-1] >= _STAGE_SECONDS)).mean() > 0.8
    )
    lasting = [r for r in ordered if r.duration >= (_STAGE_SECONDS if staged else _BLOCK_SECONDS)]
    # Durations in another unit than the onsets run over the next row, or past the end.
    onsets = np.unique([row.onset for row in lasting])
    room = dict(
        zip(onsets, np.diff(onsets, append=np.inf if length is None else length), strict=True)
    )
    too_long = sum(row.duration > 1.5 * room[row.onset] + 1 for row in lasting)
    return lasting if too_long <= len(lasting) / 2 else []


def _is_steady(rows: list[Event]) -> bool:
    """A trial may have several events, so it is enough that one of the commonest keeps a pace."""
    commonest = sorted(grouped(rows).values(), key=len, reverse=True)[:3]
    parts = [rows, *(alike for alike in commonest if len(alike) >= _FEW)]
    return max(map(steadiness, parts)) >= _STEADY


def _spans_the_run(rows: list[Event], length: float | None) -> bool:
    """A machine ticks from the first moment to the last; an experiment starts later, and pauses."""
    onsets, period = [row.onset for row in rows], usual_gap(rows)
    from_the_start = min(onsets) <= 1.5 * period
    to_the_end = length is None or length - max(onsets) <= 2 * period
    return from_the_start and to_the_end and is_periodic(rows, 1)


def _one_recurring(rows: list[Event]) -> list[Event]:
    """The rows, if they are all of one name but for a stray or two."""
    commonest = max(grouped(rows).values(), key=len)
    return commonest if len(rows) - len(commonest) <= min(2, 0.1 * len(rows)) else []


def _are_probes(rows: list[Event]) -> bool:
    """A question and its answers, now and then: small groups of rows, about a minute apart."""
    between = gaps(rows)
    pauses = between[between > _SPARSE_SECONDS]
    return bool(
        len(pauses) >= 3
        and np.median(pauses) >= _PROBE_SECONDS
        and 1.5 <= (len(between) + 1) / (len(pauses) + 1) <= _MOST_ROWS_OF_A_PROBE
    )


def _are_stretches(rows: list[Event], lasting: list[Event]) -> bool:
    """A few rows that follow on each other, of which some happen to be brief."""
    durations = np.array([row.duration for row in rows if row.duration > 0])
    return bool(
        len(durations) == len(rows) < 3 * _FEW
        and len(lasting) >= 2
        and durations.max() > 10 * durations.min()
        and durations.sum() > 0.7 * gaps(rows).sum()
        and not _is_steady(rows)
    )


def _in_rest(rows: list[Event]) -> TaskKind:
    """The kind of a task that is named rest.

    Only conditions that are mixed as an experiment mixes them outweigh the task's name.
    """
    labels = [row.condition for row in sorted(rows, key=lambda row: row.onset)]
    many = len(rows) >= _LEAST_IN_REST
    mixed = switch_rate(labels) * len(labels) >= _FEW and not is_periodic(rows)
    repeated = sum(len(of_condition) >= 5 for of_condition in grouped(rows).values()) >= 2
    if many and mixed and repeated and _is_steady(rows) and usual_gap(rows) < _BLOCK_SECONDS:
        return TaskKind(
            TRIALS, "its events mix conditions at a steady pace, though it is named rest", True
        )
    return TaskKind(CONTINUOUS, "the task is rest", doubtful=many and not is_periodic(rows))


def _moments(rows: list[Event], length: float | None, *, named: bool, in_file: bool) -> TaskKind:
    n_onsets, gap = len(gaps(rows)) + 1, usual_gap(rows)
    span = float(gaps(rows).sum())
    sizes = [len(of_condition) for of_condition in grouped(rows).values()]
    repeated = sum(size for size in sizes if size > 1) >= len(rows) / 2
    if n_onsets < _FEW:
        if n_onsets >= 3 and gap <= _SPARSE_SECONDS and repeated and named and not in_file:
            return TaskKind(TRIALS, "its few events repeat at short intervals")
        return TaskKind(
            CONTINUOUS, "a run has only a few events", doubtful=n_onsets >= 5 and repeated
        )
    if n_onsets / span > _MOST_PER_SECOND:
        return TaskKind(CONTINUOUS, f"its events come {n_onsets / span:.0f} times a second", True)
    steady = _is_steady(rows)
    if _are_probes(rows):
        # At a fixed pace they may as well be slow trials, each with its response.
        pauses = gaps(rows)[gaps(rows) > _SPARSE_SECONDS]
        kind = CONTINUOUS if pauses.std() > 0.2 * pauses.mean() else TRIALS
        return TaskKind(
            kind, f"its events come in small groups, about {np.median(pauses):.0f} s apart", True
        )
    if n_onsets < 2 * _FEW and not steady and gaps(rows).max() > 10 * gap > _BLOCK_SECONDS:
        return TaskKind(CONTINUOUS, "its few events begin stretches of very unequal length", True)
    if not (repeated and named) and (in_file or not steady):
        return TaskKind(
            CONTINUOUS,
            "its events are notes, each worded differently",
            doubtful=span / n_onsets < _BLOCK_SECONDS,
        )
    if not steady and span / n_onsets > _SPARSE_SECONDS:
        return TaskKind(CONTINUOUS, "its events are sparse and irregular, as notes are", True)
    if not steady and len({row.duration for row in rows if row.duration > 0}) > _FEW:
        return TaskKind(CONTINUOUS, "its events come and last by chance, as a detector's do", True)
    if _one_recurring(rows) and is_periodic(rows):
        # A file also holds what no author chose to list, so there the pace alone is enough.
        ticks = len(rows) >= _LEAST_TICKS and (in_file or _spans_the_run(rows, length))
        # A clock starts with the recording. So do trials in a file that was cut to begin with the
        # first of them, but they come faster, and the first is not named as a start.
        starts_with_it = min(row.onset for row in rows) == 0 and _spans_the_run(rows, length)
        is_clock = gap >= _BLOCK_SECONDS or min(row.onset for row in _one_recurring(rows)) > 0
        ticks = ticks or (starts_with_it and is_clock and len(rows) >= _LEAST_TICKS_FROM_ZERO)
        why = f"one event recurs every {gap:.3g} s, " + (
            "as a clock's tick does" if ticks else "as a stimulus may"
        )
        return TaskKind(CONTINUOUS if ticks else TRIALS, why, True)
    if span / n_onsets > _RARE_SECONDS:
        return TaskKind(TRIALS, f"events recur, though only every {span / n_onsets:.0f} s", True)
    if not steady:
        return TaskKind(TRIALS, "events recur, though at irregular times", True)
    return TaskKind(TRIALS, f"events recur about every {gap:.2g} s")


def judge(
    rows: list[Event],
    length: float | None,
    *,
    rest: bool,
    named: bool,
    in_file: bool,
    scored: bool = False,
) -> TaskKind:
    """Judge one run of ``length`` seconds.

    Its rows are not ``named`` if each has its own words. A ``scored`` run is one that people go
    through and write notes on, such as a night of sleep.
    """
    rows = [
        row
        for of_condition in grouped(rows).values()
        for row in of_condition
        if np.isfinite(row.onset)
    ]
    # One name at a slow pace, with no durations, is no sign of stages.
    may_last = len(grouped(rows)) > 1 or any(row.duration > 1 for row in rows)
    lasting = lasting_rows(rows, length) if may_last else []
    numbers = {row.number for row in lasting}
    if brief := [row for row in rows if row.number not in numbers]:
        verdict = _in_rest(brief) if rest else _moments(brief, length, named=named, in_file=in_file)
        if scored and verdict.kind == TRIALS and steadiness(brief) < _STEADY:
            verdict = TaskKind(
                CONTINUOUS, "its events come by chance, as a scorer's notes do", True
            )
    else:
        verdict = TaskKind(CONTINUOUS, "the task is rest" if rest else "the task has no events")
    are_trials = verdict.kind == TRIALS and len(brief) > len(lasting)
    if not lasting or (are_trials and not _are_stretches(rows, lasting)):
        return verdict
    typical = np.median([row.duration for row in lasting])
    return TaskKind(BLOCKS, f"its rows last about {typical:.3g} s")
