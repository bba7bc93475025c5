"""The matrix that took the eyes and the heart out of a run, as a file, and for lead fields."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..cleaning.subtraction import Subtraction
from ..core.subtraction.spatial_filter import SpatialFilter
from ..formats.archive import read_archive, write_archive
from ..notices import listing
from .fif import stored_names

_KIND = "operator file"
_OF_THE_FILTER = ("fields", "precision", "is_helper", "limits")


def _stored(subtraction: Subtraction) -> dict[str, Any]:
    values = {name: getattr(subtraction.filter, name) for name in _OF_THE_FILTER}
    values |= {"names": np.array(subtraction.names), "kinds": np.array(subtraction.kinds)}
    values["matrix"] = subtraction.matrix_at(0)
    if subtraction.eye_band:
        values["eye_band"] = np.array(subtraction.eye_band)
        values["matrix_above"] = subtraction.matrix_at(np.inf)
    if subtraction.then:
        values |= {f"then/{name}": value for name, value in _stored(subtraction.then).items()}
    return values


def write_operator(path: Path, subtractions: Mapping[str, Subtraction]) -> None:
    """Besides what it takes to subtract again, the file has the plain matrix for other programs."""
    arrays = {
        f"{kind}/{name}": value
        for kind, subtraction in subtractions.items()
        for name, value in _stored(subtraction).items()
    }
    widths = {kind: subtraction.filter.width for kind, subtraction in subtractions.items()}
    write_archive(path, _KIND, {"bin_widths": widths}, arrays, overwrite=True)


def read_operator(path: Path) -> dict[str, Subtraction]:
    """The saved subtraction of each channel type."""
    header, arrays = read_archive(path, _KIND)

    def under(key: str, width: int) -> Subtraction:
        return Subtraction(
            tuple(arrays[f"{key}/names"].tolist()),
            tuple(arrays[f"{key}/kinds"].tolist()),
            SpatialFilter(width=width, **{n: arrays[f"{key}/{n}"] for n in _OF_THE_FILTER}),
            tuple(arrays[f"{key}/eye_band"].tolist()) if f"{key}/eye_band" in arrays else None,
            under(f"{key}/then", width) if f"{key}/then/names" in arrays else None,
        )

    return {kind: under(kind, width) for kind, width in header["bin_widths"].items()}


def apply_artifact_operator(
    fname: str | Path, forward: "mne.Forward", *, frequency: float = 0
) -> "mne.Forward":
    """Change a lead field in the way that the subtractions of artifacts changed a run's signal.

    The EOG and ECG are taken to see none of the brain.

    Parameters
    ----------
    fname : str or Path
        The run's ``*_desc-autoreject_operator.npz``.
    forward : mne.Forward
        The lead field. If it has any channel of a corrected type, it must have all of them.
    frequency : float
        The frequency to be studied, in Hz. The eyes are subtracted whole below 8 Hz, and not at all
        above 14 Hz. The default suits evoked responses and slow rhythms.

    Returns
    -------
    forward : mne.Forward
        A changed copy, with a gain of the same shape, (n_channels, n_sources).

    Examples
    --------
    >>> from bids_autoreject import apply_artifact_operator
    >>> path = "out/sub-01/eeg/sub-01_task-faces_desc-autoreject_operator.npz"
    >>> forward = apply_artifact_operator(path, forward)
    """
    changed = forward.copy()
    rows = {name: row for row, name in enumerate(changed["sol"]["row_names"])}
    for kind, subtraction in read_operator(Path(fname)).items():
        is_sensor, renamed = ~subtraction.filter.is_helper, stored_names(list(subtraction.names))
        names = [
            n if n in rows else renamed.get(n, n) for n in np.compress(is_sensor, subtraction.names)
        ]
        if len(lacking := [name for name in names if name not in rows]) == len(names):
            continue
        if lacking:
            raise ValueError(
                f"forward lacks the {kind} channels {listing(lacking)}, which {fname} mixes into "
                "the others. Make it for all the channels of the cleaned epochs."
            )
        picks, matrix = (
            [rows[name] for name in names],
            subtraction.matrix_at(frequency)[np.ix_(is_sensor, is_sensor)],
        )
        # MNE keeps the gain twice, and goes back to the second when it changes the orientation.
        gains = changed["sol"]["data"], changed.get("_orig_sol")
        for gain in {id(gain): gain for gain in gains if gain is not None}.values():
            gain[picks] = matrix @ gain[picks]
    return changed
