"""What ``--maxwell-filter`` comes to for a run: its site's files, and where its head is to be."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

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


def has_maxwell_filter(info: mne.Info) -> bool:
    """Whether MaxFilter or MNE has already been applied."""
    steps = [step.get("max_info", {}) for step in info["proc_history"]]
    return any(step.get("sss_info") or step.get("max_st") for step in steps)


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
    """The head position of the task's first run, selected or not; None if this is that run."""
    for other in participant.recordings:
        if other.label == recording.label:
            break
        if (other.task, other.datatype) == (recording.task, "meg"):
            require_inputs(participant.companions(other))  # no result may depend on a download
            with suppress(AppError):  # that run fails with this error when its turn comes
                info = read_header(participant, other, settings, Notices()).opened.info
                if info["dev_head_t"]:
                    return info["dev_head_t"], other.label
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
    if is_stored or info.compensation_grade:
        cause = "is stored as epochs" if is_stored else "has CTF's gradient compensation"
        raise AppError(
            f"{recording.path} {cause}, and MNE cannot Maxwell-filter that. Leave out "
            "--maxwell-filter."
        )
    files = site_files(participant, recording)
    lacking = [acq for acq in ("calibration", "crosstalk") if acq not in files]
    if lacking and "grad" in info.get_channel_types():
        wanted = {"calibration": "acq-calibration_meg.dat", "crosstalk": "acq-crosstalk_meg.fif"}
        names = " and ".join(f"sub-{participant.label}_{wanted[acq]}" for acq in lacking)
        notices.warn(
            "maxwell-files",
            f"SSS removes less without the site's {' and '.join(lacking)}. Put {names} beside "
            "the recording.",
        )
    site = settings.maxwell_filter, files.get("calibration"), files.get("crosstalk")
    if not info["dev_head_t"]:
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
            notices.add("head-position", f"{message}.")
    return MaxwellPlan(*site, "head", _origin(info, notices), destination, label)
