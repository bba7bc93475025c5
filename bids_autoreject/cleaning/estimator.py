"""The scikit-learn style estimator."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
from sklearn.exceptions import NotFittedError

from ..core.arrays import Resources
from ..formats.archive import read_archive, unpacking, write_archive
from ..notices import Notices, listing
from . import arguments, picking, storage
from .groups import Pool, Source, pool_trials, without
from .model import Model, Reason, Recipe, decide, fit_model
from .parameters import Estimator, ReadsAsUsed, loss_on, used_grids
from .reject_log import BAD, GOOD, REPAIRED, RejectLog
from .repairs import Repairs
from .thresholds import by_channel

_Fitted = list[tuple[Model, Pool]]


class AutoReject(Estimator):
    """Repair or drop bad trials, by peak-to-peak thresholds that are learned for each channel.

    This is the local method of Jas et al. (2017), as a scikit-learn estimator. Each channel type is
    fitted separately. The event codes of the epochs are never used.

    Parameters
    ----------
    n_interpolate : array_like of int or None
        The values to try for ρ, the most channels that are repaired in one trial. The default is 1,
        4, and the smaller of 32 and half of the channels.
    consensus : array_like of float or None
        The values to try for the fraction of bad channels at which a trial is dropped. The default
        is 0 to 1 in steps of 0.1.
    cv : int or scikit-learn splitter
        The cross-validation folds for choosing those two.
    picks : str, array_like, slice or None
        The channels to examine. The default is all M/EEG, intracranial and fNIRS channels. Those in
        ``info["bads"]`` are neither examined nor used for repair, unless they are picked by index.
    n_jobs : int or None
        The number of threads; -1 is one for each CPU. The result does not depend on it.
    random_state : int, random generator or None
        The seed of the folds for the thresholds. None is reproducible too.
    verbose : bool
        Whether to print what was fitted and dropped.
    refine : bool
        Whether to add the second stage of ``--method refined``, which is not in the paper.
    thresh_method : str
        ``"exact"``, or ``"bayes"`` for the paper's Gaussian-process search.
    thresh_func : callable or None
        A function that takes the epochs and returns thresholds by channel name. They replace the
        learned ones.

    Attributes
    ----------
    threshes_ : dict of float
        The peak-to-peak threshold of each channel, in its SI unit.
    consensus_ : dict of float
        The chosen consensus of each channel type.
    n_interpolate_ : dict of int
        The chosen ρ of each channel type.
    loss_ : dict of ndarray, shape (n_consensus, n_rho, n_folds)
        The cross-validation error of each channel type. After ``fit``, the attributes ``consensus``
        and ``n_interpolate`` hold the values along its first two axes.
    picks_ : ndarray of int, shape (n_picks,)
        The indices of the channels that have a threshold.

    Examples
    --------
    >>> from bids_autoreject import AutoReject
    >>> cleaner = AutoReject(verbose=False)
    >>> cleaned, log = cleaner.fit_transform(epochs, return_log=True)
    >>> len(cleaned) == len(epochs) - int(log.bad_epochs.sum())
    True
    """

    n_interpolate, consensus = ReadsAsUsed(), ReadsAsUsed()
    # Models that were pickled by release 0.1.0 lack these.
    thresh_func = None
    _included: Sequence[str] = ()

    def __init__(
        self,
        n_interpolate: Any = None,
        consensus: Any = None,
        cv: Any = 10,
        picks: Any = None,
        n_jobs: int | None = 1,
        random_state: Any = None,
        verbose: Any = True,
        refine: bool = False,
        *,
        thresh_method: str = "exact",
        thresh_func: Any = None,
    ) -> None:
        self.n_interpolate = n_interpolate
        self.consensus = consensus
        self.cv = cv
        self.picks = picks
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.refine = refine
        self.thresh_method = thresh_method
        self.thresh_func = thresh_func

    def fit(self, epochs: mne.BaseEpochs) -> Self:
        """Learn the thresholds, ρ and the consensus of each channel type.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials. They are not changed.

        Returns
        -------
        self : AutoReject
            The fitted estimator.
        """
        with arguments.api_call() as notices:
            for _ in self._fit(arguments.loaded(epochs), notices):
                pass
        return self

    def get_reject_log(self, epochs: mne.BaseEpochs, picks: Any = None) -> RejectLog:
        """Decide on each trial and channel, without repairing anything.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials. They are not changed.
        picks : str, array_like, slice or None
            The channels to give labels for. The others get NaN.

        Returns
        -------
        log : RejectLog
            The decisions. Its ``bad_epochs`` are always those that ``transform`` drops, whichever
            channels are the cause.
        """
        epochs = arguments.loaded(epochs)
        with arguments.api_call() as notices:
            log = self._reject_log(epochs, self._pools(epochs, notices), notices)
        if picks is not None:
            log.labels[:, ~np.isin(log.ch_names, picking.picked_names(epochs.info, picks))] = np.nan
        return log

    def transform(
        self, epochs: mne.BaseEpochs, return_log: bool = False, reject_log: RejectLog | None = None
    ) -> Any:
        """Repair the bad channels of each trial, and drop the trials that have too many.

        Parameters
        ----------
        epochs : mne.Epochs
            Trials with the channels that were fitted. They are not changed.
        return_log : bool
            Whether to return the decisions too.
        reject_log : RejectLog or None
            Decisions to apply in place of the model's own.

        Returns
        -------
        cleaned : mne.Epochs
            A repaired copy without the dropped trials.
        log : RejectLog
            The decisions; only if ``return_log`` is true.
        """
        epochs = arguments.loaded(epochs)
        with arguments.api_call() as notices:
            fitted = self._pools(epochs, notices)
            log = reject_log or self._reject_log(epochs, fitted, notices)
            cleaned = self._apply(epochs, fitted, log)
        return (cleaned, log) if return_log else cleaned

    def fit_transform(self, epochs: mne.BaseEpochs, return_log: bool = False) -> Any:
        """Call ``fit`` and then ``transform`` on the same trials.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials. They are not changed.
        return_log : bool
            Whether to return the decisions too.

        Returns
        -------
        cleaned : mne.Epochs
            A repaired copy without the dropped trials.
        log : RejectLog
            The decisions; only if ``return_log`` is true.
        """
        epochs = arguments.loaded(epochs)
        with arguments.api_call() as notices:
            fitted = list(self._fit(epochs, notices))
            log = self._reject_log(epochs, fitted, notices)
            cleaned = self._apply(epochs, fitted, log)
        return (cleaned, log) if return_log else cleaned

    def save(self, fname: str | Path, overwrite: bool = False) -> None:
        """Save the model, for ``read_auto_reject``.

        A splitter, a random generator or a ``thresh_func`` is saved as that parameter's default.

        Parameters
        ----------
        fname : str or Path
            The file to write. It is a NumPy archive, whatever its name.
        overwrite : bool
            Whether to replace a file that exists.
        """
        params = {name: np.asarray(value).tolist() for name, value in self.get_params().items()}
        del params["thresh_func"]
        for name, default in {"cv": 10, "random_state": None}.items():
            params[name] = params[name] if isinstance(params[name], int) else default
        if isinstance(self.picks, slice):
            params["picks"] = list(getattr(self, "threshes_", ())) or None
        entries, arrays = storage.pack(self._current_models() if hasattr(self, "_models") else [])
        header = {"params": params, "models": entries}
        if entries:
            header |= {"threshes": self.threshes_, "included": self._included}
            arrays |= {"picks": self.picks_, "times": self._times}
        write_archive(Path(fname), "model", header, arrays, overwrite=overwrite)

    def _resources(self) -> Resources:
        return Resources(arguments.threads_of(self.n_jobs))

    def _fit(self, epochs: mne.BaseEpochs, notices: Notices) -> Iterator[tuple[Model, Pool]]:
        given = self.get_params()
        recipe = Recipe(
            method="refined" if self.refine else "local",
            n_interpolate=arguments.grid_of(given["n_interpolate"], "n_interpolate", whole=True),
            consensus=arguments.grid_of(given["consensus"], "consensus", whole=False),
            cv=arguments.folds_of(self.cv),
            search=arguments.search_of(self.thresh_method, "thresh_method"),
            seed=arguments.seed_of(self.random_state),
            thresholds=arguments.thresholds_of(self.thresh_func, epochs),
        )
        models, picked = [], picking.pick(epochs, self.picks, notices)
        source = Source(picking.unmarked(epochs, picked.included))
        for group in picked.groups:
            pool = pool_trials([source], group, notices, resources=self._resources())
            models.append(model := fit_model(pool, group, recipe, notices))
            if self.verbose:
                print(
                    f"{group.kind}: consensus {model.consensus:g}, n_interpolate "
                    f"{model.n_interpolate}"
                )
            yield model, pool
        thresholds = by_channel(models, picked.references, epochs.info)
        picks = np.flatnonzero(np.isin(epochs.ch_names, list(thresholds)))
        self._adopt(models, thresholds, picks, epochs.times)
        self._included = picked.included

    def _adopt(
        self, models: list[Model], thresholds: dict[str, float], picks: Any, times: Any
    ) -> None:
        self._models, self.threshes_, self.picks_, self._times = models, thresholds, picks, times
        self.consensus_ = {model.group.kind: model.consensus for model in models}
        self.n_interpolate_ = {model.group.kind: model.n_interpolate for model in models}
        given = self.get_params()
        self._used = used_grids(models, given["consensus"], given["n_interpolate"])
        self.loss_ = {model.group.kind: loss_on(model, **self._used) for model in models}

    def _current_models(self) -> list[Model]:
        """The models with the public attributes' values, which scripts edit to overrule a fit."""
        if not hasattr(self, "_models"):
            raise NotFittedError("This AutoReject is not fitted yet. Call fit first.")
        return [
            replace(
                model,
                thresholds=np.array([self.threshes_.get(n, np.nan) for n in model.group.names]),
                consensus=self.consensus_[model.group.kind],
                n_interpolate=self.n_interpolate_[model.group.kind],
            )
            for model in self._models
        ]

    def _pools(self, epochs: mne.BaseEpochs, notices: Notices) -> _Fitted:
        fitted = []
        source = Source(picking.unmarked(epochs, self._included))
        for model in self._current_models():
            group = model.group
            picking.require_fitted_channels(epochs.info, group)
            if model.refinement and not np.array_equal(epochs.times, self._times):
                raise ValueError("With refine=True, epochs must have the same times as in fit.")
            is_refined = model.pruning or model.background
            if is_refined and not np.array_equal(epochs.times, self._times):
                model = replace(model, pruning=None, background=None)
                notices.add("not-refined", "With other times than in fit, the result is local's.")
            pool = pool_trials(
                [source], group, notices, ridge=model.ridge, resources=self._resources()
            )
            fitted.append((model, pool))
        return fitted

    def _reject_log(self, epochs: mne.BaseEpochs, fitted: _Fitted, notices: Notices) -> RejectLog:
        labels = np.full((len(epochs), len(epochs.ch_names)), np.nan)
        labels[:, np.isin(epochs.ch_names, list(self.threshes_))] = GOOD  # a reference stays so
        dropped = np.zeros(len(epochs), bool)
        for model, pool in fitted:
            decisions = decide(model, pool)
            cell_labels = np.where(
                decisions.repaired, REPAIRED, BAD * (decisions.reason != Reason.NONE)
            )
            labels[:, model.group.picks(epochs.info)] = np.where(
                decisions.examined, cell_labels, np.nan
            )
            dropped |= decisions.dropped
            if dead := _dead(model, pool):
                notices.add(
                    "flat", f"{listing(dead)}: flat or not finite and beyond repair, so marked bad."
                )
        return RejectLog(dropped, labels, epochs.ch_names)

    def _apply(self, epochs: mne.BaseEpochs, fitted: _Fitted, log: RejectLog) -> mne.BaseEpochs:
        log.check_matches(epochs)
        dropped = np.asarray(log.bad_epochs, bool)
        cleaned = without(epochs, dropped)
        pending = (log.labels == REPAIRED) & ~dropped[:, None]
        for model, pool in fitted:
            picks = model.group.picks(epochs.info)
            if model.group.repairable:
                if len(kept := np.flatnonzero(~dropped)):
                    repairs = Repairs.of(model, pool, pending[np.ix_(kept, picks)], kept)
                    repairs.write_into(cleaned, pool.trials.resources.n_jobs)
                pending[:, picks] = False
            cleaned.info["bads"] += [n for n in _dead(model, pool) if n not in epochs.info["bads"]]
        if pending.any():
            names = listing(np.compress(pending.any(axis=0), epochs.ch_names))
            raise ValueError(f"reject_log asks to repair {names}, which this model cannot repair.")
        if self.verbose:
            print(f"Dropped {dropped.sum()} of {len(dropped)} trials.")
        return cleaned


def _dead(model: Model, pool: Pool) -> list[str]:
    return [str(name) for name in np.compress(pool.dead.any(axis=0), model.group.names)]


def read_auto_reject(fname: str | Path) -> AutoReject:
    """Open a model that ``AutoReject.save`` wrote, in this release or an earlier one.

    Parameters
    ----------
    fname : str or Path
        The saved model.

    Returns
    -------
    cleaner : AutoReject
        The estimator, fitted if it was when it was saved.

    Examples
    --------
    >>> from bids_autoreject import AutoReject, read_auto_reject
    >>> AutoReject(verbose=False).fit(epochs).save("model.npz")
    >>> cleaned = read_auto_reject("model.npz").transform(epochs)
    """
    header, arrays = read_archive(Path(fname), "model")
    with unpacking(Path(fname), "model"):
        estimator = AutoReject(**header["params"])
        if models := storage.unpack(header["models"], arrays):
            thresholds = {name: float(value) for name, value in header["threshes"].items()}
            estimator._adopt(models, thresholds, arrays["picks"], arrays["times"])
            estimator._included = header.get("included", ())
    if any(len(entry.get("conditions", ())) > 1 for entry in header["models"]):
        warnings.warn(
            f"{fname} was fitted with condition labels, by release 0.1.0. It now transforms "
            "without them. Fit it again before you compare conditions in the trials that it was "
            "fitted on.",
            RuntimeWarning,
            stacklevel=2,
        )
    return estimator
