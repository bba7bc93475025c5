"""The subspace to which SSS confines the MEG, and bringing changed trials back into it.

Magnetometers and gradiometers are cleaned apart, which puts a trace of signal into dimensions that
SSS had emptied. MNE then finds too high a rank, and whitening blows that trace up.
"""

from dataclasses import dataclass

import mne
import numpy as np

from ..core.arrays import Floats, Ints
from ..core.signal import faults

_MAGNETOMETER_SCALE = 100  # as in SSS, so that both types count
_N_TRIALS, _N_SAMPLES = 24, 8000
_NEGLIGIBLE_POWER = 1e-6


@dataclass(frozen=True)
class Subspace:
    """A projection of the MEG channels ``picks``, in two factors."""

    picks: Ints
    analysis: Floats
    synthesis: Floats

    @classmethod
    def of(cls, info: mne.Info, trials: Floats) -> "Subspace | None":
        """What some trials (N, channels, T) span, if the header says that they had SSS.

        It is found in the signal, and so serves a recording that was MaxFiltered elsewhere too.
        """
        steps = (step.get("max_info", {}).get("sss_info", {}) for step in info["proc_history"])
        rank = next((step["nfree"] for step in steps if step.get("nfree")), None)
        types = np.array(info.get_channel_types() if rank else [])
        picks = np.flatnonzero(np.isin(types, ("mag", "grad")))
        if rank is None or rank >= len(picks):
            return None
        some = trials[:: 1 + len(trials) // _N_TRIALS]
        signal = np.hstack(list(some[:, picks, :: 1 + len(some) * some.shape[2] // _N_SAMPLES]))
        scales = np.where(types[picks] == "mag", _MAGNETOMETER_SCALE, 1)[:, None]
        signal = scales * signal[:, ~faults.unusable(signal).any(axis=0)]
        if signal.shape[1] < len(picks):
            return None
        # Each sample counts the same, or one huge artifact would make all else negligible.
        signal /= np.maximum(np.linalg.norm(signal, axis=0), np.finfo(float).tiny)
        powers, directions = np.linalg.eigh(signal @ signal.T)
        # Compensating for movement raises the rank over what the header says.
        rank = max(rank, int((powers.cumsum() > _NEGLIGIBLE_POWER * powers.sum()).sum()))
        basis = directions[:, -rank:]
        return cls(picks, (scales * basis).T, basis / scales)

    def confine(self, signal: Floats) -> None:
        """Project a signal (channels, times) in place, at the times when it is finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            projected = self.synthesis @ (self.analysis @ signal[self.picks])
        signal[self.picks] = np.where(np.isfinite(projected), projected, signal[self.picks])
