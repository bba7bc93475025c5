"""Cut a planned run's epochs from its filtered segments."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import private_mne
from ..core.arrays import Bools, Floats, Ints, blocks, thread_map
from ..core.rows import Rows
from ..core.signal.faults import dead_cells
from ..core.subtraction.sketch import RunSketch, bin_width
from ..errors import describe
from ..formats.scratch import outgrows_window
from ..notices import Concern, Notice, Notices, listing
from ..options.settings import Settings
from ..results.parts import Facts
from .design.trials import Trial
from .filtering import Filtered, Filtering, filtered_header, of_types
from .head_coils import warn_of_coils
from .plan import RunPlan
from .sensors.anatomy import slices_through
from .sensors.channels import named_references
from .sensors.references import is_average_reference
from .signal import filters
from .signal.opened import quiet_mne
from .signal.segments import among
from .sketching import Sketching, has_sketch
from .workspace import Workspace

_SAMPLES_AT_ONCE = 1 << 17
# Of the median peak-to-peak value of a trial, in SI units.
_PLAUSIBLE = {
    "eeg": (1e-7, 5e-3),
    **dict.fromkeys(("ecog", "seeg", "dbs"), (1e-7, 5e-2)),
    "mag": (1e-15, 1e-8),
    "grad": (1e-14, 1e-6),
}
_QUIET_SHARE = 0.3
"""About the share of a trial's peak-to-peak value that is in its quietest eighth."""


class Filling:
    """A large array on disk is filled by way of a second file, and so in one sweep.

    Each channel would otherwise touch every page of it, and have them all written out again.
    """

    def __init__(self, epochs: Floats, starts: Ints, workspace: Workspace) -> None:
        self._epochs, self._starts, self._n_jobs = epochs, starts, workspace.n_jobs
        indirect = workspace.epochs_on_disk and outgrows_window(epochs.nbytes)
        self._tape = workspace.scratch.signal(len(epochs), epochs[0].size) if indirect else None

    def cut(self, channels: Ints, signal: Floats) -> None:
        """Take the trials of some consecutive channels."""
        n_times, first, stop = self._epochs.shape[2], int(channels[0]), int(channels[-1]) + 1
        windows = sliding_window_view(signal, n_times, axis=1).swapaxes(0, 1)
        if self._tape is not None:
            trials = windows[self._starts].reshape(len(self._starts), -1)
            self._tape[:, first * n_times : stop * n_times] = trials
            return
        for some in blocks(len(self._starts), 1 + _SAMPLES_AT_ONCE // windows[0].size):
            self._epochs[some, first:stop] = windows[self._starts[some]]

    def finish(self) -> None:
        """Call it once every channel is cut."""
        if (tape := self._tape) is None:
            return

        def move(some: slice) -> None:
            trials = tape[np.arange(some.start, some.stop)]
            self._epochs[some] = trials.reshape(-1, *self._epochs.shape[1:])

        size = 1 + 8 * _SAMPLES_AT_ONCE // self._epochs[0].size
        thread_map(move, blocks(len(self._epochs), size), self._n_jobs)


@dataclass(frozen=True)
class LoadedRun:
    """A run's epochs, with masks (epochs, channels) of the cells that were broken at the source."""

    plan: RunPlan
    epochs: mne.BaseEpochs
    detection: mne.BaseEpochs
    """What decisions are made on: ``epochs`` itself, unless it is high-passed further."""
    flat: Bools
    non_finite: Bools
    marked: Bools
    """The cells in a span that the dataset marks bad on their channel."""
    references: tuple[str, ...]
    """Declared reference electrodes, which are flat by right."""
    anatomy: dict[str, Any]
    """Slices of the image behind intracranial contacts, if there is one."""
    sketch: RunSketch | None
    """The whole run in coarse bins, until the eyes and the heart have been looked for in it."""
    facts: Facts
    concerns: tuple[Concern, ...]
    notices: tuple[Notice, ...]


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
    window, processing, info = plan.window, plan.processing, filtered_header(plan)
    codes = [plan.codes[trial.event.condition] for trial in plan.cut]
    epochs = mne.EpochsArray(
        data,
        info,
        np.column_stack([_event_samples(plan), np.zeros(len(codes), int), codes]),
        window.tmin,
        _event_names(plan, notices),
        selection=[index for index, trial in enumerate(plan.trials) if not trial.skipped],
        drop_log=tuple((trial.log,) if trial.skipped else () for trial in plan.trials),
    )
    if processing.baseline:
        epochs.apply_baseline(processing.baseline)
    return epochs


class _Cutter:
    """Fills a run's arrays from one segment after another."""

    def __init__(
        self, plan: RunPlan, settings: Settings, workspace: Workspace, notices: Notices
    ) -> None:
        self.plan, self.filtering = plan, Filtering(plan, settings, workspace, notices)
        self.workspace = workspace
        shape = len(plan.cut), plan.info["nchan"], plan.window.n_times
        self.data = workspace.for_epochs(shape)
        self.detection = workspace.for_epochs(shape) if plan.processing.detect_l_freq else None
        self.flat, self.non_finite = np.zeros((2, *shape[:2]), bool)
        self.holes: list[tuple[int, int, Bools]] = []
        is_continuous = plan.processing.cut != "stored"
        self.sketching = Sketching(plan, workspace) if is_continuous and has_sketch(plan) else None

    def add_segment(self, segment: int, trials: dict[int, Trial]) -> None:
        window, low = self.plan.window, self.plan.processing.detect_l_freq
        firsts = {row: trial.sample + window.first for row, trial in trials.items()}
        rows, starts = slice(min(firsts), max(firsts) + 1), np.array(list(firsts.values()))
        targets = [self.data] + ([] if self.detection is None else [self.detection])
        plain, *detection = fillings = [
            Filling(target[rows], starts, self.workspace) for target in targets
        ]

        def cut(part: Filtered) -> list[filters.Fault]:
            plain.cut(part.rows, part.data)
            if self.sketching:
                self.sketching.add(segment, part)
            for detection_copy in detection:
                passed = among(part.rows, self.filtering.passed)
                detection_copy.cut(
                    part.rows, filters.band_pass(part.data, passed, window.sfreq, low, None)
                )
            return part.faults

        for faults in self.filtering.segment(self.plan.timeline.segments[segment], cut):
            self._note(faults, firsts)
        for filling in fillings:
            filling.finish()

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


def _sketch(cutter: _Cutter, epochs: mne.BaseEpochs, marked: Bools) -> RunSketch | None:
    """Stored epochs are each a stretch of their own."""
    if cutter.sketching:
        sketch = cutter.sketching.finish()
    elif has_sketch(cutter.plan):
        samples, width = private_mne.samples(epochs), bin_width(epochs.info["sfreq"])
        sketch = RunSketch.of_trials(samples, width, cutter.workspace.for_sketch)
        for row, channel in np.argwhere(cutter.flat | cutter.non_finite | marked):
            sketch.values[channel, slice(*sketch.trials[row])] = np.nan
    else:
        return None
    is_bad = np.isin(epochs.ch_names, epochs.info["bads"])
    sketch.values[is_bad | cutter.flat.all(axis=0)] = np.nan
    return sketch


def _marked_cells(plan: RunPlan) -> Bools:
    """(trials, channels). A channel that is bad throughout has none."""
    starts, names = np.array([trial.start for trial in plan.cut]), plan.info.ch_names
    stops = starts + plan.window.n_times / plan.window.sfreq
    marked = np.zeros((len(starts), len(names)), bool)
    for mark in plan.timeline.on_channels:
        overlaps = (mark.onset < stops) & (
            (mark.onset + mark.duration > starts) | (mark.onset >= starts)
        )
        marked[np.ix_(overlaps, [names.index(name) for name in mark.channels])] = True
    return np.asarray(marked & ~np.isin(names, plan.info["bads"]))


def _dead_cells(epochs: mne.BaseEpochs) -> Bools:
    """The cells (trials, channels) that hold only the amplifier's noise."""
    samples, kinds = private_mne.samples(epochs), np.array(epochs.get_channel_types())
    dead = np.zeros(samples.shape[:2], bool)
    for kind in _PLAUSIBLE:
        if len(picks := np.flatnonzero(kinds == kind)):
            dead[:, picks] = dead_cells(Rows.of(samples)[:, picks])
    return dead


def _scale_doubts(epochs: mne.BaseEpochs) -> Iterator[str]:
    """A sentence for each channel type whose size says that its unit is wrong."""
    info = epochs.info
    some_trials = private_mne.samples(epochs)[:: 1 + len(epochs) // 10]
    sizes = np.ptp(some_trials, axis=-1)
    # A TMS or electrical pulse is huge too, but a wrong unit leaves no part of the trial quiet.
    parts = np.array_split(some_trials, np.clip(len(epochs.times) // 8, 1, 8), axis=-1)
    quietest = np.min([np.ptp(part, axis=-1) for part in parts], axis=0)
    for kind, (low, high) in _PLAUSIBLE.items():
        good = [i for i in of_types(info, kind) if info.ch_names[i] not in info["bads"]]
        if not (alive := sizes[:, good] > 0).any():
            continue
        size, quiet = np.median(sizes[:, good][alive]), np.median(quietest[:, good][alive])
        if size <= low or (size >= high and quiet >= _QUIET_SHARE * high):
            yield (
                f"The {kind} signal spans "
                f"{size:.2g} {mne.defaults.DEFAULTS['si_units'][kind]} in a "
                "typical trial, which is implausible: its unit is probably wrong. The decisions do "
                "not depend on it, but every amplitude in the output does."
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


def load_run(plan: RunPlan, settings: Settings, workspace: Workspace) -> LoadedRun:
    """Cut the planned trials. Baseline and projectors are applied as ``mne.Epochs`` does."""
    notices = Notices()
    cutter = _Cutter(plan, settings, workspace, notices)
    with quiet_mne():
        for segment, trials in groupby(enumerate(plan.cut), lambda item: item[1].segment):
            cutter.add_segment(segment, dict(trials))
        epochs = detection = _as_epochs(plan, cutter.data, notices)
        if cutter.detection is not None:
            detection = _as_epochs(plan, cutter.detection, notices)
        cutter.flat |= _dead_cells(epochs)
        marked = _marked_cells(plan)
        sketch = _sketch(cutter, epochs, marked)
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
    for doubt in (doubts := list(_scale_doubts(epochs))):
        notices.concern("implausible-scale", doubt)
    warn_of_coils(epochs, plan.sidecar, notices)
    facts = Facts(
        line_noise_removed=bool(cutter.filtering.lines),
        reference_regressed=cutter.filtering.has_regressed,
        projectors_applied=bool(pending),
        implausible_scale=bool(doubts),
        average_projector=any(map(is_average_reference, epochs.info["projs"])),
        recorded_rate=float(plan.info["sfreq"]),
    )
    faults, anatomy = (cutter.flat, cutter.non_finite, marked), _anatomy(plan, notices)
    return LoadedRun(
        plan,
        epochs,
        detection,
        *faults,
        references,
        anatomy,
        sketch,
        facts,
        notices.concerns,
        tuple(notices),
    )
