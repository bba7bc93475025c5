"""One channel type's fitted model: how it is learned, and what it decides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.pruning import (
    BREAK_EVEN,
    MEDIAN_PRICE,
    Pruning,
    cell_powers,
    median_trial,
    power_limit,
    trial_powers,
)
from ..core.refine import FirstStage, Refinement, fit_refinement, widespread
from ..core.rhythm import Background, rhythm_loss
from ..core.search.comparison import refinement_helps
from ..core.search.consensus import cells_to_repair, dropped_trials, kappa
from ..core.search.folds import MIN_TRIALS, consecutive_folds
from ..core.search.grid import evaluate_grid
from ..core.search.oversize import loud_channels
from ..core.thresholds import (
    Search,
    Threshold,
    bayes_search,
    exact_search,
    global_threshold,
    local_thresholds,
)
from ..core.trials import MIN_DONORS, Trials
from ..errors import AppError
from ..notices import Notices, listing
from . import geometry
from .groups import Group, Pool

DEFAULT_CONSENSUS = tuple(step / 10 for step in range(11))
GROSS_FACTOR = 4
_BEYOND_ALL_CHANNELS = 2.0
_LONG_SECONDS = 2
_MUCH_RHYTHM = 0.1
MOST_WINDOWS = 0.05


class Reason(IntEnum):
    """Why a cell is bad."""

    NONE = 0
    PEAK_TO_PEAK = 1
    FLAT = 2
    NON_FINITE = 3
    RESIDUAL = 4
    MANUAL = 5
    MARKED = 6


@dataclass(frozen=True)
class Recipe:
    """The choices that a fit depends on."""

    method: str = "local"
    n_interpolate: Sequence[int] | None = None
    consensus: Sequence[float] | None = None
    cv: int | Callable[[int], tuple[Bools, Bools]] = 10
    """A number of folds, or what makes the training and held-out masks for a number of trials."""
    search: str = "exact"
    seed: int = 0
    thresholds: Mapping[str, float] = field(default_factory=dict)
    """The thresholds that the user has set, by channel name."""
    averaged: bool = True
    """False for windows: they are not averaged, and their power is what is studied."""


@dataclass(frozen=True)
class Model:
    """What was learned for a group."""

    group: Group
    thresholds: Floats
    """Each channel's threshold, or NaN if it had too few usable trials."""
    consensus: float | None = None
    """The share of bad channels that drops a trial; None for the global method, where one does."""
    n_interpolate: int = 0
    consensus_grid: Floats = field(default_factory=lambda: np.empty(0))
    n_interpolate_grid: Ints = field(default_factory=lambda: np.empty(0, int))
    loss: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    ridge: float | None = None
    gross_limits: Floats | None = None
    """Each channel's limit. Where nothing can be repaired, a bad cell over it drops its trial."""
    refinement: Refinement | None = None
    pruning: Pruning | None = None
    background: Background | None = None
    """The refined method's background spectrum, by which a rhythm gets no trial dropped."""
    evidence: Sequence[Threshold | None] = ()
    """The curves behind the thresholds; for reports, and not saved with the model."""


@dataclass(frozen=True)
class Decisions:
    """Arrays (N, Q) and (N,) for one group. Cells are chosen for repair in dropped trials too."""

    reason: Ints
    repaired: Bools
    dropped: Bools
    pruned: Bools
    """The dropped trials that go for their power, and not for their bad cells."""
    examined: Bools
    ptp: Floats


def _search(recipe: Recipe, trials: Trials) -> tuple[Search, int]:
    """The search and its threads; the Gaussian process holds the interpreter lock."""
    if recipe.search == "bayes":
        return partial(bayes_search, seed=recipe.seed), 1
    return exact_search, trials.resources.n_jobs


def require_trials(count: int, kind: str) -> None:
    """Raise if there are too few to cross-validate."""
    if count < MIN_TRIALS:
        raise AppError(
            f"Only {count} trials have usable {kind} signal, and cross-validation needs at least "
            f"{MIN_TRIALS}. Pool more runs or conditions, or mark dead channels as bad."
        )


def require_donors(n_interpolate: Sequence[int], n_channels: int, kind: str) -> None:
    """Raise if even the least of these values of ρ leaves too few channels to repair from."""
    if min(n_interpolate) > (most := n_channels - MIN_DONORS):
        raise AppError(
            f"n_interpolate is {listing(n_interpolate)}, but at most {most} of {n_channels} {kind} "
            f"channels can be repaired from the rest. Give a smaller value."
        )


def fit_thresholds(pool: Pool, group: Group, recipe: Recipe) -> Model:
    """A model that holds the thresholds alone, which is all of the global method."""
    trials, (search, n_jobs) = pool.trials, _search(recipe, pool.trials)
    alive = ~trials.absent.all(axis=1)
    require_trials(int((alive & ~trials.hopeless).sum()), group.kind)
    if recipe.method == "global":
        evidence = [
            global_threshold(trials, cv=recipe.cv, seed=recipe.seed, search=search, n_jobs=n_jobs)
        ]
    else:
        evidence = local_thresholds(trials, seed=recipe.seed, search=search, n_jobs=n_jobs)
    values = np.broadcast_to([fit.value if fit else np.nan for fit in evidence], len(group.names))
    values = np.array(
        [recipe.thresholds.get(*pair) for pair in zip(group.names, values, strict=True)]
    )
    return Model(group, values, ridge=pool.ridge, evidence=evidence)


def _grids(trials: Trials, group: Group, recipe: Recipe, notices: Notices) -> tuple[Floats, Ints]:
    n_channels = int(trials.examined.sum(axis=1).max())
    consensus = np.unique(DEFAULT_CONSENSUS if recipe.consensus is None else recipe.consensus)
    if not group.repairable:
        strictest = [1 / n_channels] if recipe.consensus is None else []
        return np.union1d(consensus, strictest), np.array([0])
    if recipe.n_interpolate is None:
        return consensus.astype(float), np.unique([1, 4, min(32, n_channels // 2)])
    asked = np.unique(recipe.n_interpolate)
    require_donors(asked.tolist(), n_channels, group.kind)
    if asked[0] >= (largest := kappa(consensus[-1], n_channels)):
        notices.add(
            "n-interpolate",
            f"A trial is dropped at {largest} bad {group.kind} channels, so fewer than "
            f"n_interpolate ({listing(asked)}) are ever repaired.",
        )
    return consensus.astype(float), asked


def fit_model(pool: Pool, group: Group, recipe: Recipe, notices: Notices) -> Model:
    """Learn the thresholds, then ρ and κ, then the refinement if it is asked for."""
    trials, n_trials = pool.trials, len(pool.run)
    if recipe.method == "none":
        return Model(group, np.full(len(group.names), np.nan), evidence=[None] * len(group.names))
    model = fit_thresholds(pool, group, recipe)
    if isinstance(recipe.cv, int) and n_trials < recipe.cv:
        notices.add("few-trials", f"{n_trials} trials allow {n_trials} folds, not {recipe.cv}.")
    if recipe.method == "global":
        return model
    if isinstance(recipe.cv, int):
        held_out = consecutive_folds(n_trials, recipe.cv)
        folds = ~held_out, held_out
    else:
        folds = recipe.cv(n_trials)
    consensus, n_interpolate = _grids(trials, group, recipe, notices)
    bad = _over_threshold(model, trials)
    if not group.repairable and recipe.consensus is None:
        model = replace(model, gross_limits=_gross_limits(model))
    grid = evaluate_grid(trials, bad, _gross(model, trials), consensus, n_interpolate, folds)
    level, rho = grid.choose()
    model = replace(
        model,
        consensus=float(consensus[level]),
        n_interpolate=int(n_interpolate[rho]),
        consensus_grid=consensus,
        n_interpolate_grid=n_interpolate,
        loss=grid.loss,
    )
    return _refined(model, pool, recipe, notices) if recipe.method == "refined" else model


def _is_for_power(pool: Pool, recipe: Recipe) -> bool:
    """Whether the epochs are windows, or trials so long that their rhythms are often studied."""
    return not recipe.averaged or pool.trials.data.n_times >= _LONG_SECONDS * pool.info["sfreq"]


def warn_of_lost_rhythm(pool: Pool, decisions: Decisions, recipe: Recipe, notices: Notices) -> None:
    """Warn if the paper's methods take much of a rhythm for an artifact."""
    if recipe.method in ("refined", "none") or not _is_for_power(pool, recipe):
        return
    loss = rhythm_loss(pool.trials, decisions.repaired, decisions.dropped, pool.info["sfreq"])
    if loss and loss.share > _MUCH_RHYTHM:
        notices.warn(
            "rhythm-lost",
            f"--method {recipe.method} took {loss.share:.0%} of the rhythm near "
            f"{loss.frequency:.0f} Hz at the channels where it is strongest. If you study power, "
            "use --method refined, which keeps rhythms.",
        )


def _refined(model: Model, pool: Pool, recipe: Recipe, notices: Notices) -> Model:
    """Add to a local model each further step that helps this recording."""
    trials, group = pool.trials, model.group
    centre = median_trial(trials.data, ~trials.absent, trials.resources.n_jobs)
    background = Background.of(trials.data, ~trials.absent, centre, pool.info["sfreq"])
    if group.repairable:
        local, bad = decide(model, pool), _over_threshold(model, trials)
        first = FirstStage(bad, local.repaired, local.dropped, loud_channels(model.evidence, bad))
        brain = geometry.brain_fields(pool.info, group.picks(pool.info), group.kind)
        brain = brain.within(trials.data)
        # The local method would win the comparison by taking a rhythm out.
        should_refine = _is_for_power(pool, recipe) and (~local.dropped).sum() >= MIN_TRIALS
        if not should_refine:
            powers = _cell_powers(model, pool, centre, local.repaired, local.dropped)
            should_refine = refinement_helps(
                trials, first, brain, centre, powers, prune=recipe.averaged
            )
        if should_refine:
            refinement, quiet = fit_refinement(trials, first, brain)
            _flags(refinement, pool, first.suspect, quiet)  # which the decisions then look up
            model = replace(model, refinement=refinement)
        else:
            notices.add(
                "not-refined",
                f"The {group.kind} channels have the local method's repairs: cross-validation "
                "did not show that refined ones help this recording.",
            )
    model = replace(model, background=background)
    if recipe.averaged or group.repairable:
        so_far = decide(model, pool)
        alone = not group.repairable and recipe.consensus is None
        dropped = trials.hopeless | _gross(model, trials) if alone else so_far.dropped
        powers = _powers(model, pool, centre, so_far.repaired, dropped)
        limit = power_limit(powers[~dropped], MEDIAN_PRICE if group.repairable else BREAK_EVEN)
        if np.isfinite(limit) and not recipe.averaged:
            # Many large windows are a state of the brain, such as deep sleep. A few are movement.
            limit = max(limit, float(np.quantile(powers[~dropped], 1 - MOST_WINDOWS)))
        if np.isfinite(limit):
            model = replace(model, pruning=Pruning(centre, limit, alone))
    if not (group.repairable or model.pruning):
        notices.add(
            "not-refined",
            f"The {group.kind} channels have the local method's result: they cannot be repaired, "
            "and no further trial is worth dropping.",
        )
    return model


def _flags(
    refinement: Refinement, pool: Pool, suspect: Bools, quiet: Bools | None = None
) -> tuple[Bools, Bools]:
    """The bad cells, and the trials to drop."""
    flag = partial(refinement.flag, pool.trials, suspect, quiet)
    return pool.memo.get("flags", (refinement, suspect), flag)[:2]


def _cell_powers(model: Model, pool: Pool, centre: Floats, repaired: Bools, skip: Bools) -> Floats:
    """Each cell's power once its trial is repaired, unless that is one to ``skip``."""
    trials, refinement = pool.trials, model.refinement
    unknown = (repaired | trials.absent) & (repaired.any(axis=1) & ~skip)[:, None]
    repairing = refinement.repairing(trials) if refinement else trials
    inputs = refinement, centre, unknown
    return pool.memo.get("powers", inputs, partial(cell_powers, repairing, centre, unknown))


def _powers(model: Model, pool: Pool, centre: Floats, repaired: Bools, skip: Bools) -> Floats:
    cells = _cell_powers(model, pool, centre, repaired, skip)
    return trial_powers(cells, repairable=model.group.repairable)


def fit_watch(pool: Pool, group: Group, recipe: Recipe) -> Model:
    """A model for a few electrodes that cannot be repaired, such as a reference without a position.

    A cell over its threshold is bad, but only a huge or broken one drops its trial.
    """
    model = fit_thresholds(pool, group, replace(recipe, method="local"))
    return replace(model, consensus=_BEYOND_ALL_CHANNELS, gross_limits=_gross_limits(model))


def _gross_limits(model: Model) -> Floats:
    medians = [np.median(fit.real_ptp) if fit else np.nan for fit in model.evidence]
    return np.asarray(GROSS_FACTOR * np.array(medians))


def _over_threshold(model: Model, trials: Trials) -> Bools:
    return np.asarray((trials.ptp > model.thresholds) | trials.broken)


def _gross(model: Model, trials: Trials) -> Bools:
    """Counting bad channels is blind to one huge cell, which only repair would take out."""
    if model.gross_limits is None:
        return np.zeros(len(trials.ptp), bool)
    return np.asarray((trials.ptp > np.maximum(model.gross_limits, model.thresholds)).any(axis=1))


def decide(model: Model, pool: Pool) -> Decisions:
    """Flag cells, choose those to repair, and drop trials."""
    trials, cause = pool.trials, Reason.PEAK_TO_PEAK
    bad = _over_threshold(model, trials)
    dropped = (
        np.asarray(bad.any(axis=1))
        if model.consensus is None
        else dropped_trials(trials, bad, model.consensus)
    )
    if model.pruning and model.pruning.alone:
        dropped = trials.hopeless.copy()
    dropped |= _gross(model, trials)
    repaired = cells_to_repair(trials, bad, model.n_interpolate)
    if model.refinement:
        cause = Reason.RESIDUAL
        bad, dropped = _flags(model.refinement, pool, widespread(bad, dropped))
        repaired = bad & ((trials.examined & ~bad).sum(axis=1) >= MIN_DONORS)[:, None]
    dropped = dropped.copy()  # the memo has the other
    weak = np.zeros_like(dropped)
    if pruning := model.pruning:
        weak = ~dropped & (_powers(model, pool, pruning.centre, repaired, dropped) > pruning.limit)
    if background := model.background:
        staying = ~trials.absent & ~repaired if model.refinement else ~trials.absent
        for row in np.flatnonzero((dropped | weak) & ~trials.hopeless).tolist():
            if background.is_rhythm(trials.data, row, staying[row]):
                dropped[row] = weak[row] = False
    broken = trials.broken | pool.dead
    reason = np.select(
        [broken & pool.non_finite, broken, bad], [Reason.NON_FINITE, Reason.FLAT, cause]
    )
    examined = trials.examined & (np.isfinite(model.thresholds) | bad) | pool.dead
    return Decisions(reason, repaired, dropped | weak, weak, examined, trials.ptp)
