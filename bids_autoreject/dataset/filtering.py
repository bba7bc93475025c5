"""Read a planned run and filter it, one unbroken segment and a few channels at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Floats, Ints, Result, blocks, thread_map
from ..notices import Notices
from ..options.settings import Settings
from .plan import RunPlan
from .signal import filters, line_noise
from .signal.opened import reading
from .signal.segments import Segment, among
from .workspace import Workspace

SIGNALS = ("eeg", "ecog", "seeg", "dbs", "mag", "grad", "ref_meg", "csd")
MOST_THREADS = 8
"""Each holds some whole channels, and more would only wait for memory."""
_DEAD_HELPER_SECONDS = 1
_SAMPLES_AT_ONCE, _FEW_SAMPLES = 3_500_000, 1 << 18


def of_types(info: mne.Info, *kinds: str) -> Ints:
    """The indices of these channels, bad ones included."""
    # get_channel_types checks the whole header first, which takes several times as long.
    return np.flatnonzero([mne.channel_type(info, pick) in kinds for pick in range(info["nchan"])])


def filtered_header(plan: RunPlan) -> mne.Info:
    """A copy of the run's header that says what is done to the signal."""
    info, sfreq, todo = plan.info.copy(), plan.window.sfreq, plan.processing
    private_mne.update_info(
        info,
        sfreq=sfreq,
        highpass=max(info["highpass"], todo.l_freq or 0),
        lowpass=min(info["lowpass"], todo.h_freq or np.inf, sfreq / 2),
        maxshield=False,
    )
    return info


def channels_at_once(n_times: int) -> int:
    """The filter takes four at a time, or else four stretches of a long one."""
    most = _SAMPLES_AT_ONCE // n_times
    return 4 * max(_FEW_SAMPLES // n_times // 4, 1) if most >= 4 else max(most, 1)


@dataclass(frozen=True)
class Filtered:
    """Some channels of a segment."""

    rows: Ints
    data: Floats
    """The signal (rows, times), at the output rate."""
    faults: list[filters.Fault]
    """The faults, in samples at the recording's rate."""


class Filtering:
    """What is done to a run's signal before it is cut or exported."""

    def __init__(
        self, plan: RunPlan, settings: Settings, workspace: Workspace, notices: Notices
    ) -> None:
        self.plan, self.settings, self.workspace, self.notices = plan, settings, workspace, notices
        with reading(plan.recording.path):
            self.bands = plan.opened.bands()
        info, todo = plan.info, plan.processing
        self.signals, self.triggers = of_types(info, *SIGNALS), of_types(info, "stim")
        # What is subtracted is read from these channels too, and must have the same shape there.
        asked = {"eog": settings.eye_artifacts, "ecg": settings.heart_artifacts}
        self.helpers = of_types(info, *(kind for kind in asked if asked[kind] != "keep"))
        self.passed = np.union1d(self.signals, self.helpers)
        self.meg = of_types(info, "mag", "grad")
        self.scales = np.array([plan.scales.get(name, 1.0) for name in info.ch_names])
        self.band = info["sfreq"], todo.l_freq, todo.h_freq
        self.lines: list[float] | None = None
        self.has_regressed = False

    def segment(self, span: tuple[int, int], take: Callable[[Filtered], Result]) -> list[Result]:
        """Give ``take`` all the channels, a few at a time and on several threads."""
        plan, workspace = self.plan, self.workspace
        with reading(plan.recording.path):
            n_jobs = min(workspace.n_jobs, MOST_THREADS)
            segment = Segment.read(self.bands, span, workspace.scratch, n_jobs)
        lines = self._lines(segment) if self.settings.line_noise == "remove" else []
        if segment.n_times < filters.filter_length(*self.band):
            self.notices.add(
                "filter",
                "A stretch of signal is shorter than the filter, so some distortion is likely.",
            )
        regression = self._regression(segment, lines) if self.settings.regress_reference else None

        def finish(rows: Ints) -> Result:
            data, faults = self._passed(segment, rows, lines)
            if regression:
                regression.subtract(data, among(rows, self.meg))
            if plan.window.ratio != 1:
                data = filters.resample(data, among(rows, self.triggers), plan.window.ratio)
            return take(Filtered(rows, data, faults))

        return self._each(segment, np.arange(plan.info["nchan"]), finish)

    def _each(self, segment: Segment, rows: Ints, work: Callable[[Ints], Any]) -> list[Any]:
        size = channels_at_once(segment.n_times + filters.filter_length(*self.band))
        parts = [rows[part] for part in blocks(len(rows), size)]
        return thread_map(work, parts, min(self.workspace.n_jobs, MOST_THREADS))

    def _recorded(self, segment: Segment, rows: Ints) -> tuple[Floats, list[filters.Fault]]:
        filtered = any(self.band[1:]) or self.settings.line_noise == "remove"
        data, faults = segment.channels(rows, self.passed, self.triggers, filtered=filtered)
        for index, fault in enumerate(faults):
            if fault.flat and fault.channel in self.helpers:  # a clean ECG rests between beats
                is_long = np.diff(fault.spans)[:, 0] >= _DEAD_HELPER_SECONDS * self.band[0]
                faults[index] = replace(fault, spans=fault.spans[is_long])
        if (self.scales[rows] != 1).any():
            data *= self.scales[rows, None]
        return data, faults

    def _passed(
        self, segment: Segment, rows: Ints, lines: list[float]
    ) -> tuple[Floats, list[filters.Fault]]:
        (data, faults), passed = self._recorded(segment, rows), among(rows, self.passed)
        line_noise.remove_lines(data, passed, self.plan.info["sfreq"], lines)
        return filters.band_pass(data, passed, *self.band), faults

    def _lines(self, segment: Segment) -> list[float]:
        """The frequencies to take out of a segment; the first that is long enough sets them."""
        plan, sfreq = self.plan, self.plan.info["sfreq"]
        if plan.processing.cut == "stored" or not line_noise.is_long_enough(segment.n_times, sfreq):
            self.notices.warn(
                "line-noise-left",
                "Line noise stays in stored epochs, and in stretches of signal under 2 s.",
            )
            return []
        if self.lines is None:
            rows, count = line_noise.searched(self.passed, sfreq)
            parts = self._each(
                segment, rows, lambda some: self._recorded(segment, some)[0][:, :count].copy()
            )
            declared, h_freq = plan.sidecar.get("PowerLineFrequency"), plan.processing.h_freq
            self.lines = line_noise.line_frequencies(
                np.concatenate(parts),
                sfreq,
                declared,
                h_freq,
                plan.design.wording.rates,
                self.notices,
            )
        return self.lines

    def _regression(self, segment: Segment, lines: list[float]) -> filters.Regression | None:
        plan, info = self.plan, self.plan.info
        rows = np.array(
            [i for i in of_types(info, "ref_meg") if info.ch_names[i] not in info["bads"]], int
        )

        def sound(some: Ints) -> Floats:
            data, faults = self._passed(segment, some, lines)
            return data[~np.isin(some, [fault.channel for fault in faults])]

        references = np.concatenate(
            [np.empty((0, segment.n_times)), *self._each(segment, rows, sound)]
        )
        if not len(references):
            if len(self.meg):
                self.notices.warn(
                    "regress-reference", "There is no good MEG reference sensor to regress out."
                )
            return None
        good = np.ones(segment.n_times, bool)
        for span in plan.timeline.samples_of(plan.timeline.bad) - segment.span[0]:
            good[slice(*span.clip(0, len(good)).round().astype(int))] = False
        self.notices.add(
            "regress-reference",
            f"{len(references)} reference sensors were regressed out of the MEG.",
        )
        self.has_regressed = True
        return filters.Regression.on(references, good)
