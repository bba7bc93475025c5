"""Epochs in the coarse bins that the eyes are looked for in, without a copy of the epochs."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .. import private_mne
from ..core import faults
from ..core.arrays import Bools, Floats, Ints, Means, blocks, thread_map
from ..core.blinks import in_bins, in_pieces, piece_spans
from .groups import Source

_SAMPLES_AT_ONCE = 1 << 19


def picks_of(source: Source, names: Sequence[str]) -> Ints:
    """The places of these channels in the run."""
    return np.array([source.epochs.ch_names.index(name) for name in names], int)


def some_trials(source: Source) -> list[slice]:
    """The run's trials, a few at a time."""
    samples = private_mne.samples(source.epochs)
    return blocks(len(samples), 1 + _SAMPLES_AT_ONCE // samples[0].size)


def binned_trials(source: Source, picks: Ints, trials: slice) -> tuple[Floats, Bools]:
    """Some trials in bins, and the cells that have no usable signal, which are zero."""
    info = source.epochs.info
    with np.errstate(invalid="ignore", over="ignore"):
        binned = in_bins(private_mne.samples(source.epochs)[trials, picks], info["sfreq"])
        absent = faults.unusable(binned).any(axis=2) | (np.ptp(binned, axis=2) == 0)
    absent |= np.isin(picks, picks_of(source, info["bads"]))
    for known in (source.flat, source.non_finite):
        if known is not None:
            absent |= known[trials, picks]
    binned[absent] = 0
    return binned, absent


def all_binned(
    sources: Sequence[Source], names: Sequence[str], means: Means
) -> tuple[Floats, Bools]:
    """As ``binned_trials``, for the trials of one run after another."""
    first, ends = sources[0].epochs, np.cumsum([len(source.epochs) for source in sources])
    n_bins = in_bins(first.times, first.info["sfreq"]).size
    binned = means.allocate((int(ends[-1]), len(names), n_bins))
    absent = np.empty(binned.shape[:2], bool)

    def fill(source: Source, picks: Ints, rows: slice, trials: slice) -> None:
        binned[rows][trials], absent[rows][trials] = binned_trials(source, picks, trials)

    for source, end in zip(sources, ends, strict=True):
        own = partial(fill, source, picks_of(source, names), slice(end - len(source.epochs), end))
        thread_map(own, some_trials(source), means.n_jobs)
    return binned, absent


def all_pieces(binned: Floats, means: Means) -> Floats:
    """As ``in_pieces``, whose copies would be too large for a long recording."""
    starts, length = piece_spans(binned.shape[2])
    pieces = means.allocate((len(binned), len(starts), binned.shape[1], length))

    def fill(trials: slice) -> None:
        pieces[trials] = in_pieces(binned[trials]).reshape(pieces[trials].shape)

    thread_map(fill, blocks(len(binned), 1 + _SAMPLES_AT_ONCE // binned[0].size), means.n_jobs)
    return pieces.reshape(-1, *pieces.shape[2:])
