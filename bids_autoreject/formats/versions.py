"""The version of the stored formats, and of the software."""

import platform
from importlib import import_module
from pathlib import Path

from .. import __version__
from ..errors import AppError

FORMAT_VERSION = 4
"""The version of every stored file: derivatives, models, reject logs, corrections and settings."""


def check_version(found: object, path: Path) -> None:
    """Refuse a file that a later release wrote, rather than misread it."""
    if str(found) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise AppError(
            f"{path} has format version {found}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bids_autoreject."
        )


def software_versions() -> dict[str, str]:
    """The packages that shape a result."""
    ours = {"bids_autoreject": __version__, "python": platform.python_version()}
    return ours | {name: import_module(name).__version__ for name in ("mne", "numpy", "scipy")}
