"""The paper's threshold search: a Gaussian process with expected improvement."""

import warnings

import numpy as np

from ..curve import Curve

_CALLS = 25
_INITIAL_CALLS = 15
_ACQUISITION_POINTS = 500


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
