"""Each condition's average of one participant's trials, or of several participants."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from scipy.fft import rfft, rfftfreq

from ..cleaning.groups import find_groups
from ..core.arrays import Floats
from ..notices import Concern, Notice, Notices
from ..options.analysis import Contrasts
from .agreement import Traits
from .choosing import Queries
from .contrasts import Contrast, contrasts_of

DOUBT = "doubtful-join"
"""The code of a warning that what was joined or averaged may not belong together."""


@dataclass(frozen=True)
class Averages:
    """Evoked responses, or for windows power spectra, in SI units."""

    info: mne.Info
    axis: Floats
    """Times, or frequencies."""
    values: Mapping[str, Floats]
    """Each condition's average, (channels, axis)."""
    counts: Mapping[str, int]
    """The number of trials, or of participants, in each condition."""
    traits: Traits
    notices: tuple[Notice, ...] = ()
    errors: Mapping[str, Floats] = field(default_factory=dict)
    """The standard error across participants, NaN where there is only one."""
    channel_counts: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """The participants at each channel that has fewer than its condition or contrast."""
    is_spectral: bool = False
    contrasts: Mapping[str, Contrast] = field(default_factory=dict)
    concerns: tuple[Concern, ...] = ()
    """The doubts about joining one participant's runs."""
    spectra: "Averages | None" = None
    """The power spectra that long trials have beside their evoked responses."""
    queries: Queries = field(default_factory=Queries)
    """What chose the trials. Each subset stands among the conditions."""

    def with_contrasts(self, asked: Contrasts) -> "Averages":
        """One participant's, with these contrasts in place of any others."""
        return replace(self, contrasts=contrasts_of(self.values, self.counts, asked))


def power_spectra(windows: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Frequencies, and the density along the last axis: a Hann periodogram, about the mean."""
    n_times = windows.shape[-1]
    taper = np.hanning(n_times + 1)[:-1]
    with np.errstate(invalid="ignore"):
        spectra = rfft((windows - windows.mean(axis=-1, keepdims=True)) * taper)
    power = (spectra.real**2 + spectra.imag**2) / (sfreq * taper @ taper)
    power[..., 1 : (n_times + 1) // 2] *= 2
    return rfftfreq(n_times, 1 / sfreq), power


def interpolated(info: mne.Info, values: Floats) -> tuple[Floats, list[str]]:
    """(channels, any) with the bad channels that MNE can interpolate, and the names of those."""
    groups = find_groups(info, Notices(), info.ch_names)[0] if info["bads"] else []
    usable = {name for group in groups if group.repairable for name in group.names}
    if not (mended := [name for name in info["bads"] if name in usable]):
        return values, []
    evoked = mne.EvokedArray(values.copy(), info.copy())
    try:
        evoked.interpolate_bads(exclude=[name for name in info.ch_names if name not in usable])
    except (RuntimeError, ValueError):  # MNE needs head points to place its sphere
        return values, []
    return evoked.data, mended
