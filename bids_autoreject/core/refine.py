"""The refined method: detect and repair from the data's own channel covariance.

A cell is judged by its conditional residual, the part that the other channels do not predict.
The average response of all trials is set aside first, so it is neither flagged nor smoothed away.
It must never be that of a condition: repaired trials would then resemble their own condition.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .arrays import Bools, Floats, Ints, Scratch
from .medians import median_of_rows
from .repair import repair_weights
from .sources import Brain, best_dipole
from .stand_in import own_response, stand_in
from .trials import MIN_DONORS, Trials

_PASSES = 2
_SHRINKAGE = 0.01
# A source that is rarely active is not in the data's covariance, but must not look like a fault.
_BRAIN, _UNKNOWN = 0.05, 100
# How much better than one sensor's fault a dipole must explain a trial.
_DIPOLE_MARGIN = 1.1
_SIGMAS = 4
_ONE_SIGMA_BELOW = 0.1587
# A repair errs by one typical residual, so it pays only where the residual is over √2 of that.
_LEAST_FACTOR = 2**0.5
# A channel's typical residual over the median channel's, past which it is bad throughout.
_NOISY_IF_OFTEN_FLAGGED, _NOISY_ANYWAY = 2.5, 4
_LEAST_POWER_FACTOR = 5
# Subtracting a residual this far over its limit would leave rounding error in the others.
_CANCELS = 1e12

_Outcome = Literal["settled", "dipole", "unsettled"]


@dataclass(frozen=True)
class FirstStage:
    """What the local method found, which the second stage starts from."""

    bad: Bools
    """(N, Q)."""
    repaired: Bools
    dropped: Bools
    """(N,)."""
    loud: Bools
    """(Q,), channels that are mostly bad, and far larger than their neighbours predict."""

    @property
    def suspect(self) -> Bools:
        """Trials with an artifact so widespread that the channels may predict each other's."""
        return widespread(self.bad, self.dropped)

    def subset(self, rows: Ints) -> "FirstStage":
        """For some trials."""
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
    """(places, 3, Q). What one of these explains better than a fault does is left alone."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(without_conditions(state))

    def flag(self, trials: Trials, suspect: Bools) -> tuple[Bools, Bools, Bools]:
        """Bad cells (N, Q), the trials (N,) to drop, and those that hold a rare brain response.

        A trial goes if a third of its channels do not explain its residuals, or if its power is
        still an outlier after repair and it is either ``suspect`` or bad on many channels.
        """
        n_channels = len(self.precision)
        bad = trials.absent | self.noisy
        dropped, cerebral = trials.hopeless.copy(), np.zeros(len(bad), bool)
        for trial in np.flatnonzero(~dropped):
            n_known = bad[trial].sum()
            if n_channels - n_known < MIN_DONORS:
                dropped[trial] = True
                continue
            rest = trials.data[:, trial] - self.response
            outcome = self._flag_trial(rest, bad[trial], (n_channels - n_known) // 3)
            settled, cerebral[trial] = outcome != "unsettled", outcome == "dipole"
            many = bad[trial].sum() - n_known >= n_channels / 8
            if settled and (many or suspect[trial]):
                settled = float(np.mean(self._repair(rest, bad[trial]) ** 2)) <= self.power_limit
            dropped[trial] = not settled
        return bad & trials.examined, dropped, cerebral

    def _repair(self, rest: Floats, bad: Bools) -> Floats:
        rest[bad] = repair_weights(self.precision, np.flatnonzero(bad)) @ rest
        return rest

    def _flag_trial(self, rest: Floats, bad: Bools, budget: int) -> _Outcome:
        """Add the worst channel to ``bad`` and condition on it, until none stands out.

        Conditioning takes one more column of the Cholesky factor of P out of the residuals.
        """
        precision, limits = self.precision, rest.shape[1] * (self.factor * self.typical) ** 2
        n_known = np.count_nonzero(bad)
        factor = np.zeros((n_known + budget, len(bad)))
        if n_known:
            known = precision[bad]
            factor[:n_known] = np.linalg.solve(np.linalg.cholesky(known[:, bad]), known)
            self._repair(rest, bad)
        diagonal, residual = np.diag(precision) - (factor**2).sum(axis=0), precision @ rest
        for row in range(n_known, len(factor) + 1):
            diagonal[bad] = np.inf
            excess = np.vecdot(residual, residual) / (diagonal * limits)
            worst = int(excess.argmax())
            if excess[worst] <= 1 or row == len(factor):
                break
            if self.dipoles is not None:
                by_fault = residual[worst] @ residual[worst] / diagonal[worst]
                by_dipole, left = best_dipole(
                    self.dipoles, worst, precision, factor[:row], residual
                )
                explains_all = (np.vecdot(left, left) <= diagonal * limits).all()
                if by_dipole > _DIPOLE_MARGIN * by_fault and explains_all:
                    return "dipole"
            bad[worst], size = True, np.sqrt(diagonal[worst])
            factor[row] = (precision[worst] - factor[:row, worst] @ factor[:row]) / size
            diagonal -= factor[row] ** 2
            if excess[worst] > _CANCELS:
                residual = precision @ self._repair(rest, bad)
            else:
                residual -= factor[row, :, None] * (residual[worst] / size)
        return "settled" if excess[worst] <= 1 else "unsettled"

    def repairs(self, trials: Trials, cells: Bools) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Interpolate ``cells``, in the form that ``Trials.repairs`` yields."""
        for trial in np.flatnonzero(cells.any(axis=1)):
            channels = np.flatnonzero(cells[trial])
            weights = repair_weights(self.precision, channels)
            values = self.response[channels] + weights @ (trials.data[:, trial] - self.response)
            yield np.array([[trial]]), channels[None], values[None]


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


def _precision(clean: Floats, response: Floats, kept: Bools, brain: Brain) -> tuple[Floats, Floats]:
    """The inverse of the covariance about ``response``, and the power of each kept trial."""
    rows = np.flatnonzero(kept)
    power = np.array([np.mean((clean[:, i] - response) ** 2) for i in rows])
    usual_power = np.median(power)
    covariance = np.zeros(brain.gram.shape)
    for trial, own_power in zip(rows, power, strict=True):
        rest = clean[:, trial] - response
        covariance += rest @ rest.T * (usual_power / max(own_power, usual_power))
    covariance /= len(rows) * clean.shape[-1]
    prior = _SHRINKAGE * np.eye(len(clean)) + _BRAIN * brain.gram
    # After an average reference the others sum to minus a channel, and would predict its fault.
    prior += _UNKNOWN * brain.unknown
    covariance += np.median(np.diag(covariance)) * prior
    return np.asarray(np.linalg.inv(covariance)), power


def _learn(
    trials: Trials,
    clean: Floats,
    response: Floats,
    kept: Bools,
    first: FirstStage,
    rebuilt: Bools,
    brain: Brain,
) -> Refinement:
    """Learn from ``clean``, in which the channels ``rebuilt`` are interpolated throughout."""
    n_channels, n_trials, n_times = clean.shape
    precision, power = _precision(clean, response, kept, brain)
    # A rebuilt channel is made of the others, and would give away what it is asked to predict.
    predictor = precision.copy()
    if rebuilt.any():
        weights = repair_weights(precision, np.flatnonzero(rebuilt))
        predictor[~rebuilt] += precision[np.ix_(~rebuilt, rebuilt)] @ weights
        predictor[np.ix_(~rebuilt, rebuilt)] = 0
    diagonal = np.diag(predictor)

    # The residual of each cell as recorded, given the other channels as cleaned.
    sizes = np.full((n_trials, n_channels), np.nan)
    for trial in np.flatnonzero(kept):
        residual = predictor @ (clean[:, trial] - response)
        residual += diagonal[:, None] * (trials.data[:, trial] - clean[:, trial])
        sizes[trial] = np.sqrt(np.vecdot(residual, residual) / n_times / diagonal)
    sizes[trials.absent] = np.nan
    seen = np.isfinite(sizes).any(axis=0)
    typical = np.ones(n_channels)
    typical[seen] = np.maximum(np.nanmedian(sizes[:, seen], axis=0), 1e-6)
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
    return Refinement(precision, response, typical, noisy, factor, power_limit, brain.dipoles)


def _with_repairs(
    data: Floats, repairs: Iterator[tuple[Ints, Ints, Floats]], skip: Bools
) -> Floats:
    clean = data.copy()
    for trial, channels, values in repairs:
        clean[channels, trial] = np.where(
            skip[trial, channels, None], data[channels, trial], values
        )
    return clean


def fit_refinement(trials: Trials, first: FirstStage, brain: Brain) -> Refinement:
    """Learn from the local method's decisions, then once more from the refined ones.

    Channels that are often flagged enter the first covariance as recorded, which shows whether
    they are really noisy.
    """
    as_recorded = (first.bad.mean(axis=0) > 0.5) & ~first.loud
    kept, absent = ~first.dropped, trials.absent & ~trials.hopeless[:, None]
    # The local repairs may have flattened a real focal response, so start from recorded medians.
    recorded = _with_repairs(trials.data, trials.repairs(absent), ~absent)
    response = np.array([median_of_rows(channel[kept], Scratch()) for channel in recorded])
    del recorded
    clean = _with_repairs(
        trials.data, trials.repairs(first.repaired | absent), as_recorded & ~absent
    )
    model = _learn(trials, clean, response, kept, first, first.loud, brain)
    for _ in range(_PASSES - 1):
        cells, dropped, _ = model.flag(trials, first.suspect)
        if dropped.all():
            break
        del clean
        repairs = model.repairs(trials, (cells | absent) & ~dropped[:, None])
        clean = _with_repairs(trials.data, repairs, np.zeros_like(absent))
        if model.noisy.any():
            stand_in(trials, clean, model.noisy, ~dropped, model.precision)
        kept = ~dropped
        model = _learn(trials, clean, kept / kept.sum() @ clean, kept, first, model.noisy, brain)
    return model
