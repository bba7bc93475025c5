"""All that is written of one run."""

from collections.abc import Mapping
from dataclasses import dataclass

import mne

from ..cleaning.decisions import RunDecisions
from ..dataset.plan import RunPlan
from ..notices import Concern, Notice
from ..quality.diagnostics import Arrays
from ..quality.measures import Measures
from ..quality.subtracted import Subtracted
from ..results.parts import Facts


@dataclass(frozen=True)
class Result:
    """The values of the earlier stages, put together."""

    plan: RunPlan
    epochs: mne.BaseEpochs
    subtracted: Subtracted
    decisions: RunDecisions
    measures: Measures
    bridged: list[list[str]]
    arrays: Arrays
    """What the reports draw."""
    revisions: Mapping[str, int]
    facts: Facts
    concerns: tuple[Concern, ...]
    notices: tuple[Notice, ...]
