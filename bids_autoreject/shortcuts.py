"""Quick ways through MNE's internals, with MNE's public way to fall back on.

The tests hold each shortcut against the public way, but only on the MNE that they ran with. On any
other, a shortcut is first tried on a few made-up trials, and is used only if the two agree.
"""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

from . import private_mne
from .core.arrays import Floats, Singles
from .core.signal.bridging import below_the_gap
from .core.signal.fir import band_kernel

TESTED_MNE = ("1.13.2",)


def _example() -> mne.BaseEpochs:
    info = mne.create_info(4, 100.0, ["eeg", "mag", "eog", "stim"])
    info["chs"][0]["cal"] = 0.25
    events = np.c_[20 * np.arange(5), np.zeros(5, int), [1, 2, 1, 2, 3]]
    return mne.EpochsArray(np.random.default_rng(0).normal(size=(5, 4, 9)), info, events, -0.03)


def _are_same(ours: mne.BaseEpochs, theirs: mne.BaseEpochs) -> bool:
    def facts(epochs: mne.BaseEpochs) -> tuple[Any, ...]:
        arrays = epochs.get_data().round(9), epochs.events, epochs.selection, epochs.times
        return *(a.tolist() for a in arrays), epochs.baseline, epochs.drop_log, epochs.event_id

    return facts(ours) == facts(theirs)


def _holds(check: Callable[[], bool]) -> bool:
    """Whether to take the shortcut that ``check`` tries out."""
    try:
        return mne.__version__ in TESTED_MNE or check()
    except Exception:  # an internal name that has gone can show as any error
        return False


def _drop_publicly(epochs: mne.BaseEpochs, reasons: Any) -> None:
    selection = epochs.selection
    for reason in sorted(set(reasons.tolist()) - {""}):
        epochs.drop(np.isin(epochs.selection, selection[reasons == reason]), reason)


@cache
def _dropping_works() -> bool:
    reasons = np.array(["", "USER", "", "AUTOREJECT", ""])
    private_mne.drop_in_place(ours := _example(), reasons)
    _drop_publicly(theirs := _example(), reasons)
    return _are_same(ours, theirs)


def drop(epochs: mne.BaseEpochs, reasons: Any) -> None:
    """Drop each trial whose reason is not empty, as ``epochs.drop`` does."""
    (private_mne.drop_in_place if _holds(_dropping_works) else _drop_publicly)(epochs, reasons)


def _save_publicly(
    epochs: mne.BaseEpochs, metadata: Mapping[str, list[Any]], path: Path, part_bytes: int
) -> list[Path]:
    import pandas as pd

    epochs.metadata = pd.DataFrame(metadata) if metadata else None
    parts = epochs.save(path, split_size=part_bytes, overwrite=True, split_naming="bids")
    return list(map(Path, parts))


def _saving_works(near: Path) -> bool:
    metadata: dict[str, list[Any]] = {"rt": [0.5, None, 1, 2, 3], "word": list("abcde")}
    with tempfile.TemporaryDirectory(dir=near) as folder:
        ours = private_mne.save_in_pieces(
            _example(), metadata, Path(folder, "ours_epo.fif"), 400, 1
        )
        theirs = _save_publicly(_example(), metadata, Path(folder, "theirs_epo.fif"), 1 << 30)
        first, second = mne.read_epochs(ours[0]), mne.read_epochs(theirs[0])
        return _are_same(first, second) and first.metadata.equals(second.metadata)


def save_epochs(
    epochs: mne.BaseEpochs,
    metadata: Mapping[str, list[Any]],
    path: Path,
    part_bytes: int,
    n_jobs: int,
) -> list[Path]:
    """Save the epochs with these columns; return the file, or its parts of ``part_bytes``."""
    if _holds(lambda: _saving_works(path.parent)):
        return private_mne.save_in_pieces(epochs, metadata, path, part_bytes, n_jobs)
    return _save_publicly(epochs, metadata, path, part_bytes)


def stored_numbers(raw: mne.io.BaseRaw) -> tuple[Callable[[int, int], Singles], Floats] | None:
    """A quick reader of a FIF file and each channel's factor, or None to use ``get_data``."""

    def reading_works() -> bool:
        if (found := private_mne.stored_numbers(raw)) is None:
            return False
        (read, factors), span = found, (raw.n_times // 2, min(raw.n_times // 2 + 50, raw.n_times))
        return np.array_equal(read(*span) * factors[:, None], raw.get_data(None, *span))

    return private_mne.stored_numbers(raw) if _holds(reading_works) else None


@cache
def _kernel_works() -> bool:
    bands = (250, 0.1, 40), (100, None, 45), (600.615, 1, None)
    pairs = ((band_kernel(*band), _mnes_kernel(*band)) for band in bands)
    return all(np.allclose(ours, theirs, 0, 1e-12) for ours, theirs in pairs)


def _mnes_kernel(sfreq: float, low: float | None, high: float | None) -> Floats:
    return np.asarray(mne.filter.create_filter(None, sfreq, low, high, verbose="error"))


def filter_kernel(sfreq: float, low: float | None, high: float | None) -> Floats:
    """The kernel of ``mne.filter.create_filter``, whose imports take half a second."""
    is_usual = (low or 0) < (high or sfreq / 2) and (high or 0) < sfreq / 2
    return (band_kernel if is_usual and _holds(_kernel_works) else _mnes_kernel)(sfreq, low, high)


def _mnes_bridges(trials: Floats) -> list[tuple[int, int]]:
    epochs = mne.EpochsArray(trials, mne.create_info(trials.shape[1], 100, "eeg"))
    try:  # the trials are filtered already, and too short for MNE's own filter
        pairs = mne.preprocessing.compute_bridged_electrodes(epochs, l_freq=None, h_freq=None)[0]
    except ValueError:  # its density of the distances fails where they are all the same
        return []
    return list(pairs)


@cache
def _bridging_works() -> bool:
    sizes = 1e-6 * np.array([[0.5], [0.5], [2], [2], [2.5], [9]])
    trials = sizes * np.random.default_rng(0).normal(size=(20, 6, 50))
    return below_the_gap(trials) == _mnes_bridges(trials)


def bridged_electrodes(trials: Floats) -> list[tuple[int, int]]:
    """The pairs that MNE's ``compute_bridged_electrodes`` finds in filtered trials (N, Q, T)."""
    return (below_the_gap if _holds(_bridging_works) else _mnes_bridges)(trials)


def remembering_sss_bases() -> AbstractContextManager[None]:
    """Speed up ``find_bad_channels_maxwell``. Trying that out would cost more than it saves."""
    return private_mne.remembering_sss_bases() if mne.__version__ in TESTED_MNE else nullcontext()
