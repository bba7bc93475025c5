"""Automatic repair and rejection of bad M/EEG trials (Jas et al. 2017), for BIDS datasets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Imported on first use, so that `--help` does not wait for MNE and scikit-learn.
_HOMES = {
    "AutoReject": ".cleaning.estimator",
    "read_auto_reject": ".cleaning.estimator",
    "find_blinks": ".cleaning.eye_api",
    "remove_eye_artifacts": ".cleaning.eye_api",
    "RejectLog": ".cleaning.reject_log",
    "read_reject_log": ".cleaning.reject_log",
    "compute_thresholds": ".cleaning.thresholds",
    "get_rejection_threshold": ".cleaning.thresholds",
    "Ransac": ".cleaning.ransac",
    "validation_curve": ".cleaning.validation",
    "set_matplotlib_defaults": ".utils",
    "clean_raw": ".cli.one_call",
    "read_cleaned_epochs": ".averaging.cleaned_epochs",
    "read_artifact_annotations": ".derivatives.annotations",
    "apply_artifact_operator": ".derivatives.operator",
}
__all__ = [
    "AutoReject",
    "Ransac",
    "RejectLog",
    "apply_artifact_operator",
    "clean_raw",
    "compute_thresholds",
    "find_blinks",
    "get_rejection_threshold",
    "read_artifact_annotations",
    "read_auto_reject",
    "read_cleaned_epochs",
    "read_reject_log",
    "remove_eye_artifacts",
    "set_matplotlib_defaults",
    "validation_curve",
]

if TYPE_CHECKING:
    from .averaging.cleaned_epochs import read_cleaned_epochs
    from .cleaning.estimator import AutoReject, read_auto_reject
    from .cleaning.eye_api import find_blinks, remove_eye_artifacts
    from .cleaning.ransac import Ransac
    from .cleaning.reject_log import RejectLog, read_reject_log
    from .cleaning.thresholds import compute_thresholds, get_rejection_threshold
    from .cleaning.validation import validation_curve
    from .cli.one_call import clean_raw
    from .derivatives.annotations import read_artifact_annotations
    from .derivatives.operator import apply_artifact_operator
    from .utils import set_matplotlib_defaults


def __getattr__(name: str) -> Any:
    if name == "utils":
        return import_module(".utils", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
