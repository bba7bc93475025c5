"""EEGLAB: a MATLAB file that holds the samples, or names a file of them."""

import struct
from dataclasses import replace
from pathlib import Path

import mne

from ...notices import Notices
from .hdf5 import open_hdf5
from .opened import Opened, damaged, from_epochs, from_raw
from .timeline import is_eeglab_boundary

_HEADER_BYTES = 128


def _check_whole(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            open_hdf5(path, as_other_readers_do=True).close()
        elif order := {b"IM": "<", b"MI": ">"}.get(header[-2:]):
            # Each variable begins with its type and its size.
            while len(tag := file.read(8)) == 8:
                file.seek(struct.unpack(f"{order}II", tag)[1], 1)
            if file.tell() > path.stat().st_size:
                raise damaged(path, "it is truncated")


def _named_data_file(path: Path) -> str | None:
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "data"])
    data = content.get("EEG", content).get("data")
    return data if isinstance(data, str) else None


def _open(path: Path, notices: Notices) -> Opened:
    try:
        raw = mne.io.read_raw_eeglab(path)
    except TypeError:  # as for a file of epochs; any other cause fails that reader too
        return from_epochs(lambda: mne.read_epochs_eeglab(path))
    if raw.filenames[0].suffix != ".fdt":
        # Newer versions of MNE keep the file's own numbers, which are mostly in single precision.
        share = max(path.stat().st_size / (8 * raw.n_times * raw.info["nchan"]), 0.5)
        opened = from_raw(raw, lambda: mne.io.read_raw_eeglab(path))
        return replace(opened, copies_held=float(share + raw.preload))
    sibling = path.with_suffix(".fdt")
    if sibling.exists() and _named_data_file(path) != sibling.name:
        message = f"{path.name} names a former data file; {sibling.name} was used."
        notices.add("former-name", message)
        raw.filenames = [sibling]
    if raw.filenames[0].stat().st_size < 4 * raw.n_times * raw.info["nchan"]:
        raise damaged(raw.filenames[0], "it is truncated")
    return from_raw(raw)


def open_eeglab(path: Path, notices: Notices) -> Opened:
    """Open a continuous or an epoched dataset."""
    _check_whole(path)
    opened = _open(path, notices)
    marks = [
        replace(mark, name="boundary") if is_eeglab_boundary(mark.name) else mark
        for mark in opened.annotations
    ]
    if has_coded_joins := marks != opened.annotations:
        notices.add("numeric-boundary", "The file's events of type -99 are taken as boundaries.")
    return replace(
        opened,
        annotations=marks,
        has_coded_joins=has_coded_joins,
        unscaled_units=dict.fromkeys(opened.info.ch_names, ""),
        customary_volts=1e-6,
    )
