"""Which files of the dataset a run is read from, told by their names alone."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import AppError
from ..formats.names import parse_name
from ..formats.text import is_placeholder, read_json
from ..options.settings import Settings
from .layout import Participant, Recording
from .sensors.positions import named_image
from .signal.readers import kit_head_files

_NAMED_BY_HEADER = {".vhdr": (".eeg", ".vmrk"), ".set": (".fdt",)}
_SIDECARS = (
    ("channels", ".tsv"),
    ("events", ".tsv"),
    ("events", ".json"),
    ("electrodes", ".tsv"),
    ("coordsystem", ".json"),
)


def site_files(participant: Participant, recording: Recording) -> dict[str, Path]:
    """The nearest files of fine calibration and of crosstalk, by their ``acq``."""
    found = {}
    for acq, extension in (("calibration", ".dat"), ("crosstalk", ".fif")):
        for path in participant.sidecars(recording, "meg", extension, ("acq",)):
            if (name := parse_name(path.name)) and name.entities.get("acq") == acq:
                found[acq] = path
    return found


def sidecars_of(participant: Participant, recording: Recording, settings: Settings) -> list[Path]:
    """The files beside the signal that shape a run's result. Fingerprints depend on their order."""
    kinds = [*_SIDECARS, (recording.datatype, ".json"), (recording.name.suffix, ".json")]
    sidecars = [p for kind in kinds for p in participant.sidecars(recording, *kind, ("space",))]
    in_other_case = (participant.table(recording, name) for name in ("channels", "events"))
    sidecars += [table for table in in_other_case if table and table not in sidecars]
    if os.path.isabs(settings.montage or ""):
        sidecars.append(Path(settings.montage or ""))
    if settings.maxwell_filter != "none":
        sidecars += site_files(participant, recording).values()
    return sidecars


def signal_files(participant: Participant, recording: Recording) -> list[Path]:
    """The files that opening a run may read."""
    files = participant.companions(recording)
    extension = recording.name.extension
    if extension in (".con", ".sqd"):
        files += filter(None, kit_head_files(participant, recording).values())
    if len(files) <= len(_NAMED_BY_HEADER.get(extension, ())):
        # The header may name a file that was not renamed with it.
        files += [
            path
            for path in sorted(recording.path.parent.iterdir())
            if path.suffix in _NAMED_BY_HEADER[extension]
            and not path.name.startswith(".")
            and not os.path.lexists(path.with_suffix(extension))
        ]
    return files


def images_of(participant: Participant, recording: Recording) -> Iterator[Path]:
    """The anatomical images over which a run's intracranial contacts may be drawn."""
    if recording.datatype != "ieeg":
        return
    for path in participant.sidecars(recording, "coordsystem", ".json", ("space",)):
        if is_placeholder(path):  # it may name any of them
            yield from sorted(recording.folders[1].glob("**/anat/sub-*.nii*"))
        with suppress(AppError):
            if image := named_image(recording, read_json(path)):
                yield image
