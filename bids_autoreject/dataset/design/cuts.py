"""Apply a task's design to one run: the events or windows at which it is cut."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from ...errors import AppError, Exit
from ...formats.names import natural
from ...formats.tables import MAX_ROWS, MISSING
from ...notices import Notices, listing
from ..signal.timeline import Clock
from .design import Design
from .events import WINDOW, Event, is_selected
from .kinds import BLOCKS, CONTINUOUS, lasting_rows
from .renaming import matches

MAX_CONDITIONS, MAX_NAME_LENGTH = 25_000, 1_000


def windows(clock: Clock, length: float) -> list[Event]:
    """Consecutive windows over the whole run."""
    count = int(clock.duration / length + 1e-9)
    if count > MAX_ROWS:
        raise AppError(
            f"{count:,} windows are over the limit of {MAX_ROWS:,}. Raise --fixed-length."
        )
    onsets = [index * length for index in range(count) if not clock.is_paused(index * length)]
    return [Event(number, onset, length, WINDOW) for number, onset in enumerate(onsets, 1)]


def block_windows(
    blocks: list[Event], clock: Clock, length: float, *, fill_gaps: bool
) -> list[Event]:
    """Consecutive windows from the start of each block, with its label and its columns."""
    whole_run = windows(clock, length)
    taken = np.zeros(round(clock.duration * clock.sfreq) + 1, bool)
    cut: list[tuple[float, str, dict[str, str]]] = []

    def take(onset: float, label: str, columns: dict[str, str]) -> None:
        span = slice(round(onset * clock.sfreq), round((onset + length) * clock.sfreq) - 1)
        if (
            onset >= 0
            and span.stop < len(taken) - 1
            and not taken[span].any()
            and not clock.is_paused(onset)
        ):
            taken[span] = True
            cut.append((onset, label, columns))

    # Where blocks lie within others, the inner one says more.
    for block in sorted(blocks, key=lambda row: row.duration):
        count = min(int(block.duration / length + 0.01), len(whole_run))
        for index in range(count):
            take(block.onset + index * length, block.condition, block.columns)
    for block in blocks if fill_gaps else []:
        taken[
            max(round(block.onset * clock.sfreq), 0) : max(
                round((block.onset + block.duration) * clock.sfreq) - 1, 0
            )
        ] = True
    for window in whole_run if fill_gaps else []:
        take(window.onset, WINDOW, {})
    cut.sort(key=lambda window: window[0])
    return [
        Event(n, onset, length, label, columns) for n, (onset, label, columns) in enumerate(cut, 1)
    ]


def cut_at(design: Design, rows: list[Event], clock: Clock, length: float) -> list[Event]:
    """The events of a run, whose windows would be ``length`` seconds long."""
    if design.kind == CONTINUOUS:
        return windows(clock, length)
    if design.kind != BLOCKS:
        return rows
    rows = [row for row in rows if np.isfinite(row.onset) and row.condition != MISSING]
    asked = [row for row in rows if row.duration >= length]
    blocks = lasting_rows(rows, clock.duration) if design.is_inferred else asked
    if not (cut := block_windows(blocks, clock, length, fill_gaps=design.fills_gaps)):
        raise AppError(
            f"No row of this run lasts for a window of {length:g} s. Give --fixed-length alone for "
            "plain windows, or --event-column alone for a trial at each row."
        )
    return cut


def tell_left_out(gone: dict[int, str], notices: Notices) -> None:
    """Say what the rows are that were sifted out. Counts would make each run's notice another."""
    if gone:
        kinds = listing(kind for kind, _ in Counter(gone.values()).most_common())
        notices.add(
            "not-trials", f"Some events are not cut, being {kinds}. --conditions can name them."
        )


def check_conditions(conditions: Collection[str], source: str) -> None:
    """Refuse what cannot be meant as conditions, as each gets an average and a part of the page."""
    fix = "Choose another column with --event-column, or join them with rename in the study file."
    if len(conditions) > MAX_CONDITIONS:
        raise AppError(
            f"{source} gives its task {len(conditions):,} conditions, over the limit of "
            f"{MAX_CONDITIONS:,}. {fix}"
        )
    if len(longest := max(conditions, key=len, default="")) > MAX_NAME_LENGTH:
        raise AppError(
            f"{source} has a condition, {longest[:30]!r}..., whose name is over the limit of "
            f"{MAX_NAME_LENGTH:,} characters. {fix}"
        )


def select(
    events: list[Event], patterns: tuple[str, ...], known: list[str], notices: Notices
) -> list[Event]:
    """The events that ``--conditions`` selects. ``known`` are the task's conditions."""
    names = set(known)
    wanted = {name for name in {e.condition for e in events} if is_selected(name, patterns, names)}
    chosen = [event for event in events if event.condition in wanted]
    if not chosen:
        here = sorted({event.condition for event in events}, key=natural)
        raise AppError(
            f"--conditions {' '.join(patterns)} matches none of this run's conditions: "
            f"{listing(here, 40)}.",
            Exit.NOTHING_SELECTED,
        )
    if idle := [p for p in patterns if not any(is_selected(name, (p,)) for name in known)]:
        notices.warn(
            "conditions",
            f"{listing(idle)} matches none of this task's conditions: {listing(known, 40)}.",
        )
    return chosen


def without(
    events: list[Event], patterns: tuple[str, ...], known: list[str], notices: Notices
) -> list[Event]:
    """The events that ``--skip-conditions`` leaves. ``known`` are the task's conditions."""
    names = {*known, *(event.condition for event in events)}
    skipped = {name for name in names if any(matches(name, p, names) for p in patterns)}
    if not (left := [event for event in events if event.condition not in skipped]):
        raise AppError(
            f"--skip-conditions leaves none of this run's conditions: {listing(sorted(skipped))}.",
            Exit.NOTHING_SELECTED,
        )
    if skipped:
        which = listing(sorted(skipped, key=natural), 20)
        notices.add("not-trials", f"These are not cut: {which}. --conditions can name them.")
    return left


def tell_doubtful(design: Design, events: list[Event], notices: Notices) -> None:
    """Warn of the kinds of row that are cut only because nothing shows what they are."""
    cut = {event.condition for event in events}
    roles = {n: role for n, role in design.cuttable_roles.items() if role.is_doubtful and n in cut}
    if roles:
        each = listing(
            f"{name} ({role.lag or 0:.2g} s after the row before)" for name, role in roles.items()
        )
        notices.warn(
            "roles-unknown",
            f"Every trial has {each}, and nothing shows which rows are stimuli, and which are "
            "responses or phases. So they are cut. Name the stimuli with --conditions.",
        )
