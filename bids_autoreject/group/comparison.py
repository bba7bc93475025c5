"""``--compare``: the same analysis of other cleanings, and how their trials differ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..results.runs import Finished
from .people import People
from .task_analysis import TaskAnalysis
from .task_averages import TaskAverage, grand_averages

_SAME_ONSET = 0.011
"""Seconds. Another sampling rate may move an onset a little."""


@dataclass(frozen=True)
class Cleaning:
    """An output folder, with the analysis as it applies there."""

    name: str
    folder: Path
    analyses: Sequence[TaskAnalysis]
    everyone: Sequence[Finished]
    task_averages: Sequence[TaskAverage] = ()

    @property
    def runs(self) -> dict[str, Finished]:
        """The runs that are analysed, by label."""
        return {run.label: run for analysis in self.analyses for run in analysis.runs}

    def averaged(self, people: People) -> "Cleaning":
        """The same, with its grand averages."""
        return replace(self, task_averages=grand_averages(self.analyses, self.everyone, people))
