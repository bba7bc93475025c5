"""The counts of trials on the participant's page."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..formats.names import natural
from ..quality.diagnostics import REPAIRED
from ..quality.tallies import trial_counts
from ..results.runs import Finished
from .page import read_diagnostics


class Counts:
    """A channel that is repaired in most of a run's trials is told of once, by name.

    Were it counted with each trial, one loose electrode would leave no trial good. The tables do
    count it so, as their statuses say which trials were changed.
    """

    def __init__(self, runs: Sequence[Finished]) -> None:
        self._by_run: dict[str, dict[str, Counter[str]]] = {}
        self._channels: dict[str, list[str]] = {}
        for run in runs:
            arrays = read_diagnostics(run, "/names", "/cells", "status", "condition")
            names = np.concatenate([arrays[f"{kind}/names"] for kind in run.fits])
            repaired = np.hstack([arrays[f"{kind}/cells"] for kind in run.fits]) == REPAIRED
            throughout = repaired.sum(axis=0) > max((arrays["status"] != "rejected").sum(), 4) / 2
            has_others = repaired[:, ~throughout].any(axis=1)
            otherwise_good = (arrays["status"] == "repaired") & ~has_others
            tallies = {name: Counter(counts) for name, counts in run.summary.conditions.items()}
            for name in arrays["condition"][otherwise_good].tolist():
                tallies[name].update(good=1, repaired=-1)
            self._by_run[run.label], self._channels[run.label] = tallies, names[throughout].tolist()

    def total(self, runs: Sequence[Finished]) -> dict[str, Any]:
        """``trial_counts``, and the channels that are repaired ``throughout`` in some run."""
        tallies = (tally for run in runs for tally in self._by_run[run.label].values())
        names = {name for run in runs for name in self._channels[run.label]}
        return trial_counts(tallies) | {"throughout": sorted(names, key=natural)}

    def by_condition(self, runs: Sequence[Finished]) -> dict[str, dict[str, Any]]:
        """``trial_counts`` of each condition."""
        each = [self._by_run[run.label] for run in runs]
        names = sorted({name for tallies in each for name in tallies}, key=natural)
        return {
            name: trial_counts(counts[name] for counts in each if name in counts) for name in names
        }
