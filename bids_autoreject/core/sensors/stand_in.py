"""What the refined method still takes from a channel that is noisy throughout."""

from dataclasses import replace

import numpy as np

from .. import native
from ..arrays import Bools, Floats
from ..rows import Rows
from ..trials import Trials
from .repair import repair_weights

_LEAST_GAIN, _MOST_GAIN = 0.5, 2.0
_CLEAR_POWER = 4


def _gain(predicted: Floats, missed: Floats) -> Floats:
    """The slope of each recorded channel (B, N, T) on its prediction."""
    along = (missed * predicted).sum(axis=(1, 2))
    return np.asarray(1 + along / ((predicted**2).sum(axis=(1, 2)) + 1e-300))


def _clarity(rows: Floats) -> float:
    """The power of the average of ``rows``, over that of its noise."""
    if len(rows) < 2:
        return 0
    return float(
        np.mean(rows.mean(axis=0) ** 2) * len(rows) / (rows.var(axis=0, ddof=1).mean() + 1e-300)
    )


def _channels(trials: Rows, chosen: Bools) -> Floats:
    """A copy (B, N, T)."""
    return trials[:, chosen].transposed().copy()


def stand_in(trials: Trials, clean: Rows, noisy: Bools, kept: Bools, precision: Floats) -> Rows:
    """``clean``, with a blend of interpolation and recording for its ``noisy`` channels.

    Under its noise, such a channel may still carry its signal, and regression on the others then
    finds what geometry misses. The recording's share is that part of the regression which two
    halves of the trials agree on. It is zero for a channel that does not follow its neighbours at
    a plausible gain, as a disconnected one does not.
    """
    cells = noisy & kept[:, None]
    clean = replace(trials, data=clean).repaired(cells)
    present = (cells & ~trials.absent).T[noisy, :, None]
    interpolated = _channels(clean, noisy) * present
    missed = _channels(trials.data, noisy) * present - interpolated
    halves = np.zeros((2, len(missed), len(noisy)))
    for turn, row in enumerate(np.flatnonzero(kept)):
        halves[turn % 2] += missed[:, row] @ clean[row].copy().T
    # The inverse covariance of the other channels alone.
    others = precision + precision[:, noisy] @ repair_weights(precision, np.flatnonzero(noisy))
    first, second, both = (half[:, ~noisy] for half in (*halves, halves.mean(axis=0)))
    inverse = others[np.ix_(~noisy, ~noisy)]
    agreed = np.vecdot(first @ inverse, second) / (np.vecdot(both @ inverse, both) + 1e-300)
    gain = _gain(interpolated, missed)
    share = np.clip(agreed, 0, 1) * (gain > _LEAST_GAIN) * (gain < _MOST_GAIN)
    blend = _channels(clean, noisy) + share[:, None, None] * missed
    return clean.having(np.s_[:, noisy], Rows.of(blend).transposed())


def own_response(
    trials: Trials, clean: Rows, noisy: Bools, kept: Bools, precision: Floats
) -> Floats:
    """The average response (B, T) that the ``noisy`` channels have beyond their prediction.

    It may be real and focal, so it is kept where it stands clear of the noise of the average.
    """
    present = (~trials.absent[:, noisy] & kept[:, None]).T
    weights = repair_weights(precision, np.flatnonzero(noisy))
    predicted = np.empty((*present.shape, clean.n_times))
    native.mix(clean, weights, Rows.of(predicted).transposed())
    predicted *= present[..., None]
    missed = _channels(trials.data, noisy) * present[..., None] - predicted
    found = np.zeros((len(missed), missed.shape[-1]))
    for channel in np.flatnonzero(_gain(predicted, missed) < _MOST_GAIN):
        cells = channel, present[channel]
        beyond = _clarity(missed[cells])
        # A disconnected channel differs from its prediction too, but has no response at all.
        if min(beyond, _clarity(missed[cells] + predicted[cells])) > _CLEAR_POWER:
            found[channel] = (1 - 1 / beyond) * missed[cells].mean(axis=0)
    return found
