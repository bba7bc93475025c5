"""The stage measure: the statuses, verdicts, counts and warnings that follow from the decisions."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..cleaning.decisions import Cells, Fit, RunDecisions
from ..cleaning.geometry import MEG_TYPES
from ..cleaning.model import Reason
from ..core.arrays import Bools, Floats
from ..dataset.maxwell_plan import has_maxwell_filter
from ..dataset.plan import RunPlan
from ..formats.tables import MISSING
from ..notices import Concern, Notice, Notices
from ..results.parts import RepairQuality, Summary, Tally, TypeSummary
from . import diagnostics, warnings
from .precision import Spread, channel_variances, precision, precision_warnings

STATUSES = ("good", "repaired", "flagged", "rejected", "skipped")


@dataclass(frozen=True)
class Measures:
    """What the cleaning came to in one run."""

    statuses: tuple[str, ...]
    """The status of each cut trial."""
    verdicts: tuple[str, ...]
    """What the recording of each channel was like."""
    bad_fraction: Floats
    """Each channel's share of the cut trials; NaN for one that was not examined."""
    repaired_fraction: Floats
    summary: Summary
    """The counts that the group level needs."""
    repairs: Mapping[str, RepairQuality]
    """How well the repairs did, for each channel type that had one."""
    arrays: diagnostics.Arrays
    concerns: tuple[Concern, ...]
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class _OfFit:
    """What is measured once for all the runs of a fit."""

    evidence: diagnostics.Arrays
    repair_quality: RepairQuality | None
    notices: Notices


def _measure_fit(shares: list[Fit], *, is_after_sss: bool) -> _OfFit:
    repairs = [fit.repairs for fit in shares if fit.repairs]
    evidence = diagnostics.summarise_evidence(shares[0].model.evidence)
    if not any(run_repairs.cells.any() for run_repairs in repairs):
        return _OfFit(evidence, None, Notices())
    return _OfFit(evidence, *warnings.assess_repairs(repairs, is_after_sss=is_after_sss))


def _statuses(decisions: RunDecisions) -> tuple[str, ...]:
    repaired = decisions.cells.repaired
    tests = {
        "rejected": decisions.dropped,
        "flagged": (decisions.bad & ~repaired).any(axis=1),
        "repaired": repaired.any(axis=1),
    }
    return tuple(np.select(list(tests.values()), list(tests), "good").tolist())


def _faulty(cells: Cells) -> Bools:
    """The bad cells, without those that are only over a strict threshold."""
    merely_strict = (cells.reason == Reason.PEAK_TO_PEAK) & ~cells.oversized
    return np.asarray((cells.reason != Reason.NONE) & ~merely_strict)


def _n_spoiled(decisions: RunDecisions) -> int:
    """How many trials are kept with a faulty cell unrepaired."""
    left = decisions.bad & _faulty(decisions.cells) & ~decisions.cells.repaired
    return int((left.any(axis=1) & ~decisions.dropped).sum())


def _verdicts(decisions: RunDecisions) -> tuple[str, ...]:
    roles, cells = decisions.roles, decisions.cells
    broken = np.isin(cells.reason, [Reason.FLAT, Reason.NON_FINITE])
    tests = {
        "marked": np.isin(roles.names, roles.marked),
        "flat": broken.mean(axis=0) > 0.5,
        "unplaced": np.isin(roles.names, roles.unplaced),
        "noisy": _faulty(cells).mean(axis=0) > 0.5,
    }
    return tuple(np.select(list(tests.values()), list(tests), "good").tolist())


def _tallies(plan: RunPlan, statuses: tuple[str, ...]) -> tuple[Tally, dict[str, Tally]]:
    """The tally of the whole run, and of each condition."""
    of_cut = iter(statuses)
    pairs = [(t.event.condition, "skipped" if t.skipped else next(of_cut)) for t in plan.trials]
    counts, totals = Counter(pairs), Counter(status for _, status in pairs)
    conditions = sorted({name for name, _ in pairs} - {MISSING}, key=lambda n: plan.codes.get(n, 0))
    return {status: totals[status] for status in STATUSES}, {
        name: {status: counts[name, status] for status in STATUSES} for name in conditions
    }


def _by_type(
    plan: RunPlan, decisions: RunDecisions, verdicts: tuple[str, ...]
) -> dict[str, TypeSummary]:
    roles, types = decisions.roles, plan.info.get_channel_types()
    not_good: dict[str, dict[str, str]] = {}
    for name, kind, verdict in zip(roles.names, types, verdicts, strict=True):
        if verdict != "good":
            not_good.setdefault(kind, {})[name] = verdict
    found = {kind: TypeSummary(by_name) for kind, by_name in not_good.items()}
    for group in roles.groups:
        picks = roles.columns(group.names)
        examined, thresholds = decisions.cells.examined[:, picks], decisions.thresholds[picks]
        thresholds = thresholds[np.isfinite(thresholds)]
        n_unseen = sum(types[column] == group.kind for column in roles.columns(roles.unplaced))
        found[group.kind] = TypeSummary(
            not_good.get(group.kind, {}),
            channels=types.count(group.kind) - n_unseen,
            examined=int(examined.any(axis=0).sum()),
            median_threshold=float(np.median(thresholds)) if len(thresholds) else np.nan,
            bad_cells=float((decisions.bad[:, picks] & examined).sum() / max(examined.sum(), 1)),
        )
    return found


def _measure_run(
    plan: RunPlan,
    decisions: RunDecisions,
    fits: dict[str, _OfFit],
    spreads: tuple[Spread, Spread | None],
    of_pool: Notices,
) -> Measures:
    cells, statuses = decisions.cells, _statuses(decisions)
    seen = np.where((cells.examined | cells.repaired).any(axis=0), 1, np.nan)
    bad_fraction = (cells.reason != Reason.NONE).mean(axis=0) * seen
    verdicts = _verdicts(decisions)
    evidence = {kind: fit.evidence for kind, fit in fits.items()}
    arrays = diagnostics.decision_arrays(plan, decisions, bad_fraction, evidence)
    (before, after), errors = spreads, {}
    if after:
        errors, n_channels = precision(before, after, decisions), len(decisions.roles.names)
        variances = np.array([channel_variances(spread, n_channels) for spread in (before, after)])
        arrays |= diagnostics.by_channel_arrays(decisions.roles, {"variances": variances})
    of_fits = [notice for fit in fits.values() for notice in fit.notices]
    worse = precision_warnings(errors) if plan.is_averaged else []
    return Measures(
        statuses=statuses,
        verdicts=verdicts,
        bad_fraction=bad_fraction,
        repaired_fraction=(cells.repaired & ~decisions.dropped[:, None]).mean(axis=0) * seen,
        summary=Summary(
            *_tallies(plan, statuses),
            _by_type(plan, decisions, verdicts),
            errors,
            marked=sum(trial.is_marked for trial in plan.trials),
        ),
        repairs={kind: fit.repair_quality for kind, fit in fits.items() if fit.repair_quality},
        arrays=arrays | diagnostics.timeline_arrays(plan) | {"status": np.array(statuses)},
        concerns=(*(c for fit in fits.values() for c in fit.notices.concerns), *of_pool.concerns),
        notices=(*of_fits, *warnings.of_run(statuses), *worse, *of_pool),
    )


def measure(
    runs: Mapping[str, tuple[RunPlan, RunDecisions]],
    spreads: Mapping[str, tuple[Spread, Spread | None]],
) -> dict[str, Measures]:
    """Measure the runs of one pool, by label. Some warnings are of them all.

    ``spreads`` are those before and after cleaning.
    """
    shares: dict[tuple[str, tuple[str, ...]], list[Fit]] = {}
    trials: list[tuple[str, str]] = []
    for plan, decisions in runs.values():
        for kind, fit in decisions.fits.items():
            shares.setdefault((kind, fit.runs), []).append(fit)
        trials += zip((t.event.condition for t in plan.cut), _statuses(decisions), strict=True)
        trials += [(t.event.condition, "skipped") for t in plan.trials if t.is_marked]
    had_sss = all(has_maxwell_filter(plan.info) for plan, _ in runs.values())
    fits = {
        (kind, labels): _measure_fit(share, is_after_sss=had_sss and kind in MEG_TYPES)
        for (kind, labels), share in shares.items()
    }
    of_pool = warnings.of_pool(trials, sum(_n_spoiled(decisions) for _, decisions in runs.values()))
    measures = {}
    for label, (plan, decisions) in runs.items():
        run_fits = {kind: fits[kind, fit.runs] for kind, fit in decisions.fits.items()}
        measures[label] = _measure_run(plan, decisions, run_fits, spreads[label], of_pool)
    return measures
