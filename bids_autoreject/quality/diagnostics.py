"""The arrays that the reports draw, kept with each run so that pages need no signal file.

Names are ``<channel type>/<array>``, amplitudes are SI, and channels are in the recording's order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from .. import private_mne
from ..cleaning import geometry
from ..cleaning.groups import Group
from ..core.arrays import Bools, Floats, Ints, blocks
from ..core.faults import unusable
from ..core.thresholds import Threshold
from .measures import RunResult

GOOD, BAD, REPAIRED, UNSEEN = range(4)
_TRACE_POINTS, _CURVE_POINTS, _BINS, _EVOKED_POINTS, _FREQUENCIES = 160, 60, 30, 400, 300
_SAMPLES_AT_ONCE = 1 << 18


def _picks(result: RunResult, group: Group) -> Ints:
    return np.sort(group.picks(result.epochs.info))


def _thinned(count: int, most: int) -> slice:
    return slice(None, None, -(-count // most))


def _finite(values: Floats) -> Floats:
    if unusable(np.array([values.min(), values.max()])).any():
        values[unusable(values)] = 0
    return values


def _traces(values: Floats) -> tuple[Any, Any]:
    """``traces_as_bytes``, after long traces are cut down to the two extremes of each bin."""
    if values.shape[-1] > _TRACE_POINTS:
        edges = np.linspace(0, values.shape[-1], _TRACE_POINTS // 2 + 1).astype(int)
        low, high = (
            pick.reduceat(values, edges[:-1], axis=-1) for pick in (np.minimum, np.maximum)
        )
        rising = values[..., edges[:-1]] < values[..., edges[1:] - 1]
        pairs = [np.where(rising, low, high), np.where(rising, high, low)]
        values = np.stack(pairs, axis=-1).reshape(*values.shape[:-1], _TRACE_POINTS)
    return traces_as_bytes(values)


def traces_as_bytes(values: Floats) -> tuple[Any, Any]:
    """Each trace in 256 levels, and the (lowest, step) that scale them."""
    lowest = values.min(axis=-1, keepdims=True)
    step = (values.max(axis=-1, keepdims=True) - lowest) / 255
    levels = (values - lowest) / np.where(step > 0, step, 1) + 0.5
    return levels.astype(np.uint8), np.concatenate([lowest, step], axis=-1).astype(np.float32)


def _averages(result: RunResult, group: Group, trials: Bools, stage: str) -> dict[str, Any]:
    """The evoked response and spectrum of ``trials``; before cleaning, also every trace."""
    samples, picks = private_mne.samples(result.epochs), _picks(result, group)
    n_times, sfreq = samples.shape[-1], result.epochs.info["sfreq"]
    taper = np.hanning(n_times + 2)[1:-1]
    n_fft = next_fast_len(n_times, real=True)
    frequencies = rfftfreq(n_fft, 1 / sfreq)
    shown = np.flatnonzero(frequencies <= max(1.5 * result.epochs.info["lowpass"], frequencies[1]))[
        1:
    ]
    total, power, traces = np.zeros((len(picks), n_times)), np.zeros((len(picks), len(shown))), []
    rows = np.flatnonzero(trials)
    for part in blocks(len(rows), max(1, _SAMPLES_AT_ONCE // total.size)):
        values = _finite(samples[np.ix_(rows[part], picks)])
        total += values.sum(axis=0)
        if stage == "before":
            traces.append(_traces(values))
        values -= values.mean(axis=-1, keepdims=True)
        values *= taper
        power += (np.abs(rfft(values, n_fft)[..., shown]) ** 2).sum(axis=0)
    # Bands, not every n-th frequency, which could step over the line noise.
    bands = np.arange(len(shown))[_thinned(len(shown), _FREQUENCIES)]
    widths = np.diff(bands, append=len(shown))
    power = np.add.reduceat(power, bands, axis=1) / widths
    count, thin = max(len(rows), 1), _thinned(n_times, _EVOKED_POINTS)
    arrays = {
        "times": result.epochs.times[thin],
        "frequencies": np.add.reduceat(frequencies[shown], bands) / widths,
        f"evoked_{stage}": (total[:, thin] / count).astype(np.float32),
        f"amplitude_{stage}": np.sqrt(2 * power / (count * sfreq * taper @ taper)).astype(
            np.float32
        ),
    }
    if traces:
        arrays["traces"], arrays["traces_scale"] = map(np.concatenate, zip(*traces, strict=True))
    return arrays


def _keep(result: RunResult, group: Group, arrays: dict[str, Any]) -> None:
    result.diagnostics |= {f"{group.kind}/{name}": array for name, array in arrays.items()}


def note_before(result: RunResult) -> None:
    """Record the data as cut, before any repair."""
    for group in result.groups:
        _keep(result, group, _averages(result, group, np.ones(len(result.dropped), bool), "before"))


def note_after(result: RunResult) -> None:
    """Record the decisions and the repaired data, while the epochs still hold every trial."""
    info = result.epochs.info
    for group in result.groups:
        picks = _picks(result, group)
        repaired = (result.repaired & ~result.dropped[:, None])[:, picks]
        seen = result.examined[:, picks] & ~np.isin(
            np.array(result.names)[picks], list(result.set_aside)
        )
        arrays = _averages(result, group, ~result.dropped, "after")
        rows, columns = np.nonzero(repaired)
        new = private_mne.samples(result.epochs)[rows, picks[columns]]
        arrays["traces_repaired"], arrays["traces_repaired_scale"] = _traces(np.nan_to_num(new))
        arrays |= {
            "names": np.array(result.names)[picks],
            "cells": np.select(
                [repaired, result.bad[:, picks], seen], [REPAIRED, BAD, GOOD], UNSEEN
            ).astype(np.uint8),
            "ptp": result.ptp[:, picks].astype(np.float32),
            "thresholds": result.thresholds[picks],
            "bad_fraction": result.fractions()[0][picks],
        }
        if group.repairable:
            arrays["layout"] = geometry.flat_map(info, picks, group.kind)
        elif contacts := result.plan.positions.contacts:
            arrays["contacts"] = 1000 * np.array(
                [contacts.get(n, np.full(3, np.nan)) for n in arrays["names"]]
            )
        _keep(result, group, arrays)
    cut = result.plan.cut
    result.diagnostics |= {
        "trial": np.array([trial.event.number for trial in cut]),
        "onset": np.array([trial.event.onset for trial in cut]),
        "condition": np.array([trial.event.condition for trial in cut]),
        "status": np.array(result.statuses()),
    }


def summarise_evidence(evidence: Sequence[Threshold | None]) -> dict[str, Any]:
    """Each threshold's curve (x, error) and histograms (edges, real, interpolated), thinned."""
    curves = np.full((len(evidence), 2, _CURVE_POINTS + 1), np.nan, np.float32)
    histograms = np.full((len(evidence), 3, _BINS + 1), np.nan, np.float32)
    for index, fit in enumerate(evidence):
        if fit is None or not (candidates := fit.curve.candidates[fit.curve.candidates > 0]).size:
            continue
        even = np.linspace(0, len(candidates) - 1, _CURVE_POINTS // 2).astype(int)
        spread = np.geomspace(candidates[0], candidates[-1], _CURVE_POINTS // 2)
        points = np.sort([*candidates[even], *spread, fit.value])
        curves[index] = points, fit.curve.at(points)
        edges = np.geomspace(candidates[0] * 0.99, candidates[-1] * 1.01, _BINS + 1)
        histograms[index, 0] = edges
        histograms[index, 1:, :-1] = [
            np.histogram(p, edges)[0] for p in (fit.real_ptp, fit.interpolated_ptp)
        ]
    return {"curves": curves, "histograms": histograms}


def note_evidence(result: RunResult, group: Group, summary: dict[str, Any]) -> None:
    """Record a fit's curves, which are one for each channel, or one for all."""
    order = np.argsort(group.picks(result.epochs.info))
    _keep(
        result,
        group,
        {name: rows[order] if len(rows) == len(order) else rows for name, rows in summary.items()},
    )
