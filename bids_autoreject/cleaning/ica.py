"""``--ica``: fit MNE's ICA as ICLabel expects it, label it, and give what is to be subtracted."""

import os
import warnings
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from itertools import compress
from tempfile import TemporaryDirectory

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools, Floats, equal_rows
from ..core.subtraction.sketch import bin_width
from ..core.subtraction.spatial_filter import SpatialFilter
from ..errors import AppError, Exit
from .subtraction import Subtraction

LABELS = ("brain", "muscle", "eye", "heart", "line", "channel", "other")
"""ICLabel's classes, in its order."""
LEAST_CHANNELS, LEAST_SECONDS, MOST_COMPONENTS = 10, 20, 48
_SAMPLES_PER_WEIGHT = 20
"""The usual rule is that N components need at least this many times N² samples."""
_LEAST_VARIANCE = 1e-6
"""A direction with less than this share of the largest variance is rounding, and no rank."""
_MOST_ABSENT = 0.1
_WHOLE_HEAD, _ONE_CHANNEL, _MOST_LEFT_OUT = 2.5, 20, 0.25
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 300


class NoIcaError(ValueError):
    """ICA cannot be fitted. The message completes "because", and names the fix."""


def require_ica_packages() -> None:
    """Raise unless the extra is installed."""
    if not all(map(find_spec, ("mne_icalabel", "onnxruntime", "picard"))):
        raise AppError(
            "--ica needs packages that are not installed. Install bids_autoreject with its extra, "
            'as in pip install ".[ica]", or use the image.',
            Exit.USAGE,
        )


@dataclass(frozen=True)
class Decomposition:
    """A labelled ICA of a pool's EEG. Its ``exclude`` has the components that are removed."""

    ica: "mne.preprocessing.ICA"
    probabilities: Floats
    """(components, LABELS)"""
    seconds: float
    """How much signal it was fitted on."""
    has_converged: bool
    subtraction: Subtraction | None


def _worst(windows: Floats) -> Bools:
    """The windows in which the whole head moved, or a channel left its range. Blinks are not."""
    sizes = np.ptp(windows - np.median(windows, axis=1, keepdims=True), axis=2)
    ratios = sizes / np.maximum(np.median(sizes, axis=0), np.median(sizes) / 2)
    excess = np.maximum(np.median(ratios, axis=1) / _WHOLE_HEAD, ratios.max(axis=1) / _ONE_CHANNEL)
    return np.asarray(excess > max(1, np.quantile(excess, 1 - _MOST_LEFT_OUT)))


def _as_epochs(windows: Floats, sfreq: float, positions: dict[str, Floats]) -> mne.BaseEpochs:
    info = mne.create_info(list(positions), sfreq, "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    private_mne.update_info(info, highpass=1.0, lowpass=min(100.0, sfreq / 2))
    return mne.EpochsArray(windows, info).set_eeg_reference()


class _QuickTanh:
    """Picard's usual density, log cosh, in single precision, which halves the time."""

    def log_lik(self, sources: Floats) -> Floats:
        sizes = np.abs(sources)
        return np.asarray(sizes + np.log(1 + np.exp(-2 * sizes.astype(np.float32))))

    def score_and_der(self, sources: Floats) -> tuple[Floats, Floats]:
        scores = np.tanh(sources, dtype=np.float32).astype(float)
        return scores, 1 - scores**2


def _fit(epochs: mne.BaseEpochs, seed: int) -> "mne.preprocessing.ICA":
    signal = np.hstack(list(private_mne.samples(epochs)))
    variances = np.linalg.eigvalsh(np.cov(signal))
    rank = int((variances > _LEAST_VARIANCE * variances[-1]).sum())
    if rank < LEAST_CHANNELS - 1:
        raise NoIcaError(f"the EEG has a rank of only {rank}. Give the data as it was recorded")
    n_components = min(rank, MOST_COMPONENTS, int((signal.shape[1] / _SAMPLES_PER_WEIGHT) ** 0.5))
    ica = mne.preprocessing.ICA(
        n_components,
        method="picard",
        fit_params={"ortho": False, "extended": True, "tol": _TOLERANCE},
        max_iter=_MOST_ITERATIONS,
        random_state=seed,
    )
    saved_params = dict(ica.fit_params)
    ica.fit_params |= {"fun": _QuickTanh(), "check_fun": False}
    ica.fit(epochs).fit_params = saved_params
    return ica


def _import_iclabel() -> None:
    """Import ICLabel so that it opens no connection and leaves no files."""
    # ONNX Runtime would otherwise report to its makers over the network.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    with ExitStack() as stack:
        # It imports Matplotlib, which without a home makes a folder that a worker never removes.
        if "MPLCONFIGDIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
            os.environ["MPLCONFIGDIR"] = stack.enter_context(TemporaryDirectory())
            stack.callback(os.environ.pop, "MPLCONFIGDIR")
        import_module("mne_icalabel")


def _label(epochs: mne.BaseEpochs, ica: "mne.preprocessing.ICA") -> Floats:
    _import_iclabel()
    from mne_icalabel.iclabel import iclabel_label_components

    probabilities = np.asarray(iclabel_label_components(epochs, ica, backend="onnx"), float)
    ica.labels_ = {name: list(map(int, found)) for name, found in ica.labels_.items()}
    return probabilities


def _filter(
    ica: "mne.preprocessing.ICA", windows: Floats, is_fitted: Bools, width: int
) -> SpatialFilter:
    """The filter that takes ``ica.exclude`` out of all the channels, on their own reference.

    A field is the regression on the sources, so it also reaches the channels that were not fitted.
    The precision is that under which the filter's weights are ICA's own. Without a flat channel it
    then estimates the same sources from the others.
    """
    signal = np.hstack(list(windows))
    signal -= np.nanmean(signal, axis=1, keepdims=True)
    whitening = ica.pca_components_[: ica.n_components_] / ica.pre_whitener_.T
    unmixing = np.zeros((ica.n_components_, len(signal)))
    unmixing[:, is_fitted] = ica.unmixing_matrix_ @ whitening
    unmixing[:, is_fitted] -= unmixing[:, is_fitted].mean(axis=1, keepdims=True)
    sources = unmixing[:, is_fitted] @ signal[is_fitted]
    unmixing /= (sizes := sources.std(axis=1, keepdims=True))
    sources /= sizes
    fields = np.zeros(unmixing.T.shape)
    for rows in equal_rows(is_known := np.isfinite(signal)):
        times = is_known[rows[0]]
        fields[rows] = np.linalg.lstsq(sources.T[times], signal[rows].T[times])[0].T
    residuals = np.nan_to_num(signal - fields @ sources)
    ridge = 1e-3 * np.median(signal[is_fitted].var(axis=1)) * np.eye(len(signal))
    rest = np.eye(len(signal)) - fields @ unmixing
    precision = unmixing.T @ unmixing + rest.T @ np.linalg.solve(np.cov(residuals) + ridge, rest)
    no_helpers, no_limits = np.zeros(len(signal), bool), np.full(len(signal), np.inf)
    return SpatialFilter(fields[:, ica.exclude], precision, no_helpers, width, no_limits)


def require_electrodes(positions: Floats) -> None:
    """Raise unless enough of these electrodes (channels, 3) have a position, which NaN is not."""
    if len(positions) < LEAST_CHANNELS:
        raise NoIcaError(
            f"it needs {LEAST_CHANNELS} sound EEG channels, and there are {len(positions)}. Leave "
            "out --ica, or use --eye-artifacts"
        )
    if np.isfinite(positions[:, 0]).sum() < LEAST_CHANNELS:
        raise NoIcaError("ICLabel needs the electrodes' positions. Give them with --montage")


def decompose(
    windows: Floats,
    sfreq: float,
    names: Sequence[str],
    positions: Floats,
    labels: Collection[str],
    seed: int,
) -> Decomposition:
    """Fit on high-passed ``windows`` (windows, names, times), in which NaN marks a bad cell."""
    require_ica_packages()
    is_absent = ~np.isfinite(windows).all(axis=2) | (np.ptp(windows, axis=2) == 0)
    windows = np.where(is_absent[..., None], np.nan, windows)
    is_sound = is_absent.sum(axis=0) <= _MOST_ABSENT * len(windows)
    require_electrodes(positions[is_sound])
    is_fitted = is_sound & np.isfinite(positions[:, 0])
    windows = windows[~is_absent[:, is_fitted].any(axis=1)]
    seconds = windows.shape[2] / sfreq
    if len(windows) * seconds < LEAST_SECONDS or seconds < 0.99:
        raise NoIcaError(
            f"it needs {LEAST_SECONDS} s of sound signal in stretches of at least 1 s. Fit on more "
            "runs, or use --eye-artifacts"
        )
    windows = windows[~_worst(windows[:, is_fitted])]
    placed = dict(zip(compress(names, is_fitted), positions[is_fitted], strict=True))
    epochs = _as_epochs(windows[:, is_fitted], sfreq, placed)
    with warnings.catch_warnings(action="ignore"):  # of convergence, and of a band short of 100 Hz
        ica = _fit(epochs, seed)
        probabilities = _label(epochs, ica)
    found = [LABELS[index] for index in probabilities.argmax(axis=1)]
    ica.exclude = [index for index, label in enumerate(found) if label in labels]
    subtraction = None
    if ica.exclude:
        is_known = np.isfinite(windows[..., 0]).sum(axis=0) * seconds >= LEAST_SECONDS / 2
        subtraction = Subtraction(
            tuple(compress(names, is_known)),
            tuple(found[index] for index in ica.exclude),
            _filter(ica, windows[:, is_known], is_fitted[is_known], bin_width(sfreq)),
            eye_band=None,
        )
    has_converged = ica.n_iter_ < _MOST_ITERATIONS
    return Decomposition(ica, probabilities, len(windows) * seconds, has_converged, subtraction)
