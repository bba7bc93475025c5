"""All participants' results together, with the runs that have none."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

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
        runs: list[Finished | Unfinished] = [*finished, *unfinished]
        for datatype in sorted({run.source["Datatype"] for run in runs}):
            unfinished += _missing([run for run in runs if run.source["Datatype"] == datatype])
        return cls(finished, unfinished)

    def with_unstarted(self, sources: Iterable[dict[str, Any]]) -> "Cohort":
        """Add recordings of participants who have neither a result nor a record."""
        message = "The participant level has not been run for this participant."
        added = [Unfinished(source, "missing", message) for source in sources]
        return Cohort(self.finished, self.unfinished + added)

    def selected(self, selection: Selection) -> "Cohort":
        """The part that the options select."""
        return Cohort(
            [r for r in self.finished if is_selected(selection, r)],
            [r for r in self.unfinished if is_selected(selection, r)],
        )


def participant_of(run: Finished | Unfinished) -> str:
    """``sub-<label>``."""
    return f"sub-{run.source['Entities']['sub']}"


def _missing(runs: Sequence[Finished | Unfinished]) -> list[Unfinished]:
    """Runs that most of these participants have, and another has no trace of."""
    labels, people = {run.label for run in runs}, dict.fromkeys(map(participant_of, runs))
    # A run is known across participants by its label without sub-.
    examples = {run.label.partition("_")[2]: run.source for run in runs}
    counts = Counter(label.partition("_")[2] for label in labels)
    missing = []
    for (rest, count), person in product(counts.items(), people):
        if count > len(people) / 2 and f"{person}_{rest}" not in labels:
            entities = examples[rest]["Entities"] | {"sub": person.removeprefix("sub-")}
            source = examples[rest] | {"Label": f"{person}_{rest}", "Entities": entities}
            share = f"{count} of {len(people)} participants have this run"
            missing.append(
                Unfinished(source, "missing", f"{share}; it was not recorded or not processed.")
            )
    return missing
