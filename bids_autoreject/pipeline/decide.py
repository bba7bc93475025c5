"""The stage decide: fit the runs that can be pooled, and judge every cell. No sample changes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..cleaning import model as method
from ..cleaning.decisions import Cells, Fit, RunDecisions, changed, filled
from ..cleaning.geometry import MEG_TYPES
from ..cleaning.groups import Group, Pool, Source, pool_trials
from ..cleaning.model import Decisions, Model, Reason, Recipe
from ..cleaning.repairs import Repairs
from ..core.arrays import Bools, Ints, Resources
from ..core.search.oversize import noisy_by_themselves, oversized_cells
from ..notices import Notice, Notices, listing
from ..options.settings import Settings
from ..quality.subtracted import Subtracted
from . import reference
from .attempts import Fail, each, together
from .fit_groups import fit_groups
from .load import BEYOND_REPAIR, Loaded
from .manual import overrule
from .manual.corrections import Correction, Corrections, fitting

_Members = list[tuple[Loaded, RunDecisions]]
"""Runs that are fitted together, each with what has been decided for it so far."""


def _beyond_repair(decisions: RunDecisions, names: list[str]) -> RunDecisions:
    if not names:
        return decisions
    message = (
        f"{listing(names)}: flat or not finite in most trials and beyond repair, so marked bad."
    )
    set_aside = {**decisions.roles.set_aside, **dict.fromkeys(names, BEYOND_REPAIR)}
    return decisions.setting_aside(set_aside).noting(Notice("flat", message, "warning"))


def _undecided(
    run: Loaded, corrections: list[Correction], to_drop: Mapping[int, str]
) -> RunDecisions:
    """Nothing is known yet but the trials to drop for the eyes, and the channels set aside."""
    n_trials, n_channels = run.flat.shape
    dead = list(run.roles.set_aside)
    columns = np.s_[:, run.roles.columns(dead)]
    reason = np.select([run.non_finite, run.flat], [Reason.NON_FINITE, Reason.FLAT])
    cells = Cells.unexamined(run.flat.shape).having(columns, reason=reason[columns], examined=True)
    none = filled(n_trials, False)
    records = tuple(correction.record() for correction in corrections)
    thresholds = filled(n_channels, np.nan)
    dropped = changed(none, list(to_drop), True)
    undecided = RunDecisions(
        run.roles, cells, thresholds, dropped, none, to_drop, corrections=records
    )
    return _beyond_repair(undecided, dead)


def _with_share(
    run: Loaded,
    earlier: RunDecisions,
    rows: Ints,
    model: Model,
    pool: Pool,
    pooled: Decisions,
    oversized: Bools,
    what: str,
    *,
    is_averaged: bool = True,
) -> RunDecisions:
    """Add a run's ``rows`` of the decisions on one group."""
    purpose = " to improve the average" if is_averaged else ""
    columns = earlier.roles.columns(model.group.names)
    is_marked = run.marked[:, columns] & (pooled.reason[rows] == Reason.FLAT)
    cells = earlier.cells.having(
        np.s_[:, columns],
        reason=np.where(is_marked, Reason.MARKED, pooled.reason[rows]),
        repaired=pooled.repaired[rows],
        examined=pooled.examined[rows],
        ptp=pooled.ptp[rows],
        oversized=oversized[rows],
    )
    in_this_run = pool.trials.examined[rows].any(axis=0)
    n_bad = ((pooled.reason[rows] != Reason.NONE) & ~pool.dead[rows]).sum(axis=1)
    remarks = dict(earlier.remarks)
    for row in np.flatnonzero(pooled.dropped[rows]).tolist():
        why = f"{n_bad[row]} bad {what} channel(s)"
        if pooled.pruned[rows[row]]:
            why = f"its {what} signal is too noisy{purpose}"
        remarks[row] = f"{remarks[row]}; {why}" if row in remarks else why
    decisions = replace(
        earlier,
        cells=cells,
        thresholds=changed(earlier.thresholds, columns[in_this_run], model.thresholds[in_this_run]),
        dropped=changed(earlier.dropped, pooled.dropped[rows], True),
        remarks=remarks,
    )
    set_aside = pool.dead[rows].any(axis=0)
    is_flat = (pool.dead[rows] & ~is_marked).any(axis=0)
    if at_times := np.compress(is_flat & in_this_run, model.group.names).tolist():
        message = (
            f"{listing(at_times)}: flat in a series of trials, as contacts are while they "
            "stimulate. That costs no trial. Scores leave those cells out. They are in the "
            "epochs and the averages, so leave them out of your own analysis: see the artifacts "
            "table."
        )
        decisions = decisions.noting(Notice("flat-at-times", message, "warning"))
    dead = np.compress(set_aside & ~in_this_run, model.group.names).tolist()
    return _beyond_repair(decisions, dead)


def _source(run: Loaded) -> Source:
    return run.source(run.detection)


def _decide_group(
    members: _Members,
    group: Group,
    recipe: Recipe,
    settings: Settings,
    corrections: Corrections,
    resources: Resources,
) -> Iterator[RunDecisions]:
    """Fit one model to the runs that share a group of channels."""
    runs, notices = [run for run, _ in members], Notices()
    fitted = replace(group, repairable=False) if recipe.method in ("global", "none") else group
    pool = pool_trials(list(map(_source, runs)), fitted, notices, resources=resources)
    model = method.fit_model(pool, fitted, recipe, notices)
    pooled, oversized = method.decide(model, pool), oversized_cells(model.evidence, pool.trials)
    if recipe.method == "none":  # it still records what is flat or not finite
        pooled = replace(
            pooled, dropped=np.zeros_like(pooled.dropped), examined=pool.trials.examined | pool.dead
        )
    method.warn_of_lost_rhythm(pool, pooled, recipe, notices)
    if group.kind in MEG_TYPES and oversized.any():
        oversized &= noisy_by_themselves(pool.trials)
    labels = tuple(run.plan.recording.label for run in runs)
    n_channels = int(pool.trials.examined.sum(axis=1).max())
    fit = Fit(model, group.repairable, labels, len(pool.run), n_channels, repairs=None)

    shares = []
    for index, (run, earlier) in enumerate(members):
        rows, of_run = np.flatnonzero(pool.run == index), corrections.get(labels[index], [])
        decisions = _with_share(
            run,
            earlier,
            rows,
            model,
            pool,
            pooled,
            oversized,
            group.kind,
            is_averaged=recipe.averaged,
        )
        if settings.interpolate_marked:
            decisions = overrule.interpolate_marked(decisions, group)
        decisions = overrule.correct_cells(decisions, run.plan, of_run, group)
        staying = ~decisions.dropped | overrule.kept_manually(run.plan, of_run)
        to_repair = decisions.cells.repaired[:, run.roles.columns(group.names)] & staying[:, None]
        shares.append((decisions, rows, to_repair))

    any_repair = any(to_repair.any() for *_, to_repair in shares)
    if any_repair and (fitted != group or settings.detect_l_freq):
        # The fit had no geometry, or saw other samples than those that are to be repaired.
        sources = [run.source(run.epochs) for run in runs]
        pool = pool_trials(sources, group, notices, ridge=model.ridge, resources=resources)
    for decisions, rows, to_repair in shares:
        repairs = Repairs.of(model, pool, to_repair, rows) if any_repair else None
        fits = {**decisions.fits, group.kind: replace(fit, repairs=repairs)}
        yield replace(decisions, fits=fits).noting(*notices)


def _watch_reference(
    members: _Members, group: Group, recipe: Recipe, corrections: Corrections
) -> Iterator[RunDecisions]:
    """Examine reference electrodes outside the cap: their artifacts would reach every channel."""
    # One that is flat throughout is the recorded reference, and is judged against the cap.
    sources = [replace(_source(run), flat=run.flat & ~run.flat.all(axis=0)) for run, _ in members]
    pool = pool_trials(sources, group, Notices())
    model = method.fit_watch(pool, group, recipe)
    pooled = method.decide(model, pool)
    message = (
        f"{listing(group.names)} cannot be repaired, so a large artifact on this reference "
        "rejects its trial."
    )
    for index, (run, earlier) in enumerate(members):
        rows, of_run = (
            np.flatnonzero(pool.run == index),
            corrections.get(run.plan.recording.label, []),
        )
        decisions = _with_share(
            run, earlier, rows, model, pool, pooled, pooled.examined, "reference"
        )
        decisions = overrule.correct_cells(decisions, run.plan, of_run, group)
        yield decisions.noting(Notice("reference", message))


def _fitted_apart(runs: Mapping[str, Loaded], group: Group, labels: list[str]) -> list[Notice]:
    of_this_type = sum(g.kind == group.kind for run in runs.values() for g in run.roles.groups)
    numbers = listing(runs[label].plan.recording.entities.get("run", "n/a") for label in labels)
    message = (
        f"The runs differ in their {group.kind} channels, rate, reference or scale; run {numbers} "
        "was fitted apart from the others."
    )
    return [Notice("fitted-apart", message)] * (len(labels) < of_this_type)


def decide(
    runs: Mapping[str, Loaded],
    subtracted: Mapping[str, Subtracted],
    settings: Settings,
    corrections: Corrections,
    resources: Resources,
    fail: Fail,
) -> dict[str, RunDecisions]:
    """The decisions on each run that does not ``fail``, by label."""
    recipe = Recipe(
        settings.method,
        settings.n_interpolate or None,
        settings.consensus or None,
        settings.cv,
        settings.threshold_search,
        settings.random_seed,
        averaged=all(run.plan.is_averaged for run in runs.values()),
    )
    corrections = {
        label: fitting(run.plan, corrections.get(label, []))[0] for label, run in runs.items()
    }
    so_far = {
        label: _undecided(run, corrections[label], subtracted[label].to_drop)
        for label, run in runs.items()
    }

    def advance(
        group: Group, labels: list[str], step: Callable[[_Members, Group], Iterator[RunDecisions]]
    ) -> None:
        """Take the runs of one fit through ``step``. The runs that fail drop out of ``so_far``."""
        members = {label: (runs[label], so_far.pop(label)) for label in labels if label in so_far}

        def on(sound: list[str]) -> dict[str, RunDecisions]:
            return dict(zip(sound, step([members[label] for label in sound], group), strict=True))

        def pool_alone(label: str) -> None:
            pool_trials([_source(runs[label])], group, Notices())

        so_far.update(together(list(members), on, pool_alone, fail))

    fit_group = partial(
        _decide_group,
        recipe=recipe,
        settings=settings,
        corrections=corrections,
        resources=resources,
    )
    examined = [(run.plan, run.facts, g) for run in runs.values() for g in run.roles.groups]
    for group, labels in fit_groups(examined, settings):
        apart = _fitted_apart(runs, group, labels)
        so_far |= {label: so_far[label].noting(*apart) for label in labels if label in so_far}
        advance(group, labels, fit_group)
    asked = settings.eeg_reference
    outside = [
        (run.plan, run.facts, reference.outside_electrodes(run.plan, run.roles, asked))
        for run in runs.values()
    ]
    for group, labels in fit_groups(outside, settings) if settings.method != "none" else ():
        advance(group, labels, partial(_watch_reference, recipe=recipe, corrections=corrections))

    def corrected(label: str) -> RunDecisions:
        return overrule.correct_trials(so_far[label], runs[label].plan, corrections.get(label, []))

    return each([label for label in runs if label in so_far], corrected, fail)
