"""What the preset leaves of the eyes, takes of the brain and adds, over many people."""

import json
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from scipy.signal import find_peaks, periodogram

from .bias import field_under
from .recordings import data_folder
from .tools import command, quietly, table
from .worth import noise

# A look to the left, of 1 between the temples: the mean of two people's, made symmetrical.
GLANCE = {"Fp1": 0.09, "F7": 0.5, "F3": 0.09, "T7": 0.21, "C3": 0.09, "P7": 0.04}
GLANCE |= {name[:-1] + str(int(name[-1]) + 1): -size for name, size in GLANCE.items()}
_UNCLEANED = "--mark-only", "--eye-artifacts", "keep"

Trials = tuple[mne.io.BaseRaw, np.ndarray]
"""A recording, and the onsets of its trials."""
Figures = dict[str, dict[str, float]]
"""By measure and person."""


def recording(folder: Path) -> mne.io.BaseRaw:
    """A person's one BrainVision run."""
    raw = mne.io.read_raw_brainvision(next(folder.glob("eeg/*.vhdr")), preload=True)
    return raw.set_annotations(None).set_montage("colin27_1005")


def paced(raw: mne.io.BaseRaw) -> np.ndarray:
    """The onsets of a trial about every 1.3 s. Without a jitter they would pass for a clock's."""
    onsets = np.arange(1, raw.times[-1] - 2, 1.3)
    return onsets + np.random.default_rng(0).uniform(0, 0.15, len(onsets))


def planted(raw: mne.io.BaseRaw, field: Mapping[str, float], course: np.ndarray) -> mne.io.BaseRaw:
    """A copy with a course in µV added."""
    wave = 1e-6 * np.outer([field.get(name, 0) for name in raw.ch_names], course)
    return mne.io.RawArray(raw.get_data() + wave, raw.info)


def with_glances(raw: mne.io.BaseRaw, size: float) -> tuple[mne.io.BaseRaw, np.ndarray]:
    """Half of the ``paced`` trials get a look aside from 0.2 to 0.7 s. Also each one's side."""
    sides = np.random.default_rng(0).choice([-1, 0, 0, 1], len(onsets := paced(raw)))
    held = np.interp(raw.times - onsets[:, None], [0.2, 0.24, 0.7, 0.74], [0, 1, 1, 0])
    return planted(raw, GLANCE, size * sides @ held), sides


def plain_blinks(raw: mne.io.BaseRaw) -> np.ndarray:
    """The times at which Fp1 and Fp2 both peak over 100 µV, and three times as high as Cz."""
    slow, sfreq = raw.copy().filter(1, 8).get_data(["Fp1", "Fp2", "Cz"]), raw.info["sfreq"]
    peaks = find_peaks(lower := slow[:2].min(axis=0), height=1e-4, distance=0.5 * sfreq)[0]
    times = peaks[lower[peaks] > 3 * np.abs(slow[2, peaks])] / sfreq
    return times[(times > 1) & (times < raw.times[-1] - 2)]


def among_others(raw: mne.io.BaseRaw, blinks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Onsets 0.3 s before the blinks and ``paced`` ones clear of those; and which are the first."""
    others = paced(raw)[np.abs(paced(raw)[:, None] - blinks).min(axis=1) > 0.8]
    onsets = np.sort([*(blinks - 0.3), *others])
    return onsets, ~np.isin(onsets, others)


def _cleaned(people: Mapping[str, Trials], *options: str) -> dict[str, mne.BaseEpochs]:
    """The preset's epochs. Their ``selection`` has the places of the kept trials."""
    with TemporaryDirectory() as folder:
        bids, out = Path(folder, "bids"), Path(folder, "out")
        for number, (raw, onsets) in enumerate(people.values()):
            (bids / f"sub-{number}/eeg").mkdir(parents=True)
            stem = bids / f"sub-{number}/eeg/sub-{number}_task-x"
            raw.save(f"{stem}_eeg.fif")
            rows = "".join(f"{onset}\t0\ttone\n" for onset in onsets)
            Path(f"{stem}_events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
        description = {"Name": "eyes", "BIDSVersion": "1.9.0"}
        (bids / "dataset_description.json").write_text(json.dumps(description))
        quietly(command(bids, out, "participant", "--preset", "auto", "--tmax", 0.8, *options))
        paths = (next(out.glob(f"sub-{n}/eeg/*_epo.fif")) for n in range(len(people)))
        return dict(zip(people, map(mne.read_epochs, paths), strict=True))


def _amplitudes(epochs: mne.BaseEpochs, weights: Mapping[str, float], time: float) -> np.ndarray:
    means = epochs.get_data(list(weights), tmin=time - 0.03, tmax=time + 0.03).mean(axis=2)
    return 1e6 * means @ list(weights.values())


def _change(
    pair: tuple[mne.BaseEpochs, mne.BaseEpochs],
    sizes: np.ndarray,
    weights: Mapping[str, float],
    time: float,
) -> float:
    """What a planted wave of these sizes added to the trials that both results have, per unit."""
    both, *rows = np.intersect1d(pair[0].selection, pair[1].selection, return_indices=True)
    first, second = (_amplitudes(e, weights, time)[at] for e, at in zip(pair, rows, strict=True))
    return (first - second) @ sizes[both] / (sizes[both] @ sizes[both])


def _blinks(raws: Mapping[str, mne.io.BaseRaw], *options: str) -> Figures:
    """The sum of the blinks in the kept trials, so that dropping one counts as removing it."""
    found = {name: plain_blinks(raw) for name, raw in raws.items()}
    trials = {name: among_others(raws[name], at) for name, at in found.items() if len(at) >= 3}
    people = {name: (raws[name], onsets) for name, (onsets, _) in trials.items()}
    before, after = _cleaned(people, *_UNCLEANED), _cleaned(people, *options)

    def total(epochs: mne.BaseEpochs, name: str) -> float:
        is_blink = trials[name][1][epochs.selection]
        return _amplitudes(epochs, {"Fp1": 1, "Fp2": 1, "Pz": -2}, 0.3)[is_blink].sum()

    left = {name: 100 * abs(total(after[name], name) / total(before[name], name)) for name in after}
    return {"Real blinks left, %": left}


def _glances(raws: Mapping[str, mne.io.BaseRaw]) -> Figures:
    still, figures = _cleaned({name: (raw, paced(raw)) for name, raw in raws.items()}), {}
    for size in (30, 15):
        looking = {name: with_glances(raw, size) for name, raw in raws.items()}
        after = _cleaned({name: (raw, paced(raw)) for name, (raw, _) in looking.items()})
        figures[f"Glances of {size} µV left, %"] = {
            name: 100
            * abs(_change((after[name], still[name]), sides, {"F7": 1, "F8": -1}, 0.45))
            / size
            for name, (_, sides) in looking.items()
        }
    return figures


def _sources(raws: Mapping[str, mne.io.BaseRaw], *options: str) -> Figures:
    people = {name: (raw, paced(raw)) for name, raw in raws.items()}
    peaks, answering = {"Fz": 0.1, "F7": 0.3, "Fp1": 0.5, "Pz": 0.7}, {}
    info = next(iter(raws.values())).info
    fields = {
        site: dict(zip(info.ch_names, field_under(info, site), strict=True)) for site in peaks
    }
    for name, (raw, onsets) in people.items():
        with_sources = raw
        for site, peak in peaks.items():
            course = np.exp(-0.5 * ((raw.times - onsets[:, None] - peak) / 0.05) ** 2).sum(axis=0)
            with_sources = planted(with_sources, fields[site], 10 * course)
        answering[name] = with_sources, onsets
    cleaned = _cleaned(answering, *options), _cleaned(people, *options)
    plain = _cleaned(answering, *_UNCLEANED), _cleaned(people, *_UNCLEANED)

    def kept(name: str, site: str) -> float:
        pairs = ((first[name], second[name]) for first, second in (cleaned, plain))
        ones = np.ones(len(people[name][1]))
        return 100 * np.divide(*(_change(pair, ones, {site: 1}, peaks[site]) for pair in pairs))

    def worth(name: str) -> float:
        before, after = (noise(stage[1][name].get_data()) for stage in (plain, cleaned))
        return before / after

    figures = {f"Source under {site} kept, %": {n: kept(n, site) for n in raws} for site in peaks}
    return figures | {"Worth": {name: worth(name) for name in raws}}


def _added(raws: Mapping[str, mne.io.BaseRaw], *options: str) -> Figures:
    people = {name: (raw, paced(raw)) for name, raw in raws.items()}
    before, after = _cleaned(people, *_UNCLEANED), _cleaned(people, "--mark-only", *options)

    def power(epochs: mne.BaseEpochs, low: float, high: float) -> np.ndarray:
        frequencies, powers = periodogram(epochs.get_data("eeg"), epochs.info["sfreq"], "hann")
        return np.median(powers[..., (frequencies >= low) & (frequencies <= high)].sum(-1), axis=0)

    return {
        f"Added at {low} to {high} Hz, dB": {
            name: 10 * np.log10(power(after[name], low, high) / power(epochs, low, high)).max()
            for name, epochs in before.items()
        }
        for low, high in ((8, 13), (20, 40))
    }


def _cell(measure: str, values: list[float]) -> str:
    """The median person, the worst in brackets, and the number of people."""
    worst = min(values) if "kept" in measure or measure == "Worth" else max(values)
    digits = 0 if "%" in measure else 1 if "dB" in measure else 2
    if "Pz" in measure:  # an effect that grows is as wrong as one that shrinks
        worst = max(values, key=lambda value: abs(value - 100))
    return f"{np.median(values):.{digits}f} ({worst:.{digits}f}), {len(values)}"


def _people(dataset: str) -> dict[str, mne.io.BaseRaw]:
    """Each name begins with the person's half: A, on which the constants were set, or B."""
    folders = sorted((data_folder() / dataset).glob("sub-*"))
    return {
        "AB"[index % 2] + folder.name: recording(folder) for index, folder in enumerate(folders)
    }


def _half(by_person: Mapping[str, object], half: str) -> dict:
    return {name: value for name, value in by_person.items() if name.startswith(half)}


def eyes() -> str:
    """The table of the median and the worst person, in each half of the people."""
    children, adults = _people("children-19"), _people("eyes-open-64")
    figures = {
        "children": _blinks(children) | _sources(children) | _added(children),
        "adults, 64 channels": _blinks(adults) | _added(adults),
        "adults, 19 channels": _glances(_people("rest-19")),
    }
    rows = [
        [measure, who, *(_cell(measure, list(_half(by_person, h).values())) for h in "AB")]
        for who, by_measure in figures.items()
        for measure, by_person in by_measure.items()
    ]
    return table(["Measure", "People", "First half", "Second half"], rows)


def ica() -> str:
    """The table of ``--ica eye`` beside our own filter, on the same people."""
    groups = {"Children": _half(_people("children-19"), "B"), "Adults": _people("eyes-open-64")}
    columns = {
        f"{who}, {method}": _blinks(raws, *options)
        | _sources(raws, *options)
        | _added(raws, *options)
        for who, raws in groups.items()
        for method, options in {"ours": (), "ICA": ("--ica", "eye")}.items()
    }
    rows = [
        [measure, *(_cell(measure, list(own[measure].values())) for own in columns.values())]
        for measure in next(iter(columns.values()))
    ]
    return table(["Measure", *columns], rows)
