"""Sensor kernels: spherical splines for EEG, a multipole field model for MEG."""

import numpy as np

from ..arrays import Floats, Ints

_STIFFNESS = 4
_LEGENDRE_TERMS = 50
_SPLINE_RIDGE = 1e-5
_SOURCE_DEPTH = 0.6
_MULTIPOLE_ORDER = 18
_STEP = 1e-5


def fit_sphere(points: Floats) -> tuple[Floats, float]:
    """Centre and radius by linear least squares, which is MNE's fit too."""
    mean = points.mean(axis=0, dtype=float)
    size = float(np.abs(points - mean).max()) or 1.0
    scaled = (points - mean) / size
    design = np.column_stack([2 * scaled, np.ones(len(points))])
    *centre, offset = np.linalg.lstsq(design, (scaled**2).sum(axis=1), rcond=1e-6)[0]
    return mean + size * np.array(centre), size * float(np.sqrt(np.dot(centre, centre) + offset))


def spline_precision(positions: Floats) -> Floats:
    """P for spherical splines (Perrin et al. 1989), from positions (Q, 3) about the centre."""
    unit = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    n = np.arange(1.0, _LEGENDRE_TERMS + 1)
    terms = (2 * n + 1) / ((n * (n + 1)) ** _STIFFNESS * 4 * np.pi)
    bordered = np.ones((len(unit) + 1, len(unit) + 1))
    bordered[-1, -1] = 0
    bordered[:-1, :-1] = np.polynomial.legendre.legval(unit @ unit.T, np.append(0, terms))
    bordered[:-1, :-1] += _SPLINE_RIDGE * np.eye(len(unit))
    return np.ascontiguousarray(np.linalg.inv(bordered)[:-1, :-1])


def dipole_gram(positions: Floats) -> Floats:
    """The EEG covariance (Q, Q) of random dipoles in the brain, with ones on its diagonal.

    A source at the share r of the radius gives harmonics that fall as rⁿ. The skull blurs them,
    which the smaller ``_SOURCE_DEPTH`` stands for.
    """
    unit = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    terms = np.append(0, _SOURCE_DEPTH ** (2 * np.arange(_LEGENDRE_TERMS)))
    return np.asarray(np.polynomial.legendre.legval(unit @ unit.T, terms / terms.sum()))


def multipole_fields(
    points: Floats, normals: Floats, weights: Floats, starts: Ints, radius: float
) -> Floats:
    """Fields F (Q, terms) with F Fᵀ the lead-field Gram matrix of a sphere, up to a factor.

    Outside the head the field is the gradient of a potential. Uniform random currents in a ball of
    ``radius`` give its Schmidt-normalised harmonics of degree l independent amplitudes, of variance
    l / ((l + 1)(2l + 1)(2l + 3)) at that radius. A coil is a weighted sum over its integration
    ``points`` (about the sphere's centre), which begin at ``starts``.
    """
    x, y, z = np.concatenate([points + _STEP * normals, points - _STEP * normals]).T / radius
    inverse = 1 / (x * x + y * y + z * z)
    turn, up = (x + 1j * y) * inverse, z * inverse
    older = np.zeros((0, len(x)), complex)
    old = np.sqrt(inverse)[None].astype(complex)
    fields = []
    for degree in range(1, _MULTIPOLE_ORDER + 1):
        m = np.arange(degree)[:, None]
        norm = np.sqrt(degree**2 - m**2)
        new = np.empty((degree + 1, len(x)), complex)
        new[:-1] = old * ((2 * degree - 1) / norm * up)
        new[:-2] -= older * ((np.sqrt((degree - 1) ** 2 - m**2) / norm)[:-1] * inverse)
        new[-1] = old[-1] * turn * (np.sqrt(1 - 0.5 / degree) if degree > 1 else 1)
        older, old = old, new
        slope = (new[:, : len(points)] - new[:, len(points) :]) * weights
        variance = degree / ((degree + 1) * (2 * degree + 1) * (2 * degree + 3))
        sensed = np.add.reduceat(slope, starts, axis=1) * np.sqrt(variance)
        fields += [sensed.real, sensed.imag[1:]]
    return np.concatenate(fields).T
