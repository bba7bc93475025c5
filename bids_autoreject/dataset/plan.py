"""Everything that can be settled about a run without loading its signal."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import mne

from ..errors import AppError, Exit
from ..formats.names import natural
from ..formats.tables import MAX_ROWS
from ..notices import Notice, Notices, listing
from ..options.settings import Settings
from .design.events import WINDOW, Event, EventTable, is_selected
from .design.onsets import with_exact_onsets
from .design.stored import find_stored, stored_events
from .design.task import TaskEvents, is_rest
from .design.trials import Trial, Window, place_trials
from .header import read_header
from .layout import Participant, Recording
from .processing import Processing, plan_processing, plan_window
from .sensors.positions import Positions, settle_positions
from .signal.opened import Opened, quiet_mne
from .signal.timeline import Clock, Mark, Timeline, is_artifact, is_mark

MAX_EPOCHS_BYTES = 256 * 10**9
# The file's own numbers and their conversion to double precision, beside the stretch in hand.
_COPIES_IF_READ_WHOLE = 2


@dataclass(frozen=True)
class RunPlan:
    """A run, opened and understood."""

    recording: Recording
    opened: Opened
    sidecar: dict[str, Any]
    scales: dict[str, float]
    positions: Positions
    timeline: Timeline
    window: Window
    trials: tuple[Trial, ...]
    event_column: str | None
    column_descriptions: dict[str, Any]
    codes: dict[str, int]
    processing: Processing
    notices: tuple[Notice, ...]

    @property
    def info(self) -> mne.Info:
        """The recording's header, with its channel types, bad marks and positions settled."""
        return self.opened.info

    @property
    def cut(self) -> list[Trial]:
        """The trials that become epochs."""
        return [trial for trial in self.trials if not trial.skipped]

    @property
    def raw_bytes(self) -> int:
        """The continuous signal in memory, with its resampled copy."""
        copies = 1 + (self.window.ratio if self.window.ratio != 1 else 0)
        copies += _COPIES_IF_READ_WHOLE * self.opened.read_whole
        return int(8 * int(self.info["nchan"]) * self.opened.clock.n_times * copies)

    @property
    def epochs_bytes(self) -> int:
        """The epochs in memory."""
        return 8 * int(self.info["nchan"]) * self.window.n_times * len(self.cut)


def _windows(
    recording: Recording, clock: Clock, window: Window, notices: Notices, *, asked: bool
) -> list[Event]:
    length = window.n_times / window.sfreq
    if not asked:
        why = "is rest" if is_rest(recording.task) else "has no events"
        notices.add("fixed-length", f"The task {why}, so it is cut into windows of {length:g} s.")
    count = int(clock.duration / length + 1e-9)
    if count > MAX_ROWS:
        raise AppError(
            f"{count:,} windows are over the limit of {MAX_ROWS:,}. Raise --fixed-length."
        )
    onsets = [index * length for index in range(count) if not clock.is_paused(index * length)]
    return [Event(number, onset, length, WINDOW) for number, onset in enumerate(onsets, 1)]


def _select(
    events: list[Event], patterns: tuple[str, ...], known: list[str], notices: Notices
) -> list[Event]:
    chosen = [event for event in events if is_selected(event.condition, patterns)]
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


def _marks(opened: Opened, table: EventTable, notices: Notices) -> list[Mark]:
    """The marks in the file and in the table. What the table calls a condition is none."""
    in_file = [mark for mark in opened.annotations if is_mark(mark.name, in_file=True)]
    if not any(map(is_artifact, table.conditions)):
        in_file += [mark for mark in opened.annotations if is_artifact(mark.name)]
    marks = list(dict.fromkeys(in_file + table.spans))
    if rated := sorted({m.name for m in marks if not is_mark(m.name, in_file=True)}):
        notices.add("artifact-marks", f"No epoch overlaps a span marked {listing(rated)}.")
    return marks


def _check_trials(plan: RunPlan, notices: Notices) -> None:
    if reasons := Counter(
        trial.skipped.partition(" as trial")[0] for trial in plan.trials if trial.skipped
    ):
        summary = listing(f"{reason} ({count})" for reason, count in reasons.most_common())
        if not plan.cut:
            raise AppError(f"No epoch can be cut: {summary}. Check the onsets, --tmin and --tmax.")
        level = "warning" if reasons.total() > max(len(plan.trials) / 5, 2) else "info"
        notices.add("skipped", f"Events were skipped: {summary}.", level)
    if not plan.cut:
        raise AppError(
            f"The recording, {plan.opened.clock.duration:g} s, is shorter than one window. Lower "
            "--fixed-length."
        )
    if plan.epochs_bytes > MAX_EPOCHS_BYTES:
        raise AppError(
            f"The epochs would take {plan.epochs_bytes / 1e9:,.0f} GB, over the limit of "
            f"{MAX_EPOCHS_BYTES / 1e9:.0f} GB a run. Shorten them, or use --resample or "
            "--conditions."
        )


def plan_run(
    participant: Participant, recording: Recording, task_events: TaskEvents, settings: Settings
) -> RunPlan:
    """Read the sidecars and the header, and decide what to cut."""
    notices = Notices()
    if recording.entities.items() - recording.name.entities.items():
        notices.warn(
            "misnamed",
            f"{recording.path.name} is misnamed for its folder, and is taken as {recording.label}.",
        )
    header = read_header(participant, recording, settings, notices)
    opened, sidecar = header.opened, header.sidecar
    clock, sfreq = opened.clock, opened.clock.sfreq
    with quiet_mne():
        positions = settle_positions(participant, recording, opened.info, settings.montage, notices)
    if (
        isinstance(declared := sidecar.get("SamplingFrequency"), int | float)
        and abs(declared / sfreq - 1) > 0.01
    ):
        notices.warn(
            "sampling-rate",
            f"The sidecar says {declared:g} Hz and the file {sfreq:g} Hz; the file's rate is used.",
        )

    table = task_events.table(recording)
    notices.merge(table.notices)
    table = with_exact_onsets(table, opened, declared, notices)
    timeline = Timeline.of(_marks(opened, table, notices), clock)
    known = task_events.conditions(recording.task)
    stored = find_stored(opened, sidecar, timeline, recording.path)
    if (
        not stored
        and task_events.may_use_file(recording)
        and (own := task_events.in_file(recording, opened)).events
    ):
        table, known = own, task_events.conditions_in_files(recording.task)
        notices.merge(own.notices)
    if stored:
        events, window = stored_events(stored, table, clock, notices)
        timeline = replace(timeline, segments=[(0, clock.n_times)])
        processing = Processing("stored")
        known = known + sorted({event.condition for event in events} - {*known}, key=natural)
        notices.add(
            "already-epoched",
            "The data is already epoched and is cleaned as stored: no window, baseline, filter "
            "or resampling is applied.",
        )
    elif task_events.uses_windows(recording, table):
        window = plan_window(settings, sfreq, fixed=True)
        empty = participant.table(recording, "events") and not (table.events or table.marks)
        if empty and not (settings.fixed_length or is_rest(recording.task)):
            notices.warn("no-events", "events.tsv is empty. If the task has events, restore it.")
        events = _windows(recording, clock, window, notices, asked=bool(settings.fixed_length))
        processing = plan_processing(settings, recording, sfreq, window, "windows", notices)
        known = [WINDOW]
    else:
        events, window = table.events, plan_window(settings, sfreq, fixed=False)
        processing = plan_processing(settings, recording, sfreq, window, "events", notices)
    if settings.conditions and events:
        events = _select(events, settings.conditions, known, notices)
    try:
        descriptions = participant.metadata(recording, notices, "events")
    except AppError as error:
        descriptions = {}
        notices.add("file-format", f"Not used: {error}")
    plan = RunPlan(
        recording=recording,
        opened=opened,
        sidecar=sidecar,
        scales=header.scales,
        positions=positions,
        timeline=timeline,
        window=window,
        trials=tuple(place_trials(events, timeline, window)),
        event_column=None if processing.cut == "windows" else table.column,
        column_descriptions=descriptions,
        codes={name: code for code, name in enumerate(known, 1)},
        processing=processing,
        notices=(),
    )
    _check_trials(plan, notices)
    return replace(plan, notices=tuple(notices))
