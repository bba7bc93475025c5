"""Bring scalp electrodes to head size, with the nose along +Y, whatever their sidecar claims."""

from itertools import permutations, product

import numpy as np

from ...core.arrays import Floats
from ...core.sensors.sphere import fit_sphere

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
"""Takes a nose along +X to +Y."""
_HEAD_RADIUS, _HEAD_RADII = 0.095, (0.04, 0.14)
_MIN_NAMED, _MIN_FOR_SHAPE = 4, 16


def head_scale(points: Floats, declared: float | None) -> float:
    """The factor to metres: the declared one if it gives a head, else a unit that does."""
    radius = (
        fit_sphere(points)[1] if len(points) >= 6 else float(np.linalg.norm(points, axis=1).mean())
    )
    # A patch of electrodes fits any sphere, but is no larger than a head.
    radius = min(radius, float(np.ptp(points, axis=0).max()) * 3 or radius)
    fitting = (
        f for f in (declared, *UNITS.values()) if f and _HEAD_RADII[0] < f * radius < _HEAD_RADII[1]
    )
    return next(fitting, _HEAD_RADIUS / radius)


def turn_by_names(points: Floats, sites: Floats, declared: Floats) -> Floats | None:
    """The exchange of axes that best lays ``points`` on their standard ``sites``, if they tell."""
    if len(points) < _MIN_NAMED:
        return None
    points, sites = (p - p.mean(axis=0) for p in (points, sites))
    agreement = sites.T @ points / (np.linalg.norm(sites) * np.linalg.norm(points) or 1)
    turns = [
        np.eye(3)[list(axes)] * signs
        for axes in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
    best = max(turns, key=lambda turn: float((turn * agreement).sum()))
    gain = ((best - declared) * agreement).sum()
    return best if gain > 0.1 and (best * agreement).sum() > 0.8 else declared


def turn_by_shape(points: Floats, declared: Floats) -> Floats:
    """``declared``, unless the cap is clearly mirrored about the other axis.

    A cap is the same left and right, and reaches lower at the back than over the face.
    """
    if len(points) < _MIN_FOR_SHAPE:
        return declared
    centred = points - fit_sphere(points)[0]
    unit = centred / np.linalg.norm(centred, axis=1, keepdims=True)

    def lopsided(turn: Floats) -> float:
        turned = unit @ turn.T
        nearest = (turned @ (turned * [-1, 1, 1]).T).max(axis=1)
        return float(np.arccos(np.clip(nearest, -1, 1)).mean())

    def lower_at_back(turn: Floats) -> float:
        _, y, z = (unit @ turn.T).T
        return float(z[y > 0.5].min(initial=1) - z[y < -0.5].min(initial=1))

    other = QUARTER_TURN @ declared
    if lopsided(other) >= 0.7 * lopsided(declared) - 0.005:
        return declared
    return np.asarray(max(other, QUARTER_TURN @ QUARTER_TURN @ other, key=lower_at_back))
