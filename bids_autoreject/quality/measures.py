"""A run's decisions over all its channels, and the statuses and counts that follow from them."""

from collections import Counter
from typing import Any

import numpy as np

from ..cleaning.groups import Group
from ..cleaning.model import Reason
from ..core.arrays import Bools, Floats, Ints
from ..dataset.cutting import LoadedRun

STATUSES = ("good", "repaired", "flagged", "rejected", "skipped")


class RunResult:
    """Filled in group by group. Arrays are (cut trials, channels), or one of those."""

    def __init__(self, run: LoadedRun) -> None:
        self.run, self.plan, self.epochs = run, run.plan, run.epochs
        self.names: list[str] = list(run.epochs.ch_names)
        shape = len(run.epochs), len(self.names)
        self.reason: Ints = np.zeros(shape, np.int64)
        self.ptp: Floats = np.full(shape, np.nan)
        self.thresholds: Floats = np.full(shape[1], np.nan)
        self.repaired: Bools = np.zeros(shape, bool)
        self.examined: Bools = np.zeros(shape, bool)
        self.manual: Bools = np.zeros(shape, bool)
        self.dropped: Bools = np.zeros(shape[0], bool)
        self.manual_trials: Bools = np.zeros(shape[0], bool)
        self.remarks: dict[int, str] = {}
        """Why a trial is dropped, or that it was decided by hand."""
        self.marked: list[str] = list(run.epochs.info["bads"])
        self.unplaced: list[str] = []
        self.set_aside: dict[str, str] = {}
        """Channels newly marked bad because they cannot be repaired, with the reason."""
        self.groups: list[Group] = []
        self.fits: dict[str, dict[str, Any]] = {}
        self.corrections: list[dict[str, Any]] = []
        self.diagnostics: dict[str, Any] = {}

    @property
    def bad(self) -> Bools:
        """The bad cells, without those of channels that are set aside whole."""
        return np.asarray((self.reason != Reason.NONE) & ~np.isin(self.names, list(self.set_aside)))

    def statuses(self) -> list[str]:
        """The status of each cut trial."""
        conditions = [
            self.dropped,
            (self.bad & ~self.repaired).any(axis=1),
            self.repaired.any(axis=1),
        ]
        return list(np.select(conditions, ["rejected", "flagged", "repaired"], "good").tolist())

    def fractions(self) -> tuple[Floats, Floats]:
        """Each channel's share of cut trials that are bad, and that are repaired; NaN if unseen."""
        seen = np.where((self.examined | self.repaired).any(axis=0), 1, np.nan)
        bad, repaired = self.reason != Reason.NONE, self.repaired & ~self.dropped[:, None]
        return bad.mean(axis=0) * seen, repaired.mean(axis=0) * seen

    def verdicts(self) -> list[str]:
        """What the recording of each channel was like."""
        broken = np.isin(self.reason, [Reason.FLAT, Reason.NON_FINITE]).mean(axis=0) > 0.5
        tests = {
            "marked": np.isin(self.names, self.marked),
            "flat": broken,
            "unplaced": np.isin(self.names, self.unplaced),
            "noisy": self.fractions()[0] > 0.5,
        }
        return list(np.select(list(tests.values()), list(tests), "good").tolist())

    def summary(self) -> dict[str, Any]:
        """The counts that the group level needs."""
        statuses = iter(self.statuses())
        pairs = [
            (t.event.condition, "skipped" if t.skipped else next(statuses))
            for t in self.plan.trials
        ]
        counts, totals = Counter(pairs), Counter(status for _, status in pairs)
        conditions = sorted(
            {name for name, _ in pairs}, key=lambda name: self.plan.codes.get(name, 0)
        )
        verdicts, types = self.verdicts(), self.epochs.get_channel_types()
        by_type: dict[str, dict[str, Any]] = {}
        for name, kind, verdict in zip(self.names, types, verdicts, strict=True):
            if verdict != "good":
                by_type.setdefault(kind, {}).setdefault("Verdicts", {})[name] = verdict
        for group in self.groups:
            picks = group.picks(self.epochs.info)
            examined, thresholds = self.examined[:, picks], self.thresholds[picks]
            by_type.setdefault(group.kind, {}).update(
                Examined=int(examined.any(axis=0).sum()),
                MedianThreshold=float(np.nanmedian(thresholds))
                if np.isfinite(thresholds).any()
                else None,
                BadCells=float((self.bad[:, picks] & examined).sum() / max(examined.sum(), 1)),
            )
        return {
            "Trials": {status: totals[status] for status in STATUSES},
            "Conditions": {
                name: {status: counts[name, status] for status in STATUSES} for name in conditions
            },
            "ChannelTypes": by_type,
        }
