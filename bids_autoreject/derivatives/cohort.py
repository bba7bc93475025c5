"""All participants' results together, with the runs that have none."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..options.selection import Selection
from .runs import Finished, Unfinished, is_selected
from .store import Store


@dataclass(frozen=True)
class Cohort:
    """Finished runs, and those that failed, were skipped or stopped, or are missing."""

    finished: list[Finished]
    unfinished: list[Unfinished]

    @classmethod
    def read(cls, output: Path, labels: Iterable[str]) -> "Cohort":
        """Read the sidecars and records of these participants."""
        finished, unfinished = [], []
        for label in labels:
            own, records = Store(output, label).results()
            finished += own
            unfinished += records
        return cls(finished, unfinished)

    def adding(self, missing: Iterable[Unfinished]) -> "Cohort":
        """With runs of which the output folder has no trace."""
        return Cohort(self.finished, [*self.unfinished, *missing])

    def selected(self, selection: Selection) -> "Cohort":
        """The part that the options select."""
        return Cohort(
            [r for r in self.finished if is_selected(selection, r)],
            [r for r in self.unfinished if is_selected(selection, r)],
        )


def participant_of(run: Finished | Unfinished) -> str:
    """``sub-<label>``."""
    return f"sub-{run.source['Entities']['sub']}"
