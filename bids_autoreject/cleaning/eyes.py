"""Blinks and eye movements in epochs: find them over the pooled runs, and subtract them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import MODEST, Bools, Floats, Ints, Means, blocks
from ..core.blinks import (
    LEAST_BINS,
    Sites,
    bin_width,
    find_eye_events,
    piece_spans,
)
from ..core.eye_filter import EyeFilter, fit_eye_filter
from ..core.repair import repair_cells
from ..core.rows import Rows
from ..core.sources import Brain
from ..notices import Notices
from . import geometry
from .binning import all_binned, all_pieces, binned_trials, picks_of, some_trials
from .groups import MIN_CHANNELS_TO_REPAIR, Source, holds_several_caps

EYE_TYPES = ("eeg", *geometry.MEG_TYPES)
_NOISY = 4
_PIECES_AT_ONCE = 256
_MOST_ABSENT_EOG = 0.1
_AVERAGE_BINS, _HOP_BINS = 7, 40


class Undecidable(Exception):
    """The channels cannot tell the eyes from the brain. The message completes "... because"."""


@dataclass(frozen=True)
class Eyes:
    """What one channel type shows of the eyes. Its channels are ``names``, and then ``eog``."""

    names: tuple[str, ...]
    eog: tuple[str, ...]
    scales: Floats
    """What brings each EOG channel to the sensors' size; 1 for those."""
    blinks: list[Bools]
    """For each run, the trials that have one."""
    peaks: Ints
    """(blinks, 2), each upright one's trial among those of all runs, and its bin."""
    correction: EyeFilter | None


def _positions(info: mne.Info, picks: Ints, kind: str) -> Floats:
    """About the head's centre; NaN where unknown."""
    known, positions = geometry.placed(info, picks), np.full((len(picks), 3), np.nan)
    if known.sum() >= MIN_CHANNELS_TO_REPAIR:
        centre = geometry.head_centre(info, picks[known], kind, Notices())
        positions[known] = geometry.locations(info, picks[known]) - centre
    return positions


def _brain(info: mne.Info, picks: Ints, kind: str, positions: Floats) -> Floats:
    """The covariance of the brain's sources; zero for the EOG, and for sensors without a place."""
    known = np.flatnonzero(np.isfinite(positions[:, 0]))
    gram = np.zeros((len(positions), len(positions)))
    if len(known):
        gram[np.ix_(known, known)] = geometry.brain_fields(info, picks[known], kind).gram
    return gram


def _fill(binned: Floats, absent: Bools, positions: Floats) -> None:
    """Interpolate absent cells roughly, so that they do not pass for a field of the eyes."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    kernel = np.nan_to_num(np.exp(-distances / 0.1)) + 0.01 * np.eye(len(positions))
    cells = absent & ~absent.all(axis=1, keepdims=True)
    repair_cells(Rows.of(binned), np.linalg.inv(kernel), None, cells, cells, Rows.of(binned))


def study_eyes(
    sources: Sequence[Source],
    names: Sequence[str],
    kind: str,
    *,
    correct: bool,
    means: Means = MODEST,
) -> Eyes:
    """Look for the eyes in these channels of one type, and in the EOG that all runs have."""
    info = sources[0].epochs.info
    if kind == "eeg" and holds_several_caps(info, names):
        raise Undecidable("they are those of several caps")
    if len(sources[0].epochs.times) < LEAST_BINS * bin_width(info["sfreq"]):
        raise Undecidable("the epochs are shorter than a blink")
    of_type = [
        n for n, k in zip(info.ch_names, info.get_channel_types(), strict=True) if k == "eog"
    ]
    eog = sorted(n for n in of_type if all(n in source.epochs.ch_names for source in sources))
    every = np.array([*sorted(names), *eog])
    binned, absent = all_binned(sources, every.tolist(), means)
    is_eog = np.arange(len(every)) >= len(names)
    usable = absent.mean(axis=0) <= np.where(is_eog, _MOST_ABSENT_EOG, 0.95)
    every, is_eog, absent = every[usable], is_eog[usable], absent[:, usable]
    if not usable.all():
        for trial in binned:
            trial[: len(every)] = trial[usable]
        binned = binned[:, : len(every)]

    picks = picks_of(sources[0], every[~is_eog].tolist())
    positions = np.vstack([_positions(info, picks, kind), np.full((is_eog.sum(), 3), np.nan)])
    sites = Sites.of(positions, is_eog, referenced=kind == "eeg")
    if not sites.suffice:
        raise Undecidable(
            f"that needs an EOG channel, or {MIN_CHANNELS_TO_REPAIR} channels with positions, two "
            "of them near the eyes"
        )
    _fill(binned, absent, positions)
    pieces = all_pieces(binned, means)
    sizes = np.median(np.abs(pieces[:: 1 + len(pieces) // 200]), axis=(0, 2))
    usual = np.median(sizes[~is_eog])
    sites = replace(sites, near=sites.near & (sizes < _NOISY * usual))
    if not (sites.suffice and usual > 0 and sizes[is_eog].all()):
        raise Undecidable("the channels near the eyes are noisy or flat")
    scales = np.ones(len(every))
    scales[is_eog] = usual / sizes[is_eog]
    pieces *= scales[:, None]

    events, correction = find_eye_events(pieces, sites), None
    if correct:
        brain = Brain(_brain(info, picks, kind, positions))
        whole = ~absent.any(axis=1)
        if whole.any():
            binned *= scales[:, None]
            brain = brain.within(Rows.of(binned)[whole])
        if brain.lost is not None:  # medians are not linear, and bring those directions back
            for some in blocks(len(pieces), _PIECES_AT_ONCE):
                pieces[some] -= brain.lost @ (brain.lost.T @ pieces[some])
        correction = fit_eye_filter(pieces, events, sites, brain.gram)
    starts, _ = piece_spans(binned.shape[2])
    trial, piece = np.divmod(np.flatnonzero(events.upright), len(starts))
    has_blink = events.blink.reshape(-1, len(starts)).any(axis=1)
    return Eyes(
        names=tuple(every[~is_eog].tolist()),
        eog=tuple(every[is_eog].tolist()),
        scales=scales,
        blinks=np.split(has_blink, np.cumsum([len(source.epochs) for source in sources[:-1]])),
        peaks=np.column_stack([trial, starts[piece] + events.peak[events.upright]]),
        correction=correction,
    )


def _baseline(epochs: mne.BaseEpochs, picks: Ints) -> Bools:
    """The times whose mean was subtracted. Epochs that were stored may no longer say so."""
    times = epochs.times
    if epochs.baseline:
        return np.asarray((times >= epochs.baseline[0]) & (times <= epochs.baseline[1]))
    some = np.nan_to_num(private_mne.samples(epochs)[:20, picks])
    for span in (times <= 0, times < 0):
        if span.any():
            offsets = np.abs(some[..., span].mean(axis=2))
            if np.median(offsets) < 0.01 * np.median(some.std(axis=2)):
                return np.asarray(span)
    return np.zeros(len(times), bool)


def _artifact(eyes: Eyes, recorded: Floats, absent: Bools, sfreq: float) -> Floats:
    """What to subtract from a stretch of ``names`` and ``eog``; zero for those to leave alone."""
    assert eyes.correction
    signal = np.where(absent[:, None], 0, recorded) * eyes.scales[:, None]
    artifact = eyes.correction.artifact(signal, absent, sfreq)
    artifact[absent | eyes.correction.eog] = 0
    return artifact


def subtract_eyes_along(eyes: Eyes, data: Floats, info: mne.Info) -> None:
    """Correct an unbroken stretch (channels, times) in place, in windows that fade into each other.

    A channel's fault then keeps it from the estimate only where the fault is.
    """
    names, sfreq, n_times = [*eyes.names, *eyes.eog], info["sfreq"], data.shape[1]
    picks, hop = [info.ch_names.index(name) for name in names], _HOP_BINS * bin_width(sfreq)
    if eyes.correction is None or n_times < LEAST_BINS * bin_width(sfreq):
        return
    fade, pending = np.linspace(0, 1, hop), np.zeros((len(picks), hop))
    n_windows = max(n_times // hop - 1, 1)
    for index in range(n_windows):
        start, is_last = index * hop, index == n_windows - 1
        recorded = data[picks, start : n_times if is_last else start + 2 * hop]
        absent = np.isin(names, info["bads"]) | (np.ptp(recorded, axis=1) == 0)
        artifact = _artifact(eyes, recorded, absent, sfreq)
        if index:
            artifact[:, :hop] = fade * artifact[:, :hop] + (1 - fade) * pending
        settled, pending = artifact if is_last else artifact[:, :hop], artifact[:, hop:]
        data[picks, start : start + settled.shape[1]] -= settled


def subtract_eyes(eyes: Eyes, source: Source) -> None:
    """Correct a run in place. The EOG, bad channels and broken cells stay as they are."""
    if eyes.correction is None:
        return
    epochs, names = source.epochs, [*eyes.names, *eyes.eog]
    samples, picks, sfreq = (
        private_mne.samples(epochs),
        picks_of(source, names),
        epochs.info["sfreq"],
    )
    baseline = _baseline(epochs, picks[: len(eyes.names)])
    absences = np.concatenate(
        [binned_trials(source, picks, some)[1] for some in some_trials(source)]
    )
    for trial, absent in zip(samples, absences, strict=True):
        artifact = _artifact(eyes, trial[picks], absent, sfreq)
        if baseline.any():
            artifact -= artifact[:, baseline].mean(axis=1, keepdims=True)
        trial[picks] -= artifact


def average_blink(eyes: Eyes, sources: Sequence[Source], means: Means) -> tuple[Floats, Floats]:
    """Times, and the average (names, times) of the blinks about their peak, as the runs now are."""
    binned = all_binned(sources, eyes.names, means)[0]
    offsets = np.arange(-_AVERAGE_BINS, _AVERAGE_BINS + 1)
    total, counts = np.zeros((len(eyes.names), len(offsets))), np.zeros(len(offsets))
    for trial, peak in eyes.peaks:
        inside = (peak + offsets >= 0) & (peak + offsets < binned.shape[2])
        around = binned[trial][:, (peak + offsets)[inside]]
        total[:, inside] += around - np.median(around, axis=1, keepdims=True)
        counts += inside
    sfreq, seen = sources[0].epochs.info["sfreq"], counts > 0
    return offsets[seen] * bin_width(sfreq) / sfreq, total[:, seen] / counts[seen]
