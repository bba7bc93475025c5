"""Each condition's average, the contrasts and the spectra, as either page draws them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..averaging.averages import Averages
from ..cleaning import geometry
from ..core.arrays import Floats
from ..core.signal.smoothing import fewer_samples, fewer_times
from ..quality.diagnostics import traces_as_bytes
from ..quality.units import display_unit
from .colours import OTHERS, PALETTE
from .page import packed
from .spectra import power_unit

_MOST_VALUES, _LEAST_POINTS, _MOST_POINTS = 600_000, 400, 4000
"""The most values in a figure, which keeps a page small, and the points in each of its lines."""
_MOST_FREQUENCIES = 250


def _in_bands(values: Floats) -> Floats:
    """Spectra are averaged in bands, as every n-th frequency could step over a peak."""
    starts = np.arange(0, values.shape[-1], -(-values.shape[-1] // _MOST_FREQUENCIES))
    widths = np.diff(starts, append=values.shape[-1])
    return np.asarray(np.add.reduceat(values, starts, axis=-1) / widths)


def _as_bytes(values: Floats) -> dict[str, Any]:
    levels, scales = traces_as_bytes(np.nan_to_num(values))
    return {"levels": packed(levels, "u1"), "scales": packed(scales)}


def _layout(averages: Averages, picks: Any, kind: str) -> list[Any] | None:
    known = geometry.placed(averages.info, picks)
    if kind not in ("eeg", *geometry.MEG_TYPES) or not known.any():
        return None
    places = iter(geometry.flat_map(averages.info, picks[known], kind).round(3))
    return [next(places) if is_known else None for is_known in known]


def _figure(
    averages: Averages,
    kind: str,
    counted: str,
    colours: Mapping[str, str],
    n_beside: int,
    *,
    in_log: bool,
) -> dict[str, Any]:
    info, spectral, (unit, scale) = averages.info, averages.is_spectral, display_unit(kind)
    by_interest = sorted(averages.values, key=lambda n: (n not in colours, -averages.counts[n]))
    names = [name for name in averages.values if name in by_interest[: len(PALETTE)]]
    shown = np.ones(len(averages.axis), bool)
    if spectral:
        lowest = max(info["highpass"], 1e-9)
        shown = (averages.axis >= lowest) & (
            averages.axis <= max(info["lowpass"], averages.axis[1])
        )
        shown[1] |= not shown.any()
        unit, scale = power_unit(kind)
    values = np.array([averages.values[name][:, shown] for name in names])
    usable = np.isfinite(values).all(axis=(0, 2)) & ~np.isin(info.ch_names, info["bads"])
    if in_log:
        usable &= values.any(axis=(0, 2))
    picks = np.flatnonzero(usable & (np.array(info.get_channel_types()) == kind))
    if not len(picks):
        return {"why": "No channel of this type is good throughout."}
    n_lines = n_beside * len(names) * len(picks)
    n_points = int(np.clip(_MOST_VALUES / n_lines, _LEAST_POINTS, _MOST_POINTS))

    def reduced(values: Floats) -> Floats:
        return _in_bands(values * scale) if spectral else fewer_samples(values * scale, n_points)

    values = reduced(values[:, picks])
    axis = _in_bands(averages.axis[shown]) if spectral else fewer_times(averages.axis, n_points)
    notes = [notice.message for notice in averages.notices if notice.level != "warning"]
    notes += averages.queries.sentences()
    if not spectral and len(axis) < len(averages.axis):
        highest = 0.5 / (axis[1] - axis[0])
        if highest < info["lowpass"]:
            notes.append(f"Only the files have what is above {highest:.0f} Hz.")
    view = {
        "spectral": spectral,
        "log": in_log,
        "unit": unit,
        "axis": axis.round(5),
        "names": [info.ch_names[pick] for pick in picks],
        "layout": _layout(averages, picks, kind),
        "paired": kind == "grad",
        "conditions": [
            {"name": name, "count": averages.counts[name], "colour": colours.get(name, OTHERS)}
            for name in names
        ],
        "nConditions": len(averages.values),
        "counted": counted,
        "notes": notes,
        "warnings": [notice.message for notice in averages.notices if notice.level == "warning"],
    }
    if averages.errors:
        errors = np.array([averages.errors[name][picks][:, shown] for name in names])
        errors = np.abs(reduced(np.nan_to_num(errors)))
        view["errors"] = _as_bytes(errors / np.maximum(values, 1e-30) if in_log else errors)
    # Power spans decades, so it goes as its logarithm, and its error as a share of it.
    return view | {"values": _as_bytes(np.log10(np.maximum(values, 1e-30)) if in_log else values)}


def _counted(averages: Averages) -> str:
    return "participants" if averages.errors else "windows" if averages.is_spectral else "trials"


def averages_view(
    averages: Averages | str, kind: str, colours: Mapping[str, str], n_beside: int = 1
) -> dict[str, Any]:
    """One channel type of ``averages``, and of any spectra beside them; or why there are none.

    ``n_beside`` is the number of such views that share the room of one.
    """
    if isinstance(averages, str):
        return {"why": averages}
    counted = _counted(averages)
    view = _figure(averages, kind, counted, colours, n_beside, in_log=averages.is_spectral)
    if averages.spectra:
        spectra = replace(averages.spectra, notices=())
        view["spectra"] = _figure(spectra, kind, counted, colours, n_beside, in_log=True)
    return view


def contrasts_view(averages: Averages | str, kind: str, n_beside: int = 1) -> dict[str, Any] | None:
    """What the page draws of the contrasts, if there are any."""
    if isinstance(averages, str) or not (contrasts := averages.contrasts):
        return None
    waves = replace(
        averages,
        values={name: contrast.values for name, contrast in contrasts.items()},
        counts={name: contrast.count for name, contrast in contrasts.items()},
        errors={
            name: contrast.errors
            for name, contrast in contrasts.items()
            if contrast.errors is not None
        },
        notices=(),
    )
    # From the far end of the palette, so that a contrast does not pass for a condition.
    colours = dict(zip(contrasts, (*PALETTE[6:], *PALETTE[5::-1]), strict=False))
    view = _figure(waves, kind, _counted(averages), colours, n_beside, in_log=False)
    for name, contrast in contrasts.items():
        terms = [
            f"{'+' if w > 0 else '−'} {abs(w):g} × {term}" for term, w in contrast.weights.items()
        ]
        view.setdefault("notes", []).append(f"{name} = {' '.join(terms).removeprefix('+ ')}")
    return view
