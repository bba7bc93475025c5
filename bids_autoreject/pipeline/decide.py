"""Clean a family of loaded runs: pool what can be pooled, fit, overrule, repair."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..cleaning.groups import Group, Pool, Source, by_type, find_groups, pool_trials
from ..cleaning.model import (
    GROSS_FACTOR,
    Decisions,
    Model,
    Reason,
    Recipe,
    decide,
    fit_model,
    fit_watch,
    write_repairs,
)
from ..core.arrays import Floats
from ..core.consensus import kappa
from ..errors import AppError
from ..notices import Notices, listing
from ..options.settings import Settings
from ..quality import diagnostics
from ..quality import warnings as quality
from ..quality.measures import RunResult
from . import reference
from .corrections import Correction, correct_cells, correct_trials

Corrections = dict[str, list[Correction]]


def _set_aside(result: RunResult, names: list[str]) -> None:
    result.set_aside |= dict.fromkeys(names, "flat or not finite, and beyond repair")
    result.plan.notices.warn(
        "flat",
        f"{listing(names)}: flat or not finite in most trials and beyond repair, so marked bad.",
    )


def assign_groups(result: RunResult) -> None:
    """Choose the run's channel groups. A type that is mostly dead is set aside, not fitted."""
    run, info = result.run, result.epochs.info
    among = [name for name in result.names if name not in run.references]
    broken = run.flat | run.non_finite
    for group in by_type(info, set(among) - set(info["bads"])):
        picks = group.picks(info)
        dead = picks[broken[:, picks].mean(axis=0) > 0.5]
        if len(dead) > len(picks) / 2:
            reasons = np.select([run.non_finite, run.flat], [Reason.NON_FINITE, Reason.FLAT])
            result.reason[:, dead], result.examined[:, dead] = reasons[:, dead], True
            _set_aside(result, names := [result.names[pick] for pick in dead])
            among = [name for name in among if name not in names]
    result.groups, result.unplaced = find_groups(info, result.plan.notices, among)
    if not result.groups:
        raise AppError(
            "Every M/EEG channel is marked bad, flat or not finite. Check the recording and its "
            "channels.tsv."
        )


def _fit_record(model: Model, pool: Pool, results: list[RunResult], group: Group) -> dict[str, Any]:
    record: dict[str, Any] = {
        "Runs": [result.plan.recording.label for result in results],
        "Trials": len(pool.run),
        "Repairable": group.repairable,
    }
    if model.consensus is None:
        return record | {"Threshold": model.thresholds[0]}
    record |= {
        "Consensus": model.consensus,
        "NInterpolate": model.n_interpolate,
        "Kappa": kappa(model.consensus, int(pool.trials.examined.sum(axis=1).max())),
        "ConsensusGrid": model.consensus_grid,
        "NInterpolateGrid": model.n_interpolate_grid,
        "Loss": model.loss.mean(axis=-1),
        "Folds": model.loss.shape[-1],
    }
    if model.gross_limits is not None:
        record["GrossFactor"] = GROSS_FACTOR
    if model.ridge:
        record["Ridge"] = model.ridge
    if model.refinement:
        record["ResidualFactor"] = model.refinement.factor
    return record


def _adopt(
    result: RunResult, rows: slice, model: Model, pool: Pool, decisions: Decisions, what: str
) -> None:
    """Copy a run's share of the pooled decisions."""
    group, picks = model.group, model.group.picks(result.epochs.info)
    result.reason[:, picks], result.repaired[:, picks] = (
        decisions.reason[rows],
        decisions.repaired[rows],
    )
    result.examined[:, picks], result.ptp[:, picks] = decisions.examined[rows], decisions.ptp[rows]
    result.thresholds[picks] = np.where(
        pool.trials.examined[rows].any(axis=0), model.thresholds, np.nan
    )
    result.dropped |= decisions.dropped[rows]
    counts = ((decisions.reason[rows] != Reason.NONE) & ~pool.dead[rows]).sum(axis=1)
    for row in np.flatnonzero(decisions.dropped[rows]).tolist():
        why = f"{counts[row]} bad {what} channel(s)"
        result.remarks[row] = "; ".join(filter(None, [result.remarks.get(row), why]))
    if dead := np.compress(pool.dead[rows].any(axis=0), group.names).tolist():
        _set_aside(result, dead)


def _interpolate_marked(result: RunResult, group: Group) -> None:
    marked = [name for name in group.names if name in result.marked]
    if marked and group.repairable:
        columns = [result.names.index(name) for name in marked]
        result.reason[:, columns], result.repaired[:, columns] = Reason.MARKED, True
    elif marked:
        result.plan.notices.warn(
            "marked", f"{listing(marked)} cannot be interpolated, and stays marked bad."
        )


def _source(result: RunResult) -> Source:
    return Source(result.run.detection, result.run.flat, result.run.non_finite)


def _recipe(settings: Settings, n_jobs: int) -> Recipe:
    return Recipe(
        settings.method,
        settings.n_interpolate or None,
        settings.consensus or None,
        settings.cv,
        settings.threshold_search,
        settings.random_seed,
        n_jobs,
    )


def _watch_reference(
    results: list[RunResult], group: Group, recipe: Recipe, corrections: Corrections
) -> None:
    """Examine reference electrodes outside the cap: their artifacts would reach every channel."""
    # One that is flat throughout is the recorded reference, and is judged against the cap.
    sources = [
        Source(r.run.detection, r.run.flat & ~r.run.flat.all(axis=0), r.run.non_finite)
        for r in results
    ]
    pool = pool_trials(sources, group, Notices())
    model = fit_watch(pool, group, recipe)
    decisions = decide(model, pool)
    edges = np.cumsum([0, *(len(result.dropped) for result in results)])
    for result, start, stop in zip(results, edges, edges[1:], strict=False):
        _adopt(result, slice(start, stop), model, pool, decisions, "reference")
        correct_cells(result, corrections.get(result.plan.recording.label, []), group)
        result.plan.notices.add(
            "reference",
            f"{listing(group.names)} cannot be repaired, so a large artifact on this reference "
            "rejects its trial.",
        )


def _clean_cohort(
    results: list[RunResult],
    group: Group,
    settings: Settings,
    corrections: Corrections,
    n_jobs: int,
) -> None:
    """Fit one model to the runs that share a group, and repair that group's channels."""
    recipe = _recipe(settings, n_jobs)
    notices = Notices()
    fitted = replace(group, repairable=False) if settings.method == "global" else group
    sources = list(map(_source, results))
    pool = pool_trials(sources, fitted, notices, n_jobs=n_jobs)
    model = fit_model(pool, fitted, recipe, notices)
    decisions = decide(model, pool)
    record, evidence = (
        _fit_record(model, pool, results, group),
        diagnostics.summarise_evidence(model.evidence),
    )
    edges = np.cumsum([0, *(len(result.dropped) for result in results)])
    wanted = []
    for result, start, stop in zip(results, edges, edges[1:], strict=False):
        own = corrections.get(result.plan.recording.label, [])
        _adopt(result, slice(start, stop), model, pool, decisions, group.kind)
        if settings.interpolate_marked:
            _interpolate_marked(result, group)
        correct_cells(result, own, group)
        kept = np.isin(
            [t.event.number for t in result.plan.cut],
            [c.trial or 0 for c in own if c.decision == "keep"],
        )
        wanted.append(
            result.repaired[:, group.picks(result.epochs.info)] & (kept | ~result.dropped)[:, None]
        )
        result.fits[group.kind] = dict(record)
        diagnostics.note_evidence(result, group, evidence)
    cells = np.concatenate(wanted)
    if cells.any():
        if fitted != group or results[0].run.detection is not results[0].epochs:
            del pool, decisions
            sources = [
                replace(source, epochs=r.epochs) for source, r in zip(sources, results, strict=True)
            ]
            pool = pool_trials(sources, group, notices, ridge=model.ridge, n_jobs=n_jobs)
        if not settings.mark_only:
            write_repairs(model, pool, cells, [result.epochs for result in results])
        assessment = quality.assess_repairs(model, pool, cells, notices)
        for result in results:
            result.fits[group.kind]["PredictedRepairError"] = assessment
    for result in results:
        result.plan.notices.merge(notices)


def _finish(
    result: RunResult, settings: Settings, corrections: Corrections, common: Floats | None
) -> None:
    correct_trials(result, corrections.get(result.plan.recording.label, []))
    diagnostics.note_after(result)
    epochs = result.epochs
    mended = np.compress((result.reason == Reason.MARKED).any(axis=0), result.names).tolist()
    epochs.info["bads"] = [
        n for n in result.names if n in (*result.marked, *result.set_aside) and n not in mended
    ]
    if settings.eeg_reference:
        reference.apply_reference(result, settings.eeg_reference, common)


def clean_runs(
    results: list[RunResult], settings: Settings, corrections: Corrections, n_jobs: int
) -> dict[str, Exception]:
    """Decide on and repair the runs in place; return the errors of those that failed, by label."""
    cohorts: dict[tuple[Group, float, int, int], list[RunResult]] = {}
    watched: dict[tuple[Group, float, int, int], list[RunResult]] = {}
    common = {}
    failed: dict[str, Exception] = {}

    def prepare(result: RunResult) -> None:
        window = result.plan.window
        shape = round(window.sfreq, 2), window.first, window.n_times
        if settings.eeg_reference:
            common[result] = reference.remove_common_mode(result)
            if outside := reference.outside_electrodes(result, settings.eeg_reference):
                watched.setdefault((outside, *shape), []).append(result)
        diagnostics.note_before(result)
        for group in result.groups:
            cohorts.setdefault((group, *shape), []).append(result)

    def sound(members: list[RunResult]) -> list[RunResult]:
        return [result for result in members if result.plan.recording.label not in failed]

    def each(members: list[RunResult], step: Callable[[RunResult], object]) -> None:
        for result in sound(members):
            try:
                step(result)
            except Exception as error:  # whatever one run does, the others are finished
                failed[result.plan.recording.label] = error

    def together(members: list[RunResult], group: Group, step: Callable[..., None]) -> None:
        while members := sound(members):
            try:
                step(members, group)
                return
            except Exception as error:
                # A run that cannot even be pooled alone is the cause; the rest go on without it.
                each(members, lambda r: pool_trials([_source(r)], group, Notices()))
                if len(sound(members)) == len(members):
                    failed.update({result.plan.recording.label: error for result in members})

    each(results, prepare)
    for (group, *_), members in cohorts.items():
        if len(members) < sum(group.kind in (g.kind for g in r.groups) for r in results):
            for result in members:
                runs = listing(m.plan.recording.entities.get("run", "n/a") for m in members)
                result.plan.notices.add(
                    "fitted-apart",
                    f"The runs differ in their {group.kind} channels or rate; run {runs} was "
                    "fitted apart from the others.",
                )
        together(
            members,
            group,
            partial(_clean_cohort, settings=settings, corrections=corrections, n_jobs=n_jobs),
        )
    for (group, *_), members in watched.items():
        together(
            members,
            group,
            partial(_watch_reference, recipe=_recipe(settings, n_jobs), corrections=corrections),
        )
    each(results, lambda result: _finish(result, settings, corrections, common.get(result)))
    quality.warn_of_losses(sound(results))
    return failed
