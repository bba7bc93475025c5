"""What a source in the brain can look like at the sensors, as opposed to one sensor's fault."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..rows import Rows

# Shares of the radius. The skull blurs a field, so these stand for sources nearer the scalp.
_DEPTHS = (0.45, 0.6, 0.72)
_PATCH_DEPTH, _LOWEST_PATCH = 0.45, -0.35
_BETWEEN_THE_EYES, _FACE_DEGREES = np.array([0, 0.917, -0.399]), 37
_N_DIRECTIONS, _NEAREST = 400, 24
_PATCH_DEGREES, _ABOVE_THE_EYES = 20, -0.2
# A sphere has no orbits, so these dipoles lie where they best give real fields, above eye level.
_EYE_TURNING_UP, _EYE_TURNING_ASIDE = np.array([[0.35, 0.85, -0.6], [0.5, 0.85, -0.6]])
_EYE_DEPTH = 0.75
_STEP = 1e-4
_NO_VARIANCE, _TRIALS_FOR_RANK = 1e-9, 40


@dataclass(frozen=True)
class Brain:
    """The fields of sources all over the brain."""

    gram: Floats
    """(Q, Q), the covariance of the sources' fields, with a mean variance of about 1."""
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

    def within(self, trials: Rows) -> "Brain":
        """The brain as seen in trials (N, Q, T), which lose rank to a reference, SSS or ICA."""
        covariance = np.zeros(self.gram.shape)
        for index in range(0, len(trials), 1 + len(trials) // _TRIALS_FOR_RANK):
            trial = trials[index].copy()
            covariance += trial @ trial.T
        usual = np.median(np.diag(covariance))
        covariance += np.diag(usual * (np.diag(covariance) == 0))  # absent, and not projected out
        variances, axes = np.linalg.eigh(covariance)
        lost = axes[:, variances < _NO_VARIANCE * usual]
        projector = np.eye(len(axes)) - lost @ lost.T
        dipoles = None if self.dipoles is None else self.dipoles @ projector
        return Brain(projector @ self.gram @ projector, dipoles, lost)


def _directions(lowest: float) -> Floats:
    """A golden-angle spiral, which covers the sphere evenly from this height up."""
    heights = np.linspace(lowest, 0.998, _N_DIRECTIONS)
    around = np.sqrt(1 - heights**2) * np.exp(2.39996j * np.arange(_N_DIRECTIONS))
    return np.column_stack([around.real, around.imag, heights])


def eeg_dipoles(positions: Floats) -> Floats:
    """Potentials (places, 3, Q) of dipoles in a uniform sphere, from positions about its centre."""
    directions = _directions(-0.4)  # down to the temporal lobes
    return _potentials(positions, np.concatenate([depth * directions for depth in _DEPTHS]))


def cortex_gram(positions: Floats) -> Floats:
    """The EEG covariance (Q, Q), of mean 1, of patches of cortex that face the scalp.

    None lies at the face, where a patch would mimic the eyes, and sparing it would cost much noise.
    """
    outward = _directions(_LOWEST_PATCH)
    outward = outward[outward @ _BETWEEN_THE_EYES < np.cos(np.radians(_FACE_DEGREES))]
    fields = np.einsum("pk,pkq->pq", outward, _potentials(positions, _PATCH_DEPTH * outward))
    return np.asarray(fields.T @ fields / np.mean(np.sum(fields**2, axis=0)))


def patch_fields(positions: Floats) -> Floats:
    """(Q, Q): each column is the EEG of a patch of cortex under one electrode."""
    outward = _directions(_ABOVE_THE_EYES)
    fields = np.einsum("pk,pkq->pq", outward, _potentials(positions, _PATCH_DEPTH * outward))
    centres = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    degrees = np.degrees(np.arccos((outward @ centres.T).clip(-1, 1)))
    return np.asarray(fields.T @ np.exp(-0.5 * (degrees / _PATCH_DEGREES) ** 2))


def eye_fields(positions: Floats) -> Floats:
    """(2, Q): roughly the EEG of both eyes as they turn up, and as they turn to the right."""
    fields = []
    for right_eye, axis in ((_EYE_TURNING_UP, 1), (_EYE_TURNING_ASIDE, 0)):
        eyes = _EYE_DEPTH * right_eye / np.linalg.norm(right_eye) * [[1, 1, 1], [-1, 1, 1]]
        fields.append(_potentials(positions, eyes)[:, axis].sum(axis=0))
    return np.array(fields)


def _potentials(positions: Floats, sources: Floats) -> Floats:
    sensors, places = positions / np.linalg.norm(positions, axis=1, keepdims=True), sources[:, None]

    def of_monopoles(points: Floats) -> Floats:
        along = points @ sensors.T
        distance = np.sqrt(1 - 2 * along + (points**2).sum(axis=-1, keepdims=True))
        return np.asarray(2 / distance - np.log(1 - along + distance))

    fields = of_monopoles(places + _STEP * np.eye(3)) - of_monopoles(places - _STEP * np.eye(3))
    return np.asarray(fields / np.linalg.norm(fields, axis=(1, 2), keepdims=True))


def nearest_dipoles(dipoles: Floats | None, precision: Floats) -> tuple[Floats, Floats]:
    """The fields (Q, places, 3, Q) that each channel sees best, alone and times ``precision``."""
    n_channels = len(precision)
    if dipoles is None:
        none = np.empty((n_channels, 0, 3, n_channels))
        return none, none
    strength = (dipoles**2).sum(axis=1).T
    nearest = np.argpartition(strength, -_NEAREST)[:, -_NEAREST:]
    whitened = (dipoles.reshape(-1, n_channels) @ precision).reshape(dipoles.shape)
    return dipoles[nearest], whitened[nearest]
