"""Thresholds alone, for MNE's ``reject`` or for inspection."""

from typing import Any

import mne
import numpy as np

from ..core.arrays import Resources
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
    """Find one peak-to-peak threshold for each channel type: the global method of the paper.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials. Channels that are marked bad are left out.
    decim : int
        Use only every n-th sample.
    random_state : int, random generator or None
        The seed. None is reproducible too.
    ch_types : str, list of str or None
        The channel types. The default is every M/EEG, intracranial, fNIRS and EOG type present.
    cv : int or scikit-learn splitter
        The folds. Each test set is compared with all other trials.
    verbose : bool
        Whether to print the thresholds.
    method : str
        ``"exact"``, or ``"bayes"`` for the paper's Gaussian-process search.

    Returns
    -------
    reject : dict of float
        The threshold of each type, in its SI unit, as ``mne.Epochs.drop_bad`` takes them.

    Examples
    --------
    >>> from bids_autoreject import get_rejection_threshold
    >>> reject = get_rejection_threshold(epochs, ch_types="eeg", verbose=False)
    >>> kept = epochs.copy().drop_bad(reject)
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
    """Find a peak-to-peak threshold for each good channel.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials. They are not changed.
    method : str
        ``"exact"``, or ``"bayes"`` for the paper's Gaussian-process search.
    random_state : int, random generator or None
        The seed. None is reproducible too.
    picks : str, array_like, slice or None
        The channels to examine, as for ``AutoReject``.
    augment : bool
        Whether to add each channel's interpolation from the others as further trials. That catches
        a channel that is noisy throughout, and needs sensor positions.
    verbose : bool
        Whether to print how many thresholds were found.
    n_jobs : int
        The number of threads; -1 is one for each CPU.

    Returns
    -------
    thresholds : dict of float
        The threshold of each channel by name, in its SI unit.

    Examples
    --------
    >>> from bids_autoreject import compute_thresholds
    >>> microvolts = 1e6 * compute_thresholds(epochs, verbose=False)["Cz"]
    """
    epochs = arguments.loaded(epochs)
    recipe = Recipe(
        search=arguments.search_of(method, "method"),
        seed=arguments.seed_of(random_state),
    )
    models, resources = [], Resources(arguments.threads_of(n_jobs))
    with arguments.api_call() as notices:
        picked = picking.pick(epochs, picks, notices, repair=augment)
        source = Source(picking.unmarked(epochs, picked.included))
        for group in picked.groups:
            pool = pool_trials([source], group, notices, resources=resources)
            models.append(fit_thresholds(pool, group, recipe))
    thresholds = by_channel(models, picked.references, epochs.info)
    if verbose:
        print(f"Computed thresholds for {len(thresholds)} channels.")
    return thresholds
