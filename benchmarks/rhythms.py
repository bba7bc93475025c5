"""What the cleaning of rest keeps of alpha, and leaves of movement, over many people."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from scipy.signal import periodogram

from .recordings import data_folder
from .tools import command, quietly, table

_UNCLEANED = "--mark-only", "--eye-artifacts", "keep"


def _powers(
    dataset: str, band: tuple[float, float], picks: list[str] | str, *options: str
) -> list[np.ndarray]:
    """Each person's power in a band, (kept windows, channels)."""
    found = []
    with TemporaryDirectory() as out:
        quietly(command(data_folder() / dataset, out, "participant", "--preset", "auto", *options))
        for path in sorted(Path(out).rglob("*_epo.fif")):
            epochs = mne.read_epochs(path)
            frequencies, power = periodogram(epochs.get_data(picks), epochs.info["sfreq"], "hann")
            found.append(power[..., (frequencies >= band[0]) & (frequencies <= band[1])].sum(-1))
    return found


def rhythms() -> str:
    """The table of the median and the worst person, by method."""
    alpha, delta = ("rest-19", (8, 13), ["O1", "O2"]), ("children-19", (1, 3.5), "eeg")
    rest, children = (_powers(*measure, *_UNCLEANED) for measure in (alpha, delta))
    rows = []
    for method in ("local", "refined"):
        pairs = zip(_powers(*alpha, "--method", method), rest, strict=True)
        kept = [after.mean() / before.mean() for after, before in pairs]
        both = list(zip(_powers(*delta, "--method", method), children, strict=True))
        windows = [len(after) / len(before) for after, before in both]
        excess = [
            np.median(10 * np.log10(after.mean(axis=0) / np.median(before, axis=0)))
            for after, before in both
        ]
        rows.append(
            (
                method,
                f"{np.median(kept):.0%} ({min(kept):.0%})",
                f"{np.median(windows):.0%} ({min(windows):.0%})",
                f"{np.median(excess):.2f} dB ({max(excess):.2f})",
            )
        )
    return table(["Method", "Alpha kept", "Children's windows kept", "Their delta in excess"], rows)
