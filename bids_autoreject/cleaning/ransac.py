"""The estimator for RANSAC, the method that the paper compares itself with."""

from numbers import Integral, Real
from typing import Any, Self

import mne
import numpy as np
from sklearn.exceptions import NotFittedError

from ..core.arrays import Bools, Floats, Resources
from ..core.search.ransac import consensus_correlations, subset_weights
from ..notices import Notices, listing
from . import arguments, picking
from .groups import Group, Source, pool_trials
from .parameters import Estimator, ReadsAsUsed
from .repairs import Repairs


class Ransac(Estimator):
    """Find channels that random subsets of the others fail to predict, and interpolate them.

    Each channel type is judged separately, and needs sensor positions.

    Parameters
    ----------
    n_resample : int
        The number of subsets to draw.
    min_channels : float
        The fraction of the channels that each subset has.
    min_corr : float
        A channel is bad in a trial if it correlates less than this with its median prediction.
    unbroken_time : float
        A channel is bad throughout if it is bad in more than this fraction of the trials.
    n_jobs : int or None
        The number of threads; -1 is one for each CPU.
    random_state : int, random generator or None
        The seed of the subsets.
    picks : str, array_like, slice or None
        The channels to examine. After ``fit``, this attribute holds the indices that were used.
    verbose : bool
        Whether to print the bad channels.

    Attributes
    ----------
    bad_chs_ : list of str
        The channels that are bad throughout.
    corr_ : ndarray, shape (n_trials, n_picks)
        Each channel's correlation with its prediction.
    bad_log : ndarray, shape (n_trials, n_picks)
        1 where a channel is bad in a trial, and 0 where it is good.

    Examples
    --------
    >>> from bids_autoreject import Ransac
    >>> ransac = Ransac(verbose=False)
    >>> repaired = ransac.fit_transform(epochs)
    >>> len(ransac.corr_) == len(epochs)
    True
    """

    picks = ReadsAsUsed()

    def __init__(
        self,
        n_resample: int = 50,
        min_channels: float = 0.25,
        min_corr: float = 0.75,
        unbroken_time: float = 0.4,
        n_jobs: int | None = 1,
        random_state: Any = 435656,
        picks: Any = None,
        verbose: Any = True,
    ) -> None:
        self.n_resample = n_resample
        self.min_channels = min_channels
        self.min_corr = min_corr
        self.unbroken_time = unbroken_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.picks = picks
        self.verbose = verbose

    def fit(self, epochs: mne.BaseEpochs) -> Self:
        """Find the bad channels. A channel that is flat or not finite in a trial is bad in it.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials. They are not changed.

        Returns
        -------
        self : Ransac
            The fitted estimator.
        """
        self._check_parameters()
        epochs, picks = arguments.loaded(epochs), self.get_params()["picks"]
        correlations = np.full((len(epochs), len(epochs.ch_names)), np.nan)
        broken = np.zeros(correlations.shape, bool)
        with arguments.api_call() as notices:
            picked = picking.pick(epochs, picks, notices)
            source = Source(picking.unmarked(epochs, picked.included))
            asked = epochs.ch_names if picks is None else picking.picked_names(epochs.info, picks)
            good = [name for name in asked if name not in source.epochs.info["bads"]]
            groups = []
            for group in picked.groups:
                if not group.repairable:
                    raise ValueError(
                        f"Ransac cannot interpolate the {group.kind} channels: it needs at least 8 "
                        "of one head, with positions. Set the montage, or leave them out of picks."
                    )
                groups.append(Group(group.kind, tuple(n for n in good if n in group.names), True))
                columns = groups[-1].picks(epochs.info)
                correlations[:, columns], broken[:, columns] = self._judge(
                    source, groups[-1], notices
                )
        seen = {*picked.references, *(name for group in groups for name in group.names)}
        names = [name for name in good if name in seen]
        used = np.array([epochs.ch_names.index(name) for name in names])
        self._groups, self._included, self._used = groups, picked.included, {"picks": used}
        self.corr_ = correlations[:, used]
        self.bad_log = ((self.corr_ < self.min_corr) | broken[:, used]).astype(float)
        often = self.bad_log.sum(axis=0) > self.unbroken_time * len(epochs)
        self.bad_chs_ = [name for name, is_bad in zip(names, often, strict=True) if is_bad]
        if self.verbose:
            print(f"Bad channels: {listing(self.bad_chs_, len(names))}.")
        return self

    def transform(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Interpolate the bad channels. Others that are marked bad stay so.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials. They are not changed.

        Returns
        -------
        repaired : mne.Epochs
            A copy with every trial, in which ``bad_chs_`` are interpolated.
        """
        if not hasattr(self, "bad_chs_"):
            raise NotFittedError("This Ransac is not fitted yet. Call fit first.")
        epochs = arguments.loaded(epochs)
        if unknown := set(self.bad_chs_).difference(*(group.names for group in self._groups)):
            raise ValueError(f"bad_chs_ must be among picks, but has {listing(sorted(unknown))}.")
        cleaned, source = epochs.copy(), Source(picking.unmarked(epochs, self._included))
        with arguments.api_call() as notices:
            for group in self._groups:
                picking.require_fitted_channels(epochs.info, group)
                if (bad := np.isin(group.names, self.bad_chs_)).any():
                    trials = pool_trials([source], group, notices).trials
                    cells = np.tile(bad, (len(epochs), 1))
                    Repairs(group, cells, trials.absent, trials.precisions[0], None).write_into(
                        cleaned
                    )
        cleaned.info["bads"] = [name for name in epochs.info["bads"] if name not in self.bad_chs_]
        return cleaned

    def fit_transform(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Call ``fit`` and then ``transform`` on the same trials.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials. They are not changed.

        Returns
        -------
        repaired : mne.Epochs
            A copy with every trial, in which ``bad_chs_`` are interpolated.
        """
        epochs = arguments.loaded(epochs)
        return self.fit(epochs).transform(epochs)

    def _check_parameters(self) -> None:
        if not isinstance(self.n_resample, Integral) or self.n_resample < 1:
            raise ValueError(f"n_resample must be an integer from 1, got {self.n_resample!r}.")
        for name, least in (("min_channels", 0), ("min_corr", -1), ("unbroken_time", 0)):
            value = getattr(self, name)
            if not (isinstance(value, Real) and least <= float(value) <= 1):
                raise ValueError(f"{name} must be between {least} and 1, got {value!r}.")

    def _judge(self, source: Source, group: Group, notices: Notices) -> tuple[Floats, Bools]:
        """Each cell's correlation, and whether it is broken."""
        n_jobs, n_channels = arguments.threads_of(self.n_jobs), len(group.names)
        size = round(self.min_channels * n_channels)
        if not 0 < size < n_channels:
            raise ValueError(
                f"min_channels must give a subset of some, but not all, of the {n_channels} "
                f"{group.kind} channels, got {self.min_channels!r}."
            )
        # The old generator, so that a seed draws the subsets that it does in the package.
        rng = self.random_state
        if not isinstance(rng, np.random.RandomState):
            rng = np.random.RandomState(arguments.seed_of(rng))
        subsets = np.array([rng.permutation(n_channels)[:size] for _ in range(self.n_resample)])
        trials = pool_trials([source], group, notices, resources=Resources(n_jobs)).trials
        weights = subset_weights(trials.precisions[0], subsets)
        return consensus_correlations(trials.data, weights, n_jobs), trials.broken
