"""What the refined method still takes from a channel that is noisy throughout."""

from dataclasses import replace

import numpy as np

from .. import native
from ..arrays import Bools, Floats, Ints, blocks, thread_map
from ..rows import Rows
from ..trials import Trials
from .repair import repair_weights

_LEAST_GAIN, _MOST_GAIN = 0.5, 2.0
_CLEAR_POWER = 4
_TRIALS_PER_CALL = 16


def _gain(predicted: Floats, missed: Floats) -> float:
    """The slope of a recorded channel (N, T) on its prediction."""
    return float(1 + np.vdot(missed, predicted) / (np.vdot(predicted, predicted) + 1e-300))


def _clarity(rows: Floats) -> float:
    """The power of the average of ``rows``, over that of its noise."""
    if len(rows) < 2:
        return 0
    return float(
        np.mean(rows.mean(axis=0) ** 2) * len(rows) / (rows.var(axis=0, ddof=1).mean() + 1e-300)
    )


def stand_in(trials: Trials, clean: Rows, noisy: Bools, kept: Bools, precision: Floats) -> Rows:
    """``clean``, with a blend of interpolation and recording for its ``noisy`` channels.

    Under its noise, such a channel may still carry its signal, and regression on the others then
    finds what geometry misses. The recording's share is that part of the regression which two
    halves of the trials agree on. It is zero for a channel that does not follow its neighbours at
    a plausible gain, as a disconnected one does not.
    """
    cells, channels, n_jobs = noisy & kept[:, None], np.flatnonzero(noisy), trials.resources.n_jobs
    clean, present = replace(trials, data=clean).repaired(cells), cells & ~trials.absent
    missed = np.empty((len(channels), *clean[:, 0].shape))

    def compare(index: int) -> float:
        channel = channels[index]
        interpolated = clean[:, channel].copy() * present[:, [channel]]
        missed[index] = trials.data[:, channel].copy() * present[:, [channel]] - interpolated
        return _gain(interpolated, missed[index])

    def covariance(rows: Ints) -> Floats:
        total = np.zeros((len(channels), len(noisy)))
        for row in rows:
            total += missed[:, row] @ clean[row].copy().T
        return total[:, ~noisy]

    gain = np.array(thread_map(compare, range(len(channels)), n_jobs))
    first, second = thread_map(covariance, [np.flatnonzero(kept)[i::2] for i in (0, 1)], n_jobs)
    # The inverse covariance of the other channels alone.
    others = precision + precision[:, noisy] @ repair_weights(precision, channels)
    inverse, both = others[np.ix_(~noisy, ~noisy)], (first + second) / 2
    agreed = np.vecdot(first @ inverse, second) / (np.vecdot(both @ inverse, both) + 1e-300)
    share = np.clip(agreed, 0, 1) * (gain > _LEAST_GAIN) * (gain < _MOST_GAIN)
    for index in np.flatnonzero(share):
        missed[index] = clean[:, channels[index]].copy() + share[index] * missed[index]
    return clean.having(np.s_[:, channels[share != 0]], Rows.of(missed)[share != 0].transposed())


def own_response(
    trials: Trials, clean: Rows, noisy: Bools, kept: Bools, precision: Floats
) -> Floats:
    """The average response (B, T) that the ``noisy`` channels have beyond their prediction.

    It may be real and focal, so it is kept where it stands clear of the noise of the average.
    """
    channels, rows = np.flatnonzero(noisy), np.flatnonzero(kept)
    weights, clean = repair_weights(precision, channels), clean[rows]
    predicted = Rows.of(np.empty((len(channels), len(rows), clean.n_times))).transposed()

    def predict(part: slice) -> None:
        native.mix(clean[part], weights, predicted[part])

    def response(index: int) -> Floats:
        present = ~trials.absent[rows, channels[index]]
        recorded = trials.data[rows[present], channels[index]].copy()
        missed = recorded - (expected := predicted[present, index].copy())
        # A disconnected channel differs from its prediction too, but has no response at all.
        is_real = _gain(expected, missed) < _MOST_GAIN and _clarity(recorded) > _CLEAR_POWER
        if is_real and (beyond := _clarity(missed)) > _CLEAR_POWER:
            return np.asarray((1 - 1 / beyond) * missed.mean(axis=0))
        return np.zeros(clean.n_times)

    thread_map(predict, blocks(len(rows), _TRIALS_PER_CALL), trials.resources.n_jobs)
    return np.array(thread_map(response, range(len(channels)), trials.resources.n_jobs))
