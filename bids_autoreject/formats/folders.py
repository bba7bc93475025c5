"""Whether a folder could be written to, found out without writing."""

import os
from pathlib import Path

from ..errors import AppError, Exit


def require_writable(folder: Path) -> None:
    """Raise unless the folder could be made, or takes new files."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        cause = "may not be written to" if nearest.is_dir() else "is not a folder"
        raise AppError(
            f"Cannot write {folder}: {nearest} {cause}. Choose a folder that you may write to.",
            Exit.CANNOT_CREATE,
        )


def names_in(folder: Path) -> list[str]:
    """What a folder holds; nothing if there is no such folder. Raises if it cannot be read.

    ``Path.glob``, and from Python 3.14 ``Path.is_dir``, would take such a folder for an empty one.
    """
    try:
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise AppError(
            f"{folder} cannot be read: {error.strerror}. Check its permissions, or select other "
            "participants.",
            Exit.IO_FAILURE,
        ) from error
