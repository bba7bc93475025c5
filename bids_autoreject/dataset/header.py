"""A recording opened with its sidecars: what its channels are, before any event is looked at."""

from dataclasses import dataclass
from typing import Any

from ..errors import AppError
from ..formats.tables import read_table
from ..notices import Notices
from ..options.settings import Settings
from .layout import Participant, Recording
from .sensors.channels import adopt_references, settle_channels
from .signal.opened import Opened, reading
from .signal.readers import open_recording


@dataclass(frozen=True)
class Header:
    """``opened.info`` has the channel types and bad marks of channels.tsv."""

    opened: Opened
    sidecar: dict[str, Any]
    scales: dict[str, float]
    """The factors that bring channels to volts."""


def read_header(
    participant: Participant, recording: Recording, settings: Settings, notices: Notices
) -> Header:
    """Open a run."""
    sidecar = participant.metadata(recording, notices)
    path = participant.table(recording, "channels")
    channels = read_table(path, notices, ["name"]) if path else None
    listed = channels.get("name") if channels else []
    opened = open_recording(participant, recording, sidecar, listed, notices)
    if opened.info.get("maxshield") and not opened.stored and settings.maxwell_filter == "none":
        if not settings.allow_maxshield:
            raise AppError(
                f"{recording.path} was recorded with active shielding (MaxShield) and is not yet "
                "MaxFiltered, so its fields are distorted. Add --maxwell-filter sss, or pass "
                "--allow-maxshield."
            )
        notices.warn(
            "maxshield", "Active-shielding data was cleaned without MaxFilter, as allowed."
        )
    with reading(recording.path):
        scales = settle_channels(opened, channels, recording.datatype, notices)
        adopt_references(opened.info, settings.eeg_reference, notices)
    return Header(opened, sidecar, scales)
