"""The decisions on every trial and channel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..formats.archive import read_archive, unpacking, write_archive

GOOD, BAD, REPAIRED = 0, 1, 2
_COLOURS = ("#f2f2f2", "#d55e00", "#0072b2")


class RejectLog:
    """Which trials are dropped, and which channels are bad in each.

    To overrule a decision, edit the log and pass it to ``AutoReject.transform``. The parameters are
    also its attributes.

    Parameters
    ----------
    bad_epochs : array_like of bool, shape (n_trials,)
        True for a dropped trial.
    labels : array_like, shape (n_trials, n_channels)
        0 for good, 1 for bad, 2 for repaired and NaN for not examined. In a dropped trial, 2 marks
        what is repaired if you keep the trial after all.
    ch_names : list of str
        The name of each channel.

    Examples
    --------
    >>> from bids_autoreject import AutoReject
    >>> cleaner = AutoReject(verbose=False).fit(epochs)
    >>> log = cleaner.get_reject_log(epochs)
    >>> log.bad_epochs[12] = True
    >>> cleaned = cleaner.transform(epochs, reject_log=log)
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
        """Draw the map of trials and channels. A channel that was not examined is white.

        Parameters
        ----------
        orientation : str
            ``"vertical"`` runs the trials down the page, and ``"horizontal"`` across it.
        show_names : int or "auto"
            Label every n-th channel.
        aspect : float, "equal" or "auto"
            The shape of a cell, as in matplotlib's ``imshow``.
        show : bool
            Whether to show the figure.
        ax : matplotlib.axes.Axes or None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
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
        """Browse the trials in MNE, with bad channels in red and repaired ones in blue.

        Parameters
        ----------
        epochs : mne.Epochs
            The uncleaned trials that this log is of.
        scalings : dict or None
            The scale of each channel type, as in ``mne.Epochs.plot``.
        title : str
            The window's title.

        Returns
        -------
        figure : matplotlib.figure.Figure
            MNE's browser.
        """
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
        """Save the log, for ``read_reject_log``.

        Parameters
        ----------
        fname : str or Path
            The file to write. It is a NumPy archive, whatever its name.
        overwrite : bool
            Whether to replace a file that exists.
        """
        arrays = {"bad_epochs": self.bad_epochs, "labels": self.labels, "ch_names": self.ch_names}
        write_archive(Path(fname), "reject log", {}, arrays, overwrite=overwrite)


def read_reject_log(fname: str | Path) -> RejectLog:
    """Open a log that ``RejectLog.save`` wrote, in this package or in the ``autoreject`` package.

    Parameters
    ----------
    fname : str or Path
        The saved log.

    Returns
    -------
    log : RejectLog
        The decisions.

    Examples
    --------
    >>> from bids_autoreject import AutoReject, read_reject_log
    >>> AutoReject(verbose=False).fit(epochs).get_reject_log(epochs).save("log.npz")
    >>> read_reject_log("log.npz").labels.shape == (len(epochs), len(epochs.ch_names))
    True
    """
    _, arrays = read_archive(Path(fname), "reject log", bare=("bad_epochs", "labels", "ch_names"))
    with unpacking(Path(fname), "reject log"):
        return RejectLog(arrays["bad_epochs"], arrays["labels"], arrays["ch_names"].tolist())
