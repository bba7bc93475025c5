"""Cross-validation folds, as boolean masks (folds, trials) of what is held out."""

import numpy as np

from ..arrays import Bools, Floats

MIN_TRIALS = 5
_PARTS = 5
_TRIALS_DEALT = 700


def consecutive_folds(n_trials: int, n_folds: int) -> Bools:
    """Unshuffled K-fold, with fewer folds when there are fewer trials."""
    parts = np.array_split(np.arange(n_trials), min(n_folds, n_trials))
    return np.array([np.isin(np.arange(n_trials), part) for part in parts])


def balanced_folds(ptp: Floats, n_folds: int, n_repeats: int, rng: np.random.Generator) -> Bools:
    """Repeated K-fold, stratified by amplitude.

    Each group of K trials that are neighbours in peak-to-peak order is dealt at random to the K
    folds. Every fold then holds its share of the artifacts, which takes most of the luck out of
    the split. ``ptp`` (..., N) gives masks (..., folds, N).
    """
    n_trials = ptp.shape[-1]
    n_folds = min(n_folds, n_trials)
    strata = np.tile(np.arange(n_folds), (n_repeats, -(-n_trials // n_folds), 1))
    dealt = rng.permuted(strata, axis=-1).reshape(n_repeats, -1)
    by_rank = (dealt[:, None, :n_trials] == np.arange(n_folds)[:, None]).reshape(-1, n_trials)
    ranks = np.empty(ptp.shape, int)
    np.put_along_axis(ranks, np.argsort(ptp, kind="stable"), np.arange(n_trials), axis=-1)
    return np.asarray(np.moveaxis(by_rank.take(ranks, axis=1), 0, -2))


def threshold_folds(real_ptp: Floats, interpolated_ptp: Floats, seed: int) -> Bools:
    """Folds over the real and then the interpolated trials, each holding out a fifth of both.

    Five-fold is repeated twice, and up to 20 times where few trials make one split noisy and cheap.
    """
    rng = np.random.default_rng(seed)
    n_repeats = min(max(_TRIALS_DEALT // real_ptp.shape[-1], 2), 20)
    halves = [ptp for ptp in (real_ptp, interpolated_ptp) if ptp.size]
    return np.concatenate([balanced_folds(ptp, _PARTS, n_repeats, rng) for ptp in halves], axis=-1)
