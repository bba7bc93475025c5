"""Fitted models as a JSON header and named arrays, and back."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..core.pruning import Pruning
from ..core.refine import Refinement, without_conditions
from ..core.rhythm import Background
from .groups import Group
from .model import Model


def pack(models: list[Model]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Split each model into its plain values and its arrays."""
    entries, arrays = [], dict[str, Any]()
    for model in models:
        values = {f.name: getattr(model, f.name) for f in fields(model)}
        del values["evidence"]
        values["group"] = asdict(model.group)
        for name in ("refinement", "pruning", "background"):
            if step := values.pop(name):
                values |= {f"{name}.{key}": value for key, value in vars(step).items()}
        stored = {key: value for key, value in values.items() if isinstance(value, np.ndarray)}
        arrays |= {f"{model.group.kind}/{key}": value for key, value in stored.items()}
        entries.append({key: value for key, value in values.items() if key not in stored})
    return entries, arrays


def unpack(entries: list[dict[str, Any]], arrays: dict[str, Any]) -> list[Model]:
    """The inverse of ``pack``."""
    models = []
    for entry in entries:
        group = Group(**{**entry["group"], "names": tuple(entry["group"]["names"])})
        values = entry | _below(arrays, f"{group.kind}/")
        refinement = without_conditions(_below(values, "refinement."))
        pruning = _below(values, "pruning.")
        background = _below(values, "background.")
        values = {key: value for key, value in values.items() if "." not in key}
        values["background"] = Background(**background) if background else None
        values["pruning"] = Pruning(**pruning) if pruning else None
        values.pop("conditions", None)  # of format 1
        values["group"] = group
        models.append(Model(**values, refinement=Refinement(**refinement) if refinement else None))
        _check(models[-1], len(arrays["times"]))
    return models


def _check(model: Model, n_times: int) -> None:
    """Raise unless the arrays fit each other. The compiled code relies on their shapes."""
    n_channels, refinement = len(model.group.names), model.refinement
    expected: list[tuple[Any, tuple[int, ...]]] = [
        (model.thresholds, (n_channels,)),
        (model.gross_limits, (n_channels,)),
        *((s.centre, (n_channels, n_times)) for s in (model.pruning, model.background) if s),
    ]
    if model.background:
        expected.append((model.background.power, (n_channels, n_times // 2 + 1)))
    if refinement:
        expected += [
            (refinement.precision, (n_channels, n_channels)),
            (refinement.response, (n_channels, n_times)),
            (refinement.typical, (n_channels,)),
            (refinement.noisy, (n_channels,)),
            (refinement.dipoles, (*getattr(refinement.dipoles, "shape", ())[:1], 3, n_channels)),
        ]
    for array, shape in expected:
        if array is not None and (array.shape != shape or array.dtype.kind not in "fb"):
            raise ValueError(f"an array of {array.dtype} has the shape {array.shape}, not {shape}")
    if not (model.n_interpolate >= 0 and 0 <= (model.consensus or 0) <= 1):
        raise ValueError("its n_interpolate or consensus is out of range")


def _below(values: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
