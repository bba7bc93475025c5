"""RANSAC as in the PREP pipeline (Bigdely-Shamlo et al. 2015), on trials."""

import numpy as np

from ..arrays import Floats, Ints, blocks, thread_map
from ..rows import Rows
from ..sensors.repair import repair_weights


def subset_weights(precision: Floats, subsets: Ints) -> Floats:
    """Weights (Q, S, Q) by which each of S ``subsets`` predicts all channels. It copies its own."""
    n_channels = len(precision)
    weights = np.zeros((n_channels, len(subsets), n_channels))
    for index, subset in enumerate(subsets):
        others = np.setdiff1d(np.arange(n_channels), subset)
        weights[others, index] = repair_weights(precision, others)
        weights[subset, index, subset] = 1
    return weights


def consensus_correlations(data: Rows, weights: Floats, n_jobs: int) -> Floats:
    """How each cell (N, Q) of ``data`` (N, Q, T) correlates with the median of its predictions.

    The correlation is about zero and not about the mean, which gives the `autoreject` package's
    values; it is NaN for a cell of zeros. Single precision is ample for it, and halves the time.
    """
    n_channels, n_subsets, _ = weights.shape
    mixing = weights.reshape(-1, n_channels).T.astype(np.float32)
    middle = [(n_subsets - 1) // 2, n_subsets // 2]

    def correlate(trial: int) -> Floats:
        recorded = data[trial].copy()
        signal = (recorded.T / (np.abs(recorded).max() or 1)).astype(np.float32)
        predicted = np.empty(signal.shape)
        for times in blocks(len(signal), 64):
            votes = (signal[times] @ mixing).reshape(-1, n_channels, n_subsets)
            votes.sort(axis=-1)
            predicted[times] = votes[..., middle[0]] + votes[..., middle[1]]
        sizes = np.linalg.norm(recorded, axis=1) * np.linalg.norm(predicted, axis=0)
        return np.asarray(np.vecdot(recorded, predicted.T) / np.where(sizes > 0, sizes, np.nan))

    return np.array(thread_map(correlate, range(len(data)), n_jobs))
