"""The estimator beside the `autoreject` package: speed, scaling, agreement and stability."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product
from statistics import fmean, median

import autoreject
import mne
import numpy as np

from bids_autoreject import AutoReject, Ransac

from .recordings import eegbci, simulated_meg, study_eeg
from .tools import Row, seconds


def _ours(epochs: mne.BaseEpochs, repeats: int = 5, **options: object) -> float:
    estimator = AutoReject(n_jobs=2, verbose=False, **options)
    return median(seconds(partial(estimator.fit_transform, epochs)) for _ in range(repeats))


def speed() -> Iterator[Row]:
    """``fit_transform``, both at their defaults with two jobs; nothing is cached between calls."""
    cases = ("EEG", study_eeg(), 1), ("MEG", simulated_meg(), 1), ("EEG", eegbci("001"), 3)
    for name, epochs, repeats in cases:
        peer = autoreject.AutoReject(n_jobs=2, verbose=False)
        theirs = median(seconds(partial(peer.fit_transform, epochs)) for _ in range(repeats))
        shape = " × ".join(map(str, epochs.get_data(copy=False).shape))
        for method, refine in (("local", False), ("refined", True)):
            ours = _ours(epochs, refine=refine)
            yield (
                f"{name} {shape}, {method}",
                f"{ours:.2f} s against {theirs:.1f} s",
                f"{theirs / ours:.0f} times faster",
            )


def ransac() -> Iterator[Row]:
    """``Ransac.fit_transform``, both at their defaults with two jobs."""
    for name, epochs in (("EEG", eegbci("001")), ("gradiometers", simulated_meg(100).pick("grad"))):
        ours, theirs = (
            seconds(partial(make(n_jobs=2, verbose=False).fit_transform, epochs))
            for make in (Ransac, autoreject.Ransac)
        )
        shape = " × ".join(map(str, epochs.get_data(copy=False).shape))
        yield (
            f"Ransac, {name} {shape}",
            f"{ours:.2f} s against {theirs:.1f} s",
            f"{theirs / ours:.0f} times faster",
        )


def scaling() -> Iterator[Row]:
    """Ten times the trials: noisy copies of the real ones. The two sizes take turns."""
    few = eegbci("001")
    data = np.tile(few.get_data(), (10, 1, 1))
    data += np.random.default_rng(0).normal(0, 2e-6, data.shape)
    many = mne.EpochsArray(data, few.info, tmin=few.tmin)
    for method, refine in (("local", False), ("refined", True)):
        turns = [(_ours(few, 3, refine=refine), _ours(many, 1, refine=refine)) for _ in range(5)]
        times = np.median(turns, axis=0)
        yield (
            f"Ten times the EEG trials, {method}",
            f"{times[1]:.2f} s against {times[0]:.2f} s",
            f"{times[1] / times[0]:.1f} times the time",
        )


def _dice(first: np.ndarray, second: np.ndarray) -> float:
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def stability() -> Iterator[Row]:
    """Trials dropped over five seeds, and the Dice score of the flags on a centred montage."""
    for subject in ("001", "003", "015"):
        epochs = eegbci(subject)
        ours, theirs = (
            [
                make(n_jobs=2, random_state=s, verbose=False).fit(epochs).get_reject_log(epochs)
                for s in range(5)
            ]
            for make in (AutoReject, autoreject.AutoReject)
        )
        counts = [[int(log.bad_epochs.sum()) for log in logs] for logs in (ours, theirs)]
        yield (
            f"Dropped over five seeds, sub-{subject} ({len(epochs)} trials)",
            " against ".join(f"{min(c)} to {max(c)}" for c in counts),
            " against ".join(f"{np.ptp(c) / len(epochs):.1%}" for c in counts),
        )
        across = fmean(_dice(a.labels > 0, b.labels > 0) for a, b in product(ours, theirs))
        within = fmean(_dice(a.labels > 0, b.labels > 0) for a, b in combinations(theirs, 2))
        yield (
            f"Dice with the peer, sub-{subject}",
            f"{across:.2f} against {within:.2f} between its seeds",
            f"{across / within:.2f}",
        )
