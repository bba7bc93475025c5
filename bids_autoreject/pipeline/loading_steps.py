"""The steps that are done as a run is read, filtered and cut."""

from collections.abc import Iterator
from typing import ClassVar

import mne

from ..cleaning.groups import CLEANED_TYPES
from ..dataset.continuous import Continuous
from ..dataset.filtering import of_types
from ..dataset.maxwell import with_maxwell_filter
from ..dataset.maxwell_plan import has_maxwell_filter
from ..dataset.plan import RunPlan
from ..dataset.sensors.references import is_average_reference
from ..notices import in_prose, listing
from ..options.settings import Settings
from ..results.runs import Finished
from .step import MemoryNeed, Step, Treatment, as_asked, same_options

_FILTER_CYCLES = 3.3
_MAXWELL_COPIES, _MAXWELL_BYTES = 2.1, 400 << 20
_TREAT_ALIKE = "That changes the fields: treat all recordings alike before cleaning them."
PROJECTORS, RECORDED_BAND = "projectors", "high-pass and low-pass"


def _in_header(what: str, *, is_applied: bool) -> Treatment:
    """Whether a projection was made. Its vectors are each person's own, and so may differ."""
    return Treatment(what, "applied" if is_applied else "absent", _TREAT_ALIKE, is_certain=False)


def longest_stretch(plan: RunPlan) -> tuple[int, int]:
    """The samples in the longest unbroken stretch, and about as many as it has once padded."""
    n_times = max((stop - start for start, stop in plan.timeline.segments), default=1)
    # Designing the filter would take a slow import.
    padding = _FILTER_CYCLES * plan.info["sfreq"] / min(plan.processing.l_freq or 2, 2)
    return n_times, n_times + round(padding)


class _MaxwellFilter(Step):
    revisions: ClassVar = {"maxwell_filter": 2}

    def sentences(self, run: Finished) -> Iterator[str]:
        if not (done := run.maxwell_filter):
            return
        method = "signal space separation (Taulu and Kajola 2005)"
        if done.method == "tsss":
            method = (
                "spatiotemporal signal space separation (Taulu and Simola 2006; windows of 10 s)"
            )
        files = {"fine calibration": done.calibration, "crosstalk correction": done.crosstalk}
        if used := " and ".join(name for name, path in files.items() if path):
            method += f" with {used}"
        if done.frame == "head":
            method += ", and each run was brought to the head position of the task's first"
        yield f"Bad MEG sensors were detected and left out, the signal was rebuilt by {method}."
        yield "Head movement within a run was not compensated."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield _in_header("Maxwell filtering", is_applied=has_maxwell_filter(info))

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        if not plan.maxwell:
            return MemoryNeed()
        if plan.maxwell.method == "sss":
            return MemoryNeed(_MAXWELL_BYTES)
        # MNE's filter holds the run as recorded and as filtered. The second then stays.
        return MemoryNeed(_MAXWELL_COPIES * plan.raw_bytes + _MAXWELL_BYTES, plan.raw_bytes)

    def before_filter(self, plan: RunPlan, n_jobs: int) -> RunPlan:
        return with_maxwell_filter(plan, n_jobs)


def _recorded_rate(run: Finished) -> float | None:
    """The recording's sampling rate. Formats 1 to 3 have it only where it was kept."""
    return run.facts.recorded_rate or (None if run.options.resample else run.processing.sfreq)


def _edge_in_words(name: str, edge: float, width: float) -> str:
    """One edge of the pass band, whose transition band reaches ``width`` Hz up from it."""
    cutoff = f"−6 dB at {edge + width / 2:g} Hz"
    return f"{name} at {edge:g} Hz ({cutoff}, transition band {abs(width):g} Hz)"


class _BandPass(Step):
    """The filter. It and the next three are done in one streamed pass, by ``dataset.filtering``."""

    revisions: ClassVar = {"filter": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        low, high, rate = run.processing.l_freq, run.processing.h_freq, _recorded_rate(run)
        edges = []
        if low:  # MNE's rule for the widths
            width = min(max(low / 4, 2), low)
            edges.append(_edge_in_words("high-pass", low, -width))
        if high and rate:
            width = min(max(high / 4, 2), rate / 2 - high)
            edges.append(_edge_in_words("low-pass", high, width))
        elif high:
            edges.append(f"low-pass at {high:g} Hz")
        if rate:
            yield f"The data were recorded at {rate:g} Hz."
        if edges:
            yield (
                "The continuous data were filtered in one pass by a zero-phase FIR filter with a "
                f"Hamming window: {in_prose(edges)}."
            )
        elif run.processing.cut != "stored":
            yield "The data were not filtered."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        edges = run.processing.l_freq, run.processing.h_freq
        yield Treatment("filter", edges, same_options("--l-freq and --h-freq"))
        if set(info.get_channel_types()) & set(CLEANED_TYPES):
            fix = "The recordings came with different filters. Clean all within the narrowest band."
            band = f"{info['highpass']:.2g} to {info['lowpass']:.3g} Hz"
            yield Treatment(RECORDED_BAND, band, fix, is_certain=False)


class _LineNoise(Step):
    revisions: ClassVar = {"line_noise": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        if run.facts.line_noise_removed:
            yield "Line noise and its harmonics were removed (zero-phase FIR notch filter)."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield as_asked(run, "line_noise")


class _ReferenceSensors(Step):
    revisions: ClassVar = {"regress_reference": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        if run.facts.reference_regressed and run.processing.cut != "stored":
            yield "The MEG reference sensors were regressed out."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield as_asked(run, "regress_reference")

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        n_sensors = len(of_types(plan.info, "ref_meg")) if settings.regress_reference else 0
        return MemoryNeed(beside_filter=2 * 8 * n_sensors * longest_stretch(plan)[1])


class _Resampling(Step):
    revisions: ClassVar = {"resample": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        if run.options.resample and run.processing.cut != "stored":
            yield f"They were resampled to {run.processing.sfreq:g} Hz."


class _Cutting(Step):
    revisions: ClassVar = {"cutting": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        done = run.processing
        span = f"{done.tmin:.3g} to {done.tmax:.3g} s"
        if done.cut == "stored":
            yield f"The recordings were already epoched ({span}) and were cleaned as stored."
            return
        if done.has_windows:
            within = " within each block" if done.cut == "blocks" else ""
            yield f"They were cut into consecutive windows of {done.seconds:.3g} s{within}."
        else:
            yield f"Epochs ran from {span} around each event."
        if (delay := run.options.event_delay) and done.cut != "windows":
            shift = f"{1000 * abs(delay):g} ms {'later' if delay > 0 else 'earlier'}"
            yield f"Each event was taken to be {shift} than its trigger."
        if done.baseline:
            start = done.tmin if done.baseline[0] is None else done.baseline[0]
            stop = done.tmax if done.baseline[1] is None else done.baseline[1]
            yield f"The mean from {start:.3g} to {stop:.3g} s was subtracted."
        elif not done.has_windows:
            yield "No baseline was subtracted."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield Treatment("baseline", run.processing.baseline, same_options("--baseline"))
        names = sorted(f"{new} = {listing(sorted(old))}" for new, old in run.options.rename.items())
        fix = "Unless that is meant, run the participant level for all with one study file."
        yield Treatment("renaming", f"({'; '.join(names) or 'none'})", fix, is_certain=False)
        fix = "Unless the delays really differ, clean all with the same --event-delay."
        yield Treatment("--event-delay", run.options.event_delay, fix, is_certain=False)
        if column := run.processing.event_column:
            fix = same_options("--event-column")
            yield Treatment("column of conditions", column, fix, is_certain=False)


class _Projectors(Step):
    def sentences(self, run: Finished) -> Iterator[str]:
        if run.facts.projectors_applied and run.processing.cut != "stored":
            yield "The recordings' signal-space projectors were applied."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield _in_header(PROJECTORS, is_applied=not all(map(is_average_reference, info["projs"])))

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        return MemoryNeed(beside_export=bool(plan.info["projs"]))

    def after_filter(self, whole: Continuous, plan: RunPlan, run: Finished) -> None:
        whole.raw.apply_proj()


class _DetectionCopy(Step):
    def sentences(self, run: Finished) -> Iterator[str]:
        if edge := run.processing.detect_l_freq:
            yield f"Artifacts were detected on a copy high-passed at {edge:g} Hz."


LOADING_STEPS = (
    _MaxwellFilter(),
    _BandPass(),
    _LineNoise(),
    _ReferenceSensors(),
    _Resampling(),
    _Cutting(),
    _Projectors(),
    _DetectionCopy(),
)
