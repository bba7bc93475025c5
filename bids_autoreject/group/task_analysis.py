"""What the group level is to make of the runs of one grand average."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from ..averaging.choosing import Chooser
from ..averaging.contrasts import WholeName, conditions_of
from ..core.arrays import by_key
from ..formats.text import composed
from ..options.analysis import Contrasts
from ..options.settings import Settings
from ..results.runs import Finished
from ..scores.measure import Measure
from .queries import Census


@dataclass(frozen=True)
class TaskAnalysis:
    """The part of the study file that applies to some runs."""

    runs: Sequence[Finished]
    settings: Settings
    """The settings of their task."""
    census: Census
    measures: Mapping[str, Measure]
    """Each score by name, as it applies to the first participant who can have it."""
    courses: Mapping[str, Measure]
    """The same for each time course."""
    contrasts: Contrasts

    @property
    def chooser(self) -> Chooser:
        """What applies ``where`` and the subsets."""
        return self.census.chooser

    @property
    def pools_sessions(self) -> bool:
        """Whether scores are taken over all of a person's sessions."""
        return self.settings.sessions == "pool"


def applicable(contrasts: Contrasts, known: Collection[str]) -> Contrasts:
    """The contrasts whose every term is among these conditions and subsets."""
    return {
        name: {WholeName(t) if composed(t) in known else t: w for t, w in weights.items()}
        for name, weights in contrasts.items()
        if all(conditions_of(term, known) for term in weights)
    }


def task_stem(run: Finished) -> str:
    """How the name of the grand average that a run belongs to begins."""
    entities = {"task": "none", **run.source.entities}
    return "_".join(f"{k}-{v}" for k, v in entities.items() if k not in ("sub", "ses", "run"))


def by_grand_average(runs: Sequence[Finished]) -> list[list[Finished]]:
    """The runs in sets that differ only in their participant, session and number."""
    return list(by_key(((task_stem(run), run.source.datatype), run) for run in runs).values())
