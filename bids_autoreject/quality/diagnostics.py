"""The arrays that the reports draw, kept with each run so that pages need no signal file.

Names are ``<channel type>/<array>``, amplitudes are SI, and channels are in the recording's order.
"""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from .. import private_mne
from ..cleaning import geometry
from ..cleaning.decisions import Roles, RunDecisions
from ..cleaning.groups import Group
from ..core import native
from ..core.arrays import Bools, Floats, Ints, blocks, thread_map
from ..core.rows import Rows
from ..core.signal.faults import has_unusable, unusable
from ..core.signal.smoothing import fewer_samples, fewer_times
from ..core.thresholds import Threshold
from ..dataset.plan import RunPlan
from .precision import Shift

GOOD, BAD, REPAIRED, UNSEEN = range(4)
TRACE_POINTS = 160
_CURVE_POINTS, _BINS, _EVOKED_POINTS, _FREQUENCIES = 60, 30, 400, 300
_SAMPLES_AT_ONCE, _PARTIAL_SUMS = 1 << 17, 8


Arrays = dict[str, Any]


def _picks(roles: Roles, group: Group) -> Ints:
    return np.sort(roles.columns(group.names))


def _of_type(group: Group, arrays: Arrays) -> Arrays:
    return {f"{group.kind}/{name}": array for name, array in arrays.items()}


def _thinned(count: int, most: int) -> slice:
    return slice(None, None, -(-count // most))


def _finite(signals: Rows) -> Rows:
    """The signals with zeros for the samples that are not finite."""
    if not (broken := has_unusable(signals)).any():
        return signals
    values = signals[broken].copy()
    return signals.having(broken, Rows.of(np.where(unusable(values), 0, values)))


def _traces(signals: Rows) -> tuple[Any, Any]:
    """``traces_as_bytes``, after long traces are cut down to the two extremes of each bin."""
    is_long = signals.n_times > TRACE_POINTS
    return traces_as_bytes(
        native.outlines(signals, TRACE_POINTS // 2) if is_long else signals.copy()
    )


def traces_as_bytes(values: Floats) -> tuple[Any, Any]:
    """Each trace in 256 levels, and the (lowest, step) that scale them."""
    lowest = values.min(axis=-1, keepdims=True)
    step = (values.max(axis=-1, keepdims=True) - lowest) / 255
    levels = (values - lowest) / np.where(step > 0, step, 1) + 0.5
    return levels.astype(np.uint8), np.concatenate([lowest, step], axis=-1).astype(np.float32)


def _room_for_traces(shape: tuple[int, ...], n_times: int) -> tuple[Any, Any]:
    levels = np.empty((*shape, min(n_times, TRACE_POINTS)), np.uint8)
    return levels, np.empty((*shape, 2), np.float32)


def _traces_of_cells(samples: Floats, rows: Ints, channels: Ints) -> tuple[Any, Any]:
    levels, scales = _room_for_traces(rows.shape, samples.shape[-1])
    for part in blocks(len(rows), 1 + _SAMPLES_AT_ONCE // samples.shape[-1]):
        cells = np.nan_to_num(samples[rows[part], channels[part]])
        levels[part], scales[part] = _traces(Rows.of(cells))
    return levels, scales


def _averages(
    epochs: mne.BaseEpochs,
    picks: Ints,
    trials: Bools,
    stage: str,
    n_jobs: int,
    less: Shift | None = None,
) -> Arrays:
    """The evoked response and spectrum of ``trials``."""
    samples = private_mne.samples(epochs)
    n_times, sfreq = samples.shape[-1], epochs.info["sfreq"]
    taper = np.hanning(n_times + 2)[1:-1]
    n_fft = next_fast_len(n_times, real=True)
    frequencies = rfftfreq(n_fft, 1 / sfreq)
    highest = max(1.5 * epochs.info["lowpass"], frequencies[1])
    shown = np.flatnonzero((frequencies > 0) & (frequencies <= highest))
    rows, at_once = np.flatnonzero(trials), max(1, _SAMPLES_AT_ONCE // (len(picks) * n_times))
    signals = Rows.of(samples)[:, picks]

    def sums(some: Ints) -> tuple[Floats, Floats]:
        total, power = np.zeros((len(picks), n_times)), np.zeros((len(picks), len(shown)))
        for part in blocks(len(some), at_once):
            values = _finite(signals[some[part]])
            if less and less[0][picks].any():
                values = Rows.of(values.copy() - less[0][picks, None] * less[1][some[part], None])
            native.add_up(values.transposed(), total)
            # Single precision is enough for a picture.
            spectra = rfft(native.tapered(values, taper, n_fft))[..., shown].astype(complex)
            power += (spectra.real**2 + spectra.imag**2).sum(axis=0)
        return total, power

    n_parts = min(1 + len(rows) // at_once, _PARTIAL_SUMS)
    parts = thread_map(sums, np.array_split(rows, n_parts), n_jobs)
    total, power = (np.sum(parts_of_sum, axis=0) for parts_of_sum in zip(*parts, strict=True))
    # Bands, not every n-th frequency, which could step over the line noise.
    bands = np.arange(len(shown))[_thinned(len(shown), _FREQUENCIES)]
    widths = np.diff(bands, append=len(shown))
    power = np.add.reduceat(power, bands, axis=1) / widths
    count = max(len(rows), 1)
    density = 2 * power / (count * sfreq * taper @ taper)
    return {
        "times": fewer_times(epochs.times, _EVOKED_POINTS),
        "frequencies": np.add.reduceat(frequencies[shown], bands) / widths,
        f"evoked_{stage}": fewer_samples(total / count, _EVOKED_POINTS).astype(np.float32),
        f"amplitude_{stage}": np.sqrt(density).astype(np.float32),
    }


def figure_arrays_before(
    epochs: mne.BaseEpochs, roles: Roles, n_jobs: int, less: Shift | None
) -> Arrays:
    """The data as cut, before any subtraction or repair."""
    everything, arrays = np.ones(len(epochs), bool), Arrays()
    for group in roles.groups:
        picks = _picks(roles, group)
        arrays |= _of_type(group, _averages(epochs, picks, everything, "before", n_jobs, less))
    return arrays


def _all_traces(signals: Rows, n_jobs: int) -> Arrays:
    levels, scales = _room_for_traces(signals.shape[:2], signals.n_times)

    def fill(some: slice) -> None:
        levels[some], scales[some] = _traces(_finite(signals[some]))

    at_once = 1 + 4 * _SAMPLES_AT_ONCE // (signals.shape[1] * signals.n_times)
    thread_map(fill, blocks(len(signals), at_once), n_jobs)
    return {"traces": levels, "traces_scale": scales}


def trace_arrays(epochs: mne.BaseEpochs, roles: Roles, n_jobs: int) -> Arrays:
    """Every trace as it was judged: after any subtraction, and before repair."""
    signals, arrays = Rows.of(private_mne.samples(epochs)), Arrays()
    for group in roles.groups:
        arrays |= _of_type(group, _all_traces(signals[:, _picks(roles, group)], n_jobs))
    return arrays


def figure_arrays_after(epochs: mne.BaseEpochs, decisions: RunDecisions, n_jobs: int) -> Arrays:
    """The repaired data, while ``epochs`` still holds every trial."""
    kept, arrays = ~decisions.dropped, Arrays()
    for group in decisions.roles.groups:
        picks = _picks(decisions.roles, group)
        after = _averages(epochs, picks, kept, "after", n_jobs)
        rows, columns = np.nonzero(decisions.cells.repaired[:, picks] & kept[:, None])
        repaired = _traces_of_cells(private_mne.samples(epochs), rows, picks[columns])
        after["traces_repaired"], after["traces_repaired_scale"] = repaired
        arrays |= _of_type(group, after)
    return arrays


def by_channel_arrays(roles: Roles, arrays: Arrays) -> Arrays:
    """Arrays whose last axis runs over all channels, split by type."""
    found = Arrays()
    for group in roles.groups:
        picks = _picks(roles, group)
        found |= _of_type(group, {name: array[..., picks] for name, array in arrays.items()})
    return found


def timeline_arrays(plan: RunPlan) -> Arrays:
    """What lies along the run beside the cut trials, in seconds."""
    clock, timeline = plan.opened.clock, plan.timeline
    uncut = [*plan.left_out, *(trial.event for trial in plan.trials if trial.skipped)]
    return {
        "timeline/duration": np.array(clock.duration),
        "timeline/uncut": np.array([event.onset for event in uncut], np.float32),
        "timeline/joins": np.array([clock.seconds(start) for start, _ in timeline.segments[1:]]),
        "timeline/bad": np.array([(mark.onset, mark.duration) for mark in timeline.bad]),
    }


def decision_arrays(
    plan: RunPlan, decisions: RunDecisions, bad_fraction: Floats, evidence: dict[str, Arrays]
) -> Arrays:
    """The decisions, where the sensors are, and each type's summarised ``evidence``."""
    roles, cells = decisions.roles, decisions.cells
    seen = cells.examined & ~np.isin(roles.names, list(roles.set_aside))
    repaired = cells.repaired & ~decisions.dropped[:, None]
    states = np.select([repaired, decisions.bad, seen], [REPAIRED, BAD, GOOD], UNSEEN)
    arrays = {
        "trial": np.array([trial.event.number for trial in plan.cut]),
        "onset": np.array([trial.event.onset for trial in plan.cut]),
        "condition": np.array([trial.event.condition for trial in plan.cut]),
    }
    for group in roles.groups:
        picks = _picks(roles, group)
        of_type = {
            "names": np.array(roles.names)[picks],
            "cells": states[:, picks].astype(np.uint8),
            "reasons": cells.reason[:, picks].astype(np.uint8),
            "ptp": cells.ptp[:, picks].astype(np.float32),
            "thresholds": decisions.thresholds[picks],
            "bad_fraction": bad_fraction[picks],
        }
        if group.repairable:
            of_type["layout"] = geometry.flat_map(plan.info, picks, group.kind)
        elif contacts := plan.positions.contacts:
            places = [contacts.get(name, np.full(3, np.nan)) for name in of_type["names"]]
            of_type["contacts"] = 1000 * np.array(places)
        # The global method has one curve for all channels; the others have one each, by name.
        order = np.argsort(roles.columns(group.names))
        for name, rows in evidence[group.kind].items():
            of_type[name] = rows[order] if len(rows) == len(order) else rows
        arrays |= _of_type(group, of_type)
    return arrays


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
