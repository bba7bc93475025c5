"""What a worker is sent, and what comes back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ..errors import AppError
from ..options.selection import Selection
from ..options.settings import Settings
from ..pipeline.manual.corrections import Corrections
from ..results.parts import PresetChoice

Tell = Callable[[int, str], None]
"""Takes a logging level and a line; DOING and STEP label the bar, and STEP adds half a run."""
DOING, STEP = 1, 2
TRIALS_CUT = "trials cut"
"""How the line ends that tells of the first half of a run."""


@dataclass(frozen=True)
class Job:
    """One participant's work."""

    settings: Settings
    selection: Selection
    label: str
    command: str = ""
    corrections: Corrections = field(default_factory=dict)
    """The lines of --corrections that are about this participant."""
    corrects_others: bool = False
    """Whether those tables name other participants too."""
    spared: frozenset[str] = frozenset()
    """The labels of the runs that a stopped ``--overwrite`` has replaced already."""
    chosen: Mapping[str, Mapping[str, PresetChoice]] = field(default_factory=dict)
    """What ``auto`` came to, by task and option."""


@dataclass(frozen=True)
class Outcome:
    """How a participant's runs ended. A ``fatal`` error ends the whole command."""

    finished: int = 0
    unchanged: int = 0
    skipped: tuple[str, ...] = ()
    failed: int = 0
    fatal: AppError | None = None
    verdicts: tuple[tuple[str, str, str], ...] = ()
    """The participant and task, the verdict, and its reasons, for each task."""

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            self.finished + other.finished,
            self.unchanged + other.unchanged,
            self.skipped + other.skipped,
            self.failed + other.failed,
            self.fatal or other.fatal,
            self.verdicts + other.verdicts,
        )
