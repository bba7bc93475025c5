"""The steps that change the signal, in their order, each with all that others need to know of it.

The continuous export, the methods text, the estimate of memory and the check of agreement read
``STEPS``, so a new step is added here and nowhere in those.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import mne

from .. import private_mne
from ..cleaning.groups import CLEANED_TYPES
from ..cleaning.sss_subspace import Subspace
from ..cleaning.subtraction import EYE_BAND
from ..core.arrays import blocks
from ..core.subtraction.eyes import MOST_DROPPED
from ..dataset.continuous import Continuous
from ..dataset.filtering import of_types
from ..dataset.ica_windows import BAND as ICA_BAND
from ..dataset.ica_windows import MOST_SAMPLES
from ..dataset.maxwell import with_maxwell_filter
from ..dataset.maxwell_plan import has_maxwell_filter
from ..dataset.plan import RunPlan
from ..dataset.sensors.references import AVERAGE, is_average_reference
from ..derivatives.continuous import channels_to_mark
from ..derivatives.integrity import verified
from ..derivatives.older import has_gated_eye_correction
from ..derivatives.operator import read_operator
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError
from ..formats.tables import MISSING
from ..notices import in_prose, listing
from ..options.settings import Settings, flag
from ..results.names import OPERATOR
from ..results.parts import TypeSummary
from ..results.runs import Finished
from .method_words import method_sentences
from .reference import is_average, named_electrodes, rereference

_FILTER_CYCLES = 3.3
_MAXWELL_COPIES, _MAXWELL_BYTES = 2.1, 400 << 20
_LEARNING_BYTES = 120 << 20
_ICA_COPIES, _ICA_BYTES = 8, 250 << 20
_TREAT_ALIKE = "That changes the fields: treat all recordings alike before cleaning them."
PROJECTORS, RECORDED_BAND = "projectors", "high-pass and low-pass"


@dataclass(frozen=True)
class Treatment:
    """One thing that was done to a run, and should be the same in runs that are averaged."""

    what: str
    value: object
    fix: str
    is_certain: bool = True
    """Whether a difference keeps runs apart. If not, they go together with a warning."""


@dataclass(frozen=True)
class MemoryNeed:
    """The bytes that a step takes in each phase of the work."""

    alone: float = 0
    beside_filter: float = 0
    beside_sketches: float = 0
    beside_export: bool = False
    """Whether it takes a copy of the continuous run."""


class Step:
    """A step of which nothing need be known. Each real one overrides what applies to it."""

    revisions: ClassVar[Mapping[str, int]] = {}
    """The revision of each part of the step. Raise one whenever that part gives other results."""

    def parts_used(self, run: Finished) -> Iterable[str]:
        """The keys of ``revisions`` that a run had."""
        return self.revisions if any(self.sentences(run)) else ()

    def sentences(self, run: Finished) -> Iterator[str]:
        """What the methods text says of the step, if the run had it."""
        yield from ()

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        """What runs must share. ``info`` is the header of the saved epochs."""
        yield from ()

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        """What the step adds to the estimate of memory."""
        return MemoryNeed()

    def before_filter(self, plan: RunPlan, n_jobs: int) -> RunPlan:
        """Do a step that comes ahead of the streamed pass, for the epochs and the export alike."""
        return plan

    def after_filter(self, whole: Continuous, plan: RunPlan, run: Finished) -> None:
        """Repeat on the continuous export, in place, what was done to the cut epochs."""


def same_options(options: str) -> str:
    """The fix for runs that differ in these options."""
    return f"Clean all with the same {options}."


def _as_asked(run: Finished, name: str) -> Treatment:
    value = getattr(run.options, name)
    return Treatment(flag(name), value, same_options(flag(name)), is_certain=False)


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
        yield _as_asked(run, "line_noise")


class _ReferenceSensors(Step):
    revisions: ClassVar = {"regress_reference": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        if run.facts.reference_regressed and run.processing.cut != "stored":
            yield "The MEG reference sensors were regressed out."

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield _as_asked(run, "regress_reference")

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


class _EyesAndHeart(Step):
    """The stage subtract takes both out with one matrix for each channel type."""

    revisions: ClassVar = {"eye_artifacts": 2, "heart_artifacts": 2}

    def parts_used(self, run: Finished) -> Iterable[str]:
        return [name for name in self.revisions if getattr(run.options, name) != "keep"]

    def sentences(self, run: Finished) -> Iterator[str]:
        if has_gated_eye_correction(run):
            yield (
                "Blinks and eye movements were subtracted with spatial filters, which were learned "
                "from the participant's own eye events by generalised eigendecomposition and were "
                "weighted in time by the eyes' activity."
            )
        removals = *run.eyes.values(), *run.heart.values()
        kinds = {kind for removal in removals for kind in removal.component_kinds}
        words = {
            "blinks": "blink" in kinds,
            "eye movements": kinds & {"horizontal", "vertical"},
            "heartbeats": "heartbeat" in kinds,
        }
        if removed := [word for word, is_removed in words.items() if is_removed]:
            yield (
                f"{in_prose(removed).capitalize()} were subtracted with a fixed spatial filter for "
                "each channel type."
            )
            yield (
                "Their fields were averaged from the participant's own recordings, and their time "
                "courses were estimated so as to spare both the background and a model of sources "
                "all over the brain (after Berg and Scherg 1994)."
            )
        if kinds - {"heartbeat"} and run.revisions.get("eye_artifacts", 0) >= 2:
            low, high = EYE_BAND
            yield f"The eyes were subtracted fully below {low:g} Hz, and not above {high:g} Hz."
        if run.options.eye_artifacts == "auto" and run.options.method != "none" and run.eyes:
            yield (
                f"Where at most {MOST_DROPPED:.0%} of the trials had blinks, or had looks to the "
                "side, those trials were rejected and that artifact was not subtracted."
            )

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield _as_asked(run, "eye_artifacts")
        yield _as_asked(run, "heart_artifacts")

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        is_asked = {settings.eye_artifacts, settings.heart_artifacts} != {"keep"}
        return MemoryNeed(beside_sketches=_LEARNING_BYTES if is_asked else 0)

    def after_filter(self, whole: Continuous, plan: RunPlan, run: Finished) -> None:
        if has_gated_eye_correction(run):
            raise AppError(
                "Its eyes were removed as release 0.2.0 did it, which cannot be repeated. Add "
                "--overwrite to clean it again."
            )
        paths = verified(run, OPERATOR)
        samples = private_mne.samples(whole.raw)
        for subtraction in (one for path in paths for one in read_operator(path).values()):
            for span in whole.spans:
                subtraction.from_signal(samples[:, span], whole.raw.info, plan.window.n_times)


class _Ica(Step):
    """Its matrix is saved with that of the eyes and heart, so the step before exports both."""

    revisions: ClassVar = {"ica": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        if run.ica:
            yield (
                "The EEG was decomposed by extended Infomax ICA (Picard; Ablin et al. 2018), "
                f"fitted on a copy at {ICA_BAND[0]:g} to {ICA_BAND[1]:g} Hz, or as far as the "
                "sampling rate allowed, with the average reference and without the worst stretches."
            )
            labels = " or ".join(dict.fromkeys(run.options.ica))
            yield (
                f"The components whose likeliest class by ICLabel (Pion-Tonachini et al. 2019) was "
                f"{labels} were subtracted."
            )

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        labels = " ".join(sorted(set(run.options.ica))) if run.ica else "none"
        yield Treatment("--ica", labels, same_options("--ica"), is_certain=False)

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        windows = 8 * MOST_SAMPLES * len(of_types(plan.info, "eeg"))
        return MemoryNeed(beside_sketches=_ICA_COPIES * windows + _ICA_BYTES if settings.ica else 0)


class _Autoreject(Step):
    """The stages decide and apply."""

    revisions: ClassVar = {"none": 1, "global": 1, "local": 1, "refined": 2}

    def parts_used(self, run: Finished) -> Iterable[str]:
        return [run.options.method]

    def sentences(self, run: Finished) -> Iterator[str]:
        return method_sentences(run)

    def treatments(self, run: Finished, info: mne.Info) -> Iterator[Treatment]:
        yield _as_asked(run, "method")


class _BackToSss(Step):
    """The stage apply brings what the two steps before it changed back into the subspace of SSS."""

    def sentences(self, run: Finished) -> Iterator[str]:
        if run.facts.confined_to_sss:
            yield "The MEG was then projected back onto the subspace that SSS had left."

    def after_filter(self, whole: Continuous, plan: RunPlan, run: Finished) -> None:
        if not (run.facts.confined_to_sss and run.paths(OPERATOR)):
            return
        samples, saved = private_mne.samples(whole.raw), SavedEpochs.open([run])
        if saved and (subspace := Subspace.of(whole.raw.info, saved[0].load())):
            for times in blocks(samples.shape[1], 10_000):
                subspace.confine(samples[:, times])


class _EegReference(Step):
    """``averaging.agreement`` compares the reference, as a recording may bring its own."""

    revisions: ClassVar = {"eeg_reference": 1}

    def sentences(self, run: Finished) -> Iterator[str]:
        if "eeg" not in run.fits:
            return
        recorded = " ".join(str(run.reference or MISSING).split()).rstrip(".")
        if names := run.options.eeg_reference:
            reference = in_prose("the average" if name == AVERAGE else name for name in names)
            yield f"The EEG was then re-referenced to {reference}."
        elif run.facts.average_projector:
            yield "The EEG had the average reference of the recordings' own projector."
        elif recorded.lower() in (MISSING, ""):
            yield "The EEG was not re-referenced, and the dataset does not state its reference."
        else:
            yield f"The EEG kept the reference that the dataset states ({recorded})."

    def parts_used(self, run: Finished) -> Iterable[str]:
        return self.revisions if run.options.eeg_reference else ()

    def memory(self, plan: RunPlan, settings: Settings) -> MemoryNeed:
        return MemoryNeed(beside_export=bool(settings.eeg_reference))

    def after_filter(self, whole: Continuous, plan: RunPlan, run: Finished) -> None:
        raw, asked = whole.raw, run.options.eeg_reference
        eeg = [raw.ch_names[pick] for pick in of_types(raw.info, "eeg")]
        if not (asked and eeg):
            return
        names = named_electrodes(plan, asked)
        if bad := set(names) & set(channels_to_mark(run)):
            raise AppError(
                f"Its reference {min(bad)} is repaired in the epochs, but bad in the continuous "
                "run. Clean with another --eeg-reference, or none."
            )
        verdicts = run.summary.channel_types.get("eeg", TypeSummary()).verdicts
        rereference(
            raw, asked, [n for n in eeg if n not in verdicts] if is_average(asked) else names
        )


STEPS = (
    _MaxwellFilter(),
    _BandPass(),
    _LineNoise(),
    _ReferenceSensors(),
    _Resampling(),
    _Cutting(),
    _Projectors(),
    _DetectionCopy(),
    _EyesAndHeart(),
    _Ica(),
    _Autoreject(),
    _BackToSss(),
    _EegReference(),
)


REVISIONS = {name: number for step in STEPS for name, number in step.revisions.items()}


def treatments(run: Finished, info: mne.Info) -> Iterator[Treatment]:
    """All that the steps did to a run. Two runs are compared on what both have."""
    fix = "Two releases made them. Run the participant level with --overwrite for the older ones."
    for step in STEPS:
        yield from step.treatments(run, info)
        for name in step.parts_used(run):
            revision = run.revisions.get(name, 1)  # releases before format 4 had the first
            yield Treatment(f"revision of {name}", revision, fix, is_certain=False)


def ready_to_filter(plan: RunPlan, n_jobs: int) -> RunPlan:
    """The plan of a run as the steps ahead of the streamed pass leave it."""
    for step in STEPS:
        plan = step.before_filter(plan, n_jobs)
    return plan
