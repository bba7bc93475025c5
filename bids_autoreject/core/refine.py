"""The refined method: detect and repair from the data's own channel covariance.

A cell is judged by its conditional residual, the part that the other channels do not predict.
The average response of all trials is set aside first, so it is neither flagged nor smoothed away.
It must never be that of a condition: repaired trials would then resemble their own condition.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import native
from .arrays import Bools, Floats, Ints, blocks, equal_rows, known_median, thread_map
from .native import SearchEnd
from .pruning import cell_powers, median_trial
from .rows import Rows
from .sensors.repair import repair_weights
from .sensors.sources import Brain, nearest_dipoles
from .sensors.stand_in import own_response, stand_in
from .trials import MIN_DONORS, Trials

_PASSES = 2
_SHRINKAGE = 0.01
# A source that is rarely active is not in the data's covariance, but must not look like a fault.
_BRAIN, _UNKNOWN = 0.05, 100
_SIGMAS = 4
_ONE_SIGMA_BELOW = 0.1587
# A repair errs by one typical residual, so it pays only where the residual is over √2 of that.
_LEAST_FACTOR = 2**0.5
# A channel's typical residual over the median channel's, past which it is bad throughout.
_NOISY_IF_OFTEN_FLAGGED, _NOISY_ANYWAY = 2.5, 4
_LEAST_POWER_FACTOR = 5
_PARTIAL_SUMS, _TRIALS_PER_CALL = 8, 16
# The search rounds differently, so what is this near to a limit is left to it.
_SURELY = 1 - 1e-6


@dataclass(frozen=True)
class FirstStage:
    """What the local method found, which the second stage starts from."""

    bad: Bools
    """(N, Q), the bad cells."""
    repaired: Bools
    dropped: Bools
    """(N,), the dropped trials."""
    loud: Bools
    """(Q,), channels that are mostly bad, and far larger than their neighbours predict."""

    @property
    def suspect(self) -> Bools:
        """Trials with an artifact so widespread that the channels may predict each other's."""
        return widespread(self.bad, self.dropped)

    def subset(self, rows: Ints) -> "FirstStage":
        """The first stage's decisions for some trials."""
        return FirstStage(self.bad[rows], self.repaired[rows], self.dropped[rows], self.loud)


def widespread(bad: Bools, dropped: Bools) -> Bools:
    """The trials that the local method drops, or finds bad on most channels."""
    return np.asarray(dropped | (bad.mean(axis=1) > 0.5))


@dataclass(frozen=True)
class Refinement:
    """What the second stage learns."""

    precision: Floats
    """(Q, Q), the inverse of the shrunk covariance."""
    response: Floats
    """(Q, T), the average of all trials."""
    typical: Floats
    """(Q,), each channel's median standardised residual."""
    noisy: Bools
    """(Q,), channels that are bad throughout."""
    factor: float
    """How many times its typical residual makes a cell bad."""
    power_limit: float
    """The mean square past which a repaired trial is still an outlier."""
    dipoles: Floats | None = None
    """The fields of single dipoles, (places, 3, Q).

    What one of these explains better than a fault does is left alone.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(without_conditions(state))

    @property
    def limits(self) -> Floats:
        """(Q,), the sums of squares of the standardised residuals past which cells are bad."""
        return np.asarray(self.response.shape[1] * (self.factor * self.typical) ** 2)

    def flag(
        self, trials: Trials, suspect: Bools, quiet: Bools | None = None
    ) -> tuple[Bools, Bools, Bools]:
        """Bad cells (N, Q), the trials (N,) to drop, and those that hold a rare brain response.

        The worst channel is called bad and conditioned on, until none stands out. A trial goes if
        a third of its channels do not explain its residuals, or if its power is still an outlier
        after repair and it is either ``suspect`` or bad on many channels. The ``quiet`` trials
        are already known to have no cell that stands out.
        """
        n_channels, bad = len(self.precision), trials.absent | self.noisy
        n_known = bad.sum(axis=1)
        dropped, cerebral = (
            trials.hopeless | (n_channels - n_known < MIN_DONORS),
            np.zeros(len(bad), bool),
        )
        learned = (
            self.precision,
            self.response,
            self.limits,
            nearest_dipoles(self.dipoles, self.precision),
        )
        possible = np.flatnonzero(~dropped if quiet is None else ~dropped & (suspect | ~quiet))

        def search(part: slice) -> None:
            rows = possible[part]
            bad[rows], outcomes, powers = native.flag_trials(trials.data[rows], *learned, bad[rows])
            many = bad[rows].sum(axis=1) - n_known[rows] >= n_channels / 8
            too_large = (many | suspect[rows]) & ~(powers <= self.power_limit)
            dropped[rows] = (outcomes == SearchEnd.UNSETTLED) | too_large
            cerebral[rows] = outcomes == SearchEnd.DIPOLE

        thread_map(search, blocks(len(possible), _TRIALS_PER_CALL), trials.resources.n_jobs)
        return bad & trials.examined, dropped, cerebral

    def repairing(self, trials: Trials) -> Trials:
        """The same trials, whose cells are now predicted by this model."""
        geometry = np.zeros_like(trials.geometry)
        return replace(
            trials, geometry=geometry, precisions=[self.precision], response=self.response
        )


def without_conditions(stored: dict[str, Any]) -> dict[str, Any]:
    """Migrate the fields of format 1, whose responses were each condition's and lastly the mean."""
    fields = dict(stored)
    if "responses" in fields:
        fields["response"] = fields.pop("responses")[-1]
    return fields


def _outlier_factor(ratios: Floats, least: float) -> float:
    """Four standard deviations of the log ratio, from below the median, where no artifact is."""
    low = np.nanquantile(ratios, _ONE_SIGMA_BELOW)
    return float(max(max(low, 0.1) ** -_SIGMAS, least))


def _precision(clean: Trials, response: Floats, kept: Bools, brain: Brain) -> tuple[Floats, Floats]:
    """The inverse of the covariance about ``response``, and the power of each kept trial."""
    none = np.zeros_like(clean.absent)
    power = cell_powers(replace(clean, examined=~none), response, none).mean(axis=1)
    usual_power = np.median(power[kept])

    def weighted(rows: Ints) -> Floats:
        weights = usual_power / np.maximum(power[rows], usual_power)
        return native.scatter(clean.data[rows], response, weights)

    # The parts, and so the rounding, do not depend on the threads.
    parts = np.array_split(np.flatnonzero(kept), min(_PARTIAL_SUMS, kept.sum()))
    covariance = np.sum(thread_map(weighted, parts, clean.resources.n_jobs), axis=0)
    covariance /= kept.sum() * clean.data.n_times
    prior = _SHRINKAGE * np.eye(len(response)) + _BRAIN * brain.gram
    # After an average reference the others sum to minus a channel, and would predict its fault.
    prior += _UNKNOWN * brain.unknown
    covariance += np.median(np.diag(covariance)) * prior
    return np.asarray(np.linalg.inv(covariance)), power[kept]


def _quiet(model: Refinement, squares: Floats, known: Bools) -> Bools:
    """The trials (N,) whose residuals, given their ``known`` bad cells, are all under the limit."""
    quiet, precision = np.zeros(len(known), bool), model.precision
    measured = np.flatnonzero(np.isfinite(squares).all(axis=1))
    for alike in equal_rows(known[measured]):
        rows = measured[alike]
        bad = known[rows[0]]
        weights = repair_weights(precision, np.flatnonzero(bad))
        diagonal = np.diag(precision) + np.vecdot(precision[:, bad], weights.T)
        quiet[rows] = (bad | (squares[rows] < _SURELY * diagonal * model.limits)).all(axis=1)
    return quiet


def _learn(
    trials: Trials,
    clean: Rows,
    response: Floats,
    kept: Bools,
    first: FirstStage,
    rebuilt: Bools,
    brain: Brain,
) -> tuple[Refinement, Bools]:
    """Learn from ``clean``, in which the channels ``rebuilt`` are interpolated throughout.

    Also gives the trials that are quiet for ``Refinement.flag``, which its residuals show.
    """
    n_trials, n_channels, n_times = clean.shape
    precision, power = _precision(replace(trials, data=clean), response, kept, brain)
    # A rebuilt channel is made of the others, and would give away what it is asked to predict.
    predictor = precision.copy()
    if rebuilt.any():
        weights = repair_weights(precision, np.flatnonzero(rebuilt))
        predictor[~rebuilt] += precision[np.ix_(~rebuilt, rebuilt)] @ weights
        predictor[np.ix_(~rebuilt, rebuilt)] = 0
    diagonal = np.diag(predictor)

    # The residual of each cell as recorded, given the other channels as cleaned.
    alone, together = np.full((2, n_trials, n_channels), np.nan)
    known = trials.absent | rebuilt

    def measure(rows: Ints) -> None:
        alone[rows], together[rows] = native.residual_squares(
            clean[rows], trials.data[rows], predictor, precision, response, known[rows]
        )

    measured = np.flatnonzero(kept)
    parts = [measured[part] for part in blocks(len(measured), _TRIALS_PER_CALL)]
    thread_map(measure, parts, trials.resources.n_jobs)
    sizes = np.where(trials.absent, np.nan, np.sqrt(alone / n_times / diagonal))
    seen = np.isfinite(sizes).any(axis=0)
    typical = np.ones(n_channels)
    typical[seen] = np.maximum(known_median(sizes[:, seen], 0), 1e-6)
    error = typical / np.sqrt(diagonal)
    often = first.bad.mean(axis=0) > 0.5
    limit = np.where(often, _NOISY_IF_OFTEN_FLAGGED, _NOISY_ANYWAY) * np.median(error[seen])
    # Channels that share their noise predict each other, so only geometry shows them up.
    noisy = seen & ((error > limit) | first.loud)
    if noisy.any():
        response[noisy] = repair_weights(precision, np.flatnonzero(noisy)) @ response
        response[noisy] += own_response(trials, clean, noisy, kept, precision)
    factor = _outlier_factor((sizes / typical)[:, seen & ~noisy], _LEAST_FACTOR)
    usual_power = np.median(power)
    power_limit = float(usual_power * _outlier_factor(power / usual_power, _LEAST_POWER_FACTOR))
    model = Refinement(precision, response, typical, noisy, factor, power_limit, brain.dipoles)
    # If other channels have proved noisy, the search starts from other residuals than these.
    return model, _quiet(model, together, known) & np.array_equal(noisy, rebuilt)


def _mean_trial(trials: Rows, n_jobs: int) -> Floats:
    channels, sums = trials.transposed(), np.zeros(trials.shape[1:])
    thread_map(
        lambda block: native.add_up(channels[block], sums[block]), blocks(len(sums), 16), n_jobs
    )
    return sums / len(trials)


def fit_refinement(trials: Trials, first: FirstStage, brain: Brain) -> tuple[Refinement, Bools]:
    """Learn from the local method's decisions, then once more from the refined ones.

    Channels that are often flagged enter the first covariance as recorded, which shows whether
    they are really noisy. Also gives the trials that are quiet for ``Refinement.flag``.
    """
    as_recorded = (first.bad.mean(axis=0) > 0.5) & ~first.loud
    kept, absent = ~first.dropped, trials.absent & ~trials.hopeless[:, None]
    # The local repairs may have flattened a real focal response, so start from recorded medians.
    n_jobs = trials.resources.n_jobs
    response = median_trial(trials.repaired(absent), kept[:, None] | np.zeros_like(absent), n_jobs)
    clean = trials.repaired(first.repaired | absent, ~as_recorded | absent)
    model, quiet = _learn(trials, clean, response, kept, first, first.loud, brain)
    for _ in range(_PASSES - 1):
        cells, dropped, _ = model.flag(trials, first.suspect, quiet)
        if dropped.all():
            break
        del clean
        clean = model.repairing(trials).repaired((cells | absent) & ~dropped[:, None])
        if model.noisy.any():
            clean = stand_in(trials, clean, model.noisy, ~dropped, model.precision)
        kept = ~dropped
        response = _mean_trial(clean[kept], n_jobs)
        model, quiet = _learn(trials, clean, response, kept, first, model.noisy, brain)
    return model, quiet
