"""All that is written of one run."""

from dataclasses import dataclass

import mne

from ..cleaning.decisions import RunDecisions
from ..dataset.plan import RunPlan
from ..notices import Notice
from ..quality.blinks import RunEyes
from ..quality.diagnostics import Arrays
from ..quality.measures import Measures


@dataclass(frozen=True)
class Result:
    """The values of the earlier stages, put together."""

    plan: RunPlan
    epochs: mne.BaseEpochs
    eyes: RunEyes
    decisions: RunDecisions
    measures: Measures
    arrays: Arrays
    """What the reports draw."""
    notices: tuple[Notice, ...]
