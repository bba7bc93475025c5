"""What a method is worth on real artifacts. It is never shown the labels that score it."""

from collections.abc import Callable

import mne
import numpy as np

Cleaner = Callable[[mne.BaseEpochs], mne.BaseEpochs]
_PROBE_VOLTS, _N_DIPOLES = 6e-6, 16


def blind(epochs: mne.BaseEpochs, data: np.ndarray | None = None) -> mne.BaseEpochs:
    """A copy with one condition, whose ``selection`` counts the trials."""
    data = epochs.get_data() if data is None else data
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)


def noise(data: np.ndarray) -> float:
    """The mean squared standard error of the average of (trials, channels, times)."""
    return float(np.var(data, axis=0, ddof=1).mean()) / len(data)


def dipole_fields(info: mne.Info, seed: int, count: int, depth: float = 0.7) -> np.ndarray:
    """MNE's fields (count, channels) of dipoles at this share of the head's radius, with peak 1."""
    rng, head = np.random.default_rng(seed), mne.make_sphere_model("auto", "auto", info)
    outward, moments = rng.normal(size=(2, count, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    places = head["r0"] + depth * head.radius * outward
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": outward})
    gain = mne.make_forward_solution(info, None, space, head)["sol"]["data"]
    fields = np.einsum("qsk,sk->sq", gain.reshape(len(gain), count, 3), moments)
    return fields / np.abs(fields).max(axis=1, keepdims=True)


def surviving(
    epochs: mne.BaseEpochs, clean: Cleaner, probes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, mne.BaseEpochs]:
    """The share of each probe that cleaning leaves, and one of the cleaned results.

    Probe ``k`` (channels, times) is added to trial ``n`` with ``weights[n, k]``, and then with the
    opposite sign. The background cancels in the difference of the two results.
    """
    added, data = np.tensordot(weights, probes, 1), epochs.get_data()
    up, down = clean(blind(epochs, data + added)), clean(blind(epochs, data - added))
    trials, in_up, in_down = np.intersect1d(up.selection, down.selection, return_indices=True)
    left = (up.get_data()[in_up] - down.get_data()[in_down]) / 2
    along = np.einsum("nqt,kqt->nk", left, probes) * weights[trials]
    whole = np.einsum("nqt,kqt->nk", added[trials], probes) * weights[trials]
    return along.sum(axis=0) / whole.sum(axis=0), up


def worth(epochs: mne.BaseEpochs, clean: Cleaner, seed: int, width: float = 0.03) -> dict:
    """The multiple of trials, for responses of dipoles with this standard deviation in seconds."""
    rng = np.random.default_rng(seed)
    peaks = np.linspace(0.1, epochs.tmax - 0.1, _N_DIPOLES)[:, None]
    waves = _PROBE_VOLTS * np.exp(-0.5 * ((epochs.times - peaks) / width) ** 2)
    probes = dipole_fields(epochs.info, seed, _N_DIPOLES)[:, :, None] * waves[:, None]
    # Signs at random, so that no method can take a probe for the average response.
    signs = rng.choice([-1.0, 1.0], (len(epochs), _N_DIPOLES))
    gains, cleaned = surviving(epochs, clean, probes, signs)
    before = blind(epochs, epochs.get_data() + np.tensordot(signs, probes, 1))
    return {
        "worth": noise(before.get_data()) / noise(cleaned.get_data()) * gains.mean() ** 2,
        "least gain": gains.min(),
        "kept": len(cleaned) / len(epochs),
    }


def contrast_snr(epochs: mne.BaseEpochs, clean: Cleaner) -> float:
    """The power of the real difference between two conditions after the event, over its noise."""
    cleaned = clean(blind(epochs))
    data, codes = cleaned.get_data(tmin=0), epochs.events[cleaned.selection, 2]
    first, second = data[codes == 1], data[codes == 2]
    power = np.mean((first.mean(axis=0) - second.mean(axis=0)) ** 2)
    return float(power / (noise(first) + noise(second)) - 1)
