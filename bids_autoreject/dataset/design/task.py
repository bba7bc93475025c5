"""One design for each task, from the same few runs whoever is being processed.

The first participants who have the task are consulted, so that jobs on different participants
agree without a word between them, and a large dataset costs no more than a small one.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ...errors import AppError
from ...formats.names import natural
from ...formats.text import is_placeholder
from ...notices import Notices
from ...options.settings import Settings
from ..files import sidecars_of, signal_files
from ..header import Header, read_header
from ..layout import Participant, Recording, participant_labels
from ..signal.opened import Opened, reading
from ..signal.timeline import Clock
from .design import TABLE, Design, SampleRun, stated
from .events import EventTable, read_events
from .infer import infer_design
from .kinds import CONTINUOUS
from .stored import find_stored
from .triggers import events_in_file

CONSULTED_PARTICIPANTS = 3
_RUNS_EACH = 6
_SEARCHED_FOR_TABLES = 10
_SEARCHED_AFTER_THE_FIRST = 50
_FILES_TRIED = 3

_Key = tuple[str, str, str | None]


def _key(recording: Recording) -> _Key:
    """What has one design. Two acquisitions of a task may be quite different experiments."""
    return recording.task, recording.datatype, recording.entities.get("acq")


class Designs:
    """The designs of a dataset's tasks, and the events of their runs. Each is read once."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._designs: dict[_Key, Design] = {}
        self._examples: dict[_Key, tuple[Participant, Recording]] = {}
        self._tables: dict[tuple[Path, str], EventTable | AppError] = {}
        self._conditions: dict[tuple[str, str, str], list[str]] = {}

    def table(self, participant: Participant, recording: Recording) -> EventTable:
        """A run's events.tsv; an empty table if it has none."""
        path = participant.table(recording, "events")
        if path is None or (
            path.is_file() and path.stat().st_size < 8 and not path.read_bytes().strip()
        ):
            return EventTable()
        key, settings = (path, recording.task), self._settings.for_task(recording.task)
        if key not in self._tables:
            eeglab = recording.name.extension == ".set"
            try:
                self._tables[key] = read_events(
                    path,
                    settings.event_column,
                    settings.conditions,
                    eeglab=eeglab,
                    onset_column=settings.onset_column,
                )
            except AppError as error:
                self._tables[key] = error
        if isinstance(found := self._tables[key], AppError):
            raise found
        return found

    def events(
        self, participant: Participant, recording: Recording, opened: Opened | None = None
    ) -> EventTable:
        """A run's rows, from where its task's design takes them."""
        source = self.of(participant, recording).source
        if source == TABLE:
            return self.table(participant, recording)
        if not isinstance(found := self._tables.get((recording.path, source)), EventTable):
            opened = opened or self._header(participant, recording).opened
            asked = self._settings.for_task(recording.task).conditions
            with reading(recording.path):
                found = self._tables[recording.path, source] = events_in_file(source, opened, asked)
        return found

    def conditions(self, participant: Participant, recording: Recording) -> list[str]:
        """The task's conditions in all of a participant's runs, in the order of their codes."""
        key = participant.label, recording.task, recording.datatype
        if key not in self._conditions:
            found = set[str]()
            for other in (r for r in participant.recordings if r.task == recording.task):
                with suppress(AppError):  # that run fails with this error when its turn comes
                    same_type = other.datatype == recording.datatype
                    design = self.of(participant, other if same_type else recording)
                    if design.kind != CONTINUOUS or _key(other) == _key(recording):
                        found |= design.rows(self.events(participant, other))[0].conditions
            self._conditions[key] = sorted(found, key=lambda name: (natural(name), name))
        return self._conditions[key]

    def of(self, participant: Participant, recording: Recording) -> Design:
        """The design of a run's task."""
        key = _key(recording)
        if key not in self._designs:
            sample_runs = self._sample_runs(key, (participant, recording))
            settings = self._settings.for_task(recording.task)
            with reading(recording.root):
                self._designs[key] = infer_design(recording.task, sample_runs, settings)
        return self._designs[key]

    def example(
        self, participant: Participant, recording: Recording
    ) -> tuple[Participant, Recording]:
        """The run that was opened for this run's design: the same whoever is being processed."""
        self.of(participant, recording)
        return self._examples.get(_key(recording), (participant, recording))

    def consulted_files(self, recordings: Iterable[Recording]) -> Iterator[Path]:
        """The files that the designs of these runs come from, whether or not they are fetched."""
        for key in dict.fromkeys(map(_key, recordings)):
            settings = self._settings.for_task(key[0])
            runs = self._first_runs(key)
            with_rows = []
            for participant, recording, sample_run in runs:
                yield from sidecars_of(participant, recording, settings)
                table = participant.table(recording, "events")
                if sample_run.table.events or (table and is_placeholder(table)):
                    with_rows.append((participant, recording, sample_run))
            for participant, recording, _ in (with_rows or runs)[:1]:
                yield from signal_files(participant, recording)

    def _header(self, participant: Participant, recording: Recording) -> Header:
        settings = self._settings.for_task(recording.task)
        return read_header(participant, recording, settings, Notices())

    @cached_property
    def _labels(self) -> list[str]:
        return participant_labels(self._settings.bids_dir)

    def _performers(self, key: _Key) -> Iterator[tuple[Participant, list[Recording]]]:
        """The participants who have the task, in order, with their first runs of it."""
        first = None
        for position, label in enumerate(self._labels):
            if first is not None and position > first + _SEARCHED_AFTER_THE_FIRST:
                return
            participant = Participant(self._settings.bids_dir, label)
            with suppress(AppError):
                if runs := [r for r in participant.recordings if _key(r) == key]:
                    first = position if first is None else first
                    yield participant, runs

    def _by_sidecars(self, participant: Participant, recording: Recording) -> SampleRun:
        table, descriptions, clock, sidecar = EventTable(), {}, None, {}
        with suppress(AppError, OSError):  # a run's faults are reported when its turn comes
            table = self.table(participant, recording)
            sidecar = participant.metadata(recording, Notices())
            rate, seconds = (stated(sidecar, k) for k in ("SamplingFrequency", "RecordingDuration"))
            if rate and seconds:
                clock = Clock(rate, max(round(rate * seconds), 1))
            descriptions = participant.metadata(recording, Notices(), "events")
        return SampleRun(table, descriptions, clock, sidecar=sidecar)

    def _first_runs(self, key: _Key) -> list[tuple[Participant, Recording, SampleRun]]:
        """The first participants' runs by their sidecars, until enough of them have had events."""
        seen = []
        n_with_rows = 0
        for position, (participant, runs) in enumerate(self._performers(key), 1):
            found = [(participant, r, self._by_sidecars(participant, r)) for r in runs[:_RUNS_EACH]]
            seen += found
            n_with_rows += any(run[2].table.events for run in found)
            if n_with_rows == CONSULTED_PARTICIPANTS or position == _SEARCHED_FOR_TABLES:
                break
        return seen

    def _sample_runs(self, key: _Key, this_run: tuple[Participant, Recording]) -> list[SampleRun]:
        """The runs with events of the first participants who have any; one of them is opened."""
        seen = self._first_runs(key)
        consulted = [run for run in seen if run[2].table.events] or seen
        sample_runs = [sample_run for *_, sample_run in consulted]
        # If none of these is downloaded, the run in hand is the only one that can be looked into.
        for index, (participant, recording, sample_run) in enumerate(
            [*consulted[:_FILES_TRIED], (*this_run, self._by_sidecars(*this_run))]
        ):
            with suppress(AppError, OSError):
                header = self._header(participant, recording)
                opened = header.opened
                stored = (
                    find_stored(opened, header.sidecar, sample_run.table, Notices()) is not None
                )
                sample_run = replace(sample_run, clock=opened.clock, opened=opened, stored=stored)
                at = index if index < min(len(consulted), _FILES_TRIED) else len(sample_runs)
                sample_runs[at : at + 1] = [sample_run]
                self._examples[key] = participant, recording
                break
        return sample_runs
