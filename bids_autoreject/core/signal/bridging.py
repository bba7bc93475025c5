"""The electrical distances of Alschuler et al. (2014), by which bridged electrodes are found."""

import numpy as np

from ..arrays import Floats

CUTOFF = 16
"""The distance in µV² beyond which no pair is bridged."""
_START = np.arange(0.01, 3, 0.1)
"""The distances that the first steps of the search for a gap span."""


def electrical_distances(trials: Floats) -> Floats:
    """The variance of the difference of each two channels: (N, Q, Q) in µV², from (N, Q, T)."""
    centred = trials - trials.mean(axis=-1, keepdims=True)
    distances: Floats = centred @ centred.mT
    distances *= -2e12 / trials.shape[-1]
    variances = np.diagonal(distances, axis1=1, axis2=2) / -2
    distances += variances[:, :, None] + variances[:, None, :]
    return distances


def below_the_gap(trials: Floats) -> list[tuple[int, int]]:
    """The pairs whose distance is, in most trials, below a minimum of the distances' density."""
    firsts, seconds = np.triu_indices(trials.shape[1], 1)
    distances = electrical_distances(trials)[:, firsts, seconds]
    close = distances[distances < CUTOFF]
    if len(close) < max(len(trials) / 2, 2) or not np.ptp(close):
        return []
    width = close.std(ddof=1) * len(close) ** -0.2  # Scott's rule

    def density(at: float) -> float:
        height = np.exp(-0.5 * ((at - close) / width) ** 2).mean() / (width * np.sqrt(2 * np.pi))
        return float(height) if 0 < at < CUTOFF else np.inf

    # The search starts low and goes downhill. Most caps have no cluster of tiny distances, and
    # there it would slide to zero: not worth the import, which takes longer than cleaning a run.
    is_smooth = width > 2 * (_START[1] - _START[0]) and close.min() > _START[0]
    if is_smooth and (np.diff([density(at) for at in _START]) > 0).all():
        return []
    from scipy.optimize import minimize_scalar

    with np.errstate(invalid="ignore"):
        gap = minimize_scalar(density).x
    is_below = (distances < gap).mean(axis=0) > 0.5
    return list(zip(firsts[is_below].tolist(), seconds[is_below].tolist(), strict=True))
