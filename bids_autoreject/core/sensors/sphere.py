"""A sphere through points."""

import numpy as np

from ..arrays import Floats


def fit_sphere(points: Floats) -> tuple[Floats, float]:
    """Centre and radius by linear least squares, which is MNE's fit too."""
    mean = points.mean(axis=0, dtype=float)
    size = float(np.abs(points - mean).max()) or 1.0
    scaled = (points - mean) / size
    design = np.column_stack([2 * scaled, np.ones(len(points))])
    *centre, offset = np.linalg.lstsq(design, (scaled**2).sum(axis=1), rcond=1e-6)[0]
    return mean + size * np.array(centre), size * float(np.sqrt(np.dot(centre, centre) + offset))
