"""What ``--maxwell-filter`` comes to for a run: its site's files, and where its head is to be."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..errors import AppError
from ..formats.text import require_inputs
from ..notices import Notices
from ..options.settings import Settings
from .files import site_files
from .header import read_header
from .layout import Participant, Recording

_FAR_METRES = 0.025
_USUAL_ORIGIN = (0.0, 0.0, 0.04)


@dataclass(frozen=True)
class MaxwellPlan:
    """The arguments of MNE's filter."""

    method: str
    calibration: Path | None
    cross_talk: Path | None
    frame: str
    """head, or meg if the head's position is not known."""
    origin: tuple[float, float, float]
    destination: mne.Transform | None
    """The position to bring the head to, unless it is there."""
    destination_run: str | None

    @property
    def arguments(self) -> dict[str, Any]:
        """What MNE's filter and its search for bad sensors both take."""
        return {
            "origin": self.origin,
            "coord_frame": self.frame,
            "calibration": self.calibration,
            "cross_talk": self.cross_talk,
            "ignore_ref": True,
        }


def has_maxwell_filter(info: mne.Info) -> bool:
    """Whether MaxFilter or MNE has already been applied."""
    steps = [step.get("max_info", {}) for step in info["proc_history"]]
    return any(step.get("sss_info") or step.get("max_st") for step in steps)


def is_neuromag(info: mne.Info) -> bool:
    """Whether the array has magnetometers and planar gradiometers, for which SSS was made."""
    return {"mag", "grad"} <= set(info.get_channel_types())


def is_meg_projector(projector: mne.Projection, info: mne.Info) -> bool:
    """Whether a projector acts on any of these MEG sensors."""
    meg = {info.ch_names[pick] for pick in mne.pick_types(info, meg=True, exclude=[])}
    return not meg.isdisjoint(projector["data"]["col_names"])


def has_applied_projectors(info: mne.Info) -> bool:
    """Whether the MEG is projected already, so that it no longer fits the model of SSS."""
    return any(
        projector["active"] and is_meg_projector(projector, info) for projector in info["projs"]
    )


def _head_position(info: mne.Info) -> mne.Transform | None:
    """The head's position in the helmet. An identity is what a file has if none was measured."""
    position = info["dev_head_t"]
    return None if not position or np.allclose(position["trans"], np.eye(4)) else position


def _origin(info: mne.Info, notices: Notices) -> tuple[float, float, float]:
    try:
        x, y, z = mne.bem.fit_sphere_to_headshape(info, units="m")[1].tolist()
    except (RuntimeError, ValueError):
        message = "Too few head points were digitised, so SSS is centred 4 cm above the ears."
        notices.add("maxwell", message)
        return _USUAL_ORIGIN
    return x, y, z


def first_position(
    participant: Participant, recording: Recording, settings: Settings
) -> tuple[mne.Transform | None, str]:
    """The head position of the task's first run that has one; None if this is that run."""
    for other in participant.recordings:
        if other.label == recording.label:
            break
        if (other.task, other.datatype) == (recording.task, "meg"):
            require_inputs(participant.companions(other))  # no result may depend on a download
            with suppress(AppError):  # that run fails with this error when its turn comes
                info = read_header(participant, other, settings, Notices()).opened.info
                if position := _head_position(info):
                    return position, other.label
    return None, recording.label


def plan_maxwell(
    participant: Participant,
    recording: Recording,
    info: mne.Info,
    settings: Settings,
    notices: Notices,
    *,
    is_stored: bool,
) -> MaxwellPlan | None:
    """Plan the Maxwell filter; None if there is nothing to do. Raises if the run cannot have it."""
    if settings.maxwell_filter == "none" or not {"mag", "grad"} & set(info.get_channel_types()):
        return None
    if has_maxwell_filter(info):
        notices.warn("maxwell", "The recording is already Maxwell-filtered, and was not again.")
        return None
    is_projected = has_applied_projectors(info)
    if is_projected and (settings.allow_maxshield or not info.get("maxshield")):
        notices.warn(
            "maxwell",
            "SSS was left out, as the recording's projectors are already applied. For SSS, give "
            "the recording as it was saved by the scanner.",
        )
        return None
    if is_stored or is_projected or info.compensation_grade:
        cause = "is stored as epochs" if is_stored else "has CTF's gradient compensation"
        cause = "has its projectors applied" if is_projected else cause
        raise AppError(
            f"{recording.path} {cause}, and MNE cannot Maxwell-filter that. Leave out "
            "--maxwell-filter."
        )
    files = site_files(participant, recording)
    in_header = {"calibration": info.get("fine_calibration"), "crosstalk": info.get("cross_talk")}
    lacking = [acq for acq, stored in in_header.items() if not (acq in files or stored)]
    if lacking and "grad" in info.get_channel_types():
        wanted = {"calibration": "acq-calibration_meg.dat", "crosstalk": "acq-crosstalk_meg.fif"}
        names = " and ".join(f"sub-{participant.label}_{wanted[acq]}" for acq in lacking)
        notices.warn(
            "maxwell-files",
            f"SSS removes less without the site's {' and '.join(lacking)}. Put {names} beside "
            "the recording.",
        )
    site = settings.maxwell_filter, files.get("calibration"), files.get("crosstalk")
    if info["dev_head_t"] and not (_head_position(info) or is_neuromag(info)):
        return MaxwellPlan(*site, "head", _origin(info, notices), None, None)  # as on the scalp
    if not _head_position(info):
        notices.warn(
            "maxwell", "The head's position is not known, so SSS is centred on the helmet."
        )
        return MaxwellPlan(*site, "meg", (0.0, 0.0, 0.0), None, None)
    destination, label = first_position(participant, recording, settings)
    if destination:
        apart = np.linalg.norm((destination["trans"] - info["dev_head_t"]["trans"])[:3, 3])
        message = f"The head was brought to its position in {label}"
        if apart > _FAR_METRES:
            notices.warn(
                "head-position", f"{message}, {1000 * apart:.0f} mm away, which adds noise."
            )
        else:
            notices.add("head-position", f"{message}. Movement within a run is not compensated.")
    return MaxwellPlan(*site, "head", _origin(info, notices), destination, label)
