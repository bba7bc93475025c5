"""Estimator parameters that scripts read back after ``fit``, as the `autoreject` package allows."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ..core.arrays import Floats
from .model import Model


class ReadsAsUsed:
    """A parameter that, after ``fit``, reads as the value that it came to.

    The package overwrites such a parameter. Here what was given is kept too, so that ``clone`` and
    a second ``fit`` on other data start from it.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, estimator: Any, owner: type) -> Any:
        if estimator is None:
            return self
        return estimator._used.get(self.name, vars(estimator)[self.name])

    def __set__(self, estimator: Any, value: Any) -> None:
        vars(estimator)[self.name] = value
        if self.name in estimator._used:
            estimator._used = {k: v for k, v in estimator._used.items() if k != self.name}


class Estimator(BaseEstimator):  # type: ignore[misc]
    """A scikit-learn estimator that may have ``ReadsAsUsed`` parameters."""

    _used: Mapping[str, Any] = MappingProxyType({})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters as they were given."""
        return dict(super().get_params(deep)) | {name: vars(self)[name] for name in self._used}


def used_grids(models: list[Model], consensus: Any, n_interpolate: Any) -> dict[str, Any]:
    """The grids as they were given, or else every value that some channel type tried."""
    repairing = [model for model in models if model.group.repairable] or models
    tried: dict[str, list[Any]] = {
        "consensus": [model.consensus_grid for model in models],
        "n_interpolate": [model.n_interpolate_grid for model in repairing],
    }
    given = {"consensus": consensus, "n_interpolate": n_interpolate}
    return {
        name: np.unique(np.concatenate(grids)) if given[name] is None else given[name]
        for name, grids in tried.items()
    }


def loss_on(model: Model, consensus: Any, n_interpolate: Any) -> Floats:
    """The model's loss along these grids; infinite at a value that it did not try."""
    if not model.group.repairable:  # nothing is repaired, whatever ρ is
        n_interpolate = np.zeros(np.size(n_interpolate), int)

    def positions(tried: Any, wanted: Any) -> list[int]:
        known = tried.tolist()
        return [known.index(value) if value in known else -1 for value in np.ravel(wanted).tolist()]

    padded = np.pad(model.loss, [(0, 1), (0, 1), (0, 0)], constant_values=np.inf)
    rows = positions(model.consensus_grid, consensus)
    return padded[np.ix_(rows, positions(model.n_interpolate_grid, n_interpolate))]
