"""The participant page's figures: a view for each fit, with as many traces as there is room for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..averaging.averages import Averages
from ..core.arrays import Ints
from ..core.subtraction.learning import BLINK, WINDOWS
from ..derivatives.saved_epochs import read_trials
from ..derivatives.staging import as_json
from ..formats.tables import MISSING
from ..quality.diagnostics import REPAIRED, traces_as_bytes
from ..quality.units import TYPE_NAMES, display_unit
from ..results.runs import Finished, task_title
from .averages import averages_view
from .page import packed, read_diagnostics
from .spectra import spectra_view
from .worth import worth_by_channel

DATA_BYTES = 14_000_000
"""The most bytes of data in a page; the plotting library adds about 2 MB."""
_LEAST_TRIALS = 4


@dataclass(frozen=True)
class _Fit:
    """The runs of one fit, with their channels brought into one order."""

    kind: str
    runs: list[Finished]
    arrays: list[dict[str, Any]]

    @cached_property
    def names(self) -> list[str]:
        return list(self.arrays[0][f"{self.kind}/names"].tolist())

    def each(self, name: str, axis: int) -> list[Any]:
        """An array of every run, whose ``axis`` runs over the channels."""
        found = []
        for arrays in self.arrays:
            run_names = arrays[f"{self.kind}/names"].tolist()
            values = arrays[f"{self.kind}/{name}"]
            found.append(
                values
                if run_names == self.names
                else values.take([run_names.index(n) for n in self.names], axis)
            )
        return found

    def trials(self, name: str) -> Any:
        return np.concatenate([arrays[name] for arrays in self.arrays])

    def first(self, name: str) -> Any:
        return self.arrays[0].get(f"{self.kind}/{name}")

    def average(self, name: str, weights: list[int], power: int = 1) -> Any:
        if not sum(weights):
            return None
        each = self.each(name, 0)
        if name.startswith("amplitude"):  # a run's spectrum ends with its own low-pass
            own = (arrays[f"{self.kind}/frequencies"] for arrays in self.arrays)
            each = [
                rows
                if np.array_equal(known, self.frequencies)
                else np.array([np.interp(self.frequencies, known, row) for row in rows])
                for known, rows in zip(own, each, strict=True)
            ]
        return np.average(np.array(each, float) ** power, axis=0, weights=weights) ** (1 / power)

    @cached_property
    def frequencies(self) -> Any:
        """The frequencies of the run whose spectrum ends first."""
        return min((arrays[f"{self.kind}/frequencies"] for arrays in self.arrays), key=np.max)


def _over_runs(values: list[Any], weights: list[int]) -> Any:
    """The mean over the runs in which a channel was examined."""
    return np.ma.filled(
        np.ma.average(np.ma.masked_invalid(values), axis=0, weights=weights), np.nan
    )


def _anatomy(arrays: dict[str, Any]) -> dict[str, Any] | None:
    if "anatomy/planes" not in arrays:
        return None
    return {
        "planes": packed(arrays["anatomy/planes"], "u1"),
        "axes": arrays["anatomy/axes"].round(2),
    }


def _at_the_views_channels(fit: _Fit, names: str) -> tuple[list[str], list[int]]:
    known = fit.first(names).tolist()
    shown = [name for name in fit.names if name in known]
    return shown, [known.index(name) for name in shown]


def _events(fit: _Fit, scale: float) -> list[dict[str, Any]]:
    """The removed fields and the average of the blinks, eye movements and heartbeats."""
    found = []
    for kind in WINDOWS:
        fields = []
        if (kinds := fit.first("removed_kinds")) is not None:
            rows = _at_the_views_channels(fit, "removed_names")[1]
            fields = (fit.first("removed_fields")[rows].T[kinds == kind] * scale).tolist()
        # The third field of the eyes may come from the blinks alone.
        source = BLINK if fields and fit.first(f"{kind}_names") is None else kind
        if fit.first(f"{source}_names") is None:
            continue
        names, rows = _at_the_views_channels(fit, f"{source}_names")
        event: dict[str, Any] = {"kind": kind, "names": names, "fields": np.round(fields, 3)}
        if fit.first(f"{kind}_names") is not None:
            count = fit.first(f"{kind}_count")  # which release 0.2.0 did not store
            event |= {"times": fit.first(f"{kind}_times").round(3), "count": count and int(count)}
            for stage in ("before", "after"):
                if (average := fit.first(f"{kind}_{stage}")) is not None:
                    event[stage] = packed(average[rows] * scale)
        found.append(event)
    return found


def _components(fit: _Fit, scale: float) -> list[dict[str, Any]]:
    """The components that ICA removed, each with its field at the view's channels."""
    if not (ica := fit.runs[0].ica) or fit.first("ica_names") is None:
        return []
    names, rows = _at_the_views_channels(fit, "ica_names")
    fields = (fit.first("ica_fields")[rows].T * scale).round(3)
    return [
        asdict(component) | {"names": names, "field": field}
        for component, field in zip(ica.removed, fields, strict=True)
    ]


def _reasons(fit: _Fit) -> list[str]:
    """Why each trial has its status, in the words of the trials table."""
    reasons = []
    for run, arrays in zip(fit.runs, fit.arrays, strict=True):
        texts = {int(row["trial"]): row["status_description"] for row in read_trials(run)}
        reasons += [texts.get(trial, MISSING) for trial in arrays["trial"].tolist()]
    return ["" if text == MISSING else text for text in reasons]


def marked_channels(run: Finished) -> dict[str, str]:
    """The channels that someone has called bad throughout the run, and who did."""
    verdicts = {
        n: v for part in run.summary.channel_types.values() for n, v in part.verdicts.items()
    }
    by_hand = [c.channel for c in run.corrections if c.trial is None and c.decision == "bad"]
    in_dataset = [name for name, verdict in verdicts.items() if verdict == "marked"]
    return dict.fromkeys(in_dataset, "marked bad in the dataset") | dict.fromkeys(
        filter(None, by_hand), "marked bad by hand"
    )


def family_key(run: Finished) -> str:
    """The key by which a view finds its contrasts and scores, which the group level may replace."""
    return f"{run.family.name} {run.source.datatype}"


def _figures(fit: _Fit) -> dict[str, Any]:
    (unit, scale), run = display_unit(fit.kind), fit.runs[0]
    cut = [len(arrays["status"]) for arrays in fit.arrays]
    kept = [int((arrays["status"] != "rejected").sum()) for arrays in fit.arrays]
    run_names = [f"run-{r.number}" if r.number else "" for r in fit.runs]
    cells = np.concatenate(fit.each("cells", 1))
    marked = [
        n
        for n in fit.names
        if all(r.summary.channel_types[fit.kind].verdicts.get(n) == "marked" for r in fit.runs)
    ]
    shown = ~np.isin(fit.names, marked)
    stages, powers = {}, {}
    for stage, weights in (("before", cut), ("after", kept)):
        if (evoked := fit.average(f"evoked_{stage}", weights)) is not None:
            levels, scales = traces_as_bytes(evoked[shown] * scale)
            powers[stage] = fit.average(f"amplitude_{stage}", weights, 2)[shown] ** 2
            stages[stage] = {
                "n": sum(weights),
                "levels": packed(levels, "u1"),
                "scales": packed(scales),
            }
    shown_names = np.compress(shown, fit.names).tolist()
    worth = worth_by_channel(fit.runs, fit.kind)
    histograms = fit.first("histograms") * np.array([scale, 1, 1])[:, None]
    return {
        "title": " ".join(
            filter(
                None,
                [
                    task_title(run),
                    run_names[0] if len(fit.runs) == 1 else f"{len(fit.runs)} runs",
                    "·",
                    TYPE_NAMES[fit.kind],
                ],
            )
        ),
        "family": family_key(run),
        "kind": fit.kind,
        "task": task_title(run, "ses"),
        "session": run.session,
        "hasWindows": run.processing.has_windows,
        "unit": unit,
        "names": fit.names,
        "evokedNames": shown_names,
        "runs": [
            {"label": r.label, "name": name, "count": n, "marked": marked_channels(r)}
            for r, name, n in zip(fit.runs, run_names, cut, strict=True)
        ],
        "trials": {name: fit.trials(name) for name in ("trial", "condition", "status")}
        | {"onset": fit.trials("onset").round(3), "why": _reasons(fit)},
        "cells": packed(cells, "u1"),
        "thresholds": _over_runs(fit.each("thresholds", 0), cut) * scale,
        "badFraction": _over_runs(fit.each("bad_fraction", 0), cut).round(4),
        "worth": [worth.get(name) for name in fit.names] if worth else None,
        "layout": None if fit.first("layout") is None else fit.first("layout").round(3),
        "contacts": fit.first("contacts"),
        "anatomy": _anatomy(fit.arrays[0]) if fit.first("contacts") is not None else None,
        "span": [run.processing.tmin, run.processing.tmax],
        "nTimes": round(run.processing.seconds * run.processing.sfreq),
        "times": fit.first("times").round(5),
        "spectra": spectra_view(fit.frequencies, powers, shown_names, fit.kind, run.processing),
        "stages": stages,
        "events": _events(fit, scale),
        "components": _components(fit, scale),
        "blinkTrials": sum(r.eyes[fit.kind].blink_trials for r in fit.runs if fit.kind in r.eyes),
        "curves": packed(fit.first("curves") * scale),
        "histograms": packed(histograms),
        "fit": asdict(run.fits[fit.kind]),
        "scale": scale,
    }


def _in_order_of_interest(statuses: Any) -> Ints:
    """Trials of each status in turn, each spread over the recording."""
    queues = []
    for status in ("rejected", "flagged", "repaired", "good"):
        rows = np.flatnonzero(statuses == status)
        queues.append(rows[np.argsort(np.arange(len(rows)) * 0.6180339887 % 1)].tolist())
    return np.array([row for turn in zip_longest(*queues) for row in turn if row is not None])


def _traces(fit: _Fit, budget: float) -> dict[str, Any]:
    scale, traces = display_unit(fit.kind)[1], np.concatenate(fit.each("traces", 1))
    repaired = np.concatenate(fit.each("cells", 1)) == REPAIRED
    order = _in_order_of_interest(fit.trials("status"))
    sizes = (traces.shape[1] + repaired.sum(axis=1)[order]) * (traces.shape[2] + 13) * 4 / 3
    rows = np.sort(order[: max(_LEAST_TRIALS, int((np.cumsum(sizes) <= budget).sum()))])
    # Repaired traces are stored in the order of each run's own cells.
    slots, count = [], 0
    for arrays in fit.arrays:
        is_repaired = arrays[f"{fit.kind}/cells"] == REPAIRED
        names = arrays[f"{fit.kind}/names"].tolist()
        slots.append(
            (count + np.cumsum(is_repaired).reshape(is_repaired.shape) - 1)[
                :, [names.index(n) for n in fit.names]
            ]
        )
        count += is_repaired.sum()
    has_reasons = all(f"{fit.kind}/reasons" in arrays for arrays in fit.arrays)  # not before 0.3.0
    reasons = np.concatenate(fit.each("reasons", 1)) if has_reasons else None
    chosen = np.concatenate(slots)[rows][repaired[rows]]
    return {
        "rows": rows,
        "levels": packed(traces[rows], "u1"),
        "scales": packed(np.concatenate(fit.each("traces_scale", 1))[rows] * scale),
        "ptp": packed(np.concatenate(fit.each("ptp", 1))[rows] * scale),
        "reasons": None if reasons is None else packed(reasons[rows], "u1"),
        "repairedLevels": packed(fit.trials(f"{fit.kind}/traces_repaired")[chosen], "u1"),
        "repairedScales": packed(fit.trials(f"{fit.kind}/traces_repaired_scale")[chosen] * scale),
    }


def build_views(
    runs: list[Finished], averages: Mapping[Path, Averages | str], colours: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The data of the page's figures. ``averages`` are by family."""
    fits: dict[tuple[str, str], _Fit] = {}
    for run in runs:
        arrays = read_diagnostics(run)
        for kind, record in run.fits.items():
            # Runs that a stopped command left with two different fits must not share a view.
            key = kind, repr([record, run.inputs, run.settings])
            fit = fits.setdefault(key, _Fit(kind, [], []))
            fit.runs.append(run)
            fit.arrays.append(arrays)
    views = [
        _figures(fit) | {"averages": averages_view(averages[fit.runs[0].family], fit.kind, colours)}
        for fit in fits.values()
    ]
    room = DATA_BYTES - len(as_json(views, indent=None))
    sizes = [
        sum(arrays[f"{fit.kind}/traces"].size for arrays in fit.arrays) for fit in fits.values()
    ]
    for view, fit, size in zip(views, fits.values(), sizes, strict=True):
        view["traces"] = _traces(fit, room * size / sum(sizes))
    return views
