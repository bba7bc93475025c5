"""Figures over several runs, from the counts that each has stored."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import Any

from ..core.arrays import by_key
from ..formats.names import natural
from ..results.parts import Precision, Tally
from ..results.runs import Finished
from .precision import worth_figures


def trial_counts(tallies: Iterable[Tally]) -> dict[str, Any]:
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


def by_condition(runs: Iterable[Finished]) -> dict[str, dict[str, Any]]:
    """``trial_counts`` of each condition."""
    tallies = by_key(
        (name, tally) for run in runs for name, tally in run.summary.conditions.items()
    )
    return {name: trial_counts(tallies[name]) for name in sorted(tallies, key=natural)}


def run_figures(runs: Sequence[Finished]) -> dict[str, Any]:
    """The counts of some runs."""
    warnings = {notice for run in runs for notice in run.all_notices if notice.level == "warning"}
    return trial_counts(run.summary.trials for run in runs) | {"n_warnings": len(warnings)}


def type_figures(runs: Sequence[Finished], kind: str) -> dict[str, Any]:
    """The figures of one channel type over some runs."""
    parts = [run.summary.channel_types[kind] for run in runs if kind in run.fits]
    if not parts:
        return dict.fromkeys(("threshold", "bad_cells", "n_bad_channels", "bad_channels"))
    thresholds = [part.median_threshold for part in parts if part.median_threshold is not None]
    bad = {name for part in parts for name in part.bad_channels}
    return {
        "threshold": median(thresholds) if thresholds else None,
        "bad_cells": fmean(part.bad_cells or 0 for part in parts),
        "n_bad_channels": len(bad),
        "bad_channels": ", ".join(sorted(bad, key=natural)),
    }


def precision_parts(runs: Iterable[Finished], kind: str) -> dict[str, list[Precision]]:
    """Each run's errors, by condition. Results of format 1 and of --mark-only have none."""
    parts = by_key(
        (name, part) for run in runs for name, part in run.summary.precision.get(kind, {}).items()
    )
    return {name: parts[name] for name in sorted(parts, key=natural)}


def type_worth(runs: Iterable[Finished], kind: str) -> dict[str, Any]:
    """What the cleaning of one channel type was worth, over all conditions."""
    return worth_figures(part for parts in precision_parts(runs, kind).values() for part in parts)
