"""The samples of our own files of epochs and averages, without parsing the rest.

MNE parses the header anew for each run and for each average, and reads every channel. For a small
participant, or the scores of a large study, that is most of the time. So the samples are mapped
from the file here, and MNE parses a header only where it differs from the last.
"""

import struct
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from ..core.arrays import Floats, Ints
from ..errors import AppError

_TAG = struct.Struct(">iiii")
_TYPES = {FIFF.FIFFT_FLOAT: ">f4", FIFF.FIFFT_DOUBLE: ">f8"}
_OF_ONE_RUN = (FIFF.FIFF_MEAS_DATE, FIFF.FIFF_BLOCK_ID, FIFF.FIFF_PARENT_BLOCK_ID)


@dataclass(frozen=True)
class EpochsFile:
    """One file, which may be a part of a run's epochs."""

    path: Path
    header: bytes
    """The same for two files whose channels, bad marks and projectors are the same."""
    codes: Ints
    """Each epoch's event."""
    first_sample: int
    """Finished from the event."""
    shape: tuple[int, ...]
    offset: int
    dtype: str

    @classmethod
    def open(cls, path: Path) -> "EpochsFile":
        """Find the samples."""
        with closing(cls.each(path)) as found:
            return next(found)

    @classmethod
    def each(cls, path: Path) -> Generator["EpochsFile", None, None]:
        """A file of averages has one array for each. Raises if one more than it has is asked for.

        A FIF file is a row of tags, each with a kind, a type and a size.
        """
        header, depth, codes, first = bytearray(), 0, np.empty(0, int), 0
        with path.open("rb") as file:
            while len(start := file.read(_TAG.size)) == _TAG.size:
                kind, type_code, size, _ = _TAG.unpack(start)
                if size < 0:
                    break
                if kind == FIFF.FIFF_EPOCH and not depth:  # a header has one for its head coils
                    offset = file.tell()
                    file.seek(size - 16, 1)
                    if len(end := file.read(16)) < 16:
                        break
                    # A matrix ends with its sizes, last axis first, and their number.
                    *sizes, n_axes = _TAG.unpack(end)
                    shape, dtype = tuple(sizes[::-1][:n_axes]), _TYPES[type_code & 0xFFFF]
                    yield cls(path, bytes(header), codes, first, shape, offset, dtype)
                    continue
                content = file.read(size)
                if kind == FIFF.FIFF_MNE_EVENT_LIST:
                    codes = np.frombuffer(content, ">i4")[2::3].astype(int)
                if kind == FIFF.FIFF_FIRST_SAMPLE:
                    first = int.from_bytes(content, signed=True)
                if kind == FIFF.FIFF_BLOCK_START:
                    depth += depth > 0 or int.from_bytes(content) == FIFF.FIFFB_MEAS_INFO
                if depth and kind not in _OF_ONE_RUN:
                    header += start + content
                depth -= depth > 0 and kind == FIFF.FIFF_BLOCK_END
        raise AppError(f"{path} is damaged. Delete it, and run the participant level again.")

    def numbers(self) -> NDArray[np.floating]:
        """The stored numbers.

        Ask anew for each block, so that the pages that were read do not add up.
        """
        return np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, self.shape))


class Headers:
    """Reads the header of one file after another."""

    def __init__(self) -> None:
        self._last: tuple[bytes, Any, Floats] | None = None

    def of(self, file: EpochsFile) -> tuple[mne.Info, Floats]:
        """The header, and the matrix from stored samples to those that ``read_epochs`` gives."""
        if self._last is None or self._last[0] != file.header:
            info = mne.io.read_info(file.path)
            matrix = np.diag([channel["cal"] for channel in info["chs"]])
            if info["projs"]:
                matrix = mne.EpochsArray(matrix[None], info).get_data()[0]
            self._last = file.header, info, matrix
        return self._last[1:]


def read_evoked_values(path: Path, count: int) -> tuple[mne.Evoked, list[Floats]]:
    """The first average in a file, and the values of the first ``count``."""
    first = mne.read_evokeds(path, 0, proj=False)
    factors = np.array([[channel["cal"]] for channel in first.info["chs"]])
    with closing(EpochsFile.each(path)) as arrays:
        return first, [array.numbers() * factors for array in islice(arrays, count)]
