"""Work out a task's design from a few of its runs, and keep the evidence."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...formats.tables import MISSING
from ...notices import Notice, Notices
from ...options.settings import DEFAULTS, Settings
from ..signal.timeline import Clock
from . import units
from .columns import USUAL_COLUMNS, ColumnChoice, choose_column, usual_column
from .design import ASKED, ASKED_BY_WINDOW, TABLE, Design, SampleRun, is_rest
from .events import EventTable, is_selected
from .kinds import BLOCKS, CONTINUOUS, STORED, TRIALS, TaskKind, judge, lasting_rows
from .length import trial_length
from .roles import find_roles
from .sifting import DETECTED, sift_by_name, words
from .triggers import ANNOTATIONS, IN_FILE, TRIGGERS, events_in_file
from .words import SLEEP, Wording

_Run = tuple[EventTable, Clock | None]


def _read_onsets(sample_runs: Sequence[SampleRun], settings: Settings) -> units.Reading:
    if (column := settings.onset_column) and column.lower() != "onset":
        unit = settings.onset_unit or ("samples" if "sample" in column.lower() else units.SECONDS)
        return units.Reading(units.OF_A_COLUMN.get(unit, unit))
    if settings.onset_unit:
        return units.Reading(settings.onset_unit)
    timed = [w for w in sample_runs if w.clock and w.table.events]
    sample_run = next((w for w in timed if w.opened), next(iter(timed), None))
    if sample_run is None or sample_run.clock is None or sample_run.stored:
        return units.Reading()
    opened = sample_run.opened

    def onsets_of(source: str) -> list[float]:
        return [row.onset for row in events_in_file(source, opened).events] if opened else []

    return units.read_onsets(
        sample_run.table,
        sample_run.clock,
        opened.first_samp if opened else 0,
        sample_run.descriptions.get("onset"),
        onsets_of(ANNOTATIONS),
        lambda: onsets_of(TRIGGERS),
    )


def _asked_column(
    tables: list[EventTable], settings: Settings, *, rest: bool
) -> ColumnChoice | None:
    """The column that the options point at. One that a rest task lacks is meant for other tasks."""
    if (wanted := settings.event_column) and not (
        rest and not any(t.find_column(wanted) for t in tables)
    ):
        return ColumnChoice(wanted)
    # --conditions has always picked from the usual column, so it wins wherever they match there.
    usual = usual_column(tables)
    labelled = [t.labelled(usual) for t in tables if usual is None or t.find_column(usual)]
    names = {name for table in labelled for name in table.conditions}
    if settings.conditions and any(is_selected(name, settings.conditions) for name in names):
        return ColumnChoice(usual)
    return None


def verdict_on(design: Design, table: EventTable, clock: Clock | None, task: str) -> TaskKind:
    """What one run's rows, in seconds, look like by themselves."""
    rows, gone = design.rows(table)
    # With no column of conditions, words in the usual ones differ from row to row.
    worded = any(
        row.columns.get(n, MISSING) != MISSING for row in rows.events for n in USUAL_COLUMNS
    )
    verdict = judge(
        rows.events,
        clock.duration if clock else None,
        rest=is_rest(task),
        named=bool(design.column) or not worded,
        in_file=design.source != TABLE,
        scored=bool(SLEEP.search(words(task)))
        or Counter(gone.values())[DETECTED] > len(table.events) / 4,
    )
    if gone and not rows.events and not is_rest(task):
        return replace(verdict, why=f"its events are {Counter(gone.values()).most_common(1)[0][0]}")
    return verdict


def _vote(verdicts: list[TaskKind]) -> TaskKind:
    votes = Counter(verdict.kind for verdict in verdicts)
    kind = max((TRIALS, BLOCKS, CONTINUOUS), key=votes.__getitem__)
    return next(verdict for verdict in verdicts if verdict.kind == kind)


def _coverage(design: Design, table: EventTable, clock: Clock | None) -> float:
    blocks = lasting_rows(design.rows(table)[0].events, clock.duration if clock else None)
    spans = {(row.onset, row.duration) for row in blocks}
    end = clock.duration if clock else max((sum(span) for span in spans), default=1)
    return sum(duration for _, duration in spans) / end


def _in_seconds(sample_run: SampleRun, unit: str | None, usual_rate: float | None) -> EventTable:
    if unit is None or (sfreq := sample_run.sfreq or usual_rate) is None:
        return sample_run.table
    first_samp = sample_run.opened.first_samp if sample_run.opened else 0
    return units.in_seconds(sample_run.table, unit, sfreq, first_samp)


def _is_a_part(run: _Run) -> bool:
    """Whether the recording ends early in its table's events, as a part of a session does."""
    table, clock = run
    inside = sum(row.onset < clock.duration for row in table.events) if clock else len(table.events)
    return 0 < inside <= len(table.events) / 3


def _levels(sample_runs: Sequence[SampleRun], column: str | None) -> dict[str, str]:
    """What events.json says of a column's values. MATLAB puts an x before a numeric key."""
    levels: dict[str, Any] = {}
    for described in (sample_run.descriptions.get(column or "") for sample_run in sample_runs):
        found = described.get("Levels") if isinstance(described, dict) else None
        levels |= found if isinstance(found, dict) else {}
    texts = {k: v.get("Description") if isinstance(v, dict) else v for k, v in levels.items()}
    numbered = {key[1:]: text for key, text in texts.items() if re.fullmatch(r"x\d+", key)}
    return {key: text for key, text in (numbered | texts).items() if isinstance(text, str)}


def _wording(task: str, sample_runs: Sequence[SampleRun], column: str | None) -> Wording:
    sidecar = sample_runs[0].sidecar if sample_runs else {}
    counts, levels = Counter[str](), dict[str, Any]()
    for sample_run in sample_runs:
        if column and sample_run.table.find_column(column):
            counts.update(row.condition for row in sample_run.table.labelled(column).events)
            described = sample_run.descriptions.get(column)
            described_levels = described.get("Levels") if isinstance(described, dict) else None
            levels |= described_levels if isinstance(described_levels, dict) else {}
    conditions = [(name, levels.get(name)) for name, _ in counts.most_common() if name != MISSING]
    return Wording.of([task, sidecar.get("TaskName")], sidecar.get("TaskDescription"), conditions)


def _with_roles(
    design: Design, runs: list[_Run], sample_runs: Sequence[SampleRun], kind_column: str | None
) -> Design:
    design = replace(design, kind_column=kind_column)
    kinds = [design.kinds_of_rows(table) for table, _ in runs]
    return replace(design, roles=find_roles(kinds, _levels(sample_runs, kind_column)))


def _inferred(design: Design, runs: list[_Run], task: str, settings: Settings) -> TaskKind:
    """What most of the runs look like."""
    if not runs:  # none has the column that was asked for, and each is refused for that
        return TaskKind(TRIALS, ASKED)
    verdict = _vote([verdict_on(design, table, clock, task) for table, clock in runs])
    has_window = settings.tmin != DEFAULTS["tmin"] or settings.tmax not in (
        DEFAULTS["tmax"],
        "auto",
    )
    if verdict.kind == BLOCKS and has_window and not is_rest(task) and design.source == TABLE:
        return TaskKind(TRIALS, ASKED_BY_WINDOW)
    return verdict


def _onset_notices(reading: units.Reading) -> tuple[Notice, ...]:
    """What the user should know of the onsets' unit."""
    notices = Notices()
    if reading.why and reading.unit != units.SECONDS:
        notices.add("onset-unit", units.explain(reading))
    if reading.doubt:
        notices.warn("onset-unit", reading.doubt)
    return tuple(notices)


def _column_notices(choice: ColumnChoice) -> tuple[Notice, ...]:
    if choice.doubt:
        return (Notice("event-column", choice.doubt, "warning"),)
    return (Notice("event-column", choice.why),) if choice.why else ()


def _from_source(
    task: str, source: str, sample_runs: Sequence[SampleRun], settings: Settings
) -> tuple[Design, bool]:
    """The design if the events are these, and whether the verdict is in doubt."""
    tables = [sample_run.table for sample_run in sample_runs]
    reading = _read_onsets(sample_runs, settings) if source == TABLE else units.Reading()
    asked = _asked_column(tables, settings, rest=is_rest(task) or source != TABLE)
    descriptions = {k: v for w in reversed(sample_runs) for k, v in w.descriptions.items()}
    telling = choose_column([sift_by_name(table)[0] for table in tables], descriptions)
    choice = asked or telling
    design = Design(TRIALS, ASKED, source, choice.column, reading.unit, sifted=not asked)
    usual_rate = next(filter(None, (sample_run.sfreq for sample_run in sample_runs)), None)
    runs = [
        (_in_seconds(sample_run, reading.unit, usual_rate), sample_run.clock)
        for sample_run in sample_runs
        if choice.column is None or sample_run.table.find_column(choice.column)
    ]
    names = {name for table, _ in runs for name in design.rows(table)[0].conditions}
    named = settings.conditions and any(is_selected(name, settings.conditions) for name in names)

    if reading.unit is None:  # nothing can be said of the rows, and every run is refused
        verdict = TaskKind(TRIALS, "its table has events")
    elif any(sample_run.stored for sample_run in sample_runs):
        verdict, design = TaskKind(STORED, "the file holds epochs"), replace(design, sifted=False)
    elif asked or named:
        verdict = TaskKind(BLOCKS if settings.fixed_length else TRIALS, ASKED)
    else:
        verdict = _inferred(design, runs, task, settings)
        # A file that was cut short still has its first trials.
        is_measured = source == TABLE and any(sample_run.is_whole for sample_run in sample_runs)
        timed = [run for run in runs if run[1]]
        if is_measured and not reading.why and timed and all(map(_is_a_part, timed)):
            why = "most of its events lie past the end, as a session's do beside one of its parts"
            verdict = TaskKind(CONTINUOUS, why, doubtful=True)
        if verdict.kind == BLOCKS:
            # Blocks of one kind mean something only beside the rest of the run, and rest is all
            # of it.
            enough = 0.9 if is_rest(task) or len(names) < 2 else 0.5
            covered = max(_coverage(design, table, clock) for table, clock in runs)
            design = replace(design, fills_gaps=covered < enough)
    column_matters = source == TABLE and verdict.kind != CONTINUOUS
    design = replace(
        design,
        kind=verdict.kind,
        why=verdict.why,
        notices=_onset_notices(reading),
        column_notices=_column_notices(choice) if column_matters else (),
        onset_doubt=reading.doubt,
        onsets_are_settled=bool(settings.onset_column or settings.onset_unit or reading.why),
        wording=_wording(task, sample_runs, design.column),
        levels=_levels(sample_runs, design.column),
    )
    if verdict.kind == TRIALS:
        rows = [design.rows(table)[0].events for table, _ in runs]
        known = frozenset(row.condition for run_rows in rows for row in run_rows) - {MISSING}
        trials = [
            [
                r
                for r in run_rows
                if r.condition != MISSING and is_selected(r.condition, settings.conditions, known)
            ]
            for run_rows in rows
        ]
        length = trial_length(trials, design.wording)
        design = replace(design, length=length, conditions=known, sample=rows)
        design = _with_roles(design, runs, sample_runs, telling.column)
    return design, verdict.doubtful


def _announcement(design: Design, *, doubtful: bool) -> Notice:
    """Say what was made of the task, and which option would make something else of it."""
    as_trials = f"--event-column {design.column}" if design.column else "--conditions '*'"
    what, otherwise = {
        TRIALS: ("trials at its events", "--fixed-length 2 gives consecutive windows"),
        BLOCKS: (
            "windows that carry their block's label",
            f"{as_trials} gives a trial for each row",
        ),
        CONTINUOUS: ("consecutive windows", f"{as_trials} gives trials at its events"),
    }[design.kind]
    message = f"The task is cut into {what}, because {design.why}."
    if doubtful or design.kind == BLOCKS:
        message += f" If that is wrong, {otherwise}."
    code = "fixed-length" if design.kind == CONTINUOUS else "design"
    return Notice(code, message, "warning" if doubtful else "info")


def _compared_with_first_release(design: Design, task: str, tables: list[EventTable]) -> Design:
    """Release 0.1.0 cut a table's rows by their usual column, and all else into windows."""
    picked_then = design.source == TABLE and not design.sifted and design.kind == TRIALS
    if design.kind != STORED and not picked_then and (is_rest(task) or not tables):
        numbers = conditions = design.kind == CONTINUOUS
    else:
        same_rows = design.onset_unit == units.SECONDS and design.source == TABLE
        numbers = same_rows and design.kind in (TRIALS, STORED)
        conditions = numbers and (picked_then or design.column == usual_column(tables))
    return replace(design, numbers_as_in_first_release=numbers, is_as_in_first_release=conditions)


def infer_design(task: str, sample_runs: Sequence[SampleRun], settings: Settings) -> Design:
    """Try the tables, then the first file's annotations, then its trigger channels."""
    wording = _wording(task, sample_runs, None)
    if settings.fixed_length and not (settings.conditions or settings.event_column):
        timed = _read_onsets(sample_runs, settings)
        return Design(CONTINUOUS, ASKED, onset_unit=timed.unit or units.SECONDS, wording=wording)
    with_rows = [sample_run for sample_run in sample_runs if sample_run.table.events]
    first = next((sample_run for sample_run in sample_runs if sample_run.opened), None)
    if first and first.stored and not with_rows:
        return Design(STORED, "the file holds epochs", wording=wording)
    why = "the task is rest" if is_rest(task) else "the task has no events"
    design, doubtful = Design(CONTINUOUS, why, wording=wording), False
    if with_rows:
        design, doubtful = _from_source(task, TABLE, with_rows, settings)
    for source in IN_FILE:
        if design.kind != CONTINUOUS or doubtful or first is None or first.opened is None:
            break
        if (table := events_in_file(source, first.opened, settings.conditions)).events:
            found, doubtful = _from_source(task, source, [replace(first, table=table)], settings)
            design = found if found.kind != CONTINUOUS or doubtful or not with_rows else design
    notices = design.notices
    if design.kind != STORED and design.why != ASKED and (doubtful or design.kind != TRIALS):
        notices = (_announcement(design, doubtful=doubtful), *notices)
    tables = [sample_run.table for sample_run in with_rows]
    return _compared_with_first_release(replace(design, notices=notices), task, tables)
