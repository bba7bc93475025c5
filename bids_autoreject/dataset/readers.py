"""Open a recording in any supported format, without loading its signal where that is possible."""

import logging
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..errors import AppError, describe
from ..notices import Notices
from ..text import require_content
from . import integrity
from .integrity import damaged
from .layout import READABLE, Participant, Recording


@dataclass(frozen=True)
class Stored:
    """Epochs that a file holds as such; they are laid end to end in the raw object."""

    n_times: int
    tmin: float
    conditions: list[str]


@dataclass(frozen=True)
class Opened:
    """A recording as its reader sees it."""

    raw: mne.io.BaseRaw
    stored: Stored | None = None


@contextmanager
def mne_messages() -> Iterator[list[warnings.WarningMessage]]:
    """Collect MNE's warnings instead of printing them."""
    logger = logging.getLogger("mne")
    mute = logging.Filter("nothing")
    logger.addFilter(mute)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield caught
    finally:
        logger.removeFilter(mute)


def said(messages: list[warnings.WarningMessage], words: str) -> bool:
    """Whether one of the collected warnings contains ``words``."""
    return any(words in str(message.message) for message in messages)


def _end_to_end(epochs: mne.BaseEpochs) -> Opened:
    names = {code: name for name, code in epochs.event_id.items()}
    data = epochs.get_data(copy=False)
    raw = mne.io.RawArray(np.concatenate(data, axis=-1), epochs.info)
    return Opened(raw, Stored(data.shape[-1], epochs.tmin, [names[c] for c in epochs.events[:, 2]]))


def _fif(recording: Recording, allow_maxshield: bool, notices: Notices) -> Opened:
    raws: list[mne.io.BaseRaw] = []
    for part in recording.parts:
        # A part names the next by its original name, which renaming for BIDS leaves stale.
        if any(part in raw.filenames for raw in raws):
            continue
        with mne_messages() as messages:
            try:
                raws.append(
                    mne.io.read_raw_fif(part, allow_maxshield="yes", on_split_missing="warn")
                )
            except ValueError as error:
                if "No raw data" not in str(error) or said(messages, "Invalid tag"):
                    raise
                return _end_to_end(mne.read_epochs(part, proj=False))
        if said(messages, "Invalid tag"):
            raise damaged(part, "it is truncated")
    raw = raws[0]
    follows = all(a.last_samp + 1 == b.first_samp for a, b in pairwise(raws))
    first_part = recording.name.entities.get("split", "1").lstrip("0") in ("", "1")
    if said(messages, "Split raw file detected") or not follows or not first_part:
        raise AppError(f"{recording.path} is split, and a part is missing. Restore every part.")
    if len(raws) > 1:
        annotations = raw.annotations.copy()
        raw.append(raws[1:])
        joins = np.isin(raw.annotations.description, ["BAD boundary", "EDGE boundary"])
        raw.annotations.delete(
            np.flatnonzero(joins & ~np.isin(raw.annotations.onset, annotations.onset))
        )
        notices.add("former-name", "The split parts name former files; their BIDS names were used.")
    if raw.info.get("maxshield"):
        if not allow_maxshield:
            raise AppError(
                f"{recording.path} was recorded with active shielding (MaxShield) and is not yet "
                "MaxFiltered, so its fields are distorted. Run MaxFilter or SSS first, or pass "
                "--allow-maxshield."
            )
        notices.warn(
            "maxshield", "Active-shielding data was cleaned without MaxFilter, as allowed."
        )
    return Opened(raw)


def _brainvision(path: Path, notices: Notices) -> Opened:
    header = path.read_text("latin-1")
    overrides = {}
    for key, name, extension in (
        ("DataFile", "data_fname", ".eeg"),
        ("MarkerFile", "marker_fname", ".vmrk"),
    ):
        named, sibling = integrity.header_field(header, key), path.with_suffix(extension)
        if sibling.exists():
            overrides[name] = sibling
            if named and named != sibling.name:
                notices.add("former-name", f"{path.name} names {named}; {sibling.name} was used.")
    data = overrides.get("data_fname", path.parent / integrity.header_field(header, "DataFile"))
    require_content(data)
    integrity.check_brainvision(header, data)
    return Opened(mne.io.read_raw_brainvision(path, overrides=overrides))


def _eeglab(path: Path, notices: Notices) -> Opened:
    with mne_messages() as messages:
        try:
            opened = Opened(mne.io.read_raw_eeglab(path))
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
            opened = _end_to_end(mne.read_epochs_eeglab(path))
    raw, sibling = opened.raw, path.with_suffix(".fdt")
    data = raw.filenames[0]
    separate = data is not None and data.suffix == ".fdt"
    if said(messages, "name must have changed") or (
        separate and data != sibling and sibling.exists()
    ):
        notices.add(
            "former-name", f"{path.name} names a former data file; {sibling.name} was used."
        )
        if separate:
            raw.filenames = [data := sibling]
    if separate and data.stat().st_size < 4 * raw.n_times * raw.info["nchan"]:
        raise damaged(data, "it is truncated")
    return opened


def _bti(folder: Path, listed: Collection[str]) -> Opened:
    files = [
        file
        for pattern in ("c,rf*", "hc,rf*", "e,rf*", "0", "*pdf*")
        for file in sorted(folder.glob(pattern))
    ]
    if not files:
        raise AppError(f"{folder} holds no 4D/BTi data file, such as c,rfDC. Restore it.")
    shape = folder / "hs_file" if (folder / "hs_file").exists() else None
    # Datasets list these channels under the vendor's names (A1) or under MNE's (MEG 001).
    vendor_names = any(name[:1] == "A" and name[1:].isdecimal() for name in listed)
    return Opened(
        mne.io.read_raw_bti(files[0], folder / "config", shape, rename_channels=not vendor_names)
    )


def _kit(participant: Participant, recording: Recording, notices: Notices) -> Opened:
    def nearest(suffix: str, extensions: tuple[str, ...], kind: str = "") -> Path | None:
        found = [
            p for e in extensions for p in participant.sidecars(recording, suffix, e, ("acq",))
        ]
        return next((path for path in reversed(found) if kind in path.name.lower()), None)

    head = {
        "mrk": nearest("markers", (".mrk", ".sqd")),
        "elp": nearest("headshape", (".txt", ".pos"), "acq-elp") or nearest("headshape", (".elp",)),
        "hsp": nearest("headshape", (".txt", ".pos"), "acq-hsp") or nearest("headshape", (".hsp",)),
    }
    if all(head.values()):
        try:
            return Opened(mne.io.read_raw_kit(recording.path, **head))
        except (ValueError, OSError) as error:
            notices.add(
                "head-sphere", f"The KIT marker and head files were not used: {describe(error)}"
            )
    return Opened(mne.io.read_raw_kit(recording.path))


def _open(
    participant: Participant,
    recording: Recording,
    listed: Collection[str],
    allow_maxshield: bool,
    notices: Notices,
) -> Opened:
    path = recording.path
    match recording.name.extension:
        case ".fif" | ".fif.gz":
            return _fif(recording, allow_maxshield, notices)
        case ".edf" | ".bdf" as extension:
            integrity.check_edf(path)
            read = mne.io.read_raw_edf if extension == ".edf" else mne.io.read_raw_bdf
            try:
                return Opened(read(path))
            except Exception:  # MNE raises a bare Exception for annotations that are not UTF-8
                return Opened(read(path, encoding="latin1"))
        case ".vhdr":
            return _brainvision(path, notices)
        case ".set":
            return _eeglab(path, notices)
        case ".ds":
            return Opened(mne.io.read_raw_ctf(path))
        case ".con" | ".sqd":
            return _kit(participant, recording, notices)
        case _:
            return _bti(path, listed)


def open_recording(
    participant: Participant,
    recording: Recording,
    sidecar: dict[str, Any],
    listed: Collection[str],
    allow_maxshield: bool,
    notices: Notices,
) -> Opened:
    """Open the run, whose channels.tsv has the ``listed`` names."""
    path = recording.path
    if recording.name.extension not in READABLE:
        raise AppError(
            f"{path}: the format {recording.name.extension} is not supported, or its header file "
            "is missing. Convert it to EDF, BDF, BrainVision, EEGLAB or FIF."
        )
    for file in participant.companions(recording):
        require_content(file)
        if not file.stat().st_size and file.parent != path and file.suffix != ".vmrk":
            raise damaged(file, "it is empty")
    try:
        with mne_messages() as messages:
            opened = _open(participant, recording, listed, allow_maxshield, notices)
    except (AppError, MemoryError):
        raise
    except PermissionError as error:
        raise AppError(f"{error.filename} may not be read. Give this user read access.") from error
    except Exception as error:  # readers fail on bad bytes in every way that Python offers
        raise damaged(path, f"it cannot be read ({describe(error)})") from error
    undeclared = recording.name.extension == ".ds" and sidecar.get("RecordingType") != "epoched"
    if undeclared and (count := private_mne.ctf_triggered_trials(path)) > 1:
        notices.warn(
            "undeclared-epochs",
            f"{path.name} holds {count} triggered trials but is treated as continuous, as its "
            "sidecar says. If the trials do not abut, set RecordingType: epoched and EpochLength.",
        )
    length, promised = opened.raw.duration, sidecar.get("RecordingDuration")
    if isinstance(promised, int | float) and length < 0.95 * promised - 1 and not opened.stored:
        cause = f"{length:.1f} s of signal, where its sidecar says {promised:g} s"
        if said(messages, "Omitted"):
            raise damaged(path, f"it is truncated, with markers past its {cause}")
        notices.warn("short-recording", f"{path.name} has {cause}. It may be truncated.")
    return opened
