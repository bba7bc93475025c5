"""Test the cleaned epochs themselves for the eyes: do the conditions differ where the eyes show?

Small glances may never be found one by one, and still make a false effect. This test sees the
conditions, which it may, as it changes no sample.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import mne
import numpy as np
from numpy.typing import NDArray

from .. import private_mne
from ..cleaning.pooled_signal import sensor_positions
from ..core.arrays import Bools, Floats, Ints
from ..core.subtraction.witness import Sensors
from ..formats.names import natural
from ..notices import Notices, in_prose
from .eyes import furthest_apart

EYES_DIFFER = "eyes-differ"
_WINDOW_SECONDS, _MOST_WINDOWS = 0.2, 6
_P_OF_ALL_TESTS = 0.005
_LEAST_MICROVOLTS = 3
_OF_THE_RANGE_ELSEWHERE = 0.5
_SIDEWAYS = np.array([0.8, 0.55, -0.25])
"""The direction of the right temple, where a look to the side shows most."""


@dataclass(frozen=True)
class Amplitudes:
    """A run's kept trials at the EEG and EOG, as means in a few windows after the event."""

    conditions: NDArray[np.str_]
    names: tuple[str, ...]
    positions: Floats
    """(channels, 3) about the head's centre; NaN for the EOG, and where unknown."""
    is_eog: Bools
    windows: tuple[tuple[float, float], ...]
    values: Floats
    """(trials, channels, windows), in µV from the trial's start."""

    @classmethod
    def of(cls, epochs: mne.BaseEpochs, conditions: Sequence[str], rows: Ints) -> "Amplitudes":
        """Measure the ``rows`` of cleaned epochs, which have these ``conditions``."""
        times = epochs.times
        picks = mne.pick_types(epochs.info, eeg=True, eog=True)
        is_eog = np.isin(picks, mne.pick_types(epochs.info, eog=True))
        first = max(int(np.searchsorted(times, 0)), len(times) // 10, 1)
        if first > len(times) / 2:  # as before a response
            first = max(len(times) // 10, 1)
        count = round((times[-1] - times[first - 1]) / _WINDOW_SECONDS)
        edges = np.linspace(first, len(times), np.clip(count, 1, _MOST_WINDOWS) + 1).astype(int)
        starts = np.concatenate([[0], edges[:-1]]).clip(max=len(times) - 1)
        samples = private_mne.samples(epochs)
        means = np.empty((len(rows), len(picks), len(starts)))
        with np.errstate(all="ignore"):
            for mean, row in zip(means, rows, strict=True):
                mean[:] = np.add.reduceat(samples[row, picks], starts, axis=1)
            means /= np.diff(edges, prepend=0)
            values = 1e6 * (means[..., 1:] - means[..., :1])
        positions = np.full((len(picks), 3), np.nan)
        positions[~is_eog] = sensor_positions(epochs.info, picks[~is_eog], "eeg")
        windows = tuple(
            (times[start], times[stop - 1])
            for start, stop in zip(starts[1:], edges[1:], strict=True)
        )
        names = tuple(epochs.ch_names[pick] for pick in picks)
        return cls(np.array(conditions, str), names, positions, is_eog, windows, values)


def _derivations(run: Amplitudes, cap: Sensors) -> Iterator[tuple[str, Floats]]:
    """The name and the channels' weights of each derivation that shows the eyes."""
    unit = np.eye(len(run.names))
    for row in np.flatnonzero(run.is_eog):
        yield run.names[row], unit[row]
    if not cap.can_see_the_eyes:
        return
    near = np.flatnonzero(cap.near)
    left, right = (
        near[np.argmax(cap.directions[near] @ (_SIDEWAYS * [side, 1, 1]))] for side in (-1, 1)
    )
    if cap.directions[left, 0] < 0 < cap.directions[right, 0]:
        yield f"{run.names[left]}−{run.names[right]}", unit[left] - unit[right]
    pole = near[np.argsort(cap.degrees[near], kind="stable")[:2]]
    names = in_prose(sorted((run.names[row] for row in pole), key=natural))
    yield names, unit[pole].mean(axis=0) - unit[cap.far].mean(axis=0)


def _is_ocular(run: Amplitudes, cap: Sensors, difference: Floats, weights: Floats) -> bool:
    """Whether a difference is so large at the eyes that the brain's effect elsewhere is not it."""
    elsewhere = difference[~run.is_eog & ~cap.near & np.isfinite(difference)]
    used = weights != 0
    # Against the back of the head, the forehead sees any large effect. The temples see few.
    share = _OF_THE_RANGE_ELSEWHERE if used.sum() == 2 else 1
    return not len(elsewhere) or bool(difference[used] @ weights[used] > share * np.ptp(elsewhere))


def outcome_notices(runs: Sequence[Amplitudes]) -> Notices:
    """A concern if the conditions of a pool differ at the eyes, with the largest difference."""
    notices = Notices()
    if not runs:
        return notices
    alike = [run for run in runs if run.windows == runs[0].windows]
    shared = [name for name in runs[0].names if all(name in run.names for run in alike)]
    rows = [[run.names.index(name) for name in shared] for run in alike]
    pool = Amplitudes(
        np.concatenate([run.conditions for run in alike]),
        tuple(shared),
        runs[0].positions[rows[0]],
        runs[0].is_eog[rows[0]],
        runs[0].windows,
        np.concatenate([run.values[:, picked] for run, picked in zip(alike, rows, strict=True)]),
    )
    cap = Sensors("eeg", np.arange(len(shared)), pool.positions)
    derivations = dict(_derivations(pool, cap))
    p_limit = _P_OF_ALL_TESTS / max(len(derivations) * len(pool.windows), 1)
    found = []
    for (name, weights), (index, (start, stop)) in product(
        derivations.items(), enumerate(pool.windows)
    ):
        values = pool.values[..., index]
        course = values[:, weights != 0] @ weights[weights != 0]
        if not (apart := furthest_apart(pool.conditions, course, p_limit, _LEAST_MICROVOLTS)):
            continue
        high, low, size = apart
        means = [values[pool.conditions == condition].mean(axis=0) for condition in (high, low)]
        if _is_ocular(pool, cap, means[0] - means[1], weights):
            where = f"{size:.3g} µV at {name}, from {start:.2g} to {stop:.2g} s"
            found.append((size, f"{high} and {low} differ by {where}"))
    if found:
        notices.concern(
            EYES_DIFFER,
            f"After cleaning, the conditions differ where the eyes show: {max(found)[1]}. That may "
            "be gaze or blinks, and can pass for an effect at other channels too.",
        )
    return notices
