"""Thresholds alone, for MNE's ``reject`` or for inspection."""

from typing import Any

import mne
import numpy as np

from ..core.arrays import Means
from ..notices import listing
from . import arguments, picking
from .groups import Source, by_type, pool_trials
from .model import Model, Recipe, fit_thresholds

_REJECTABLE_TYPES = (*picking.API_TYPES, "eog")


def by_channel(models: list[Model], references: list[str], info: mne.Info) -> dict[str, float]:
    """The fitted thresholds by name, in the order of ``info``. A reference never exceeds 0."""
    found = {n: t for m in models for n, t in zip(m.group.names, m.thresholds, strict=True)}
    found |= dict.fromkeys(references, 0)
    return {
        name: float(found[name]) for name in info.ch_names if np.isfinite(found.get(name, np.nan))
    }


def get_rejection_threshold(
    epochs: mne.BaseEpochs,
    decim: int = 1,
    random_state: Any = None,
    ch_types: str | list[str] | None = None,
    cv: Any = 5,
    verbose: bool = True,
    *,
    method: str = "exact",
) -> dict[str, float]:
    """Autoreject (global): one peak-to-peak threshold per channel type, for ``drop_bad``.

    ``decim`` keeps every n-th sample, ``ch_types`` defaults to every type that is present, and
    ``method`` is ``"exact"`` or ``"bayes"``. Channels marked bad are left out. ``cv`` is a number
    of folds, or a splitter, each of whose test sets is compared with all other trials.
    """
    kinds = [ch_types] if isinstance(ch_types, str) else list(ch_types or _REJECTABLE_TYPES)
    if not set(kinds) <= set(_REJECTABLE_TYPES):
        raise ValueError(f"ch_types must be among {listing(_REJECTABLE_TYPES)}, got {ch_types!r}.")
    epochs = arguments.loaded(epochs)
    if decim != 1:
        epochs = epochs.copy().decimate(decim, verbose="error")
    recipe = Recipe(
        method="global",
        cv=arguments.folds_of(cv),
        search=arguments.search_of(method, "method"),
        seed=arguments.seed_of(random_state),
    )
    reject = {}
    with arguments.api_call() as notices:
        for group in by_type(epochs.info, set(epochs.ch_names) - set(epochs.info["bads"]), kinds):
            pool = pool_trials([Source(epochs)], group, notices)
            reject[group.kind] = float(fit_thresholds(pool, group, recipe).thresholds[0])
    if verbose:
        print(f"Rejection thresholds: {reject}")
    return reject


def compute_thresholds(
    epochs: mne.BaseEpochs,
    method: str = "exact",
    random_state: Any = None,
    picks: Any = None,
    augment: bool = True,
    verbose: bool = True,
    n_jobs: int = 1,
) -> dict[str, float]:
    """Each good channel's peak-to-peak threshold, in the channel's SI unit.

    ``augment`` adds the leave-one-out interpolated trials, which catches a channel that is noisy
    throughout; it needs sensor positions.
    """
    epochs = arguments.loaded(epochs)
    recipe = Recipe(
        search=arguments.search_of(method, "method"),
        seed=arguments.seed_of(random_state),
    )
    models, means = [], Means(arguments.threads_of(n_jobs))
    with arguments.api_call() as notices:
        picked = picking.pick(epochs, picks, notices, repair=augment)
        source = Source(picking.unmarked(epochs, picked.included))
        for group in picked.groups:
            pool = pool_trials([source], group, notices, means=means)
            models.append(fit_thresholds(pool, group, recipe))
    thresholds = by_channel(models, picked.references, epochs.info)
    if verbose:
        print(f"Computed thresholds for {len(thresholds)} channels.")
    return thresholds
