"""Open a recording in any supported format, without keeping its signal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne

from ... import private_mne
from ...errors import AppError, describe
from ...formats.text import require_content
from ...notices import Notices
from ..layout import READABLE, Participant, Recording
from .brainvision import open_brainvision
from .edf import open_edf
from .eeglab import open_eeglab
from .fif import open_fif
from .mef import open_mef
from .nwb import open_nwb
from .opened import Opened, damaged, from_raw, reading


def _bti(folder: Path, listed: Sequence[str]) -> Opened:
    files = [
        file
        for pattern in ("c,rf*", "hc,rf*", "e,rf*", "0", "*pdf*")
        for file in sorted(folder.glob(pattern))
        if not file.name.startswith(".")
    ]
    if not files:
        raise AppError(f"{folder} holds no 4D/BTi data file, such as c,rfDC. Restore it.")
    shape = folder / "hs_file" if (folder / "hs_file").exists() else None
    # Datasets list these channels under the vendor's names (A1) or under MNE's (MEG 001).
    vendor_names = any(name[:1] == "A" and name[1:].isdecimal() for name in listed)
    return from_raw(
        mne.io.read_raw_bti(files[0], folder / "config", shape, rename_channels=not vendor_names)
    )


def kit_head_files(participant: Participant, recording: Recording) -> dict[str, Path | None]:
    """The markers and head points of a KIT run, under the names of MNE's arguments."""

    def nearest(suffix: str, extensions: tuple[str, ...], kind: str = "") -> Path | None:
        found = [
            p for e in extensions for p in participant.sidecars(recording, suffix, e, ("acq",))
        ]
        return next((path for path in reversed(found) if kind in path.name.lower()), None)

    return {
        "mrk": nearest("markers", (".mrk", ".sqd")),
        "elp": nearest("headshape", (".txt", ".pos"), "acq-elp") or nearest("headshape", (".elp",)),
        "hsp": nearest("headshape", (".txt", ".pos"), "acq-hsp") or nearest("headshape", (".hsp",)),
    }


def _kit(participant: Participant, recording: Recording, notices: Notices) -> Opened:
    head = kit_head_files(participant, recording)
    if all(head.values()):
        try:
            return from_raw(mne.io.read_raw_kit(recording.path, **head))
        except (ValueError, OSError) as error:
            notices.add(
                "head-sphere", f"The KIT marker and head files were not used: {describe(error)}"
            )
    return from_raw(mne.io.read_raw_kit(recording.path))


def _open(
    participant: Participant,
    recording: Recording,
    listed: Sequence[str],
    notices: Notices,
) -> Opened:
    path = recording.path
    match recording.name.extension:
        case ".fif" | ".fif.gz":
            return open_fif(recording, notices)
        case ".edf" | ".bdf":
            return open_edf(path, notices)
        case ".vhdr":
            return open_brainvision(path, notices)
        case ".set":
            return open_eeglab(path, listed, notices)
        case ".mefd":
            return open_mef(path)
        case ".nwb":
            return open_nwb(path, listed, notices)
        case ".ds":
            return from_raw(mne.io.read_raw_ctf(path))
        case ".con" | ".sqd":
            return _kit(participant, recording, notices)
        case _:
            return _bti(path, listed)


def open_recording(
    participant: Participant,
    recording: Recording,
    sidecar: dict[str, Any],
    listed: Sequence[str],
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
        if not file.stat().st_size and path not in file.parents and file.suffix != ".vmrk":
            raise damaged(file, "it is empty")
    with reading(path):
        opened = _open(participant, recording, listed, notices)
    undeclared = recording.name.extension == ".ds" and sidecar.get("RecordingType") != "epoched"
    if undeclared and (count := private_mne.ctf_triggered_trials(path)) > 1:
        notices.warn(
            "undeclared-epochs",
            f"{path.name} holds {count} triggered trials but is treated as continuous, as its "
            "sidecar says. If the trials do not abut, set RecordingType: epoched and EpochLength.",
        )
    length, promised = opened.clock.duration, sidecar.get("RecordingDuration")
    if isinstance(promised, int | float) and length < 0.95 * promised - 1 and not opened.stored:
        cause = f"{length:.1f} s of signal, where its sidecar says {promised:g} s"
        if any(mark.onset > length + 1 for mark in opened.annotations):
            raise damaged(path, f"it is truncated, with markers past its {cause}")
        notices.warn("short-recording", f"{path.name} has {cause}. It may be truncated.")
    return opened
