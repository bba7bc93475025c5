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
    return models


def _below(values: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
