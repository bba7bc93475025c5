"""The coils that follow the head in MEG (continuous HPI): their signal, and what they show."""

from contextlib import suppress
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Floats
from ..notices import Notices, listing
from .filtering import of_types
from .signal.opened import Band

_PEAK_FACTOR, _LEAST_SHARE, _FLANK_BINS = 10, 0.01, 20
_STOP_BAND = 1.25
_N_LOOKS, _LOOK_SECONDS = 5, 1
_MOVED_METRES = 0.005
# A move of 2 mm changes the coils' fields by more than this share.
_STILL = 0.03


def _frequencies(info: mne.Info, sidecar: dict[str, Any]) -> list[float]:
    stated = sidecar.get("HeadCoilFrequency")
    found = stated if isinstance(stated, list) else [stated]
    found = [*found, *(c.get("coil_freq") for m in info["hpi_meas"] for c in m["hpi_coils"])]
    return sorted({round(float(f), 1) for f in found if isinstance(f, int | float | np.floating)})


def _sounding(signals: Floats, sfreq: float, frequencies: list[float]) -> list[float]:
    """The coils' ``frequencies`` at which the signals (..., times) have a large peak."""
    signals = np.nan_to_num(signals - signals.mean(axis=-1, keepdims=True))
    n_times = signals.shape[-1]
    power = np.abs(np.fft.rfft(signals * np.hanning(n_times))) ** 2
    power = power.reshape(-1, power.shape[-1]).mean(axis=0)

    def has_peak(frequency: float) -> bool:
        at = round(frequency * n_times / sfreq)
        flanks = np.quantile(power[max(at - _FLANK_BINS, 0) : at + _FLANK_BINS], 0.25)
        return bool(power[at] > max(_PEAK_FACTOR * flanks, _LEAST_SHARE * power.sum()))

    return [
        frequency
        for frequency in frequencies
        if 0 < frequency < 0.49 * sfreq and has_peak(frequency)
    ]


def warn_of_coils(epochs: mne.BaseEpochs, sidecar: dict[str, Any], notices: Notices) -> None:
    """Warn if the coils' signal is in the epochs, because no low-pass has taken it."""
    info = epochs.info
    passed = [f for f in _frequencies(info, sidecar) if f < _STOP_BAND * info["lowpass"]]
    if not (passed and len(meg := of_types(info, "mag", "grad"))):
        return
    some_trials = private_mne.samples(epochs)[:: 1 + len(epochs) // 5][:, meg]
    if left := _sounding(some_trials, info["sfreq"], passed):
        notices.concern(
            "head-coils",
            f"The signal of the head position coils (cHPI) is in the epochs, at "
            f"{listing(f'{frequency:g}' for frequency in left)} Hz. Give --h-freq "
            f"{int(0.75 * left[0])} or lower, or first remove it with MNE's filter_chpi.",
        )


def _metres_moved(band: Band, info: mne.Info) -> float:
    """How far apart the head's positions are at a few times of the run, if the coils are on."""
    length = min(round(_LOOK_SECONDS * band.sfreq), band.n_times)
    starts = np.linspace(0, band.n_times - length, _N_LOOKS).astype(int).tolist()
    meg = of_types(info, "mag", "grad")
    middle = band.read(None, starts[_N_LOOKS // 2], starts[_N_LOOKS // 2] + length)
    if len(_sounding(middle[meg], band.sfreq, _frequencies(info, {}))) < 3:
        return 0
    looks = mne.io.RawArray(np.hstack([band.read(None, s, s + length) for s in starts]), info)
    seconds = length / band.sfreq
    fits = mne.chpi.compute_chpi_amplitudes(looks, t_step_min=seconds, tmin=seconds / 2)
    is_on = np.isfinite(fits["slopes"]).all(axis=(1, 2))
    fits |= {"times": fits["times"][is_on], "slopes": fits["slopes"][is_on]}
    fields = np.abs(fits["slopes"])
    if np.linalg.norm(np.ptp(fields, axis=0)) < _STILL * np.linalg.norm(fields[0]):
        return 0  # which spares the slow fit of their places
    places = mne.chpi.compute_chpi_locs(info, fits, t_step_max=0)["rrs"]
    return float(np.median(np.linalg.norm(places[:, None] - places, axis=-1), axis=-1).max())


def tell_movement(band: Band, info: mne.Info, sidecar: dict[str, Any], notices: Notices) -> None:
    """Say that movement is not compensated, if the coils or the sidecar show some."""
    stated = sidecar.get("MaxMovement")
    metres = stated / 1000 if isinstance(stated, int | float) else 0
    # MNE refuses a header without the coils' details in many ways. No result depends on this.
    with suppress(RuntimeError, ValueError, LookupError, TypeError):
        metres = max(metres, _metres_moved(band, info))
    if metres >= _MOVED_METRES:
        notices.add(
            "head-movement",
            f"The head moved by {1000 * metres:.0f} mm in the run. Movement is not compensated.",
        )
