"""Open HDF5 files without a lock, which cluster file systems and other programs often refuse."""

import errno
import os
from pathlib import Path
from typing import Any

from ...errors import AppError
from .opened import damaged

# For the readers that open a file by its name. HDF5 looks at this once, when h5py is imported.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

_LOCK_ERRORS = (errno.EAGAIN, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def open_hdf5(path: Path, *, as_other_readers_do: bool = False) -> Any:
    """An ``h5py.File``. Only a fault in its structure is called damage."""
    import h5py

    try:
        return h5py.File(path, locking=None if as_other_readers_do else False)
    except OSError as error:
        if error.errno in _LOCK_ERRORS or "unable to lock" in str(error):
            raise AppError(
                f"{path} cannot be locked for reading. Close the program that has it open, or set "
                "HDF5_USE_FILE_LOCKING=FALSE."
            ) from error
        if error.errno:
            raise
        raise damaged(path, "its HDF5 structure is truncated or corrupt") from None
