"""Simulated artifacts and responses, added to recordings whose clean version is known."""

from collections.abc import Callable

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d


def _distances(info: mne.Info) -> np.ndarray:
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    return np.linalg.norm(places[:, None] - places, axis=-1)


def with_artifacts(epochs: mne.BaseEpochs, seed: int) -> mne.BaseEpochs:
    """Add five kinds of artifact, sized against each channel type's typical amplitude."""
    rng = np.random.default_rng(seed)
    data = epochs.get_data()
    n_trials, n_channels, n_times = data.shape
    times, sfreq = epochs.times, epochs.info["sfreq"]
    types = np.array(epochs.get_channel_types())
    spread = data.std(axis=-1)
    unit = np.array([np.median(spread[:, types == kind]) for kind in types])[:, None]
    distances = _distances(epochs.info)

    def noise(shape: tuple[int, ...], smooth: float) -> np.ndarray:
        values = gaussian_filter1d(rng.normal(size=(*shape, n_times)), smooth * sfreq)
        return values / values.std()

    def some_trials(share: float) -> np.ndarray:
        return rng.choice(n_trials, round(share * n_trials), replace=False)

    def bump(width: float) -> np.ndarray:
        return np.exp(-0.5 * ((times - rng.choice(times)) / width) ** 2)

    for channel in rng.choice(n_channels, max(1, n_channels // 32), replace=False):
        data[:, channel] += rng.uniform(2, 6) * unit[channel] * noise((n_trials,), 0.005)
    for trial in some_trials(0.25):  # electrode pops
        channel, start = rng.integers(n_channels), rng.choice(times[:-5])
        decay = np.exp(-np.abs(times - start) / rng.uniform(0.05, 0.3)) * (times >= start)
        data[trial, channel] += rng.choice([-1, 1]) * rng.uniform(4, 25) * unit[channel] * decay
    for trial in some_trials(0.12):  # muscle bursts
        near = np.argsort(distances[rng.integers(n_channels)])[: max(2, n_channels // 12)]
        burst = noise((len(near),), 0.003) * bump(rng.uniform(0.05, 0.2))
        data[trial, near] += rng.uniform(2, 8) * unit[near] * burst
    for trial in some_trials(0.04):  # head movement
        rough = rng.uniform(0, 0.6) * rng.normal(size=n_channels)
        field = np.cos(distances[rng.integers(n_channels)] * rng.uniform(5, 20)) + rough
        data[trial] += rng.uniform(6, 20) * unit * field[:, None] * bump(rng.uniform(0.05, 0.15))
    for trial in some_trials(0.05):  # dropouts
        data[trial, rng.integers(n_channels)] = 0
    return mne.EpochsArray(data, epochs.info, epochs.events, times[0], baseline=(None, 0))


def blink_field(info: mne.Info) -> np.ndarray:
    """The field of a vertical current dipole in each eye, with a peak of 1 in each channel type."""
    types = np.array(info.get_channel_types())
    eyes, up = np.array([[-0.03, 0.075, -0.035], [0.03, 0.075, -0.035]]), np.eye(3)[[2, 2]]
    if "eeg" in types:  # the eyes lie outside MNE's sphere, so this is the field in open space
        centre = mne.bem.fit_sphere_to_headshape(info, units="m")[1]
        away = np.array([ch["loc"][:3] for ch in info["chs"]])[:, None] - centre - eyes
        field = (away[..., 2] / np.linalg.norm(away, axis=2) ** 3).sum(axis=1)
    else:
        centre = np.array([0, 0, 0.04])
        sources = mne.setup_volume_source_space(pos={"rr": centre + eyes, "nn": up})
        gain = mne.make_forward_solution(info, None, sources, mne.make_sphere_model(centre, None))
        field = gain["sol"]["data"] @ up.ravel()
    return field / [np.abs(field[types == kind]).max() for kind in types]


def with_blinks(epochs: mne.BaseEpochs, seed: int) -> tuple[mne.BaseEpochs, np.ndarray]:
    """Add a blink to a quarter of the trials; return which."""
    rng, data, times = np.random.default_rng(seed), epochs.get_data(), epochs.times
    types = np.array(epochs.get_channel_types())
    field = blink_field(epochs.info) * [np.median(data[:, types == kind].std(-1)) for kind in types]
    chosen = rng.permutation(len(data)) < len(data) // 4
    for trial in np.flatnonzero(chosen):
        course = np.exp(-0.5 * ((times - rng.uniform(0.1, times[-1] - 0.1)) / 0.05) ** 2)
        data[trial] += rng.uniform(15, 30) * np.outer(field, course)
    blinking = mne.EpochsArray(data, epochs.info, epochs.events, times[0], baseline=epochs.baseline)
    return blinking, chosen


def with_response(
    epochs: mne.BaseEpochs, seed: int, *, width: float, share: float, size: float = 3
) -> tuple[mne.BaseEpochs, np.ndarray]:
    """Add a response to ``share`` of the trials (event code 2); return it too, (channels, times).

    ``width`` is its spatial standard deviation in metres, and ``size`` its peak in units of the
    background's standard deviation.
    """
    rng = np.random.default_rng(seed)
    data, events = epochs.get_data(), epochs.events.copy()
    pattern = np.exp(-0.5 * (_distances(epochs.info)[rng.integers(data.shape[1])] / width) ** 2)
    course = np.exp(-0.5 * ((epochs.times - 0.25) / 0.04) ** 2)
    response = size * np.median(data.std(axis=-1)) * np.outer(pattern, course)
    chosen = rng.choice(len(data), round(share * len(data)), replace=False)
    data[chosen] += response
    events[:, 2] = 1
    events[chosen, 2] = 2
    return mne.EpochsArray(data, epochs.info, events, epochs.times[0]), response


def retained_amplitude(
    epochs: mne.BaseEpochs,
    clean: Callable[[mne.BaseEpochs], mne.BaseEpochs],
    seed: int,
    **shape: float,
) -> float:
    """The share of a planted response that is in the average of its condition after cleaning."""
    given, response = with_response(epochs, seed, **shape)
    cleaned = clean(given)["2"]
    change = (cleaned.get_data() - epochs.get_data()[cleaned.selection]).mean(axis=0)
    return float((change * response).sum() / (response**2).sum())
