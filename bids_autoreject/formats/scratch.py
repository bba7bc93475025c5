"""Arrays too large for memory, in files that have no name and so are never left behind."""

import errno
import math
import mmap
import os
import sys
import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import psutil
from numpy.typing import NDArray

from ..errors import AppError, Exit

AVAILABLE = sys.platform == "linux"
LARGE_BYTES = 256 << 20
"""An array of up to this size stays in memory."""
WINDOW_BYTES = 400 << 20
"""About this much of the files is in this process's memory at a time."""
_SYSTEM_FOLDER = "/tmp"
_SECONDS_BETWEEN_LOOKS = 0.002
_ROWS_PER_CALL, _SAMPLES_PER_CALL = 512, 1 << 27  # within the system's limits


def is_large(n_bytes: float) -> bool:
    """Whether an array of this size goes to a file."""
    return AVAILABLE and n_bytes > LARGE_BYTES


def outgrows_window(n_bytes: float) -> bool:
    """Whether a mapped array of this size is never in memory as a whole."""
    return n_bytes > WINDOW_BYTES


def _is_in_memory(folder: Path) -> bool:
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype in ("tmpfs", "ramfs")


def disks(fallback: Path) -> list[Path]:
    """The folders for temporary files, in order; none if all are themselves memory.

    A container may not see the site's TMPDIR, and ``fallback`` is often a shared disk.
    """
    usual = [Path(os.environ.get("TMPDIR") or _SYSTEM_FOLDER), Path(_SYSTEM_FOLDER)]
    folders = [*(folder for folder in usual if os.access(folder, os.W_OK)), fallback]
    resolved = dict.fromkeys(folder.resolve() for folder in folders)
    return [folder for folder in resolved if not _is_in_memory(folder)]


def _folder_of(file: IO[bytes]) -> Path:
    return Path(os.readlink(f"/proc/self/fd/{file.fileno()}")).parent


def disk_trouble(folders: Sequence[Path]) -> str:
    """What to say where a file's room was granted, and is then not there."""
    return (
        f"The disk of {' or of '.join(map(str, folders))} is full, or is failing. Free some space "
        "or set TMPDIR to a disk with room, then run the same command again."
    )


class Tape:
    """A signal (channels, times) in a file, to be written by times and read by channels.

    It is indexed as an array would be for those two. Each block of times lies in one piece, as
    one large write is several times quicker than many small ones, or those to a mapped file.
    """

    def __init__(self, file: IO[bytes], n_channels: int, n_times: int, dtype: type) -> None:
        self._descriptor, self._n_channels, self._n_times = file.fileno(), n_channels, n_times
        self._dtype, self._folder = np.dtype(dtype), _folder_of(file)
        self._blocks: list[slice] = []
        self._turn = threading.Lock()

    def _offset(self, times: slice, n_samples: int) -> int:
        return int(self._dtype.itemsize * (self._n_channels * times.start + n_samples))

    def __setitem__(self, where: tuple[slice, slice], block: NDArray[Any]) -> None:
        samples, times = np.ascontiguousarray(block, self._dtype).reshape(-1), where[1]
        with self._turn:  # the system would have a second writer spin
            for start in range(0, len(samples), _SAMPLES_PER_CALL):
                part = samples[start : start + _SAMPLES_PER_CALL]
                try:
                    written = os.pwrite(self._descriptor, part.data, self._offset(times, start))
                except OSError:  # a copy-on-write disk, such as btrfs, cannot keep room for a file
                    written = 0
                self._check(written, part)
        self._blocks.append(times)

    def __getitem__(self, channels: NDArray[np.int64]) -> NDArray[Any]:
        rows = np.empty((len(channels), self._n_times), self._dtype)
        steps = np.diff(channels, prepend=-2)
        starts = np.flatnonzero((steps != 1) | (np.arange(len(steps)) % _ROWS_PER_CALL == 0))
        for first, neighbours in zip(channels[starts], np.split(rows, starts[1:]), strict=True):
            for times in self._blocks:
                part = neighbours[:, times]
                offset = self._offset(times, int(first) * part.shape[1])
                self._check(os.preadv(self._descriptor, list(part), offset), part)
        return rows

    def _check(self, n_bytes: int, moved: NDArray[Any]) -> None:
        if n_bytes != moved.nbytes:
            raise AppError(f"A temporary file was cut short. {disk_trouble([self._folder])}")


class Scratch:
    """Makes the files in the temporary folder, or in ``fallback`` if that is memory or is full."""

    def __init__(self, fallback: Path) -> None:
        self._fallback = fallback
        self._maps: list[weakref.ref[mmap.mmap]] = []
        self._closed, self._watcher = threading.Event(), threading.Thread(target=self._watch)
        self._lock = threading.Lock()
        self._spare: list[IO[bytes]] = []

    def _file(self, n_bytes: int) -> IO[bytes]:
        """A temporary file.

        Its room is taken at once: a mapped file that meets a full disk kills the process.
        """
        # With no disk at all, the files are memory, and the estimate of memory has counted them.
        for folder in disks(self._fallback) or [self._fallback]:
            file = None
            try:
                file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
                os.posix_fallocate(file.fileno(), 0, n_bytes)
                return file
            except OSError as error:
                cause = error.strerror
                if file:
                    file.close()
        raise AppError(
            f"Cannot make a temporary file of {n_bytes / 1e9:.1f} GB in {folder}: {cause}. "
            "Free some space or set TMPDIR to a disk with room, then run the same command again.",
            Exit.IO_FAILURE,
        )

    def on_disk(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """An empty array that is mapped from a file."""
        with self._file(n_bytes := 8 * math.prod(shape)) as file:
            try:
                mapped = mmap.mmap(file.fileno(), n_bytes)
            except OSError as error:
                if error.errno == errno.ENOMEM:  # a limit on address space counts files too
                    raise MemoryError from error
                raise
        with self._lock:
            if not self._maps:
                self._watcher.start()
            self._maps.append(weakref.ref(mapped))
        return np.frombuffer(mapped).reshape(shape)

    def allocate(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """An empty array, which is on disk if it is large."""
        return self.on_disk(shape) if is_large(8 * math.prod(shape)) else np.empty(shape)

    def signal(self, n_channels: int, n_times: int, dtype: type = float) -> Tape | NDArray[Any]:
        """Room for a stretch of recording."""
        if not is_large(8 * n_channels * n_times):  # as the estimate of memory has it
            return np.empty((n_channels, n_times), dtype)
        n_bytes = np.dtype(dtype).itemsize * n_channels * n_times
        # The last run's file is quicker to write over than a new one is to fill.
        file = self._spare.pop() if self._spare else None
        if file and os.fstat(file.fileno()).st_size < n_bytes:
            file.close()
        if not file or file.closed:
            file = self._file(n_bytes)
        tape = Tape(file, n_channels, n_times, dtype)
        weakref.finalize(tape, self._spare.append, file)
        return tape

    def drop_spare_files(self) -> None:
        """Give back the room of the signals that are gone."""
        while self._spare:
            self._spare.pop().close()

    def _watch(self) -> None:
        """Hand mapped pages back to the system's cache, which loses no data.

        The system would take them when it needs them, but schedulers count them against the job.
        docs/performance.md has what that saves.
        """
        process = psutil.Process()
        libraries = process.memory_info().shared
        while not self._closed.wait(_SECONDS_BETWEEN_LOOKS):
            if process.memory_info().shared > libraries + WINDOW_BYTES:
                self._release()

    def _release(self) -> None:
        for reference in list(self._maps):
            if (mapped := reference()) is not None:
                mapped.madvise(mmap.MADV_DONTNEED)

    def close(self) -> None:
        """Stop watching. Each file goes with its array."""
        self._closed.set()
        if self._maps:
            self._watcher.join()
        self.drop_spare_files()
