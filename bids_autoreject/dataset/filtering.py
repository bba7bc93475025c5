"""Read a planned run and filter it, one unbroken segment at a time."""

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Floats, Ints
from ..notices import Notices
from ..options.settings import Settings
from .plan import RunPlan
from .signal import filters, line_noise
from .signal.opened import reading
from .signal.segments import read_segment

SIGNALS = ("eeg", "ecog", "seeg", "dbs", "mag", "grad", "ref_meg", "csd")


def of_types(info: mne.Info, *kinds: str) -> Ints:
    """The indices of these channels, bad ones included."""
    return np.flatnonzero(np.isin(info.get_channel_types(), kinds))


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


def _regress_reference(
    plan: RunPlan, data: Floats, start: int, faults: list[filters.Fault], notices: Notices
) -> None:
    info = plan.info
    broken = {fault.channel for fault in faults} | {
        info.ch_names.index(name) for name in info["bads"]
    }
    references = np.setdiff1d(of_types(info, "ref_meg"), list(broken))
    if not len(references):
        if len(of_types(info, "mag", "grad")):
            notices.warn(
                "regress-reference", "There is no good MEG reference sensor to regress out."
            )
        return
    good = np.ones(data.shape[1], bool)
    for mark in plan.timeline.bad:
        edges = mark.onset, mark.onset + mark.duration
        span = np.array([plan.opened.clock.sample(seconds) for seconds in edges]) - start
        good[slice(*span.clip(0, len(good)).round().astype(int))] = False
    filters.regress_out(data, of_types(info, "mag", "grad"), references, good)
    notices.add(
        "regress-reference", f"{len(references)} reference sensors were regressed out of the MEG."
    )


class Filtering:
    """What is done to a run's signal before it is cut or exported."""

    def __init__(self, plan: RunPlan, settings: Settings, n_jobs: int, notices: Notices) -> None:
        self.plan, self.settings, self.n_jobs, self.notices = plan, settings, n_jobs, notices
        with reading(plan.recording.path):
            self.bands = plan.opened.bands()
        # The eyes are read from the EOG too, where a blink must have the same shape.
        self.passed = of_types(plan.info, *SIGNALS, *["eog"] * (settings.eye_artifacts == "remove"))
        self.lines: list[float] | None = None

    def segment(self, span: tuple[int, int]) -> tuple[Floats, list[filters.Fault]]:
        """The samples (channels, times) at the output rate, and the faults at the recording's."""
        plan, remove_lines = self.plan, self.settings.line_noise == "remove"
        info, todo = plan.info, plan.processing
        picks, triggers = of_types(info, *SIGNALS), of_types(info, "stim")
        with reading(plan.recording.path):
            filtered = bool(todo.l_freq or todo.h_freq) or remove_lines
            data, faults = read_segment(self.bands, span, picks, triggers, filtered=filtered)
        for name, scale in plan.scales.items():
            data[info.ch_names.index(name)] *= scale
        if remove_lines:
            self._remove_line_noise(data, self.passed)
        if not filters.band_pass(
            data, self.passed, info["sfreq"], todo.l_freq, todo.h_freq, self.n_jobs
        ):
            self.notices.add(
                "filter",
                "A stretch of signal is shorter than the filter, so some distortion is likely.",
            )
        if self.settings.regress_reference:
            _regress_reference(plan, data, span[0], faults, self.notices)
        if plan.window.ratio != 1:
            data = filters.resample(data, triggers, plan.window.ratio, self.n_jobs)
        return data, faults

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
