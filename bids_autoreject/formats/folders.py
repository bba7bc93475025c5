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
