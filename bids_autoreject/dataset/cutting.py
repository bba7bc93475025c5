"""Load a planned run, filter it segment by segment, and cut its epochs."""

import re
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools, Floats, Ints
from ..errors import describe
from ..formats.tables import MISSING, to_number
from ..notices import Notice, Notices, listing
from ..options.settings import Settings
from .design.trials import Trial
from .plan import RunPlan
from .sensors.anatomy import slices_through
from .sensors.channels import named_references
from .signal import filters, line_noise
from .signal.opened import quiet_mne, reading
from .signal.segments import read_segment

_SIGNALS = ("eeg", "ecog", "seeg", "dbs", "mag", "grad", "ref_meg", "csd")
# Of the median peak-to-peak value of a trial, in SI units.
_PLAUSIBLE = {
    "eeg": (1e-7, 5e-3),
    **dict.fromkeys(("ecog", "seeg", "dbs"), (1e-7, 5e-2)),
    "mag": (1e-15, 1e-8),
    "grad": (1e-14, 1e-6),
}


@dataclass(frozen=True)
class LoadedRun:
    """A run's epochs, with masks (epochs, channels) of the cells that were broken at the source."""

    plan: RunPlan
    epochs: mne.BaseEpochs
    detection: mne.BaseEpochs
    """What decisions are made on: ``epochs`` itself, unless it is high-passed further."""
    flat: Bools
    non_finite: Bools
    references: tuple[str, ...]
    """Declared reference electrodes, which are flat by right."""
    anatomy: dict[str, Any]
    """Slices of the image behind intracranial contacts, if there is one."""
    notices: tuple[Notice, ...]


def _of_types(info: mne.Info, *kinds: str) -> Ints:
    return np.flatnonzero(np.isin(info.get_channel_types(), kinds))


def _metadata(trials: tuple[Trial, ...], cut: list[Trial]) -> Any:
    import pandas as pd

    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys(name for trial in trials for name in trial.event.columns):
        every = {trial.event.columns.get(name, MISSING) for trial in trials} - {MISSING}
        texts = [trial.event.columns.get(name, MISSING) for trial in cut]
        # A leading zero, or more digits than a float holds, makes it an identifier.
        if any(np.isnan(to_number(text)) or re.match(r"0\d|\d{16}", text) for text in every):
            columns[name] = [None if text == MISSING else text for text in texts]
        elif all(re.fullmatch(r"-?\d{1,15}", text) for text in texts):
            columns[name] = [int(text) for text in texts]
        else:
            columns[name] = [to_number(text) for text in texts]
    return pd.DataFrame(columns) if columns else None


def _event_names(plan: RunPlan, notices: Notices) -> dict[str, int]:
    """The codes by name. A FIF file separates names by semicolons and stores them as Latin-1."""
    names = {}
    for name in sorted({trial.event.condition for trial in plan.cut}, key=plan.codes.__getitem__):
        stored = name.replace(";", r"\x3b").encode("latin-1", "backslashreplace").decode("latin-1")
        names[stored] = plan.codes[name]
        if stored != name:
            notices.add(
                "condition-name", f"FIF cannot store the name {name}; event_id has {stored}."
            )
    return names


def _event_samples(plan: RunPlan) -> Ints:
    """Each event's sample as MNE counts them: from the start of acquisition, at the output rate."""
    window, segments = plan.window, plan.timeline.segments
    recorded = np.array([segments[t.segment][0] + float(t.sample / window.ratio) for t in plan.cut])
    samples = np.round((plan.opened.first_samp + recorded) * window.sfreq / plan.info["sfreq"])
    # Rounding must not bring two events to one sample.
    order = np.arange(len(samples))
    return np.asarray(np.maximum.accumulate(samples.astype(int) - order) + order)


def _as_epochs(plan: RunPlan, data: Floats, notices: Notices) -> mne.BaseEpochs:
    window, processing, info = plan.window, plan.processing, plan.info.copy()
    private_mne.update_info(
        info,
        sfreq=window.sfreq,
        highpass=max(info["highpass"], processing.l_freq or 0),
        lowpass=min(info["lowpass"], processing.h_freq or np.inf, window.sfreq / 2),
        maxshield=False,
    )
    codes = [plan.codes[trial.event.condition] for trial in plan.cut]
    return mne.EpochsArray(
        data,
        info,
        np.column_stack([_event_samples(plan), np.zeros(len(codes), int), codes]),
        window.tmin,
        _event_names(plan, notices),
        baseline=processing.baseline,
        metadata=_metadata(plan.trials, plan.cut),
        selection=[index for index, trial in enumerate(plan.trials) if not trial.skipped],
        drop_log=tuple((trial.log,) if trial.skipped else () for trial in plan.trials),
    )


def _regress_reference(
    plan: RunPlan, data: Floats, start: int, faults: list[filters.Fault], notices: Notices
) -> None:
    info = plan.info
    broken = {fault.channel for fault in faults} | {
        info.ch_names.index(name) for name in info["bads"]
    }
    references = np.setdiff1d(_of_types(info, "ref_meg"), list(broken))
    if not len(references):
        if len(_of_types(info, "mag", "grad")):
            notices.warn(
                "regress-reference", "There is no good MEG reference sensor to regress out."
            )
        return
    good = np.ones(data.shape[1], bool)
    for mark in plan.timeline.bad:
        edges = mark.onset, mark.onset + mark.duration
        span = np.array([plan.opened.clock.sample(seconds) for seconds in edges]) - start
        good[slice(*span.clip(0, len(good)).round().astype(int))] = False
    filters.regress_out(data, _of_types(info, "mag", "grad"), references, good)
    notices.add(
        "regress-reference", f"{len(references)} reference sensors were regressed out of the MEG."
    )


class _Cutter:
    """Fills a run's arrays from one segment after another, so that only one is in memory."""

    def __init__(self, plan: RunPlan, settings: Settings, n_jobs: int, notices: Notices) -> None:
        self.plan, self.settings, self.n_jobs, self.notices = plan, settings, n_jobs, notices
        with reading(plan.recording.path):
            self.bands = plan.opened.bands()
        shape = len(plan.cut), plan.info["nchan"], plan.window.n_times
        self.data = np.empty(shape)
        self.detection = np.empty(shape) if plan.processing.detect_l_freq else None
        self.flat, self.non_finite = np.zeros((2, *shape[:2]), bool)
        self.holes: list[tuple[int, int, Bools]] = []
        self.lines: list[float] | None = None

    def add_segment(self, segment: int, trials: dict[int, Trial]) -> None:
        plan = self.plan
        info, window, todo = plan.info, plan.window, plan.processing
        span = plan.timeline.segments[segment]
        picks, triggers = _of_types(info, *_SIGNALS), _of_types(info, "stim")
        # The eyes are read from the EOG too, where a blink must have the same shape.
        eog = ["eog"] * (self.settings.eye_artifacts == "remove")
        passed = _of_types(info, *_SIGNALS, *eog)
        with reading(plan.recording.path):
            filtered = bool(todo.l_freq or todo.h_freq) or self.settings.line_noise == "remove"
            data, faults = read_segment(self.bands, span, picks, triggers, filtered=filtered)
        for name, scale in plan.scales.items():
            data[info.ch_names.index(name)] *= scale
        firsts = {row: trial.sample + window.first for row, trial in trials.items()}
        self._note(faults, firsts)
        if self.settings.line_noise == "remove":
            self._remove_line_noise(data, passed)
        if not filters.band_pass(
            data, passed, info["sfreq"], todo.l_freq, todo.h_freq, self.n_jobs
        ):
            self.notices.add(
                "filter",
                "A stretch of signal is shorter than the filter, so some distortion is likely.",
            )
        if self.settings.regress_reference:
            _regress_reference(plan, data, span[0], faults, self.notices)
        if window.ratio != 1:
            data = filters.resample(data, triggers, window.ratio, self.n_jobs)
        for row, first in firsts.items():
            self.data[row] = data[:, first : first + window.n_times]
        if self.detection is not None:
            filters.band_pass(data, passed, window.sfreq, todo.detect_l_freq, None, self.n_jobs)
            for row, first in firsts.items():
                self.detection[row] = data[:, first : first + window.n_times]

    def _remove_line_noise(self, data: Floats, picks: Ints) -> None:
        plan, sfreq = self.plan, self.plan.info["sfreq"]
        if plan.processing.cut == "stored" or not line_noise.is_long_enough(data.shape[1], sfreq):
            self.notices.warn(
                "line-noise-left",
                "Line noise stays in stored epochs, and in stretches of signal under 2 s.",
            )
            return
        if self.lines is None:
            declared, h_freq = plan.sidecar.get("PowerLineFrequency"), plan.processing.h_freq
            self.lines = line_noise.line_frequencies(
                data, picks, sfreq, declared, h_freq, self.notices
            )
        if self.lines:
            line_noise.remove_lines(data, picks, sfreq, self.lines, self.n_jobs)

    def _note(self, faults: list[filters.Fault], firsts: dict[int, int]) -> None:
        step, n_times = 1 / float(self.plan.window.ratio), self.plan.window.n_times
        rows, starts = np.array(list(firsts)), np.array(list(firsts.values())) * step
        for fault in faults:
            hit = fault.overlaps(starts, starts + n_times * step)
            (self.flat if fault.flat else self.non_finite)[rows[hit], fault.channel] = True
            if not fault.flat:
                for row, start in zip(rows[hit], starts[hit], strict=True):
                    times = start + np.arange(n_times) * step
                    self.holes.append((row, fault.channel, fault.overlaps(times, times + step)))


def _check_scale(epochs: mne.BaseEpochs, notices: Notices) -> None:
    info = epochs.info
    some_trials = private_mne.samples(epochs)[:: 1 + len(epochs) // 10]
    sizes = np.ptp(some_trials, axis=-1)
    for kind, (low, high) in _PLAUSIBLE.items():
        own = sizes[:, [i for i in _of_types(info, kind) if info.ch_names[i] not in info["bads"]]]
        if (own > 0).any() and not low < (size := np.median(own[own > 0])) < high:
            notices.warn(
                "implausible-scale",
                f"The {kind} signal spans "
                f"{size:.2g} {mne.defaults.DEFAULTS['si_units'][kind]} in a "
                "typical trial, which is implausible: its unit is probably wrong. The decisions do "
                "not depend on it, but every amplitude in the output does.",
            )


def _anatomy(plan: RunPlan, notices: Notices) -> dict[str, Any]:
    image, contacts = plan.positions.image, list(plan.positions.contacts.values())
    if not (image and contacts):
        return {}
    try:
        slices = slices_through(image, 1000 * np.median(contacts, axis=0))
    except Exception as error:  # a picture is no reason to lose a result
        notices.add("anatomy", f"{image.name} is not shown: {describe(error)}")
        return {}
    return {f"anatomy/{name}": array for name, array in slices.items()}


def load_run(plan: RunPlan, settings: Settings, n_jobs: int) -> LoadedRun:
    """Cut the planned trials. Baseline and projectors are applied as ``mne.Epochs`` does."""
    notices = Notices()
    cutter = _Cutter(plan, settings, n_jobs, notices)
    with quiet_mne():
        for segment, trials in groupby(enumerate(plan.cut), lambda item: item[1].segment):
            cutter.add_segment(segment, dict(trials))
        epochs = _as_epochs(plan, cutter.data, notices)
        detection = (
            epochs if cutter.detection is None else _as_epochs(plan, cutter.detection, notices)
        )
    if pending := [p["desc"] for p in plan.info["projs"] if not p["active"]]:
        notices.add("projectors", f"The recording's projectors were applied: {listing(pending)}.")
    if not epochs.info["projs"]:
        for row, channel, hole in cutter.holes:
            private_mne.samples(epochs)[row, channel, hole] = np.nan
    elif cutter.holes:
        notices.add(
            "non-finite",
            "Non-finite samples that are not repaired are bridged by a line, as the projectors "
            "would spread NaN to every channel.",
        )
    always_flat = np.compress(cutter.flat.all(axis=0), epochs.ch_names).tolist()
    if references := tuple(named_references(always_flat, plan.sidecar)):
        notices.add(
            "reference",
            f"{listing(references)} is the declared reference: flat by right, and left as it is.",
        )
    _check_scale(epochs, notices)
    faults, anatomy = (cutter.flat, cutter.non_finite), _anatomy(plan, notices)
    return LoadedRun(plan, epochs, detection, *faults, references, anatomy, tuple(notices))
