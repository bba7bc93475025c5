"""The saved epochs as an EEGLAB set, which ERPLAB and FieldTrip read too."""

from pathlib import Path

import numpy as np

from ..cleaning import geometry
from ..notices import Notice, listing
from ..results.runs import Finished
from .saved_epochs import SavedEpochs
from .sidecar import add_export
from .staging import Stage, writing

# MATLAB's older format holds no more in one variable; every reader opens it, so it comes first.
_OLD_FORMAT_BYTES = 2**31 - 2**20
_TEXT_BYTES = 116


def _blank_the_date(path: Path) -> None:
    """The file begins with free text that says when it was made; the same input gives one file."""
    with path.open("r+b") as file:
        text = file.read(_TEXT_BYTES).partition(b", Created on")[0]
        file.seek(0)
        file.write(text.ljust(_TEXT_BYTES))


def write_eeglab(run: Finished, stage: Stage, notices: list[Notice]) -> Finished:
    """Export a run, unless every trial was rejected."""
    from eeglabio.epochs import export_set

    if not (saved := SavedEpochs.open([run])):
        return run
    epochs, conditions = saved[0].epochs, saved[0].conditions
    info, kinds = epochs.info, np.array(epochs.get_channel_types())
    places = np.full((len(kinds), 3), np.nan)
    for picks in (np.flatnonzero(kinds == kind) for kind in set(kinds)):
        known = picks[geometry.placed(info, picks)]
        places[known] = geometry.locations(info, known)
    right, front, up = places.T
    data, name = saved[0].load(), f"{run.stem}_desc-autoreject_epo.set"
    with writing(stage.folder.parent):
        export_set(
            str(stage.folder / name),
            data,
            info["sfreq"],
            epochs.events,
            epochs.tmin,
            epochs.tmax,
            epochs.ch_names,
            event_id=dict(zip(conditions, epochs.events[:, 2], strict=True)),
            ch_locs=np.column_stack([front, -right, up]) if np.isfinite(up).any() else None,
            ref_channels=list(run.options.eeg_reference) or "common",
            fmt="v5" if 4 * data.size < _OLD_FORMAT_BYTES else "v7.3",
        )
        _blank_the_date(stage.folder / name)
        if info["bads"]:
            message = (
                f"An EEGLAB set cannot mark channels, so its {listing(info['bads'])} must be left "
                "out or interpolated there."
            )
            notices.append(Notice("export", message, "warning"))
        return add_export(run, "eeglab", [name], stage)
