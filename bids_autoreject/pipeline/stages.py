"""The stages in order: plan, load, subtract, decide, apply, measure, write, and lastly report."""

from collections.abc import Mapping
from typing import Protocol

from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..dataset.workspace import Workspace
from ..derivatives.result import Result
from ..derivatives.writer import Destination, write
from ..quality.eye_outcome import outcome_notices
from ..quality.measures import measure
from ..results.runs import Finished
from .apply import apply
from .attempts import each
from .decide import decide
from .load import Loaded, Request, load, plan
from .steps import REVISIONS
from .subtract import subtract


class Host(Protocol):
    """What the stages need from whoever runs them. Runs are known by their labels."""

    workspace: Workspace

    def fail(self, label: str, error: Exception) -> None:
        """Hear that a run has dropped out; raise to stop all work."""

    def admit(self, plans: dict[str, RunPlan]) -> dict[str, RunPlan]:
        """The runs that there is memory for."""

    def loaded(self, run: Loaded) -> Loaded:
        """Hear of progress, and pass the run on."""

    def fitting(self, runs: dict[str, Loaded]) -> None:
        """Hear of progress."""

    def written(self, run: Finished) -> Finished:
        """Hear of a finished run, and pass it on."""

    def destination(self, label: str, pooled: list[str]) -> Destination:
        """The place where a run's result goes, and what it replaces."""


def clean_pool(pool: Mapping[str, Recording], request: Request, host: Host) -> list[Finished]:
    """Take runs that are fitted together through every stage up to their files.

    The report follows once for all of a participant's pools: ``reports.participant.report``.
    """
    settings, fail = request.settings, host.fail
    plans = host.admit(each(pool, lambda run: plan(pool[run], request), fail))
    workspace = host.workspace.for_pool(plans.values())
    n_jobs = workspace.n_jobs
    loaded = each(plans, lambda run: host.loaded(load(plans[run], settings, workspace)), fail)
    plans = {label: run.plan for label, run in loaded.items()}
    workspace.scratch.drop_spare_files()
    host.fitting(loaded)
    pooled = list(loaded)
    loaded, subtracted = subtract(loaded, settings, workspace, fail)
    decisions = decide(loaded, subtracted, settings, request.corrections, workspace.resources, fail)
    cleaned = each(
        decisions,
        lambda run: apply(loaded[run], subtracted[run], decisions[run], settings, n_jobs),
        fail,
    )
    spreads = {run: (loaded[run].spread, cleaned[run].spread) for run in cleaned}
    measures = measure({run: (plans[run], decisions[run]) for run in cleaned}, spreads)
    outcome = outcome_notices([run.amplitudes for run in cleaned.values() if run.amplitudes])

    def write_run(run: str) -> Finished:
        values = (
            plans[run],
            loaded[run],
            subtracted[run],
            decisions[run],
            cleaned[run],
            measures[run],
        )
        result = Result(
            plan=plans[run],
            epochs=cleaned[run].epochs,
            subtracted=subtracted[run],
            decisions=decisions[run],
            measures=measures[run],
            bridged=loaded[run].bridged,
            arrays=loaded[run].anatomy
            | subtracted[run].arrays
            | cleaned[run].figure_arrays
            | measures[run].arrays,
            revisions=REVISIONS,
            facts=loaded[run].facts,
            concerns=loaded[run].concerns
            + subtracted[run].concerns
            + measures[run].concerns
            + outcome.concerns,
            notices=tuple(
                dict.fromkeys([*(notice for value in values for notice in value.notices), *outcome])
            ),
        )
        return host.written(write(result, settings, host.destination(run, pooled), n_jobs))

    return list(each(measures, write_run, fail).values())
