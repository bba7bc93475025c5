"""What it takes to treat the saved epochs of several runs as one set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..cleaning.groups import CLEANED_TYPES
from ..errors import AppError
from ..formats.tables import MISSING
from ..notices import Notices, listing
from .runs import Finished

# A point in the middle of the brain and four near its surface, in metres from between the ears.
_BRAIN = np.array([[0, 0, 4], [7, 0, 4], [-7, 0, 4], [0, 7, 4], [0, -7, 4]]) / 100
_STILL_MILLIMETRES = 5


@dataclass(frozen=True)
class Saved:
    """A run's epochs, not yet loaded, and the row of the trials table for each."""

    run: Finished
    epochs: mne.BaseEpochs
    rows: list[dict[str, str]]

    @classmethod
    def open(cls, runs: Sequence[Finished]) -> list["Saved"]:
        """Those of the runs that have a trial left."""
        found = []
        for run in runs:
            if path := run.epochs_path:
                epochs = mne.read_epochs(path, proj=False, preload=False, verbose="error")
                rows = [row for row in run.trials() if row["epoch_index"] != MISSING]
                if [int(row["epoch_index"]) for row in rows] != list(range(len(epochs.events))):
                    raise AppError(
                        f"{path} does not match its trials table. Run the participant level again "
                        "with --overwrite."
                    )
                found.append(cls(run, epochs, rows))
        return found

    @property
    def conditions(self) -> list[str]:
        """Each epoch's, as the dataset spells it; ``event_id`` may have it escaped."""
        names = {code: name for name, code in self.run.info["EventCodes"].items()}
        return [names[code] for code in self.epochs.events[:, 2]]

    def projected(self, data: Any) -> Any:
        """Epochs or averages of this run, with its projectors applied as MNE does on reading."""
        if not self.epochs.info["projs"]:
            return data
        return mne.EpochsArray(data, self.epochs.info, verbose="error").get_data(copy=False)


def treatment(run: Finished) -> dict[str, Any]:
    """What the epochs of two runs must share to be averaged, under the name that a user knows."""
    done, settings = run.info["Processing"], run.info["Settings"]
    return {
        "sampling rate": round(done["sfreq"], 2),
        "times": (round(done["tmin"], 4), round(done["tmax"], 4)),
        "kind of epoch": "trials" if done["cut"] in ("events", "stored") else "windows",
        "filter": (done["l_freq"], done["h_freq"]),
        "baseline": done["baseline"] and tuple(done["baseline"]),
        "--eeg-reference": tuple(name.lower() for name in settings["eeg_reference"]) or None,
        "--mark-only": settings["mark_only"],
    }


def _require_alike(saved: Sequence[Saved]) -> None:
    def described(own: Saved) -> dict[str, Any]:
        return treatment(own.run) | {"CTF compensation": own.epochs.compensation_grade or 0}

    first = described(saved[0])
    for other in saved[1:]:
        for what, value in described(other).items():
            if value != first[what]:
                raise AppError(
                    f"The runs cannot be joined, as they differ in {what}: {first[what]} in "
                    f"{saved[0].run.label}, and {value} in {other.run.label}. Clean them with the "
                    "same options (--resample, if their rates differ), or choose fewer runs."
                )


def _typed_names(info: mne.Info) -> list[tuple[str, str]]:
    return list(zip(info.ch_names, info.get_channel_types(), strict=True))


def _common_channels(infos: list[mne.Info], notices: Notices) -> mne.Info:
    each = [set(_typed_names(info)) for info in infos]
    common = set.intersection(*each)
    if not any(kind in CLEANED_TYPES for _, kind in common):
        raise AppError("The runs cannot be joined, as they share no M/EEG channel. Choose fewer.")
    if lost := sorted({name for name, _ in set.union(*each) - common}):
        notices.warn("channels-differ", f"Left out, as not every run has them: {listing(lost)}.")
    picks = [index for index, pair in enumerate(_typed_names(infos[0])) if pair in common]
    return mne.pick_info(infos[0], picks)


def _head_movement(infos: list[mne.Info]) -> float:
    """The furthest, in millimetres, that a part of the brain lies from where it first was."""
    known = [info["dev_head_t"]["trans"] for info in infos if info["dev_head_t"]]
    places = np.array([mne.transforms.apply_trans(np.linalg.inv(t), _BRAIN) for t in known])
    return 1000 * float(np.linalg.norm(places - places[:1], axis=-1).max()) if known else 0


def joint_header(saved: Sequence[Saved], notices: Notices) -> mne.Info:
    """The first run's header, less what others do not share. Raises if they cannot be joined."""
    _require_alike(saved)
    infos = [own.epochs.info for own in saved]
    info = _common_channels(infos, notices)
    info["bads"] = [name for name in info.ch_names if any(name in own["bads"] for own in infos)]
    if partly := [name for name in info["bads"] if not all(name in own["bads"] for own in infos)]:
        notices.warn(
            "bads-differ",
            f"Marked bad throughout, though only some runs have them so: {listing(partly)}. "
            "--interpolate-marked would keep such channels.",
        )
    shared = [one for one in info["projs"] if all(one in own["projs"] for own in infos)]
    if any(len(own["projs"]) != len(shared) for own in infos):
        private_mne.update_info(info, projs=shared)
        notices.warn(
            "projectors-differ",
            "Each run's projectors are applied, but the header keeps only those that all share. "
            "For source estimates, take the runs one by one.",
        )
    if {"mag", "grad"} & set(info.get_channel_types()) and (moved := _head_movement(infos)) > 0:
        notices.add(
            "head-position",
            f"The head moved up to {moved:.1f} mm between runs. The sensors are taken as recorded, "
            "under the first run's head position; SSS with one destination would align them.",
            "warning" if moved > _STILL_MILLIMETRES else "info",
        )
    if saved[0].run.info["Settings"]["mark_only"]:
        notices.warn("mark-only", "With --mark-only, no trial was repaired and none was dropped.")
    return info
