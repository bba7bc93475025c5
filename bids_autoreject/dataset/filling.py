"""Fill an array of epochs from signals that come a few channels at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Floats, Ints, blocks, thread_map
from ..formats.scratch import outgrows_window
from .workspace import Workspace

_SAMPLES_AT_ONCE = 1 << 17


class Filling:
    """A large array on disk is filled by way of a second file, and so in one sweep.

    Each channel would otherwise touch every page of it, and have them all written out again.
    """

    def __init__(self, epochs: Floats, starts: Ints, workspace: Workspace) -> None:
        self._epochs, self._starts, self._n_jobs = epochs, starts, workspace.n_jobs
        indirect = workspace.epochs_on_disk and outgrows_window(epochs.nbytes)
        self._tape = workspace.scratch.signal(len(epochs), epochs[0].size) if indirect else None

    def cut(self, channels: Ints, signal: Floats) -> None:
        """Take the trials of some consecutive channels."""
        n_times, first, stop = self._epochs.shape[2], int(channels[0]), int(channels[-1]) + 1
        windows = sliding_window_view(signal, n_times, axis=1).swapaxes(0, 1)
        if self._tape is not None:
            trials = windows[self._starts].reshape(len(self._starts), -1)
            self._tape[:, first * n_times : stop * n_times] = trials
            return
        for some in blocks(len(self._starts), 1 + _SAMPLES_AT_ONCE // windows[0].size):
            self._epochs[some, first:stop] = windows[self._starts[some]]

    def finish(self) -> None:
        """Call it once every channel is cut."""
        if (tape := self._tape) is None:
            return

        def move(some: slice) -> None:
            trials = tape[np.arange(some.start, some.stop)]
            self._epochs[some] = trials.reshape(-1, *self._epochs.shape[1:])

        size = 1 + 8 * _SAMPLES_AT_ONCE // self._epochs[0].size
        thread_map(move, blocks(len(self._epochs), size), self._n_jobs)
