"""The Python API's arguments, in the forms that the `autoreject` package accepts."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any

import mne
import numpy as np
from threadpoolctl import ThreadpoolController

from ..core.arrays import Bools
from ..notices import Notices, listing
from ..options.resources import available_cpus

_SEARCHES = {
    "exact": "exact",
    "bayes": "bayes",
    "bayesian_optimization": "exact",
    "random_search": "exact",
}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def api_call() -> Iterator[Notices]:
    """Keep BLAS to one thread, as ``n_jobs`` is the whole budget, and raise notices as warnings."""
    notices = Notices()
    with _blas().limit(limits=1):
        yield notices
    for notice in notices:
        warnings.warn(notice.message, RuntimeWarning, stacklevel=4)


def loaded(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """The epochs in memory, without loading or dropping anything in the caller's object."""
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(f"epochs must be mne.Epochs, got {type(epochs).__name__}.")
    epochs = epochs if epochs.preload else epochs.copy().load_data()
    if not len(epochs):
        raise ValueError("epochs holds no trial; see its drop_log for why.")
    return epochs


def seed_of(random_state: Any) -> int:
    """A seed from None (always the same), an integer, or a numpy generator."""
    if random_state is None or (isinstance(random_state, Integral) and int(random_state) >= 0):
        return int(random_state or 0)
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int(random_state.random() * 2**31)
    raise ValueError(
        f"random_state must be None, an integer from 0 or a generator, got {random_state!r}."
    )


def threads_of(n_jobs: int | None) -> int:
    """joblib's convention: -1 is every CPU, -2 all but one."""
    if n_jobs == 0 or not isinstance(n_jobs, Integral | None):
        raise ValueError(f"n_jobs must be an integer other than 0, got {n_jobs!r}.")
    return 1 if n_jobs is None else n_jobs if n_jobs > 0 else max(1, available_cpus() + 1 + n_jobs)


def search_of(method: str, parameter: str) -> str:
    """The package's two searches approximate the minimum that the exact one finds."""
    if method not in _SEARCHES:
        raise ValueError(f"{parameter} must be one of {listing(_SEARCHES)}, got {method!r}.")
    return _SEARCHES[method]


def thresholds_of(function: Any, epochs: mne.BaseEpochs) -> dict[str, float]:
    """What ``thresh_func`` makes of a copy of the epochs that has no conditions."""
    if function is None:
        return {}
    if not callable(function):
        raise ValueError(f"thresh_func must be a function or None, got {function!r}.")
    blind = mne.EpochsArray(
        epochs.get_data(), epochs.info, tmin=epochs.tmin, proj=False, verbose="error"
    )
    found = function(blind)
    if not (isinstance(found, Mapping) and found and set(found) <= set(epochs.ch_names)):
        raise ValueError(f"thresh_func must return thresholds by channel name, got {found!r}.")
    return {name: float(value) for name, value in found.items()}


def _masks(splitter: Any, n_trials: int) -> tuple[Bools, Bools]:
    trials = np.arange(n_trials)
    # One class for all: folds that followed the conditions would let them shape the fit.
    parts = zip(*splitter.split(trials, np.zeros(n_trials, int)), strict=True)
    train, held_out = (np.array([np.isin(trials, fold) for fold in part]) for part in parts)
    return train, held_out


def folds_of(cv: Any) -> int | Callable[[int], tuple[Bools, Bools]]:
    """A number of folds, or a scikit-learn splitter, as ``Recipe.cv`` takes them."""
    if hasattr(cv, "split") and not isinstance(cv, str):
        return partial(_masks, cv)
    if not isinstance(cv, Integral) or int(cv) < 2:
        raise ValueError(f"cv must be an integer of at least 2 or a splitter, got {cv!r}.")
    return int(cv)


def grid_of(values: Any, parameter: str, *, whole: bool) -> list[Any] | None:
    """One value or several: whole numbers from 0, or else fractions from 0 to 1."""
    if values is None:
        return None
    grid = np.ravel(values)
    valid = grid.size and grid.dtype.kind in "iuf" and np.isfinite(grid).all() and grid.min() >= 0
    if not valid or (np.any(grid % 1) if whole else grid.max() > 1):
        allowed = "whole numbers from 0" if whole else "between 0 and 1"
        raise ValueError(f"{parameter} must be {allowed}, got {values!r}.")
    return list(grid.astype(int if whole else float).tolist())
