"""The one reader of a run's saved epochs, for averages, scores, exports and the Python API."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Ints, blocks
from ..errors import AppError
from ..formats.tables import MISSING, read_our_table, to_number, unshielded
from ..formats.text import require_fetched
from ..results.names import FOR_EPOCHS
from ..results.runs import Finished
from .epochs_file import EpochsFile, Headers
from .integrity import damage, verified

_SAMPLES_AT_ONCE = 1 << 20


def read_trials(run: Finished) -> list[dict[str, str]]:
    """The rows of the trials table that are trials, and not marks for a continuous export."""
    needed = ["onset", "trial_type", "trial", "status", "epoch_index"]
    table = read_our_table(verified(run, "autoreject_events.tsv")[0], needed)
    rows = ({name: cells[i] for name, cells in table.columns.items()} for i in range(len(table)))
    return [row for row in rows if row["trial"] != MISSING]


def kept_trials(run: Finished, n_epochs: int) -> list[dict[str, str]]:
    """The row of each saved epoch. Raises unless the table has just ``n_epochs``, in order."""
    rows = [row for row in read_trials(run) if row["epoch_index"] != MISSING]
    if [int(row["epoch_index"]) for row in rows] != list(range(n_epochs)):
        raise damage(run, run.file("autoreject_events.tsv"))
    return rows


def trial_columns(run: Finished) -> list[str]:
    """The header of the trials table."""
    with run.file("autoreject_events.tsv").open(encoding="utf-8", errors="replace") as file:
        return list(map(unshielded, next(csv.reader(file, delimiter="\t"))))


def trial_onsets(run: Finished) -> dict[int, float]:
    """The onset of each trial, by its number."""
    return {int(row["trial"]): to_number(row["onset"]) for row in read_trials(run)}


def _opened(run: Finished, path: Path) -> EpochsFile:
    try:
        return EpochsFile.open(path)
    except (AppError, KeyError) as error:  # results of formats 1 to 3 have no checksum to tell it
        raise damage(run, path) from error


@dataclass(frozen=True)
class SavedEpochs:
    """A run's saved epochs, opened but not loaded."""

    run: Finished
    files: list[EpochsFile]
    rows: list[dict[str, str]]
    """Each epoch's row of the trials table."""
    conditions: list[str]
    """Each epoch's condition as the dataset spells it, which ``event_id`` may not."""
    info: mne.Info
    """The header. Runs with the same one share it, and so have the date of the first."""
    matrix: Floats
    """The matrix from stored numbers to the samples that ``mne.read_epochs`` gives."""

    @classmethod
    def open(cls, runs: Sequence[Finished], headers: Headers | None = None) -> list["SavedEpochs"]:
        """Open the runs that have a trial left. ``headers`` may be shared between calls."""
        require_fetched(path for run in runs for path in run.paths(*FOR_EPOCHS))
        found, headers = [], headers or Headers()
        for run in runs:
            if files := [_opened(run, path) for path in verified(run, "_epo.fif")]:
                names = {code: name for name, code in run.event_codes.items()}
                conditions = [names[code] for file in files for code in file.codes]
                rows = kept_trials(run, len(conditions))
                found.append(cls(run, files, rows, conditions, *headers.of(files[0])))
        return found

    @property
    def is_kept(self) -> list[bool]:
        """Whether each epoch was kept. Only ``--mark-only`` saves the others too."""
        return [row["status"] != "rejected" for row in self.rows]

    @property
    def times(self) -> Floats:
        """The samples' times, in seconds from the event."""
        file = self.files[0]
        return np.asarray((file.first_sample + np.arange(file.shape[2])) / self.info["sfreq"])

    def stored_blocks(self, channels: Ints | None = None) -> Iterator[NDArray[np.floating]]:
        """The stored numbers of some channels, or of all, a few trials at a time."""
        for file in self.files:
            n_trials, n_channels, n_times = file.shape
            n_read = n_channels if channels is None else max(len(channels), 1)
            for part in blocks(n_trials, 1 + _SAMPLES_AT_ONCE // (n_read * n_times)):
                yield file.numbers()[part] if channels is None else file.numbers()[part, channels]

    def samples(self, numbers: Any) -> Floats:
        """The samples of stored ``numbers`` (..., Q, T). NaN spreads only through projectors."""
        if self.info["projs"]:
            return np.asarray(self.matrix @ np.asarray(numbers, float))
        return np.asarray(np.diag(self.matrix)[:, None] * numbers)

    def mixed(self, weights: Floats) -> Iterator[Floats]:
        """``weights @ trial`` in blocks of trials. Only channels that have a weight are read."""
        used = np.flatnonzero(weights.any(axis=0))
        if np.array_equal(weights[:, used], np.diag(factors := weights[:, used].diagonal())):
            return (factors[:, None] * part for part in self.stored_blocks(used))
        return (weights[:, used] @ np.asarray(part, float) for part in self.stored_blocks(used))

    @cached_property
    def epochs(self) -> mne.BaseEpochs:
        """MNE's view of the file, not loaded, for its events, drop log and metadata."""
        return mne.read_epochs(self.files[0].path, proj=False, preload=False, verbose="error")

    def load(self) -> Floats:
        """All the samples, with the projectors applied just as MNE does on reading."""
        samples = self.epochs.get_data()
        if self.info["projs"]:
            samples = mne.EpochsArray(samples, self.info, verbose="error").get_data(copy=False)
        return np.asarray(samples)
