"""EEGLAB: a MATLAB file that holds the samples, or names a file of them."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ... import private_mne
from ...notices import Notices
from .hdf5 import open_hdf5
from .opened import Opened, check_channel_count, damaged, from_epochs, from_raw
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


def _name_channels(content: Any, listed: Sequence[str], notices: Notices) -> None:
    """A channel without a label is that of its row in channels.tsv, if that has one for each."""
    channels = content.chanlocs or [{} for _ in range(content.nbchan)]
    labels = [label if isinstance(label := row.get("labels"), str) else "" for row in channels]
    if all(labels):
        return
    names = [label or name for label, name in zip(labels, listed, strict=False)]
    if len(listed) == len(set(names)) == len(labels):
        message = "The file's channels that have no label are named in the order of channels.tsv."
        notices.add("channel-list", message)
    else:
        names = [label or f"EEG {row:03d}" for row, label in enumerate(labels)]
    content.chanlocs = [row | {"labels": name} for row, name in zip(channels, names, strict=True)]


def _at_time_zero(epoch: dict[str, Any], sfreq: float) -> str:
    """The type of the event that an epoch is locked to; of all its events, if none is at zero."""
    types = [str(kind) for kind in np.ravel(np.array(epoch["eventtype"], object))]
    milliseconds = np.ravel(np.array(epoch.get("eventlatency", []), object))
    locked = [
        kind
        for kind, time in zip(types, milliseconds, strict=False)
        if np.size(time) == 1 and abs(time) < 1000 / sfreq
    ]
    return "/".join(dict.fromkeys(locked) or types) or "unknown"


def _mend(content: Any, path: Path, listed: Sequence[str], notices: Notices) -> None:
    """Change what MNE would refuse, or take amiss."""
    check_channel_count(path, content.nbchan)
    _name_channels(content, listed, notices)
    if content.trials > 1 and content.epoch and "eventtype" in content.epoch[0]:
        names = [_at_time_zero(epoch, content.srate) for epoch in content.epoch]
        content.epoch = [{"eventtype": name} for name in names]
        content.event = [{"latency": 1 + row * content.pnts} for row in range(len(names))]
        return
    placed = [
        row for row in content.event if np.size(at := row.get("latency", [])) == 1 and at >= 0
    ]
    if n_unplaced := len(content.event) - len(placed):
        notices.add("file-format", f"{n_unplaced} of the file's events lie on no sample.")
    content.event = placed


def _open(path: Path, listed: Sequence[str], notices: Notices) -> Opened:
    def read(reader: Callable[[Path], Any]) -> Any:
        with private_mne.mending_eeglab(partial(_mend, path=path, listed=listed, notices=notices)):
            return reader(path)

    try:
        raw = read(mne.io.read_raw_eeglab)
    except TypeError:  # as for a file of epochs; any other cause fails that reader too
        return from_epochs(lambda: read(mne.read_epochs_eeglab))
    if raw.filenames[0].suffix != ".fdt":
        # Newer versions of MNE keep the file's own numbers, which are mostly in single precision.
        share = max(path.stat().st_size / (8 * raw.n_times * raw.info["nchan"]), 0.5)
        opened = from_raw(raw, lambda: read(mne.io.read_raw_eeglab))
        return replace(opened, copies_held=float(share + raw.preload))
    sibling = path.with_suffix(".fdt")
    if sibling.exists() and _named_data_file(path) != sibling.name:
        message = f"{path.name} names a former data file; {sibling.name} was used."
        notices.add("former-name", message)
        raw.filenames = [sibling]
    if raw.filenames[0].stat().st_size < 4 * raw.n_times * raw.info["nchan"]:
        raise damaged(raw.filenames[0], "it is truncated")
    return from_raw(raw)


def open_eeglab(path: Path, listed: Sequence[str], notices: Notices) -> Opened:
    """Open a continuous or an epoched dataset."""
    _check_whole(path)
    opened = _open(path, listed, notices)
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
