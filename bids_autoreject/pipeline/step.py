"""What a step that changes the signal tells the others of itself."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import mne

from ..dataset.continuous import Continuous
from ..dataset.plan import RunPlan
from ..options.settings import Settings, flag
from ..results.runs import Finished


@dataclass(frozen=True)
class Treatment:
    """One thing that was done to a run, and should be the same in runs that are averaged."""

    what: str
    value: object
    fix: str
    is_certain: bool = True
    """Whether a difference keeps runs apart. If not, they go together with a warning."""


@dataclass(frozen=True)
class MemoryNeed:
    """The bytes that a step takes in each phase of the work."""

    alone: float = 0
    beside_filter: float = 0
    beside_sketches: float = 0
    beside_export: bool = False
    """Whether it takes a copy of the continuous run."""


class Step:
    """A step of which nothing need be known. Each real one overrides what applies to it."""

    revisions: ClassVar[Mapping[str, int]] = {}
    """The revision of each part of the step. Raise one whenever that part gives other results."""

    def parts_used(self, run: Finished) -> Iterable[str]:
        """The keys of ``revisions`` that a run had."""
        return self.revisions if any(self.sentences(run)) else ()

    def sentences(self, run: Finished) -> Iterator[str]:
        """What the methods text says of the step, if the run had it."""
        yield from ()

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        """What runs must share. ``info`` is the header of the saved epochs."""
        yield from ()

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        """What the step adds to the estimate of memory."""
        return MemoryNeed()

    def before_filter(self, plan: RunPlan, n_jobs: int) -> RunPlan:
        """Do a step that comes ahead of the streamed pass, for the epochs and the export alike."""
        return plan

    def after_filter(self, whole: Continuous, plan: RunPlan, run: Finished) -> None:
        """Repeat on the continuous export, in place, what was done to the cut epochs."""


def same_options(options: str) -> str:
    """The fix for runs that differ in these options."""
    return f"Clean all with the same {options}."


def as_asked(run: Finished, name: str) -> Treatment:
    """The value of an option, as something that runs should share."""
    value = getattr(run.options, name)
    return Treatment(flag(name), value, same_options(flag(name)), is_certain=False)
