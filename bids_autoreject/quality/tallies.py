"""Figures over several runs, from the counts that each has stored."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import Any, Protocol

from ..formats.names import natural
from ..notices import Notice
from .precision import worth_figures


class Counted(Protocol):
    """A finished run."""

    @property
    def info(self) -> dict[str, Any]:
        """Its ``Summary`` and its ``Fits``."""

    @property
    def notices(self) -> list[Notice]:
        """What was inferred, and what is in doubt."""


def trial_counts(tallies: Iterable[dict[str, int]]) -> dict[str, Any]:
    """Sum tallies of statuses into the figures that tables and pages show."""
    total = Counter[str]()
    for tally in tallies:
        total.update(tally)
    kept = total["good"] + total["repaired"] + total["flagged"]
    cut = kept + total["rejected"]
    counts = {
        f"n_{status}": total[status]
        for status in ("good", "repaired", "flagged", "rejected", "skipped")
    }
    return {"n_trials": cut, "n_kept": kept, **counts, "retention": kept / cut if cut else None}


def by_condition(runs: Iterable[Counted]) -> dict[str, dict[str, Any]]:
    """``trial_counts`` of each condition."""
    tallies: dict[str, list[dict[str, int]]] = {}
    for run in runs:
        for name, tally in run.info["Summary"]["Conditions"].items():
            tallies.setdefault(name, []).append(tally)
    return {name: trial_counts(tallies[name]) for name in sorted(tallies, key=natural)}


def run_figures(runs: Sequence[Counted]) -> dict[str, Any]:
    """The counts of some runs."""
    warnings = {notice for run in runs for notice in run.notices if notice.level == "warning"}
    return trial_counts(run.info["Summary"]["Trials"] for run in runs) | {
        "n_warnings": len(warnings)
    }


def type_figures(runs: Sequence[Counted], kind: str) -> dict[str, Any]:
    """The figures of one channel type over some runs."""
    parts = [run.info["Summary"]["ChannelTypes"][kind] for run in runs if kind in run.info["Fits"]]
    if not parts:
        return dict.fromkeys(("threshold", "bad_cells", "n_bad_channels", "bad_channels"))
    thresholds = [part["MedianThreshold"] for part in parts if part["MedianThreshold"] is not None]
    bad = {
        name
        for part in parts
        for name, verdict in part.get("Verdicts", {}).items()
        if verdict != "unplaced"
    }
    return {
        "threshold": median(thresholds) if thresholds else None,
        "bad_cells": fmean(part["BadCells"] for part in parts),
        "n_bad_channels": len(bad),
        "bad_channels": ", ".join(sorted(bad, key=natural)),
    }


def precision_parts(runs: Iterable[Counted], kind: str) -> dict[str, list[dict[str, Any]]]:
    """By condition, each run's errors. Results of format 1 and of --mark-only have none."""
    parts: dict[str, list[dict[str, Any]]] = {}
    for run in runs:
        for name, part in run.info["Summary"].get("Precision", {}).get(kind, {}).items():
            parts.setdefault(name, []).append(part)
    return {name: parts[name] for name in sorted(parts, key=natural)}


def type_worth(runs: Iterable[Counted], kind: str) -> dict[str, Any]:
    """What the cleaning of one channel type was worth, over all conditions."""
    return worth_figures(part for own in precision_parts(runs, kind).values() for part in own)


def has_windows(run: Counted) -> bool:
    """Whether its epochs are consecutive windows, and not trials."""
    return run.info["Processing"]["cut"] not in ("events", "stored")
