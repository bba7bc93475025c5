"""Everything that can be settled about a run without loading its signal."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import mne

from ..errors import AppError
from ..formats.names import natural
from ..formats.tables import MISSING
from ..formats.text import require_inputs
from ..notices import Notice, Notices, listing
from ..options.settings import DEFAULTS, Settings
from .bad_spans import marked_spans
from .design.columns import usual_column
from .design.cuts import check_conditions, cut_at, select, tell_doubtful, tell_left_out, without
from .design.design import TABLE, Design, are_averaged, is_rest
from .design.events import Event, EventTable
from .design.infer import verdict_on
from .design.kinds import BLOCKS, CONTINUOUS, STORED, TRIALS
from .design.links import describe_link, find_links, link_columns, with_cells
from .design.onsets import with_exact_onsets
from .design.renaming import new_names, renamed
from .design.spellings import spelling_warnings
from .design.stored import find_stored, stored_events
from .design.task import Designs
from .design.trials import Trial, Window, place_trials
from .design.units import SECONDS, clock_offset, in_seconds
from .files import sidecars_of, signal_files
from .header import Header, read_header
from .layout import Participant, Recording
from .maxwell_plan import MaxwellPlan, plan_maxwell
from .processing import ProcessingPlan, plan_processing, plan_window
from .sensors.positions import Positions, settle_positions
from .signal.opened import Opened, quiet_mne
from .signal.timeline import Timeline

MAX_EPOCHS_BYTES = 256 * 10**9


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
    design: Design
    left_out: tuple[Event, ...]
    """The events that are no trials, for the report's picture."""
    event_column: str | None
    column_descriptions: dict[str, Any]
    codes: dict[str, int]
    processing: ProcessingPlan
    notices: tuple[Notice, ...]
    has_rounded_onsets: bool
    """Whether events.tsv rounds them, so that its sample column placed the events."""
    table: EventTable = field(default_factory=EventTable)
    """All the run's rows, cut or not, from which each trial's links come."""
    maxwell: MaxwellPlan | None = None
    rebuilt: tuple[str, ...] = ()
    """The bad sensors that the Maxwell filter did without, once it is applied."""

    @property
    def info(self) -> mne.Info:
        """The recording's header, with its channel types, bad marks and positions settled."""
        return self.opened.info

    @property
    def cut(self) -> list[Trial]:
        """The trials that become epochs."""
        return [trial for trial in self.trials if not trial.skipped]

    @property
    def is_averaged(self) -> bool:
        """Whether the epochs are trials, and not cut for their spectra."""
        return are_averaged(self.processing.cut, self.recording.task)

    @property
    def raw_bytes(self) -> int:
        """The continuous signal in double precision, as recorded."""
        return 8 * int(self.info["nchan"]) * self.opened.clock.n_times

    @property
    def epochs_bytes(self) -> int:
        """The epochs in memory."""
        return 8 * int(self.info["nchan"]) * self.window.n_times * len(self.cut)


def _check_trials(plan: RunPlan, notices: Notices) -> None:
    if reasons := Counter(
        trial.skipped.partition(" as trial")[0] for trial in plan.trials if trial.skipped
    ):
        summary = listing(f"{reason} ({count})" for reason, count in reasons.most_common())
        if not plan.cut:
            raise AppError(
                f"No epoch can be cut: {summary}. Check the onsets' unit and clock (--onset-unit), "
                "--tmin and --tmax."
            )
        level = "warning" if reasons.total() > max(len(plan.trials) / 5, 2) else "info"
        outside = sum(trial.log == "NO_DATA" for trial in plan.trials) > max(
            len(plan.trials) / 5, 2
        )
        doubt = (
            " The onsets may be in another unit or on another clock; see --onset-unit." * outside
        )
        notices.add("skipped", f"Events were skipped: {summary}.{doubt}", level)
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


def _check_header(recording: Recording, header: Header, notices: Notices) -> None:
    if recording.entities.items() - recording.name.entities.items():
        notices.warn(
            "misnamed",
            f"{recording.path.name} is misnamed for its folder, and is taken as {recording.label}.",
        )
    declared, sfreq = header.sidecar.get("SamplingFrequency"), header.opened.clock.sfreq
    if isinstance(declared, int | float) and abs(declared / sfreq - 1) > 0.01:
        notices.warn(
            "sampling-rate",
            f"The sidecar says {declared:g} Hz and the file {sfreq:g} Hz; the file's rate is used.",
        )


def _timed_table(
    table: EventTable, design: Design, header: Header, settings: Settings, notices: Notices
) -> EventTable:
    """events.tsv, with its onsets in exact seconds from the first sample."""
    opened = header.opened
    notices.merge(table.notices)
    if design.onset_unit is None:
        raise AppError(design.onset_doubt)
    if design.onset_unit == SECONDS and (settings.onset_column or "onset").lower() != "onset":
        return table
    if design.onset_unit == SECONDS:
        offset = clock_offset(table.events, opened.clock.sfreq, opened.first_samp)
        if offset and design.kind != CONTINUOUS and not design.onsets_are_settled:
            # Rounded, so that the runs of a participant mostly share one warning.
            notices.warn(
                "onset-column",
                f"The sample column places every event about {abs(offset):.2g} s "
                f"{'later' if offset > 0 else 'earlier'} than onset does, and the file does not "
                "show which is right. The onsets were used. Check a known response, and give "
                "--onset-column sample or --onset-column onset.",
            )
        return with_exact_onsets(table, opened, header.sidecar.get("SamplingFrequency"), notices)
    return in_seconds(table, design.onset_unit, opened.clock.sfreq, opened.first_samp)


def _check_against_design(
    recording: Recording,
    design: Design,
    table: EventTable,
    header: Header,
    settings: Settings,
    notices: Notices,
) -> None:
    """The design comes from other runs, so see that this one is like them."""
    if design.kind != CONTINUOUS and not table.events:
        raise AppError(
            f"{recording.path} has no events, though other runs of its task do. Add its "
            "events.tsv, or cut all runs into windows with --fixed-length. If it is rest, give it "
            "a task label of its own, such as task-rest."
        )
    if design.is_inferred and table.events:
        alone = (
            design
            if design.column and table.find_column(design.column)
            else replace(design, column=usual_column([table]))
        )
        run_kind = verdict_on(alone, table, header.opened.clock, recording.task)
        if run_kind.kind != design.kind and run_kind.kind != CONTINUOUS and not run_kind.doubtful:
            notices.warn(
                "design-differs",
                f"This run looks like {run_kind.kind}, but is cut as its task is: {design.kind}. "
                "To treat it otherwise, select it and give --event-column or --fixed-length.",
            )
        elif (design.kind, run_kind.kind) == (TRIALS, CONTINUOUS) and not is_rest(recording.task):
            labels = recording.entities.get("ses"), header.sidecar.get("TaskName")
            is_called_rest = any(is_rest(re.sub(r"\W", "", str(label))) for label in labels)
            usual = Counter(row.condition for rows in design.sample for row in rows)
            names = alone.rows(table)[0].conditions
            if is_called_rest or sum(usual[name] for name in names) < usual.total() / 5:
                notices.warn(
                    "not-the-task",
                    f"This run seems to be rest under the label task-{recording.task}: it is cut "
                    f"into trials, though {run_kind.why}. Give it a task label of its own, or "
                    "leave it out with --session-label or --run-id.",
                )
    if settings.saved_by_first_release and not design.is_as_in_first_release:
        notices.warn(
            "design-changed",
            "Release 0.1.0 saved these settings, and cut this task into other trials or "
            "conditions. To repeat that, add --event-column or --fixed-length, and "
            "--onset-unit s.",
        )


def _check_length(design: Design, settings: Settings, notices: Notices) -> None:
    length = design.length
    if (
        length
        and length.lasts
        and not settings.is_given("tmax")
        and settings.tmax == DEFAULTS["tmax"]
    ):
        notices.warn(
            "short-window",
            f"The epochs end at {settings.tmax} s, but {length.why}. Give --tmax "
            f"{length.tmax:g}, or --preset auto. To keep them short, give --tmax {settings.tmax}.",
        )


def _descriptions(
    participant: Participant, recording: Recording, notices: Notices
) -> dict[str, Any]:
    try:
        return participant.metadata(recording, notices, "events")
    except AppError as error:
        notices.add("file-format", f"Not used: {error}")
        return {}


def plan_run(
    participant: Participant, recording: Recording, designs: Designs, settings: Settings
) -> RunPlan:
    """Read the sidecars and the header, and apply the task's design."""
    require_inputs(
        [*signal_files(participant, recording), *sidecars_of(participant, recording, settings)]
    )
    notices = Notices()
    header = read_header(participant, recording, settings, notices)
    opened, clock = header.opened, header.opened.clock
    _check_header(recording, header, notices)
    with quiet_mne():
        positions = settle_positions(participant, recording, opened.info, settings.montage, notices)

    design = designs.of(participant, recording)
    table = _timed_table(designs.table(participant, recording), design, header, settings, notices)
    stored = find_stored(opened, header.sidecar, table, notices)
    source = table
    if design.source != TABLE and not stored:
        source = designs.events(participant, recording, opened)
        notices.merge(source.notices)
        if design.kind != CONTINUOUS:
            notices.add(
                "file-events",
                f"For want of an events.tsv, events come from {source.name}.",
            )
    elif participant.table(recording, "events") and not (
        table.events or table.marks or settings.fixed_length or is_rest(recording.task)
    ):
        notices.warn("no-events", "events.tsv is empty. If the task has events, restore it.")
    if stored:
        design = replace(design, kind=STORED, sifted=False)
    else:
        _check_against_design(recording, design, source, header, settings, notices)
    if (path := participant.table(recording, "events")) and path not in participant.sidecars(
        recording, "events", ".tsv"
    ):
        notices.add(
            "misnamed", f"{path.name} was used, though its letter case differs from the run's."
        )
    notices.merge(design.column_notices if stored else design.notices + design.column_notices)
    rows, gone = (
        (replace(source, events=[]), {}) if design.kind == CONTINUOUS else design.rows(source)
    )
    tell_left_out(gone, notices)
    timeline = Timeline.of(
        marked_spans(opened, table, [*rows.events, *table.events], notices), clock
    )

    if stored:
        events, window = stored_events(stored, rows, clock, notices)
        timeline = replace(timeline, segments=[(0, clock.n_times)])
        processing = ProcessingPlan("stored")
        if settings.event_delay:
            notices.warn("event-delay", "--event-delay cannot move epochs that are already cut.")
        notices.add(
            "already-epoched",
            "The data is already epoched and is cleaned as stored: no window, baseline, filter "
            "or resampling is applied.",
        )
    else:
        cut = {CONTINUOUS: "windows", BLOCKS: "blocks"}.get(design.kind, "events")
        window = plan_window(settings, clock.sfreq, fixed=cut != "events")
        processing = plan_processing(settings, recording, clock.sfreq, window, cut, notices)
        _check_length(design, settings, notices)
        delayed = [replace(row, onset=row.onset + settings.event_delay) for row in rows.events]
        events = cut_at(design, delayed, clock, window.n_times / window.sfreq)
    known = [] if design.kind == CONTINUOUS else designs.conditions(participant, recording)
    known = known + sorted({event.condition for event in events} - {*known, MISSING}, key=natural)
    in_task = known + sorted(design.conditions - set(known), key=natural)
    if settings.conditions and events:
        events = select(events, settings.conditions, in_task, notices)
    if settings.skip_conditions and events:
        events = without(events, settings.skip_conditions, in_task, notices)
    if (
        processing.cut == "events"
        and settings.is_given("skip_conditions")
        and not settings.conditions
    ):
        tell_doubtful(design, events, notices)
    if settings.rename:
        names = new_names(in_task, settings.rename)
        events = [renamed(event, names) for event in events]
        known = sorted({names.get(name, name) for name in known}, key=lambda n: (natural(n), n))
    check_conditions(known, source.name)
    for warning in spelling_warnings(known):
        notices.warn("alike-conditions", warning)
    used = {event.number for event in events} if processing.cut == "events" else set()
    with quiet_mne():
        maxwell = plan_maxwell(
            participant, recording, opened.info, settings, notices, is_stored=bool(stored)
        )
    plan = RunPlan(
        recording=recording,
        opened=opened,
        sidecar=header.sidecar,
        scales=header.scales,
        positions=positions,
        timeline=timeline,
        window=window,
        trials=tuple(place_trials(events, timeline, window)),
        design=design,
        left_out=() if stored else tuple(row for row in source.events if row.number not in used),
        event_column=None if design.kind == CONTINUOUS else rows.column,
        column_descriptions=_descriptions(participant, recording, notices),
        codes={name: code for code, name in enumerate(known, 1)},
        processing=processing,
        notices=(),
        has_rounded_onsets=table.has_rounded_onsets,
        table=source if processing.cut == "events" else EventTable(),
        maxwell=maxwell,
    )
    _check_trials(plan, notices)
    return replace(plan, notices=tuple(notices))


def with_links(plan: RunPlan, settings: Settings) -> RunPlan:
    """The plan whose trials carry their responses, or their stimuli, as further columns."""
    design = plan.design
    rows = design.kinds_of_rows(plan.table) if design.roles else []
    rename = settings.rename if design.cuttable_roles else {}
    links = find_links(rows, design.roles, new_names({row.condition for row in rows}, rename))
    cells = [links.get(trial.event.number, {}) for trial in plan.trials]
    if not (columns := link_columns(cells)):
        return plan
    trials = tuple(
        replace(t, event=replace(t.event, columns=with_cells(t.event.columns, own, columns)))
        for t, own in zip(plan.trials, cells, strict=True)
    )
    described = {column: {"Description": describe_link(column)} for column in columns}
    return replace(plan, trials=trials, column_descriptions=plan.column_descriptions | described)
