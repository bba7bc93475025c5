"""What a source in the brain can look like at the sensors, as opposed to one sensor's fault."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats

# Shares of the radius. The skull blurs a field, so these stand for sources nearer the scalp.
_DEPTHS = (0.45, 0.6, 0.72)
_N_DIRECTIONS, _NEAREST = 400, 24
_STEP = 1e-4
_NO_VARIANCE, _TRIALS_FOR_RANK = 1e-9, 40


@dataclass(frozen=True)
class Brain:
    """The fields of sources all over the brain."""

    gram: Floats
    """(Q, Q), their covariance, with a mean variance of about 1."""
    dipoles: Floats | None = None
    """(places, 3, Q), single dipoles; for EEG, where one may be seen by few electrodes."""

    lost: Floats | None = None
    """(Q, some), the directions that were taken out of the data."""

    @property
    def unknown(self) -> Floats | float:
        """The projector on the lost directions, if they are so few that the rest can do without."""
        if self.lost is None or self.lost.shape[1] > max(len(self.lost) // 8, 1):
            return 0
        return self.lost @ self.lost.T

    def within(self, trials: Floats) -> "Brain":
        """As seen in trials (Q, N, T), which lose rank to an average reference, SSS or ICA."""
        rows = trials[:, :: 1 + trials.shape[1] // _TRIALS_FOR_RANK].reshape(len(trials), -1)
        covariance = rows @ rows.T
        usual = np.median(np.diag(covariance))
        covariance += np.diag(usual * (np.diag(covariance) == 0))  # absent, and not projected out
        variances, axes = np.linalg.eigh(covariance)
        lost = axes[:, variances < _NO_VARIANCE * usual]
        projector = np.eye(len(axes)) - lost @ lost.T
        dipoles = None if self.dipoles is None else self.dipoles @ projector
        return Brain(projector @ self.gram @ projector, dipoles, lost)


def eeg_dipoles(positions: Floats) -> Floats:
    """Potentials (places, 3, Q) of dipoles in a uniform sphere, from positions about its centre."""
    sensors = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    # A golden-angle spiral covers the sphere evenly, down to the temporal lobes.
    heights = np.linspace(-0.4, 0.998, _N_DIRECTIONS)
    around = np.sqrt(1 - heights**2) * np.exp(2.39996j * np.arange(_N_DIRECTIONS))
    directions = np.column_stack([around.real, around.imag, heights])
    places = np.concatenate([depth * directions for depth in _DEPTHS])[:, None]

    def of_monopoles(points: Floats) -> Floats:
        along = points @ sensors.T
        distance = np.sqrt(1 - 2 * along + (points**2).sum(axis=-1, keepdims=True))
        return np.asarray(2 / distance - np.log(1 - along + distance))

    fields = of_monopoles(places + _STEP * np.eye(3)) - of_monopoles(places - _STEP * np.eye(3))
    return np.asarray(fields / np.linalg.norm(fields, axis=(1, 2), keepdims=True))


def best_dipole(
    dipoles: Floats, channel: int, precision: Floats, factor: Floats, residual: Floats
) -> tuple[float, Floats]:
    """The whitened squares that one dipole near ``channel`` explains, and the residual it leaves.

    ``residual`` (Q, T) is a trial times the precision. Once some channels are known to be bad, that
    is ``precision`` less the square of ``factor``.
    """
    strength = np.vecdot(dipoles[..., channel], dipoles[..., channel])
    fields = dipoles[np.argpartition(strength, -_NEAREST)[-_NEAREST:]]
    rows = fields.reshape(-1, len(precision))
    whitened = (rows @ precision - (rows @ factor.T) @ factor).reshape(fields.shape)
    norms = whitened @ fields.mT
    norms += 1e-9 * np.trace(norms, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    matched = (rows @ residual).reshape(_NEAREST, 3, -1)
    # A dipole keeps its orientation: that is the largest generalised eigenvalue.
    root = np.linalg.inv(np.linalg.cholesky(norms))
    explained, axes = np.linalg.eigh(root @ (matched @ matched.mT) @ root.mT)
    place = explained[:, -1].argmax()
    moment = axes[place, :, -1] @ root[place]
    left = residual - np.outer(moment @ whitened[place], moment @ matched[place])
    return float(explained[place, -1]), left
