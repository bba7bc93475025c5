"""Save epochs as FIF, which cannot hold every header that other formats can."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne

from .. import private_mne, shortcuts
from ..notices import Notices, listing

_SECONDS_HELD = range(-(2**31), 2**31)
# A FIF file holds under 2 GiB, of which some is left for the header and the metadata.
_PART_BYTES = 2**31 - 2**26
_NOT_NEEDED = ("subject_info", "experimenter", "description", "proj_name", "file_id", "meas_id")


def stored_names(names: list[str]) -> dict[str, str]:
    """An ASCII name for each channel that needs one: without its accents, or else escaped."""
    renamed: dict[str, str] = {}
    for name in (name for name in names if not name.isascii()):
        bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
        new = bare.encode("ascii", "backslashreplace").decode()
        while new in names or new in renamed.values():
            new += "_"
        renamed[name] = new
    return renamed


def _rename(epochs: mne.BaseEpochs, renamed: dict[str, str]) -> None:
    for projector in epochs.info["projs"]:
        columns = projector["data"]["col_names"]
        columns[:] = [renamed.get(name, name) for name in columns]
    epochs.rename_channels(renamed)


def save_epochs(
    epochs: mne.BaseEpochs,
    metadata: Mapping[str, list[Any]],
    path: Path,
    notices: Notices,
    n_jobs: int,
) -> list[Path]:
    """Save, after changing in ``epochs`` what FIF cannot hold; return the file, or its parts."""
    if renamed := stored_names(epochs.ch_names):
        _rename(epochs, renamed)
        pairs = listing(f"{old} as {new}" for old, new in renamed.items())
        notices.add("channel-name", f"FIF holds only ASCII channel names; the epochs have {pairs}.")
    if (date := epochs.info["meas_date"]) and int(date.timestamp()) not in _SECONDS_HELD:
        private_mne.update_info(epochs.info, meas_date=None)
        notices.add("header", "FIF holds dates from 1901 to 2038, so the epochs have none.")
    try:
        return shortcuts.save_epochs(epochs, metadata, path, _PART_BYTES, n_jobs)
    except (ValueError, RuntimeError, OverflowError, TypeError):
        private_mne.update_info(epochs.info, **dict.fromkeys(_NOT_NEEDED))
        notices.add("header", "FIF cannot hold the header's personal details; they are left out.")
        return shortcuts.save_epochs(epochs, metadata, path, _PART_BYTES, n_jobs)


def save_ica(ica: "mne.preprocessing.ICA", path: Path) -> None:
    """Save a decomposition under the channel names that the epochs have."""
    ica = ica.copy()
    mne.rename_channels(ica.info, stored_names(ica.ch_names))
    ica.ch_names = ica.info.ch_names
    ica.save(path, overwrite=True)
