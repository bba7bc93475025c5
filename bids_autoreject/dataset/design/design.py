"""A task's design, and the sample of its runs that it is worked out from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...notices import Notice
from ..signal.opened import Opened
from ..signal.timeline import Clock
from . import units
from .events import Event, EventTable
from .length import Length
from .roles import Role
from .sifting import sift_by_name, sift_frames
from .words import Wording

TABLE = "events.tsv"
ASKED = "the options ask for it"
ASKED_BY_WINDOW = "--tmin or --tmax asks for an epoch at the start of each row"
_REST = re.compile(
    r"(?i:(eyes?(open|closed)|e[oc]|pre|post)?rest(ing)?(state)?)"
    r"($|[A-Z0-9]|e[oc]|eye|open|clos|pre|post|run|eeg|meg)"
)


@dataclass(frozen=True)
class Design:
    """How every run of a task is cut."""

    kind: str
    why: str
    source: str = TABLE
    column: str | None = None
    onset_unit: str | None = units.SECONDS
    """The unit of the onsets; None if it is unknown, and no run can be cut."""
    sifted: bool = True
    """Whether ticks, notes and the like are left out; not if the user has picked the rows."""
    fills_gaps: bool = False
    """Whether windows are also cut outside the blocks."""
    numbers_as_in_first_release: bool = True
    """Whether a trial's number means what it meant to release 0.1.0."""
    is_as_in_first_release: bool = True
    """Whether the conditions do too."""
    notices: tuple[Notice, ...] = ()
    column_notices: tuple[Notice, ...] = ()
    """The notices on the choice of a column, which alone hold for stored epochs too."""
    onset_doubt: str = ""
    """What speaks against the onsets' unit."""
    onsets_are_settled: bool = False
    """Whether the options or the file's markers say which column places the events."""
    wording: Wording = Wording()
    length: Length | None = None
    """How long the trials should be, if the task has trials."""
    conditions: frozenset[str] = frozenset()
    """The conditions of the runs that were consulted, some of which a participant may lack."""
    levels: Mapping[str, str] = field(default_factory=dict)
    """What events.json says that each condition means."""
    kind_column: str | None = None
    """The column that says what each row is, whichever the user takes the conditions from."""
    roles: Mapping[str, Role] = field(default_factory=dict)
    """The role of each value of that column."""
    sample: Sequence[list[Event]] = field(default=(), repr=False)
    """The rows of the runs that were consulted, in seconds, if the task has trials."""

    @property
    def cuttable_roles(self) -> Mapping[str, Role]:
        """The roles, if they are those of the conditions."""
        return self.roles if self.kind_column == self.column else {}

    def kinds_of_rows(self, table: EventTable) -> list[Event]:
        """A table's rows under the names that have the roles."""
        if self.kind_column and not table.find_column(self.kind_column):
            return []
        return replace(self, column=self.kind_column, sifted=True).rows(table)[0].events

    @property
    def is_inferred(self) -> bool:
        """False if the options say what the task is."""
        return self.why not in (ASKED, ASKED_BY_WINDOW)

    def rows(self, table: EventTable) -> tuple[EventTable, dict[int, str]]:
        """A table's rows with their conditions, and what those that are left out are."""
        if (key := (self.column, self.sifted)) not in table.memo:
            sifted, by_name = sift_by_name(table) if self.sifted else (table, {})
            labelled = sifted.labelled(self.column)
            rows, frames = sift_frames(labelled) if self.sifted else (labelled, {})
            table.memo[key] = rows, by_name | frames
        found: tuple[EventTable, dict[int, str]] = table.memo[key]
        return found


def stated(sidecar: Mapping[str, Any], key: str) -> float | None:
    """A rate or a length from a sidecar, unless it is missing or cannot be one."""
    number = sidecar.get(key)
    return number if isinstance(number, int | float) and 0 < number < 1e9 else None


@dataclass(frozen=True)
class SampleRun:
    """A run that is consulted. Most are known by their sidecars alone, which is cheap."""

    table: EventTable
    descriptions: dict[str, Any]
    clock: Clock | None
    opened: Opened | None = None
    stored: bool = False
    sidecar: Mapping[str, Any] = field(default_factory=dict)

    @property
    def sfreq(self) -> float | None:
        """The sidecar may give the rate, though not the length."""
        return self.clock.sfreq if self.clock else stated(self.sidecar, "SamplingFrequency")

    @property
    def is_whole(self) -> bool:
        """Whether the file was opened, and is as long as its sidecar says."""
        seconds = stated(self.sidecar, "RecordingDuration")
        if not (self.opened and self.clock and seconds):
            return False
        return abs(seconds - self.clock.duration) < 0.1 * self.clock.duration


def is_rest(task: str) -> bool:
    """Whether a task's label says rest: restingstate or RestEyesOpen, but not forest or restore."""
    return bool(_REST.match(task)) and (not task.isupper() or bool(_REST.match(task.lower())))


def are_averaged(cut: str, task: str) -> bool:
    """Whether epochs that are ``cut`` so are trials. Those that are stored of rest are windows."""
    return cut == "events" or (cut == "stored" and not is_rest(task))
