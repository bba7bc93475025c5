"""The sensors' positions, and the kernels that follow from them."""

import warnings

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools, Floats, Ints
from ..core.sensors.kernels import dipole_gram, fit_sphere, multipole_fields
from ..core.sensors.sources import Brain, eeg_dipoles
from ..notices import Notices

MEG_TYPES = ("mag", "grad")

_USUAL_CENTRE = np.array([0, 0, 0.04])
_SOURCE_RADIUS = 0.07
# Variances of interference, against a mean of 1 for the brain's field at a sensor.
_PROJECTED_VARIANCE, _UNIFORM_VARIANCE = 100, 10


def locations(info: mne.Info, picks: Ints) -> Floats:
    """Sensor positions in head coordinates, (Q, 3)."""
    places = np.array([info["chs"][pick]["loc"][:3] for pick in picks]).reshape(-1, 3)
    if len(picks) and info.get_channel_types(picks[:1])[0] in MEG_TYPES and info["dev_head_t"]:
        return np.asarray(mne.transforms.apply_trans(info["dev_head_t"], places))
    return places


def placed(info: mne.Info, picks: Ints) -> Bools:
    """Which channels have a position. One position shared by most of them is a placeholder."""
    places = np.array([info["chs"][pick]["loc"][:3] for pick in picks]).reshape(-1, 3)
    known = np.isfinite(places).all(axis=1) & places.any(axis=1)
    if known.sum() > 3 and len(np.unique(places[known], axis=0)) < known.sum() / 3:
        known[:] = False
    return np.asarray(known)


def _digitised_centre(info: mne.Info) -> Floats | None:
    """MNE's own fit to the head points, unless they leave out the back of the head."""
    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")
            points = mne.bem.get_fitting_dig(info)
    except (RuntimeError, ValueError):
        return None
    points = points[np.isfinite(points).all(axis=1)]  # EEGLAB has one for each unplaced channel
    if len(points) < 4:
        return None
    centre, radius = fit_sphere(points)
    reach = (points - centre)[:, 1] / radius
    return centre if reach.min() < -0.5 and points[:, 1].min() < 0 else None


def head_centre(info: mne.Info, picks: Ints, kind: str, notices: Notices) -> Floats:
    """The centre of the head's sphere: the first candidate that the sensors really surround."""
    places = locations(info, picks)
    fitted_sphere = ("the sphere through the sensors", fit_sphere(places)[0])
    usual = ("the usual centre, 4 cm above the ears", _USUAL_CENTRE)
    is_meg = kind in MEG_TYPES
    candidates = [
        ("", _digitised_centre(info)),
        *([usual, fitted_sphere] if is_meg else [fitted_sphere, usual]),
    ]

    def surrounded(centre: Floats) -> bool:
        distance = np.linalg.norm(places - centre, axis=1)
        even = distance.std() < (0.15 if is_meg else 0.2) * distance.mean()
        return bool(even and (not is_meg or 0.06 < distance.min() < 0.14))

    fitting = ((source, c) for source, c in candidates if c is not None and surrounded(c))
    source, centre = next(fitting, fitted_sphere if is_meg else usual)
    if source:
        notices.add(
            "head-sphere",
            f"The head points give no plausible sphere; {'MEG' if is_meg else 'EEG'} repair is "
            f"centred on {source}.",
        )
    return np.asarray(centre)


def _meg_fields(info: mne.Info, picks: Ints, centre: Floats) -> tuple[Floats, Floats]:
    """The Gram matrix (Q, Q) of the brain's fields, of mean 1, and three uniform fields (Q, 3)."""
    mixing = private_mne.compensation(info)
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=[])
    coils = picks if mixing is None else np.concatenate([picks, references])
    points, normals, weights, starts = private_mne.coil_points(info, coils)
    points -= centre
    radius = min(_SOURCE_RADIUS, 0.8 * float(np.linalg.norm(points, axis=1).min()))
    brain = multipole_fields(points, normals, weights, starts, radius)
    uniform = np.add.reduceat(normals * weights[:, None], starts)
    if mixing is not None:
        brain, uniform = (mixing[np.ix_(picks, coils)] @ field for field in (brain, uniform))
    gram = brain @ brain.T
    return gram * (len(gram) / np.trace(gram)), uniform


def brain_fields(info: mne.Info, picks: Ints, kind: str) -> Brain:
    """What sources in the brain look like at these sensors."""
    centre = head_centre(info, picks, kind, Notices())
    if kind in MEG_TYPES:
        return Brain(_meg_fields(info, picks, centre)[0])
    positions = locations(info, picks) - centre
    return Brain(dipole_gram(positions), eeg_dipoles(positions))


def field_gram(info: mne.Info, picks: Ints, centre: Floats) -> Floats:
    """The MEG kernel (Q, Q): brain fields, plus interference of unknown strength.

    The interference is a uniform field and the directions of the projectors. Applied or not, a
    projector leaves nothing known about the brain's field along its direction.
    """
    gram, uniform = _meg_fields(info, picks, centre)
    gram += _UNIFORM_VARIANCE * uniform @ uniform.T
    names = [info.ch_names[pick] for pick in picks]
    for projector in info["projs"]:
        for vector in projector["data"]["data"]:
            entries = dict(zip(projector["data"]["col_names"], vector, strict=True))
            direction = np.array([entries.get(name, 0) for name in names], float)
            if direction.any():
                direction /= np.linalg.norm(direction)
                gram += _PROJECTED_VARIANCE * len(gram) * np.outer(direction, direction)
    return np.asarray(gram)


def flat_map(info: mne.Info, picks: Ints, kind: str) -> Floats:
    """Sensors as seen from above, nose up, with the sphere's equator at radius 1, (Q, 2)."""
    # A few sensors lie on some sphere, but hardly on the head's.
    centre = head_centre(info, picks, kind, Notices()) if len(picks) >= 8 else _USUAL_CENTRE
    x, y, z = (locations(info, picks) - centre).T
    across = np.hypot(x, y)
    stretch = np.arctan2(across, z) / (np.pi / 2) / np.maximum(across, 1e-12)
    return np.column_stack([x * stretch, y * stretch])
