"""What the cleaning was worth, as the participant's page shows it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..quality.precision import worth_figures
from ..quality.tallies import precision_parts, run_figures, type_worth
from ..quality.units import TYPE_NAMES, display_unit
from ..results.runs import Finished
from .page import read_diagnostics


def worth_by_channel(runs: Sequence[Finished], kind: str) -> dict[str, float]:
    """The worth of each channel that was good to begin with. Earlier releases did not store it."""
    sums: dict[str, Floats] = {}
    for run in (run for run in runs if kind in run.fits):
        arrays = read_diagnostics(run, "/variances", "/names")
        verdicts = run.summary.channel_types[kind].verdicts
        if (variances := arrays.get(f"{kind}/variances")) is not None:
            for name, of_channel in zip(arrays[f"{kind}/names"].tolist(), variances.T, strict=True):
                if verdicts.get(name, "noisy") == "noisy":
                    sums[name] = sums.get(name, 0) + of_channel
    retention = run_figures(runs)["retention"]
    worth = {}
    for name, (squares, freedom) in sums.items():
        if squares.all():
            before, after = squares / freedom
            worth[name] = float(before / after * retention)
    return worth


def worth_tables(runs: Sequence[Finished]) -> list[dict[str, Any]]:
    """The figures of all trials, of each condition and of each run, for each channel type."""
    tables = []
    for kind in dict.fromkeys(kind for run in runs for kind in run.fits):
        if (total := type_worth(runs, kind))["worth"]:
            unit, scale = display_unit(kind)
            parts, by_channel = precision_parts(runs, kind), worth_by_channel(runs, kind)
            numbers = [run.number or "–" for run in runs]
            tables.append(
                {
                    "name": TYPE_NAMES[kind],
                    "unit": unit,
                    "scale": scale,
                    "total": total,
                    "median": np.median(list(by_channel.values())) if by_channel else None,
                    "conditions": {
                        name: worth_figures(of_condition) for name, of_condition in parts.items()
                    },
                    "runs": {n: type_worth([r], kind) for n, r in zip(numbers, runs, strict=True)},
                }
            )
    return tables
