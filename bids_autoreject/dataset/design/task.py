"""What a participant's task is cut at: its tables' events, the files' own, or windows."""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from ...errors import AppError
from ...formats.names import natural
from ...notices import Notices
from ...options.settings import Settings
from ..header import read_header
from ..layout import Participant, Recording, participant_labels
from ..signal.opened import Opened, reading
from .events import EventTable, is_selected, read_events
from .triggers import file_events

_REST = re.compile(
    r"(?i:(eyes?(open|closed)|e[oc]|pre|post)?rest(ing)?(state)?)($|[A-Z0-9]|e[oc]|eye|open|clos|pre|post|run|eeg|meg)"
)
_OTHERS_CONSULTED = 10


def is_rest(task: str) -> bool:
    """By the task's label: rest, restingstate or RestEyesOpen, but not forest or restore."""
    return bool(_REST.match(task)) and (not task.isupper() or bool(_REST.match(task.lower())))


class TaskEvents:
    """The event tables of all of a participant's runs, whether or not those are selected."""

    def __init__(self, participant: Participant, settings: Settings) -> None:
        self._participant, self._settings = participant, settings
        self._tables: dict[Path, EventTable | AppError] = {}
        self._in_files: dict[Path, EventTable] = {}

    def table(self, recording: Recording) -> EventTable:
        """A run's table; an empty one if it has none."""
        path = self._participant.table(recording, "events")
        if path is None:
            return EventTable()
        if path not in self._tables:
            try:
                self._tables[path] = self._read(path, recording)
            except AppError as error:
                self._tables[path] = error
        if isinstance(found := self._tables[path], AppError):
            raise found
        return found

    def _read(self, path: Path, recording: Recording) -> EventTable:
        if path.is_file() and path.stat().st_size < 8 and not path.read_bytes().strip():
            return EventTable()
        eeglab = recording.name.extension == ".set"
        read = partial(read_events, path, asked=self._settings.conditions, eeglab=eeglab)
        if is_rest(recording.task) and self._settings.event_column:
            # The column is meant for the dataset's other tasks, unless this one has it too.
            try:
                return read(self._settings.event_column)
            except AppError:
                return read(None)
        return read(self._settings.event_column)

    def conditions(self, task: str) -> list[str]:
        """The task's conditions, in the order of their codes."""
        return self._conditions(task, self.table)

    def _conditions(self, task: str, table_of: Callable[[Recording], EventTable]) -> list[str]:
        found: set[str] = set()
        for recording in self._participant.recordings:
            if recording.task == task:
                try:
                    found |= table_of(recording).conditions
                except AppError:
                    continue  # that run fails with this error when its turn comes
        return sorted(found, key=lambda name: (natural(name), name))

    def may_use_file(self, recording: Recording) -> bool:
        """Whether no table has events of the task, so that the recording's own are looked at."""
        return not (
            self._settings.fixed_length
            or is_rest(recording.task)
            or self.table(recording).events
            or self.conditions(recording.task)
        )

    def in_file(self, recording: Recording, opened: Opened | None = None) -> EventTable:
        """The recording's own events, if they look like trials."""
        if recording.path not in self._in_files:
            with reading(recording.path):
                if opened is None:
                    opened = read_header(
                        self._participant, recording, self._settings, Notices()
                    ).opened
                self._in_files[recording.path] = file_events(opened)
        return self._in_files[recording.path]

    def conditions_in_files(self, task: str) -> list[str]:
        """As ``conditions``, from the recordings' own events."""
        return self._conditions(task, self.in_file)

    def uses_windows(self, recording: Recording, table: EventTable) -> bool:
        """Whether the run is cut into fixed-length windows rather than at events."""
        settings = self._settings
        if settings.fixed_length:
            return True
        if is_rest(recording.task):
            by_column = (
                settings.event_column
                and (table.column or "").lower() == settings.event_column.lower()
            )
            by_name = settings.conditions and any(
                is_selected(c, settings.conditions) for c in table.conditions
            )
            return not (table.events and (by_column or by_name))
        if not table.events and (
            self.conditions(recording.task)
            or self._others_have_events(recording.task)
            or self.conditions_in_files(recording.task)
        ):
            raise AppError(
                f"{recording.path} has no events, though other runs of its task do. Add its "
                "events.tsv, or cut all runs into windows with --fixed-length."
            )
        return not table.events

    def _others_have_events(self, task: str) -> bool:
        root = self._participant.root
        others = (label for label in participant_labels(root) if label != self._participant.label)
        return any(
            TaskEvents(Participant(root, label), self._settings).conditions(task)
            for label in islice(others, _OTHERS_CONSULTED)
        )
