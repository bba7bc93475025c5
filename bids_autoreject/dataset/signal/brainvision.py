"""BrainVision: a header, a file of markers and a file of samples."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

from ... import private_mne
from ...core.arrays import by_key
from ...formats.text import require_content
from ...notices import Notices
from .opened import Opened, as_marks, as_utf8, check_channel_count, damaged, from_raw, unsupported
from .timeline import Mark
from .units import volts

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
# MNE ignores these fields, and so would read other numbers than the file holds.
_ONLY_VALUE_READ = {
    "DataType": "TIMEDOMAIN",
    "UseBigEndianOrder": "NO",
    "DataOffset": "0",
    "ChannelOffset": "0",
    "TrailerSize": "0",
    "SegmentHeaderSize": "0",
    "SkipColumns": "0",
}
_BAD_INTERVAL = re.compile(r"^Mk\d+=Bad Interval,[^,]*,(\d+),[^,]*,(\d+)", re.MULTILINE)
_FIRST_SEGMENT = re.compile(r"^Mk1=New Segment,[^,]*,(\d+),[^,]*,[^,\n]*,?(\d{20})?", re.MULTILINE)


def _field(header: str, key: str) -> str:
    found = re.search(rf"^{key}\s*=(.*)$", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _companion(path: Path, named: str, extension: str, notices: Notices) -> Path:
    """The sibling with the header's stem: renaming for BIDS often leaves the header stale."""
    sibling = path.with_suffix(extension)
    if not sibling.exists():
        return path.parent / named if named else sibling
    if named and named != sibling.name:
        notices.add("former-name", f"{path.name} names {named}; {sibling.name} was used.")
    return sibling


def _check_layout(path: Path, header: str, data: Path) -> None:
    check_channel_count(path, int(_field(header, "NumberOfChannels")), header.count("\n"))
    for key, usual in _ONLY_VALUE_READ.items():
        if (value := _field(header, key)).upper() not in ("", usual):
            raise unsupported(path, f"BrainVision with {key}={value}")
    if _field(header, "DataFormat") != "BINARY":
        if _field(header, "DataOrientation") == "VECTORIZED":
            raise unsupported(path, "BrainVision text with a channel in each row")
        return
    if (number_format := _field(header, "BinaryFormat")) not in _SAMPLE_BYTES:
        raise unsupported(path, f"BrainVision with BinaryFormat={number_format}")
    frame = _SAMPLE_BYTES[number_format] * int(_field(header, "NumberOfChannels"))
    n_samples, rest = divmod(data.stat().st_size, frame)
    if rest or n_samples < int(_field(header, "DataPoints") or 0):
        raise damaged(data, f"it is truncated, after {n_samples} samples")


def _with_markers(opened: Opened, path: Path) -> Opened:
    """MNE's reader of markers heeds their code page; its reader of recordings does not."""
    sfreq = opened.clock.sfreq
    marks = as_marks(mne.read_annotations(path, sfreq))
    text, names = path.read_text("latin-1"), opened.info.ch_names
    # It also drops a marker's channel, which is counted from 1; 0 is all of them.
    numbers = by_key((int(start), int(number)) for start, number in _BAD_INTERVAL.findall(text))
    for index, mark in enumerate(marks):
        if mark.name.startswith("Bad Interval") and (
            at := numbers.get(round(mark.onset * sfreq) + 1)
        ):
            number = at.pop(0)
            marks[index] = replace(mark, channels=tuple(names[number - 1 : number]))
    if first := _FIRST_SEGMENT.search(text):
        if (sample := int(first[1]) - 1) > 0:  # MNE takes it for the start, wherever it is
            marks.append(Mark(sample / sfreq, 0, "New Segment/"))
        with suppress(ValueError):  # anonymisers write dates that do not exist
            date = datetime.strptime(first[2] or "", "%Y%m%d%H%M%S%f").replace(tzinfo=UTC)
            private_mne.update_info(opened.info, meas_date=date)
    return replace(opened, annotations=marks)


def _read(path: Path, header: str, data: Path) -> mne.io.BaseRaw:
    """MNE looks for the filters in the header's free text, and fails where that surprises it."""
    overrides = {"data_fname": data.absolute(), "marker_fname": False}
    with suppress(Exception):
        return mne.io.read_raw_brainvision(path, overrides=overrides)
    with TemporaryDirectory() as folder:
        (bare := Path(folder, path.name)).write_bytes(header.encode("latin-1"))
        return mne.io.read_raw_brainvision(bare, overrides=overrides)


def _unscaled_units(header: str, raw: mne.io.BaseRaw) -> dict[str, str]:
    """The channels whose unit MNE did not know, with that unit as the header spells it."""
    lines = header.partition("[Channel Infos]")[2]
    units = dict(re.findall(r"(?im)^ch(\d+)\s*=(?:[^,\n]*,){3}([^,\n]*)", lines))
    return {
        channel["ch_name"]: as_utf8(units.get(str(number), "")).strip()
        for number, channel in enumerate(raw.info["chs"], 1)
        if channel["range"] == 1
    }


def open_brainvision(path: Path, notices: Notices) -> Opened:
    """Open the recording whose header is ``path``."""
    header = path.read_text("latin-1").partition("[Comment]")[0]
    data = _companion(path, _field(header, "DataFile"), ".eeg", notices)
    markers = _companion(path, _field(header, "MarkerFile"), ".vmrk", notices)
    require_content(data)
    _check_layout(path, header, data)
    raw = _read(path, header, data)
    opened = replace(from_raw(raw), unscaled_units=_unscaled_units(header, raw))
    # MNE takes a channel for no electrode if it does not know the spelling of its unit, or if its
    # coordinates are zero, even if all are so.
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    in_volts = (name for name in types if volts(opened.unscaled_units.get(name, "V")))
    demoted = [name for name in in_volts if types[name] == "misc"]
    if len(demoted) > len(types) / 2:
        private_mne.set_channel_types(opened.info, dict.fromkeys(demoted, "eeg"))
    if markers.is_file():
        return _with_markers(opened, markers)
    if _field(header, "MarkerFile"):
        notices.warn(
            "no-markers", f"{markers.name} is missing, so any pauses in saving are unknown."
        )
    return opened
