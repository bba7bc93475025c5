"""Electrode positions: --montage, else electrodes.tsv, else the file's, else a template."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress, permutations, product
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...core.arrays import Bools, Floats
from ...core.sensors.kernels import fit_sphere
from ...errors import AppError
from ...formats.names import parse_name
from ...formats.tables import read_table
from ...formats.text import read_json
from ...notices import Notices, listing
from ..layout import Participant, Recording
from . import templates
from .channels import rows_by_name

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
"""Takes a nose along +X to +Y."""
_HEAD_RADIUS, _HEAD_RADII = 0.095, (0.04, 0.14)
_MIN_NAMED, _MIN_TO_CHECK, _MIN_FOR_SHAPE = 4, 10, 16
_FAR_FROM_THE_MIDDLE, _OFF_THE_SPHERE = 2, 0.5
_MOST_EXCHANGED = 0.1
_ELSEWHERE = 0.04
"""Metres. Neighbours of the 10-20 system are about 6 cm apart."""
_NOSE_ALONG_X = ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBTI", "KITYOKOGAWA", "ALS", "ARS")
# EEGLAB's exporter long called its own axes ARS.
_DESCRIBES_NOSE_ALONG_X = re.compile(
    r"\b(EEGLAB|CTF|ALS|ARS)\b|\bx\b(?:(?!\by\b|left|right)[^,.;]){0,50}\b(nose|nasion|nas|anterior|front)",
    re.IGNORECASE,
)
_INTRACRANIAL = ("ecog", "seeg", "dbs")

_Places = dict[str, Floats]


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


@dataclass(frozen=True)
class Positions:
    """The source of the positions and, for contacts, the image that they refer to."""

    source: str
    contacts: _Places = field(default_factory=dict)
    """Metres, in the space of electrodes.tsv."""
    image: Path | None = None


def _usable(places: _Places) -> _Places:
    known = {name: xyz for name, xyz in places.items() if np.isfinite(xyz).all() and xyz.any()}
    return known if len({xyz.tobytes() for xyz in known.values()}) > len(known) / 3 else {}


def _coordinate_system(
    participant: Participant, recording: Recording, table: Path, notices: Notices
) -> dict[str, Any]:
    def space(path: Path) -> str | None:
        return name.entities.get("space") if (name := parse_name(path.name)) else None

    merged: dict[str, Any] = {}
    for path in participant.sidecars(recording, "coordsystem", ".json", ("space",)):
        if space(path) in (None, space(table)):
            try:
                merged |= read_json(path, notices)
            except AppError as error:
                notices.add("positions", f"Not used: {error}")
    return merged


def _electrodes(
    participant: Participant, recording: Recording, names: list[str], notices: Notices
) -> tuple[_Places, dict[str, Any]]:
    """The nearest table that places any of ``names``; for contacts, one with an image if any."""
    found = []
    for path in reversed(participant.sidecars(recording, "electrodes", ".tsv", ("space",))):
        table = read_table(path, notices, ["name", "x", "y"], ["x", "y", "z"])
        xyz = np.array([table.numbers(axis) for axis in "xyz"]).T
        if places := _usable({name: xyz[row] for name, row in rows_by_name(names, table).items()}):
            found.append((places, _coordinate_system(participant, recording, path, notices)))
            if recording.datatype != "ieeg" or named_image(recording, found[-1][1]):
                return found[-1]
    return found[0] if found else ({}, {})


def named_image(recording: Recording, system: dict[str, Any]) -> Path | None:
    """The anatomical image that a coordsystem.json is intended for."""
    named = system.get("IntendedFor")
    for text in named if isinstance(named, list) else [named]:
        relative = Path(str(text).removeprefix("bids::").lstrip("/"))
        if ".." not in relative.parts and relative.name.endswith((".nii", ".nii.gz", ".mgz")):
            for base in (recording.root, recording.root / f"sub-{recording.entities['sub']}"):
                if (base / relative).exists() or (base / relative).is_symlink():
                    return base / relative
    return None


def _nose_is_along_x(system: dict[str, Any]) -> bool:
    """Whether x points to the nose, by the system's name or else by its description."""
    name = str(system.get("EEGCoordinateSystem", "Other")).upper()
    description = str(system.get("EEGCoordinateSystemDescription", ""))
    described = name in ("OTHER", "N/A") and _DESCRIBES_NOSE_ALONG_X.search(description)
    return name in _NOSE_ALONG_X or bool(described)


def _strays(points: Floats) -> Bools:
    """Which of some points (N, 3) lie far off the head that the others show."""
    if len(points) < _MIN_TO_CHECK:
        return np.zeros(len(points), bool)
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    is_near = distances < _FAR_FROM_THE_MIDDLE * np.quantile(distances, 0.75)
    centre, radius = fit_sphere(points[is_near])
    off = np.abs(np.linalg.norm(points - centre, axis=1) - radius)
    return np.asarray(~is_near | (off > _OFF_THE_SPHERE * radius) & (off > 8 * np.median(off)))


def _elsewhere(places: _Places) -> list[str]:
    """The electrodes that are far from the sites of their names, where most are at theirs."""
    template, sites = templates.best_template(list(places))
    if len(sites) < _MIN_TO_CHECK:
        return []
    points = np.array([places[name] for name in sites])
    # Heads and templates differ in size, shape and origin, which an affine map makes up for.
    design = np.column_stack([list(sites.values()), np.ones(len(sites))])
    fitting = np.arange(len(sites))
    for _ in range(3):
        mapping = np.linalg.lstsq(design[fitting], points[fitting])[0]
        errors = np.linalg.norm(design @ mapping - points, axis=1)
        fitting = np.argsort(errors, kind="stable")[: math.ceil(0.75 * len(errors))]
    # Numbers name other sites on other nets, and only a close fit shows that it is this one.
    if template != templates.TEN_FIVE and np.mean(errors > _ELSEWHERE) > _MOST_EXCHANGED:
        return []
    is_far = errors > max(_ELSEWHERE, 4 * np.median(errors))
    return list(compress(sites, is_far))


def _without(places: _Places, odd: Iterable[str], how: str, notices: Notices) -> _Places:
    """The positions that can be trusted. A repair from a wrong one would be wrong in silence."""
    if odd := list(odd):
        notices.warn(
            "odd-positions",
            f"The position of {listing(odd)} lies {how}, and is not used: such a channel is not "
            "examined. Mend the positions, or give --montage.",
        )
    return {name: xyz for name, xyz in places.items() if name not in odd}


def _checked(
    places: _Places, system: dict[str, Any], notices: Notices, *, trusted: bool
) -> _Places:
    """Measured positions on the head, without those that cannot be right."""
    strays = compress(places, _strays(np.array(list(places.values()))))
    places = _to_head(
        _without(places, strays, "far off the head", notices), system, notices, trusted=trusted
    )
    return _without(places, _elsewhere(places), "far from the site of that name", notices)


def _to_head(
    places: _Places, system: dict[str, Any], notices: Notices, *, trusted: bool = False
) -> _Places:
    """Scale and turn scalp positions; ``trusted`` ones are turned only if their names demand it."""
    points = np.array(list(places.values()))
    unit = str(system.get("EEGCoordinateUnits", "n/a"))
    scale = head_scale(points, UNITS.get(unit))
    if scale != UNITS.get(unit):
        notices.add(
            "position-scale",
            f"The EEG positions (declared unit: {unit}) were multiplied by {scale:.3g} to give a "
            "head in metres.",
        )
    frame = str(system.get("EEGCoordinateSystem", "n/a"))
    declared = QUARTER_TURN if _nose_is_along_x(system) else np.eye(3)
    sites = templates.best_template(list(places))[1]
    turn = turn_by_names(
        np.array([places[n] for n in sites]), np.array(list(sites.values())), declared
    )
    if turn is None:
        turn = declared if trusted else turn_by_shape(points, declared)
    if not np.array_equal(turn, declared):
        notices.add(
            "position-axes",
            f"The EEG positions do not follow their declared system ({frame}); they were turned "
            "to put the nose along +Y and the right ear along +X.",
        )
    elif not np.array_equal(turn, np.eye(3)):
        notices.add(
            "position-axes",
            f"The EEG positions were turned from {frame} axes (nose along +X) to "
            "MNE's (nose along +Y).",
        )
    return dict(zip(places, scale * points @ turn.T, strict=True))


def _place(info: mne.Info, names: list[str], places: _Places) -> None:
    has_head_shape = any(
        p["kind"] == mne.io.constants.FIFF.FIFFV_POINT_EXTRA for p in info["dig"] or []
    )
    if places and not has_head_shape and not {"mag", "grad"} & set(info.get_channel_types()):
        info.set_montage(
            mne.channels.make_dig_montage(places, coord_frame="head"), on_missing="ignore"
        )
    for channel in info["chs"]:
        if channel["ch_name"] in names:
            channel["loc"][:3] = places.get(channel["ch_name"], np.nan)


def _scalp(
    participant: Participant,
    recording: Recording,
    info: mne.Info,
    names: list[str],
    montage: str | None,
    notices: Notices,
) -> str:
    in_file = _usable(
        {ch["ch_name"]: ch["loc"][:3].copy() for ch in info["chs"] if ch["ch_name"] in names}
    )
    in_metres = {"EEGCoordinateUnits": "m", "EEGCoordinateSystem": "head"}
    listed, system = ({}, {}) if montage else _electrodes(participant, recording, names, notices)
    if montage:
        if not (places := templates.look_up(names, montage)):
            raise AppError(
                f"--montage {montage} knows none of the EEG channels, such as "
                f"{names[0]}. Choose another."
            )
        source, places = f"--montage {montage}", _to_head(places, in_metres, notices, trusted=True)
    elif listed and len(listed) >= min(len(in_file), len(names) / 2):
        source, places = "electrodes.tsv", _checked(listed, system, notices, trusted=False)
    elif in_file:
        source, places = "the recording", _checked(in_file, in_metres, notices, trusted=True)
    else:
        source, places = "", {}
    if not montage and len(places) < len(names) / 2:
        template, by_name = templates.best_template(names)
        if len(by_name) > len(places):
            source, places = f"the template {template}", by_name
    # Positions that the file has already come with its landmarks and head points: keep those.
    if places.keys() != in_file.keys() or not all(
        np.allclose(xyz, in_file[n], atol=1e-6) for n, xyz in places.items()
    ):
        _place(info, names, places)
    if places:
        notices.add("positions", f"{len(places)} of {len(names)} EEG positions come from {source}.")
    return f"EEG from {source}" if places else "EEG none"


def settle_positions(
    participant: Participant,
    recording: Recording,
    info: mne.Info,
    montage: str | None,
    notices: Notices,
) -> Positions:
    """Set the electrode positions in ``info``."""
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    sources = ["MEG from the recording"] if {"mag", "grad"} & set(types.values()) else []
    contacts, image = {}, None
    if names := [name for name, kind in types.items() if kind in _INTRACRANIAL]:
        places, system = _electrodes(participant, recording, names, notices)
        if scale := UNITS.get(str(system.get("iEEGCoordinateUnits"))):
            contacts = {name: xyz * scale for name, xyz in places.items()}
            image = named_image(recording, system)
            _place(info, names, contacts)
            space = system.get("iEEGCoordinateSystem", "n/a")
            notices.add(
                "positions",
                f"{len(contacts)} of {len(names)} contact positions come from electrodes.tsv, "
                f"and stay in its space ({space}).",
            )
        sources.append("contacts from electrodes.tsv" if contacts else "contacts none")
    if names := [name for name, kind in types.items() if kind == "eeg"]:
        sources.append(_scalp(participant, recording, info, names, montage, notices))
    return Positions("; ".join(sources), contacts, image)
