"""FIF: continuous or epoched, whole or split."""

import gzip
import struct
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from ...errors import AppError
from ...notices import Notices
from ..layout import Recording
from .opened import Opened, damaged, from_epochs, from_raw

_TAG = struct.Struct(">iiii")
"""Kind, type, size, and where the next tag is."""


@dataclass(frozen=True)
class _Outline:
    holds_epochs: bool
    names_a_next_part: bool


def _outline(path: Path) -> _Outline:
    """Walk the file's tags, which also shows whether it is whole."""
    blocks, depth, continues, position = set(), 0, False, 0
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        while True:
            try:
                file.seek(position)
                start = file.read(_TAG.size + 4)
            except (EOFError, gzip.BadGzipFile):
                raise damaged(path, "its compressed data is truncated or corrupt") from None
            if len(start) < _TAG.size:
                break
            kind, _, size, following = _TAG.unpack_from(start)
            if size < 0 or (position == 0 and kind != FIFF.FIFF_FILE_ID):
                raise damaged(path, "it does not have the structure of a FIF file")
            value = int.from_bytes(start[_TAG.size :])
            if kind == FIFF.FIFF_BLOCK_START:
                blocks.add(value)
            depth += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            continues |= kind == FIFF.FIFF_REF_ROLE and value == FIFF.FIFFV_ROLE_NEXT_FILE
            if following < 0 or 0 < following <= position:
                depth = 0  # the writer marked this as the last tag
                break
            position = following or position + _TAG.size + size
    if depth > 0 or not blocks:
        raise damaged(path, "it is truncated")
    return _Outline(FIFF.FIFFB_MNE_EPOCHS in blocks, continues)


def _whole_run(recording: Recording, outlines: dict[Path, _Outline]) -> list[mne.io.BaseRaw]:
    """One raw object for all parts, or several where renaming has broken the links between them."""
    raws: list[mne.io.BaseRaw] = []
    for part in recording.parts:
        if not any(part in raw.filenames for raw in raws):
            raws.append(mne.io.read_raw_fif(part, allow_maxshield="yes", on_split_missing="ignore"))
    last = raws[-1].filenames[-1]
    has_start = recording.name.entities.get("split", "1").lstrip("0") in ("", "1")
    has_middle = all(a.last_samp + 1 == b.first_samp for a, b in pairwise(raws))
    has_end = not (outlines.get(last) or _outline(last)).names_a_next_part
    if not (has_start and has_middle and has_end):
        raise AppError(f"{recording.path} is split, and a part is missing. Restore every part.")
    return raws


def open_fif(recording: Recording, notices: Notices) -> Opened:
    """Open a run's parts as one."""
    outlines = {part: _outline(part) for part in recording.parts}
    if outlines[recording.path].holds_epochs:
        return from_epochs(lambda: mne.read_epochs(recording.path, proj=False, preload=False))
    raw, *later = _whole_run(recording, outlines)
    if later:
        annotations = raw.annotations.copy()
        raw.append(later)
        # MNE marks a join wherever it appends, but these parts follow each other without a break.
        joins = np.isin(raw.annotations.description, ["BAD boundary", "EDGE boundary"])
        recorded = np.concatenate([annotations.onset, *(part.annotations.onset for part in later)])
        raw.annotations.delete(np.flatnonzero(joins & ~np.isin(raw.annotations.onset, recorded)))
        notices.add("former-name", "The split parts name former files; their BIDS names were used.")
    return from_raw(raw)
