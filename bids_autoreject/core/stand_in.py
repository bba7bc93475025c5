"""What the refined method's covariance sees in place of a channel that is noisy throughout."""

from dataclasses import replace

import numpy as np

from .arrays import Bools, Floats
from .repair import repair_weights
from .trials import Trials

_PLAUSIBLE_GAIN = 0.5, 2.0


def stand_in(trials: Trials, clean: Floats, noisy: Bools, kept: Bools, precision: Floats) -> None:
    """Replace the ``noisy`` channels of ``clean`` by a blend of interpolation and recording.

    Under its noise, such a channel may still carry its signal, and regression on the others then
    finds what geometry misses. The recording's share is that part of the regression which two
    halves of the trials agree on. It is zero for a channel that does not follow its neighbours at
    a plausible gain, as a disconnected one does not.
    """
    cells = noisy & kept[:, None]
    for trial, channels, values in replace(trials, data=clean).repairs(cells):
        clean[channels, trial] = values
    present = (cells & ~trials.absent).T[noisy, :, None]
    interpolated = clean[noisy] * present
    missed = trials.data[noisy] * present - interpolated
    gain = 1 + (missed * interpolated).sum(axis=(1, 2)) / (interpolated**2 + 1e-300).sum(
        axis=(1, 2)
    )
    halves = np.zeros((2, len(missed), len(clean)))
    for turn, trial in enumerate(np.flatnonzero(kept)):
        halves[turn % 2] += missed[:, trial] @ clean[:, trial].T
    # The inverse covariance of the other channels alone.
    others = precision + precision[:, noisy] @ repair_weights(precision, np.flatnonzero(noisy))
    first, second, both = (half[:, ~noisy] for half in (*halves, halves.mean(axis=0)))
    inverse = others[np.ix_(~noisy, ~noisy)]
    agreed = np.vecdot(first @ inverse, second) / (np.vecdot(both @ inverse, both) + 1e-300)
    share = np.clip(agreed, 0, 1) * (gain > _PLAUSIBLE_GAIN[0]) * (gain < _PLAUSIBLE_GAIN[1])
    clean[noisy] += share[:, None, None] * missed
