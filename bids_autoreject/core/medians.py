"""Exact medians over trials, the largest single cost of a fit."""

import timeit
from functools import cache, partial

import numpy as np

from .arrays import Floats, Scratch

# numpy sorts up to 256 values in registers, and is at its quickest on just under 128.
_SHORT, _PILE = 256, 128
# Three standard deviations of the rank, within a pile, of the median of all piles.
_MARGIN = 16


def _middle(values: Floats, rank: int, *, even: bool) -> tuple[Floats, Floats]:
    """The values just below (if ``even``) and at ``rank`` along the last axis; reorders it.

    One selection along a contiguous axis is vectorised; the several of ``np.median`` are not.
    """
    values.partition(rank, axis=-1)
    upper = values[..., rank]
    return values[..., :rank].max(axis=-1) if even else upper, upper


def _by_selection(rows: Floats, scratch: Scratch) -> Floats:
    *outer, count, n_times = rows.shape
    columns = scratch("columns", *outer, n_times, count)
    columns[:] = rows.mT
    lower, upper = _middle(columns, count // 2, even=count % 2 == 0)
    return (lower + upper) / 2


def _by_piles(rows: Floats, scratch: Scratch) -> Floats:
    """Deal the rows into short piles, sort those, and select among their middles."""
    *outer, count, n_times = rows.shape
    n_piles = -(-count // _PILE)
    depth, extra = divmod(count, n_piles)
    piles = scratch("columns", *outer, n_times, n_piles, depth + bool(extra))
    dealt = rows[..., extra:, :].reshape(*outer, depth, n_piles, n_times)
    piles[..., :depth] = dealt.swapaxes(-1, -3)
    if extra:
        piles[..., :extra, -1] = rows[..., :extra, :].mT
        piles[..., extra:, -1] = np.inf
    piles.sort(axis=-1)

    rank, even = count // 2, count % 2 == 0
    start, stop = rank // n_piles - _MARGIN, rank // n_piles + _MARGIN
    middles = piles[..., start:stop].reshape(*outer, n_times, -1)
    lower, upper = _middle(middles, rank - n_piles * start, even=even)
    medians = (lower + upper) / 2
    # The answer holds if nothing that was left out lies on the wrong side of it.
    wrong = (piles[..., start - 1].max(axis=-1) > lower) | (piles[..., stop].min(axis=-1) < upper)
    whole = piles.reshape(*outer, n_times, -1)[wrong]
    medians[wrong] = np.add(*_middle(whole, rank, even=even)) / 2
    return medians


@cache
def _piles_are_quicker() -> bool:
    """Selection in long rows is five times slower on AMD's Zen 4 than with other vector units.

    Both ways give the same bits, so this timing decides nothing but speed.
    """
    rows, scratch = np.random.default_rng(0).normal(size=(1000, 48)), Scratch()
    piles, selection = (
        min(timeit.repeat(partial(way, rows, scratch), number=1, repeat=4))
        for way in (_by_piles, _by_selection)
    )
    return piles < selection


def median_of_rows(rows: Floats, scratch: Scratch) -> Floats:
    """The median (..., T) of finite ``rows`` (..., N, T)."""
    in_piles = rows.shape[-2] > _SHORT and _piles_are_quicker()
    return (_by_piles if in_piles else _by_selection)(rows, scratch)
