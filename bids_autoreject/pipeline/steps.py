"""The steps that change the signal, in their order, each with all that others need to know of it.

The continuous export, the methods text, the estimate of memory and the check of agreement read
``STEPS``, so a new step is added to one of its two lists and nowhere in those.
"""

from collections.abc import Iterator

import mne

from ..dataset.plan import RunPlan
from ..results.runs import Finished
from .cleaning_steps import CLEANING_STEPS
from .loading_steps import LOADING_STEPS
from .step import Treatment

STEPS = (*LOADING_STEPS, *CLEANING_STEPS)
REVISIONS = {name: number for step in STEPS for name, number in step.revisions.items()}


def treatments(run: Finished, info: mne.Info) -> Iterator[Treatment]:
    """All that the steps did to a run. Two runs are compared on what both have."""
    fix = "Two releases made them. Run the participant level with --overwrite for the older ones."
    for step in STEPS:
        yield from step.treatments(run, info)
        for name in step.parts_used(run):
            revision = run.revisions.get(name, 1)  # releases before format 4 had the first
            yield Treatment(f"revision of {name}", revision, fix, is_certain=False)


def ready_to_filter(plan: RunPlan, n_jobs: int) -> RunPlan:
    """The plan of a run as the steps ahead of the streamed pass leave it."""
    for step in STEPS:
        plan = step.before_filter(plan, n_jobs)
    return plan
