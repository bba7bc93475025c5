"""The saved epochs as an EEGLAB set, which FieldTrip reads too."""

from itertools import product
from pathlib import Path

import numpy as np

from ..cleaning import geometry
from ..core.arrays import Ints
from ..notices import Notice, listing
from ..results.runs import Finished
from .saved_epochs import SavedEpochs
from .sidecar import add_export
from .staging import Stage, writing

# MATLAB's older format holds no more in one variable; every reader opens it, so it comes first.
_OLD_FORMAT_BYTES = 2**31 - 2**20
_TEXT_BYTES = 116
_TEXT_FIELDS = {"labels", "type"}


def _blank_the_date(path: Path) -> None:
    """The file begins with free text that says when it was made; the same input gives one file."""
    with path.open("r+b") as file:
        text = file.read(_TEXT_BYTES).partition(b", Created on")[0]
        file.seek(0)
        file.write(text.ljust(_TEXT_BYTES))


def _empty_places(path: Path, unplaced: Ints, *, is_hdf5: bool) -> None:
    """Make channels' coordinates empty, by which EEGLAB knows that they have no position."""
    if not is_hdf5:
        from scipy.io import loadmat, savemat  # slow to import

        content = {key: value for key, value in loadmat(path).items() if key[:2] != "__"}
        channels = content["chanlocs"]
        for field, channel in product({*channels.dtype.names} - _TEXT_FIELDS, unplaced):
            channels[field][0, channel] = np.empty((0, 0))
        savemat(path, content, appendmat=False)
        return
    import h5py

    with h5py.File(path, "r+") as file:
        empty = file["#refs#"].create_dataset("empty", data=np.zeros(2, np.uint64))
        empty.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=np.uint8(1))
        for field, channel in product(sorted({*file["chanlocs"]} - _TEXT_FIELDS), unplaced):
            file["chanlocs"][field][channel, 0] = empty.ref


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
    is_hdf5 = 4 * data.size >= _OLD_FORMAT_BYTES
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
            fmt="v7.3" if is_hdf5 else "v5",
        )
        if 0 < len(unplaced := np.flatnonzero(np.isnan(up))) < len(up):
            _empty_places(stage.folder / name, unplaced, is_hdf5=is_hdf5)
        _blank_the_date(stage.folder / name)
        if info["bads"]:
            message = (
                f"An EEGLAB set cannot mark channels, so its {listing(info['bads'])} must be left "
                "out or interpolated there."
            )
            notices.append(Notice("export", message, "warning"))
        return add_export(run, "eeglab", [name], stage)
