"""Peak-to-peak thresholds: one per channel (local), or one for all channels (global)."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import native
from .arrays import Bools, Floats, Ints, blocks, equal_rows, thread_map
from .curve import Curve, error_curve, mean_curve, squared_errors, with_exact_ties
from .rows import Rows
from .search.folds import MIN_TRIALS, balanced_folds, threshold_folds
from .trials import Trials

_CALLS = 25
_INITIAL_CALLS = 15
_ACQUISITION_POINTS = 500
Search = Callable[[Curve], float]

# The augmented half exists for some channels at a time, and each turn reads all the trials.
_AUGMENTED_BYTES, _MOST_TURNS = 128 << 20, 6
# Channels share their calls to numpy: short calls make threads queue for the interpreter.
_CHANNELS_PER_BATCH = 4


def exact_search(curve: Curve) -> float:
    """The true minimum of the curve."""
    return curve.best


@dataclass(frozen=True)
class Threshold:
    """A fitted threshold and the evidence for it."""

    value: float
    curve: Curve
    real_ptp: Floats
    interpolated_ptp: Floats


def local_thresholds(
    trials: Trials, *, seed: int, search: Search = exact_search, n_jobs: int = 1
) -> list[Threshold | None]:
    """Cross-validate each channel's threshold on its real and interpolated trials.

    A channel with too few usable trials gets ``None``. Without geometry, nothing is augmented.
    """
    augment = bool(trials.precisions)
    usable = ~trials.absent & ~(trials.hopeless[:, None] & augment)

    n_trials, n_channels, n_times = trials.data.shape
    at_once = channels_at_once(n_trials, n_channels, n_times)
    copies = Rows.of(trials.resources.allocate((at_once, n_trials * augment, n_times))).transposed()

    def fit_batch(channels: Ints) -> list[Threshold]:
        kept = np.flatnonzero(usable[:, channels[0]])
        real = trials.data[np.ix_(kept, channels)].transposed()
        interpolated = copies[np.ix_(kept if augment else [], channels % at_once)].transposed()
        low, high = native.extremes(interpolated)
        real_ptp, copy_ptp = map(
            with_exact_ties, (trials.ptp[np.ix_(kept, channels)].T, high - low)
        )
        rows, ptp = Rows.join([real, interpolated], axis=1), np.hstack([real_ptp, copy_ptp])
        held_out = threshold_folds(real_ptp, copy_ptp, seed)
        curves = [error_curve(rows[i], ptp[i], held_out[i]) for i in range(len(channels))]
        return [
            Threshold(search(fit[0]), *fit) for fit in zip(curves, real_ptp, copy_ptp, strict=True)
        ]

    fits: dict[int, Threshold] = {}
    for turn in blocks(n_channels, at_once):
        if augment:
            trials.interpolate(turn, copies[:, : turn.stop - turn.start])
        alike = [turn.start + same for same in equal_rows(usable[:, turn].T)]
        batches = [
            channels[part]
            for channels in alike
            if usable[:, channels[0]].sum() >= MIN_TRIALS
            for part in blocks(len(channels), _CHANNELS_PER_BATCH)
        ]
        for channels, found in zip(batches, thread_map(fit_batch, batches, n_jobs), strict=True):
            fits.update(zip(channels.tolist(), found, strict=True))
    return [fits.get(channel) for channel in range(n_channels)]


def channels_at_once(n_trials: int, n_channels: int, n_times: int) -> int:
    """How many channels have their interpolated trials at one time."""
    turns = min(math.ceil(8 * n_trials * n_channels * n_times / _AUGMENTED_BYTES), _MOST_TURNS)
    return math.ceil(n_channels / turns)


def global_threshold(
    trials: Trials,
    *,
    cv: int | Callable[[int], tuple[Bools, Bools]],
    seed: int,
    search: Search = exact_search,
    n_jobs: int = 1,
) -> Threshold | None:
    """Cross-validate one threshold on each trial's largest peak-to-peak value."""
    usable = np.flatnonzero(~trials.broken.any(axis=1))
    if len(usable) < MIN_TRIALS:
        return None
    largest = with_exact_ties(trials.ptp[usable].max(axis=1))
    order, ptp = np.argsort(largest), np.sort(largest)
    if isinstance(cv, int):
        held_out = balanced_folds(largest, cv, 1, np.random.default_rng(seed))
    else:
        held_out = cv(len(usable))[1]
    _, n_channels, n_times = trials.data.shape

    def batch_errors(channels: slice) -> Floats:
        rows = trials.data[usable, channels]
        each = [squared_errors(rows[:, i], order, held_out) for i in range(rows.shape[1])]
        return np.asarray(np.sum(each, axis=0))

    squared = np.sum(thread_map(batch_errors, blocks(n_channels), n_jobs), axis=0)
    curve = mean_curve(ptp, squared, n_channels * n_times)
    return Threshold(search(curve), curve, ptp, np.empty(0))


def bayes_search(curve: Curve, *, seed: int) -> float:
    """The best threshold that scikit-optimize finds in a fixed number of looks at the curve."""
    from skopt import gp_minimize

    candidates = curve.candidates[np.isfinite(curve.errors) & (curve.candidates <= curve.largest)]
    if len(candidates) < 2:
        return curve.best
    ranks = np.linspace(0, 1, len(candidates))
    scale = float(np.median(curve.at(candidates))) or 1.0

    # Searching over quantiles keeps one huge artifact from stretching the interval.
    def threshold(point: list[float]) -> float:
        return float(np.interp(point[0], ranks, candidates))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about points that it tries twice
        found = gp_minimize(
            lambda point: float(np.log(curve.at(threshold(point)) / scale + 1e-12)),
            [(0.0, 1.0)],
            acq_func="EI",
            acq_optimizer="sampling",
            n_points=_ACQUISITION_POINTS,
            n_calls=_CALLS,
            n_initial_points=0,
            x0=[[float(start)] for start in np.linspace(0, 1, _INITIAL_CALLS)],
            random_state=seed,
        )
    return threshold(found.x)
