"""The comparison on real artifacts. Only the probes that measure lost signal are simulated."""

import warnings
from collections.abc import Callable

import mne
import numpy as np
from joblib import Parallel, delayed

from . import bias, continuous
from .competitors import METHODS, PEER
from .continuous import Correction, Recording
from .recordings import TEN_TWENTY, erp_runs, motor_runs, visual_uci
from .tools import table
from .worth import dipole_fields, noise

_SEED, _N_DIPOLES, _PROBE_VOLTS, _PROBE_SECONDS = 20_000, 16, 6e-6, 0.03
CONTRASTS = {
    "P300, 16 channels": ["p300-invaders/sub-01"],
    "P300, 4 dry channels": [
        f"erp-muse/sub-0{person}/ses-{session}"
        for person, count in ((1, 3), (2, 2), (3, 3), (5, 1))
        for session in range(1, count + 1)
    ],
    "N170, 4 dry channels": [f"erp-muse/sub-{s}" for s in ("11/ses-1", "12/ses-1", "13/ses-2")],
}
CORRECTIONS = {
    "no cleaning": continuous.no_correction,
    "ICA with ICLabel": continuous.ica_by_iclabel,
    "ICA by the eyes": continuous.ica_by_eyes,
    "ASR": continuous.asr,
    "eyes removed": continuous.our_correction,
}
COMPARED = {
    "no cleaning": ("no cleaning", "no rejection"),
    PEER: ("no cleaning", PEER),
    "ICA with ICLabel, then the package": ("ICA with ICLabel", PEER),
    "ICA by the eyes, then local": ("ICA by the eyes", "local"),
    "ASR, then local": ("ASR", "local"),
    "local": ("no cleaning", "local"),
    "refined": ("no cleaning", "refined"),
    "eyes removed, local": ("eyes removed", "local"),
    "eyes removed, refined": ("eyes removed", "refined"),
}
"""A correction of the continuous signal, and then a cleaning of the trials."""


def _cleaned(recording: Recording, learned: dict[str, Correction]) -> list[mne.BaseEpochs]:
    corrected = {name: correct(recording) for name, correct in learned.items()}
    return [METHODS[then](corrected[first]) for first, then in COMPARED.values()]


def _worths(recording: Recording, learned: dict[str, Correction]) -> list[list[float]]:
    """For each method: the worth, that of the median channel, and the least gain."""
    rng, times = np.random.default_rng(_SEED), recording.offsets / recording.info["sfreq"]
    peaks = np.linspace(0.1, times[-1] - 0.1, _N_DIPOLES)[:, None]
    waves = _PROBE_VOLTS * np.exp(-0.5 * ((times - peaks) / _PROBE_SECONDS) ** 2)
    probes = dipole_fields(recording.info, _SEED, _N_DIPOLES)[:, :, None] * waves[:, None]
    # Signs at random, so that no method can take a probe for the average response.
    signs = rng.choice([-1.0, 1.0], (len(recording.samples), _N_DIPOLES))
    added = bias.planted(recording, np.tensordot(signs, probes, 1))
    given = [recording.having(recording.data + sign * added) for sign in (1, -1)]
    before, truth = given[0].epochs().get_data(), recording.having(added).epochs().get_data()
    scores = []
    for up, down in zip(*(_cleaned(own, learned) for own in given), strict=True):
        trials, in_up, in_down = np.intersect1d(up.selection, down.selection, return_indices=True)
        left = (up.get_data()[in_up] - down.get_data()[in_down]) / 2
        found, whole = (
            np.einsum("nqt,kqt,nk->k", x, probes, signs[trials]) for x in (left, truth[trials])
        )
        gains, after = found / whole, up.get_data()
        by_channel = [noise(before[:, row]) / noise(after[:, row]) for row in range(after.shape[1])]
        ratios = np.array([noise(before) / noise(after), np.median(by_channel)])
        scores.append([*(ratios * gains.mean() ** 2), gains.min()])
    return scores


def _contrast_snrs(recording: Recording, learned: dict[str, Correction]) -> list[float]:
    """The power of the real difference between two conditions after the event, over its noise."""
    scores = []
    for cleaned in _cleaned(recording, learned):
        data, is_target = cleaned.get_data(tmin=0), recording.labels[cleaned.selection]
        first, second = data[is_target], data[~is_target]
        power = np.mean((first.mean(axis=0) - second.mean(axis=0)) ** 2)
        scores.append(power / (noise(first) + noise(second)) - 1)
    return scores


def _measure(recording: Recording, *measures: Callable) -> list:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    learned = {name: learn(recording) for name, learn in CORRECTIONS.items()}
    return [measure(recording, learned) for measure in measures]


def _as_recording(epochs: mne.BaseEpochs) -> Recording:
    data, starts = np.hstack(epochs.get_data()), len(epochs.times) * np.arange(len(epochs))
    ends = np.array([data.shape[1]])
    return Recording(epochs.info, data, ends, starts, starts, (0, epochs.tmax), is_stored=True)


def _in_groups(groups: dict[str, list[Recording]], measures: Callable[[str], tuple]) -> dict:
    """By group, each recording's results."""
    jobs = [delayed(_measure)(own, *measures(name)) for name in groups for own in groups[name]]
    results = iter(Parallel(n_jobs=2, verbose=5, max_nbytes=None)(jobs))
    return {name: [next(results) for _ in own] for name, own in groups.items()}


def real_sections() -> dict[str, str]:
    """The tables, by title."""
    people = [Recording.of(motor_runs(subject), 0.5) for subject in ("001", "015")]
    probed = {
        "motor, 64 channels": people,
        "motor, 19 channels": [person.picking(TEN_TWENTY) for person in people],
        "visual, 61 channels": list(map(_as_recording, visual_uci())),
    }
    found = _in_groups(
        probed, lambda name: (_worths, bias.measure) if "motor" in name else (_worths,)
    )
    worths = {name: np.array([own[0] for own in results]) for name, results in found.items()}
    rows = []
    for index, method in enumerate(COMPARED):
        means = [np.exp(np.log(own[:, index, :2]).mean(axis=0)) for own in worths.values()]
        least = [own[:, index, 2].min() for own in worths.values()]
        cells = [f"{a:.2f}, {b:.2f} ({c:.2f})" for (a, b), c in zip(means, least, strict=True)]
        rows.append([method, *cells])
    sections = {
        "Real artifacts: worth, median channel (least gain)": table(["Method", *worths], rows)
    }
    for name in (name for name in found if "motor" in name):
        each = [own[1] for own in found[name]]
        rows = [
            [
                what,
                *(" / ".join(f"{own[method][what]:.0f}" for own in each) for method in CORRECTIONS),
            ]
            for what in each[0]["no cleaning"]
        ]
        sections[f"Bias: {name}"] = table(["Measure", *CORRECTIONS], rows)
    sessions = {k: [Recording.of(erp_runs(f), 0.8) for f in own] for k, own in CONTRASTS.items()}
    contrasts = _in_groups(sessions, lambda _: (_contrast_snrs,))
    rows = [
        [method, *(f"{np.mean(own, axis=0)[0, index]:.2f}" for own in contrasts.values())]
        for index, method in enumerate(COMPARED)
    ]
    return sections | {"Real artifacts: mean contrast SNR": table(["Method", *contrasts], rows)}
