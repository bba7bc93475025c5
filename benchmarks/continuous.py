"""Continuous recordings, and the corrections that work on them: the rivals' and our own."""

import subprocess
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import meegkit.asr
import mne
import numpy as np
import pandas as pd
from mne_icalabel import label_components

from bids_autoreject import remove_eye_artifacts

from .tools import command


@dataclass(frozen=True)
class Recording:
    """Filtered runs, laid end to end, and where their trials are."""

    info: mne.Info
    data: np.ndarray
    """(channels, times)"""
    ends: np.ndarray
    """Of each run."""
    samples: np.ndarray
    """Of each trial's event."""
    labels: np.ndarray
    span: tuple[float, float] = (-0.2, 0.5)
    is_stored: bool = False
    """Whether the trials are all that there is of it."""

    @classmethod
    def of(
        cls, runs: list[tuple[mne.io.BaseRaw, np.ndarray, np.ndarray]], tmax: float
    ) -> "Recording":
        """From runs with their onsets and labels. Trials too near a run's ends are left out."""
        ends, samples, labels = np.cumsum([raw.n_times for raw, *_ in runs]), [], []
        for (raw, onsets, own), end in zip(runs, ends, strict=True):
            inside = (onsets > 0.25) & (onsets < raw.times[-1] - tmax - 0.05)
            samples += list(end - raw.n_times + np.round(onsets[inside] * raw.info["sfreq"]))
            labels += list(own[inside])
        data = np.hstack([raw.get_data() for raw, *_ in runs])
        return cls(
            runs[0][0].info, data, ends, np.array(samples, int), np.array(labels), (-0.2, tmax)
        )

    @property
    def offsets(self) -> np.ndarray:
        """A trial's samples, counted from its event."""
        first, last = (round(time * self.info["sfreq"]) for time in self.span)
        return np.arange(first, last + 1)

    def having(self, data: np.ndarray) -> "Recording":
        """With another signal."""
        return replace(self, data=data)

    def picking(self, names: list[str]) -> "Recording":
        """Some channels."""
        picks = [self.info.ch_names.index(name) for name in names]
        return replace(self, info=mne.pick_info(self.info, picks), data=self.data[picks])

    def raw(self) -> mne.io.BaseRaw:
        """A copy."""
        return mne.io.RawArray(self.data.copy(), self.info.copy())

    def epochs(self) -> mne.BaseEpochs:
        """With one condition, so that no method sees the labels."""
        trials = self.data[:, self.samples[:, None] + self.offsets].swapaxes(0, 1)
        baseline = (None, 0) if self.span[0] < 0 else None
        return mne.EpochsArray(trials, self.info, tmin=self.span[0], baseline=baseline)


Correction = Callable[[Recording], mne.BaseEpochs]
Learner = Callable[[Recording], Correction]
"""It is given the recording before any probe is planted, which is a rival's best case."""


def no_correction(_: Recording) -> Correction:
    """The trials as they are."""
    return Recording.epochs


def _without(recording: Recording, ica: mne.preprocessing.ICA, bad: np.ndarray) -> Correction:
    """Subtract components as they are in the data as recorded, which keeps its reference."""

    def sources(own: Recording) -> np.ndarray:
        return ica.get_sources(own.raw().set_eeg_reference()).get_data()

    mixing = np.linalg.lstsq(sources(recording).T, recording.data.T)[0].T[:, bad]
    return lambda own: own.having(own.data - mixing @ sources(own)[bad]).epochs()


def _ica(recording: Recording) -> tuple[mne.preprocessing.ICA, mne.io.BaseRaw]:
    raw = recording.raw().set_eeg_reference().filter(1, None)
    options = {"method": "picard", "fit_params": {"ortho": False, "extended": True}}
    ica = mne.preprocessing.ICA(min(len(raw.ch_names) - 1, 30), random_state=0, **options)
    return ica.fit(raw, decim=max(raw.n_times // 60_000, 1)), raw


def ica_by_iclabel(recording: Recording) -> Correction:
    """Less what ICLabel is 80% sure is eyes or muscle."""
    ica, raw = _ica(recording)
    found = label_components(raw, ica, "iclabel")
    bad = np.isin(found["labels"], ["eye blink", "muscle artifact"]) & (found["y_pred_proba"] > 0.8)
    return _without(recording, ica, bad)


def ica_by_eyes(recording: Recording) -> Correction:
    """Less what correlates over 0.5 with Fp1 + Fp2 or with F7 − F8, if the cap has those."""
    names = [name.lower() for name in recording.info.ch_names]
    if not {"fp1", "fp2", "f7", "f8"} <= set(names):
        return Recording.epochs
    ica, raw = _ica(recording)
    fp1, fp2, f7, f8 = recording.data[[names.index(n) for n in ("fp1", "fp2", "f7", "f8")]]
    courses = np.vstack([fp1 + fp2, f7 - f8, ica.get_sources(raw).get_data()])
    likeness = np.corrcoef(mne.filter.filter_data(courses, raw.info["sfreq"], 1, 10))[:2, 2:]
    return _without(recording, ica, np.abs(likeness).max(axis=0) > 0.5)


def asr(recording: Recording) -> Correction:
    """meegkit's, at a cutoff of 20, in steps of half a second.

    It needs a high-pass, so it judges a copy above 0.5 Hz. What it takes from that is subtracted.
    """
    sfreq = recording.info["sfreq"]

    def high_passed(own: Recording) -> np.ndarray:
        return 1e6 * mne.filter.filter_data(own.data, sfreq, 0.5, None)

    model = meegkit.asr.ASR(sfreq=sfreq, cutoff=20)
    model.fit(high_passed(recording)[:, : round(300 * sfreq)])

    def correct(own: Recording) -> mne.BaseEpochs:
        given, fresh = high_passed(own), deepcopy(model)
        steps = np.array_split(given, round(given.shape[1] / sfreq * 2), axis=1)
        cleaned = np.hstack([fresh.transform(step).real for step in steps])
        return own.having(own.data - (given - cleaned) / 1e6).epochs()

    return correct


def _our_command(recording: Recording) -> mne.BaseEpochs:
    if recording.is_stored:
        return remove_eye_artifacts(recording.epochs())
    sfreq, starts = recording.info["sfreq"], [0, *recording.ends[:-1]]
    with TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        (folder := bids / "sub-1/eeg").mkdir(parents=True)
        (bids / "dataset_description.json").write_text('{"Name": "validation"}')
        for run, (start, end) in enumerate(zip(starts, recording.ends, strict=True), 10):
            own = recording.samples[(recording.samples >= start) & (recording.samples < end)]
            if len(own):
                stem = folder / f"sub-1_task-x_run-{run}"
                mne.io.RawArray(recording.data[:, start:end], recording.info).save(
                    f"{stem}_eeg.fif"
                )
                rows = pd.DataFrame({"onset": (own - start) / sfreq, "trial_type": "event"})
                rows.to_csv(f"{stem}_events.tsv", sep="\t", index=False)
        options = "--l-freq none --h-freq none --mark-only --eye-artifacts remove --nprocs 1"
        options += f" --event-column trial_type --tmax {recording.span[1]}"
        subprocess.run(
            command(bids, out, "participant", *options.split()), check=True, capture_output=True
        )
        parts = [mne.read_epochs(path).get_data() for path in sorted(out.rglob("*_epo.fif"))]
    return mne.EpochsArray(np.concatenate(parts), recording.info, tmin=recording.span[0])


def our_correction(_: Recording) -> Correction:
    """The command learns from whatever it is given, probes and all."""
    return _our_command
