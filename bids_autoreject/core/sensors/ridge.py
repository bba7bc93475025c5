"""The MEG kernel's ridge, chosen by its closed-form leave-one-out error."""

from functools import partial

import numpy as np

from ..arrays import Floats, thread_map
from ..trials import MIN_DONORS, Trials

_RIDGES = 10.0 ** np.arange(-4, 1.1, 0.5)
_SAMPLES = 800
_LOUD_CHANNEL = 3


def field_precision(gram: Floats, ridge: float) -> Floats:
    """P for a lead-field Gram matrix."""
    return np.asarray(np.linalg.inv(gram + ridge * np.eye(len(gram))))


def _error(values: Floats, vectors: Floats, rotated: Floats, ridge: float) -> float:
    """The mean log power of the channels' residuals, from the kernel's eigendecomposition."""
    scaled = vectors / (values + ridge)
    residual = scaled @ rotated / np.vecdot(scaled, vectors)[:, None]
    return float(np.log(np.vecdot(residual, residual) + np.finfo(float).tiny).mean())


def choose_ridge(trials: Trials, grams: list[Floats]) -> float:
    """The ridge that best predicts left-out channels in the quieter half of the trials.

    Artifacts are kept out of the choice: they would call for more smoothing than suits the
    channels that end up as donors.
    """
    score = np.zeros(len(_RIDGES))
    for index, gram in enumerate(grams):
        rows = np.flatnonzero(trials.geometry == index)
        present = trials.absent[rows].mean(axis=0) < 0.5
        if present.sum() <= MIN_DONORS:
            continue
        typical = np.median(trials.ptp[rows], axis=0)
        channels = np.flatnonzero(
            present & (typical <= _LOUD_CHANNEL * np.median(typical[present]))
        )
        cells = np.ix_(rows, channels)
        order = np.lexsort([trials.ptp[cells].max(axis=1), trials.absent[cells].sum(axis=1)])
        quiet = np.sort(rows[order[: max(1, len(rows) // 2)]])
        n_samples = len(quiet) * trials.data.n_times
        spread = np.linspace(0, n_samples - 1, min(n_samples, _SAMPLES)).astype(int)
        trial, time = np.divmod(spread, trials.data.n_times)
        sample = trials.data[quiet[trial], channels[:, None]].at(time)
        values, vectors = np.linalg.eigh(gram[np.ix_(channels, channels)])
        rotated = vectors.T @ (sample - sample.mean(axis=1, keepdims=True))
        errors = thread_map(
            partial(_error, values, vectors, rotated), _RIDGES, trials.resources.n_jobs
        )
        score += len(rows) * np.array(errors)
    return float(_RIDGES[np.argmin(score)])
