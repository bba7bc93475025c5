"""The steps that are done to the cut epochs."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import mne

from .. import private_mne
from ..cleaning.sss_subspace import Subspace
from ..cleaning.subtraction import EYE_BAND
from ..core.arrays import blocks
from ..core.subtraction.eyes import MOST_DROPPED
from ..dataset.continuous import Continuous
from ..dataset.filtering import of_types
from ..dataset.ica_windows import BAND as ICA_BAND
from ..dataset.ica_windows import MOST_SAMPLES
from ..dataset.plan import RunPlan
from ..dataset.sensors.references import AVERAGE
from ..derivatives.continuous import channels_to_mark
from ..derivatives.integrity import verified
from ..derivatives.older import has_gated_eye_correction
from ..derivatives.operator import read_operator
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError
from ..formats.tables import MISSING
from ..notices import in_prose
from ..options.settings import Settings
from ..results.names import OPERATOR
from ..results.parts import TypeSummary
from ..results.runs import Finished
from .method_words import method_sentences
from .reference import is_average, named_electrodes, rereference
from .step import MemoryNeed, Step, Treatment, as_asked, same_options

_LEARNING_BYTES = 120 << 20
_ICA_COPIES, _ICA_BYTES = 8, 250 << 20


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
        yield as_asked(run, "eye_artifacts")
        yield as_asked(run, "heart_artifacts")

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
    """The ICA step. Its matrix is saved with that of the eyes and heart, whose step exports it."""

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
        yield as_asked(run, "method")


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


CLEANING_STEPS = (_EyesAndHeart(), _Ica(), _Autoreject(), _BackToSss(), _EegReference())
