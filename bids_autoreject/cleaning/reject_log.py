"""The decisions on every trial and channel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..formats.archive import read_archive, write_archive

GOOD, BAD, REPAIRED = 0, 1, 2
_COLOURS = ("#f2f2f2", "#d55e00", "#0072b2")


class RejectLog:
    """Which trials are dropped and which cells are bad.

    ``bad_epochs`` (trials,) is true for a dropped trial. ``labels`` (trials, channels) is 0 for
    good, 1 for bad, 2 for repaired and NaN for not examined. In a dropped trial, 2 marks what is
    repaired if you keep it after all: edit the log and pass it to ``AutoReject.transform``.
    """

    def __init__(self, bad_epochs: Any, labels: Any, ch_names: Sequence[str]) -> None:
        self.bad_epochs = np.asarray(bad_epochs, bool)
        self.labels = np.asarray(labels, float)
        self.ch_names = list(ch_names)
        if self.labels.shape != (len(self.bad_epochs), len(self.ch_names)):
            raise ValueError(
                f"labels must have a row for each of {len(self.bad_epochs)} trials and a column "
                f"for each of {len(self.ch_names)} channels, got shape {self.labels.shape}."
            )

    def __repr__(self) -> str:
        return f"<RejectLog | {self.bad_epochs.sum()} of {len(self.bad_epochs)} trials dropped>"

    def plot(
        self,
        orientation: str = "vertical",
        show_names: str | int = "auto",
        aspect: Any = "equal",
        show: bool = True,
        ax: Any = None,
    ) -> Any:
        """Draw the trial-by-channel map and return its matplotlib figure.

        ``"vertical"`` runs the trials down the page. ``show_names`` labels every n-th channel.
        Every channel has its line, which is white if it was not examined.
        """
        import matplotlib.pyplot as plt
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        if orientation not in ("vertical", "horizontal"):
            raise ValueError(
                f"orientation must be 'vertical' or 'horizontal', got {orientation!r}."
            )
        vertical = orientation == "vertical"
        ax = ax or plt.subplots(figsize=(12, 6), layout="constrained")[1]
        ax.imshow(
            self.labels if vertical else self.labels.T,
            cmap=ListedColormap(_COLOURS),
            vmin=0,
            vmax=2,
            aspect=aspect,
            interpolation="nearest",
        )
        channels, trials = (ax.xaxis, ax.yaxis) if vertical else (ax.yaxis, ax.xaxis)
        count = len(self.ch_names)
        step = (1 if count < 25 else 5) if show_names == "auto" else int(show_names)
        channels.set_ticks(range(0, count, step), self.ch_names[::step], rotation=90 * vertical)
        channels.set_label_text("Channel")
        trials.set_label_text("Trial")
        for trial in np.flatnonzero(self.bad_epochs):
            (ax.axhspan if vertical else ax.axvspan)(
                trial - 0.5, trial + 0.5, color="k", alpha=0.4, lw=0
            )
        keys = zip((*_COLOURS, "0.55"), ("good", "bad", "repaired", "dropped"), strict=True)
        ax.legend(
            handles=[Patch(color=c, label=k) for c, k in keys],
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        if show:
            plt.show()
        return ax.figure

    def plot_epochs(self, epochs: mne.BaseEpochs, scalings: Any = None, title: str = "") -> Any:
        """Browse the uncleaned ``epochs`` in MNE, bad cells in red, repaired ones in blue."""
        self.check_matches(epochs)
        colours = np.select(
            [self.bad_epochs[:, None] | (self.labels == BAD), self.labels == REPAIRED],
            _COLOURS[1:],
            "k",
        )
        return epochs.plot(
            picks="all", epoch_colors=colours.tolist(), scalings=scalings, title=title
        )

    def check_matches(self, epochs: mne.BaseEpochs) -> None:
        """Raise unless this log has the trials and channels of ``epochs``."""
        if self.ch_names != epochs.ch_names or len(self.bad_epochs) != len(epochs.events):
            raise ValueError(
                f"reject_log must be that of these epochs ({len(epochs.events)} trials, "
                f"{len(epochs.ch_names)} channels in the same order), got one of shape "
                f"{self.labels.shape}."
            )

    def save(self, fname: str | Path, overwrite: bool = False) -> None:
        """Save for ``read_reject_log``."""
        arrays = {"bad_epochs": self.bad_epochs, "labels": self.labels, "ch_names": self.ch_names}
        write_archive(Path(fname), "reject log", {}, arrays, overwrite=overwrite)


def read_reject_log(fname: str | Path) -> RejectLog:
    """Open what ``RejectLog.save`` wrote, in this package or in the `autoreject` package."""
    _, arrays = read_archive(Path(fname), "reject log", bare=("bad_epochs", "labels", "ch_names"))
    return RejectLog(arrays["bad_epochs"], arrays["labels"], arrays["ch_names"].tolist())
