"""Peak-to-peak thresholds: one per channel (local), or one for all channels (global)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, Scratch, blocks, equal_rows, thread_map
from .curve import Curve, error_curves, mean_curve, squared_errors
from .folds import MIN_TRIALS, balanced_folds, threshold_folds
from .trials import Trials

Search = Callable[[Curve], float]

# The augmented half exists for this many channels at a time.
_CHANNELS_AT_ONCE = 68
# Channels share numpy calls up to this many samples: short calls make threads queue for the lock.
_SAMPLES_PER_BATCH = 1 << 18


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

    n_channels, n_trials, n_times = trials.data.shape
    at_once = -(-n_channels // -(-n_channels // _CHANNELS_AT_ONCE))
    copies, scratch = np.zeros((at_once, n_trials * augment, n_times)), Scratch()

    def fit_batch(channels: Ints) -> list[Threshold]:
        keep = usable[:, channels[0]]
        n_real, chosen = int(keep.sum()), slice(None) if keep.all() else keep
        rows = scratch("rows", len(channels), n_real * (1 + augment), n_times)
        for own, channel in zip(rows, channels, strict=True):
            own[:n_real] = trials.data[channel, chosen]
            own[n_real:] = copies[channel % at_once, chosen if augment else slice(0)]
        real_ptp, copy_ptp = trials.ptp[chosen][:, channels].T, np.ptp(rows[:, n_real:], axis=-1)
        held_out = threshold_folds(real_ptp, copy_ptp, seed)
        curves = error_curves(rows, np.hstack([real_ptp, copy_ptp]), held_out, scratch)
        return [
            Threshold(search(fit[0]), *fit) for fit in zip(curves, real_ptp, copy_ptp, strict=True)
        ]

    fits: dict[int, Threshold] = {}
    for rows in blocks(n_channels, at_once):
        if augment:
            trials.interpolate(rows, copies[: rows.stop - rows.start], n_jobs)
        alike = [rows.start + same for same in equal_rows(usable[:, rows].T)]
        batches = [
            channels[part]
            for channels in alike
            if usable[:, channels[0]].sum() >= MIN_TRIALS
            for part in blocks(len(channels), _batch_size(trials))
        ]
        for channels, found in zip(batches, thread_map(fit_batch, batches, n_jobs), strict=True):
            fits.update(zip(channels.tolist(), found, strict=True))
    return [fits.get(channel) for channel in range(n_channels)]


def _batch_size(trials: Trials) -> int:
    return min(max(_SAMPLES_PER_BATCH // trials.data[0].size, 1), 8)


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
    largest = trials.ptp[usable].max(axis=1)
    order, ptp = np.argsort(largest), np.sort(largest)
    if isinstance(cv, int):
        held_out = balanced_folds(largest, cv, 1, np.random.default_rng(seed))
    else:
        held_out = cv(len(usable))[1]
    scratch = Scratch()

    def batch_errors(channels: slice) -> Floats:
        rows = trials.data[channels].take(usable, axis=1)
        orders, folds = np.tile(order, (len(rows), 1)), np.tile(held_out, (len(rows), 1, 1))
        return np.asarray(squared_errors(rows, orders, folds, scratch).sum(axis=0))

    batches = blocks(len(trials.data), _batch_size(trials))
    squared = np.sum(thread_map(batch_errors, batches, n_jobs), axis=0)
    curve = mean_curve(ptp, squared, trials.data[:, 0].size)
    return Threshold(search(curve), curve, ptp, np.empty(0))
