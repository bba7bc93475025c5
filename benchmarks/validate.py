"""``make validate``: real artifacts, then the paper's comparison, into the folder given."""

import sys
import time
import warnings
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from .body import meg_section
from .competitors import METHODS, PEER
from .eyes import eyes, ica
from .planted import retained_amplitude, with_artifacts
from .real import real_sections
from .recordings import eeg_recordings, eegbci, eegmat, simulated_meg
from .rhythms import rhythms
from .tools import machine, table
from .worth import dipole_fields, surviving

# The methods were developed on artifact seeds below 10,000.
FIRST_SEED = 20_000
RESPONSES = {
    "broad": (0.06, 1.0),
    "focal": (0.01, 1.0),
    "broad, rare": (0.06, 0.1),
    "focal, rare": (0.01, 0.1),
}

Scores = dict[str, np.ndarray]
"""By method: evoked error, single-trial error, share of trials kept, seconds."""


def _score(given: mne.BaseEpochs, evoked: np.ndarray, trials: np.ndarray) -> Scores:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    # µV, fT and fT/cm for one type; where there are two, each counts against its own amplitude.
    types = np.array(given.get_channel_types())
    sizes = {kind: trials[:, types == kind].std() for kind in set(types)}
    scale = np.array([1e6 if len(sizes) == 1 else 1 / sizes[kind] for kind in types])[:, None]
    scores = {}
    for name, clean in METHODS.items():
        start = time.process_time()
        cleaned = clean(given)
        took, data = time.process_time() - start, cleaned.get_data()
        kept = np.isin(given.selection, cleaned.selection)
        worst = np.abs((data.mean(axis=0) - evoked) * scale).max()
        single = np.sqrt(np.mean(((data - trials[kept]) * scale) ** 2))
        scores[name] = np.array([worst, single, kept.mean(), took])
    return scores


def planted(epochs: mne.BaseEpochs, seed: int) -> Scores:
    """The truth is the recording before the artifacts were added."""
    mne.set_log_level("error")
    truth = epochs.get_data()
    return _score(with_artifacts(epochs, seed), truth.mean(axis=0), truth)


def eighty_twenty(epochs: mne.BaseEpochs, seed: int) -> Scores:
    """Clean a fifth of the real trials; the truth is the average of the other four fifths."""
    mne.set_log_level("error")
    fifth = np.random.default_rng(seed).permutation(len(epochs)) < len(epochs) // 5
    return _score(epochs[fifth], epochs[~fifth].get_data().mean(axis=0), epochs[fifth].get_data())


def _summary(results: list[Scores], *, single_trial: bool = True) -> str:
    rows = []
    for name in METHODS:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.array([scores[name] / scores[PEER] for scores in results])
            evoked, single, kept, took = np.exp(np.log(ratios).mean(axis=0))
        lost = f"{(ratios[:, 0] > 1).sum()} of {len(ratios)}"
        speed = "" if name == "no rejection" else f"{1 / took:.1f}"
        rows.append(
            [name, f"{evoked:.2f}", lost, *[f"{single:.2f}"] * single_trial, f"{kept:.2f}", speed]
        )
    return table(
        [
            "Method",
            "Evoked error",
            "Worse than the package in",
            *["Single-trial error"] * single_trial,
            "Trials kept",
            "Speed",
        ],
        rows,
    )


def _scatter(results: list[Scores], n_channels: list[int], path: Path) -> None:
    pairs = [
        ("local", other) for other in ("no rejection", "SNS", "FASTER", "RANSAC", "global", PEER)
    ]
    pairs += [("refined", PEER), ("refined", "local")]
    figure = Figure(figsize=(12, 6), layout="constrained")
    everything = [scores[name][0] for scores in results for name in METHODS]
    limits = min(everything) / 1.3, max(everything) * 1.3
    for ax, (ours, other) in zip(figure.subplots(2, 4).flat, pairs, strict=True):
        for count, marker, colour in ((64, "o", "#0072b2"), (19, "^", "#e69f00")):
            points = [
                (s[ours][0], s[other][0])
                for s, n in zip(results, n_channels, strict=True)
                if n == count
            ]
            ax.scatter(
                *zip(*points, strict=True),
                s=18,
                marker=marker,
                color=colour,
                label=f"{count} channels",
            )
        ax.plot(limits, limits, "k--", linewidth=0.8)
        ax.set(
            xscale="log",
            yscale="log",
            xlim=limits,
            ylim=limits,
            xlabel=f"{ours} (µV)",
            ylabel=f"{other} (µV)",
        )
    figure.axes[0].legend(loc="lower right")
    figure.suptitle(
        "Largest error of the evoked response; above the line, the method on the x axis wins"
    )
    figure.savefig(path, dpi=85)


def _rare_dipole(epochs: mne.BaseEpochs, method: str, seed: int) -> float:
    """What is kept of the most focal response that a brain can give, in a tenth of the trials."""
    size = 3 * np.median(epochs.get_data().std(axis=-1))
    course = size * np.exp(-0.5 * ((epochs.times - 0.25) / 0.04) ** 2)
    probe = dipole_fields(epochs.info, seed, 1, depth=0.8)[..., None] * course
    rare = np.random.default_rng(seed).permutation(len(epochs))[:, None] < len(epochs) // 10
    return float(surviving(epochs, METHODS[method], probe, rare)[0][0])


def _harm() -> str:
    clean = [eegmat("00"), eegmat("01"), eegbci("001"), simulated_meg(200, FIRST_SEED).pick("mag")]
    rows = []
    for name, (width, share) in RESPONSES.items():
        kept = np.array(
            [
                [
                    retained_amplitude(
                        epochs, METHODS[method], FIRST_SEED + seed, width=width, share=share
                    )
                    for method in ("local", "refined")
                ]
                for epochs in clean
                for seed in range(3)
            ]
        )
        rows.append([name, *(f"{column.mean():.1%} ({column.min():.1%})" for column in kept.T)])
    kept = np.array(
        [
            [_rare_dipole(epochs, method, FIRST_SEED + seed) for method in ("local", "refined")]
            for epochs in clean[:3]
            for seed in range(5)
        ]
    )
    rows.append(
        ["dipole, rare", *(f"{column.mean():.1%} ({column.min():.1%})" for column in kept.T)]
    )
    return table(["Response", "local: mean (least)", "refined: mean (least)"], rows)


def main(folder: Path) -> None:
    """Run everything, on two processes."""
    mne.set_log_level("error")
    folder.mkdir(parents=True, exist_ok=True)
    recordings = eeg_recordings()
    eeg = [
        (name, epochs, FIRST_SEED + 100 * turn + index)
        for turn in range(2)
        for index, (name, epochs) in enumerate(recordings.items())
    ]
    jobs = [
        delayed(planted)(simulated_meg(120, seed), seed) for seed in (FIRST_SEED, FIRST_SEED + 1)
    ]
    jobs += [
        delayed(protocol)(epochs, seed)
        for protocol in (planted, eighty_twenty)
        for _, epochs, seed in eeg
    ]
    results = Parallel(n_jobs=2, verbose=5, max_nbytes=None)(jobs)
    meg, artifacts, real = results[:2], results[2 : 2 + len(eeg)], results[2 + len(eeg) :]
    n_channels = [len(epochs.ch_names) for _, epochs, _ in eeg]
    _scatter(artifacts, n_channels, folder / "planted.png")
    _scatter(real, n_channels, folder / "eighty-twenty.png")
    each = [
        [name, seed, *(f"{scores[m][0]:.1f}" for m in METHODS)]
        for (name, _, seed), scores in zip(eeg, artifacts, strict=True)
    ]
    sections = {
        **real_sections(),
        "The eyes in many people": eyes(),
        "ICA beside our filter": ica(),
        "Rhythms": rhythms(),
        "Eyes and heart in simulated MEG": meg_section(),
        "Real EEG with planted artifacts": _summary(artifacts),
        "Simulated MEG with planted artifacts": _summary(meg),
        "Untouched real EEG, 80/20": _summary(real, single_trial=False),
        "Amplitude of a planted response that is kept": _harm(),
        "Evoked error (µV) of each recording with planted artifacts": table(
            ["Recording", "Seed", *METHODS], each
        ),
    }
    text = "\n".join(
        [machine() + "\n", *(f"## {title}\n\n{body}" for title, body in sections.items())]
    )
    (folder / "results.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
