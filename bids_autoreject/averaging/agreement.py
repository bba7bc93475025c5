"""The one rule for what may be joined or averaged: runs, sessions and participants alike.

A difference that is *certain* keeps two sets of epochs apart. One that may be no more than a
spelling or a slip in a sidecar is a doubt: they go together, with a warning.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from ..cleaning import geometry
from ..core.arrays import Floats
from ..dataset.sensors.channels import channel_keys
from ..dataset.sensors.references import AVERAGE, Reference, is_average_reference
from ..dataset.sensors.templates import standard_sites
from ..notices import listing
from ..pipeline.loading_steps import RECORDED_BAND
from ..pipeline.step import Treatment, same_options
from ..pipeline.steps import treatments
from ..quality.tallies import type_worth
from ..results.runs import Finished

CHANNELS = "other channels"
_SAME_CAP = 2 / 3
"""Two sets of channels are one cap, less a few, if they share this much of the larger."""
# A wrong unit is a factor of 1,000 or more, and people differ by well under 100.
_WRONG_SCALE = 100
# In metres. Head shapes and templates put one site up to about 3 cm apart.
_ELSEWHERE = 0.04


@dataclass(frozen=True)
class Traits:
    """What a set of epochs is like, as far as joining or averaging it goes."""

    info: mne.Info
    """The header of the channels that are averaged."""
    treatments: Sequence[Treatment]
    baseline: Sequence[float | None] | None
    reference: Reference
    is_rereferenced: bool
    sizes: Mapping[str, float]
    """About the standard deviation of a trial, by channel type."""
    is_implausible: bool

    @classmethod
    def of(cls, run: Finished, info: mne.Info) -> "Traits":
        """Gather the traits from a run's sidecar and a header."""
        settings, types = run.options, set(info.get_channel_types())
        asked = settings.eeg_reference if "eeg" in types else ()
        if asked or any(map(is_average_reference, info["projs"])):
            reference = Reference.applied(asked or [AVERAGE])
        else:
            has_one = types & {"eeg", "ecog", "seeg", "dbs"}
            reference = Reference.described(run.reference if has_one else None)
        return cls(
            info,
            all_treatments(run, info),
            run.processing.baseline,
            reference,
            bool(asked),
            {kind: size for kind in run.fits if (size := _size(run, kind))},
            run.facts.implausible_scale,
        )

    @cached_property
    def channels(self) -> dict[tuple[str, str], int]:
        """See ``typed_channels``."""
        return typed_channels(self.info)

    @cached_property
    def places(self) -> dict[tuple[str, str], Floats]:
        """The positions of electrodes on the head, and of MEG sensors in their helmet."""
        placed = geometry.placed(self.info, np.arange(len(self.info.ch_names)))
        return {
            (key, kind): self.info["chs"][index]["loc"][:3]
            for (key, kind), index in self.channels.items()
            if placed[index] and kind in ("eeg", *geometry.MEG_TYPES)
        }


def typed_channels(info: mne.Info) -> dict[tuple[str, str], int]:
    """The index of each channel, by what other recordings know it as: its key and its type."""
    kinds = info.get_channel_types()
    pairs = zip(channel_keys(info.ch_names, kinds), kinds, strict=True)
    return {pair: index for index, pair in enumerate(pairs)}


def _size(run: Finished, kind: str) -> float | None:
    """A run's own error says more than a threshold, which it shares with the rest of its fit."""
    summary = run.summary
    if error := type_worth([run], kind)["sme_after"]:
        return float(error * np.sqrt(sum(summary.trials.values()) / len(summary.conditions)))
    threshold = summary.channel_types[kind].median_threshold
    return threshold / 6 if threshold else None


def all_treatments(run: Finished, info: mne.Info) -> list[Treatment]:
    """All that was done to a run, and should be the same in those that it goes with."""
    done = run.processing
    times = round(done.tmin, 4), round(done.tmax, 4)
    kind = "windows" if done.has_windows else "trials"
    resample = "--resample to one rate would bring them together."
    return [
        Treatment("sampling rate", round(done.sfreq, 2), resample),
        Treatment("times", times, same_options("--tmin and --tmax")),
        Treatment("kind of epoch", kind, same_options("--fixed-length or --event-column")),
        *treatments(run, info),
        Treatment("--mark-only", run.options.mark_only, "Clean all without --mark-only."),
    ]


@dataclass(frozen=True)
class Difference:
    """One way in which some epochs are unlike the usual ones."""

    what: str
    found: object
    usual: object
    fix: str
    is_certain: bool = True

    def __str__(self) -> str:
        contrast = "" if self.usual is None else f", not {self.usual}"
        return f"{self.what} {self.found}{contrast}. {self.fix}"


def unlike_treatments(found: Sequence[Treatment], usual: Sequence[Treatment]) -> list[Difference]:
    """The differences in what both have."""
    theirs = {treatment.what: treatment.value for treatment in usual}
    unlike = {
        ours.what: Difference(ours.what, ours.value, theirs[ours.what], ours.fix, ours.is_certain)
        for ours in found
        if ours.value != theirs.get(ours.what, ours.value)
    }
    if "sampling rate" in unlike:  # the times follow from the rate
        unlike.pop("times", None)
    if unlike.keys() & {"sampling rate", "filter"}:
        unlike.pop(RECORDED_BAND, None)
    return list(unlike.values())


def _of_channels(traits: Traits, usual: Traits) -> Iterator[Difference]:
    n_shared = len(traits.channels.keys() & usual.channels.keys())
    if n_shared < _SAME_CAP * max(len(traits.channels), len(usual.channels)):
        odd = {
            one.info.ch_names[index]
            for one, other in ((traits, usual), (usual, traits))
            for channel, index in one.channels.items()
            if channel not in other.channels
        }
        yield Difference(
            CHANNELS,
            f"({listing(sorted(odd), 6)})",
            None,
            "Give the channels that not all have the type MISC in channels.tsv, or average each "
            "kind of cap apart with --participant-label.",
        )


def _of_reference(traits: Traits, usual: Traits) -> Iterator[Difference]:
    if traits.reference != usual.reference:
        is_certain = traits.is_rereferenced or usual.is_rereferenced
        is_certain |= traits.reference.is_surely_not(usual.reference)
        fix = "Cleaning all with one --eeg-reference, such as average, would bring them together."
        if "eeg" not in traits.info.get_channel_types():
            fix, is_certain = "Bring the contacts to one reference before averaging.", False
        if not is_certain:
            fix = f"If that is one reference, spell it alike in the sidecars. {fix}"
        yield Difference(
            "reference", repr(traits.reference.text), repr(usual.reference.text), fix, is_certain
        )


def _of_compensation(candidate: Traits, usual: Traits) -> Iterator[Difference]:
    grades = [traits.info.compensation_grade or 0 for traits in (candidate, usual)]
    if grades[0] != grades[1]:
        fix = "Save the recordings at one grade, with MNE's apply_gradient_compensation."
        yield Difference("CTF compensation grade", grades[0], grades[1], fix)


def _moved_sensors(candidate: Traits, usual: Traits, kind: str) -> tuple[list[str], int]:
    """The sensors that lie elsewhere, whatever the heads' sizes and origins; and of how many."""
    common = [pair for pair in candidate.places if pair[1] == kind and pair in usual.places]
    if len(common) < 3:
        return [], 0
    layouts = np.array([[traits.places[pair] for pair in common] for traits in (candidate, usual)])
    layouts -= layouts.mean(axis=1, keepdims=True)
    radii = np.sqrt((layouts**2).sum(axis=2).mean(axis=1))
    ours, theirs = layouts * (radii.mean() / np.maximum(radii, 1e-9))[:, None, None]
    far = np.flatnonzero(np.linalg.norm(ours - theirs, axis=1) > _ELSEWHERE)
    return [candidate.info.ch_names[candidate.channels[common[index]]] for index in far], len(
        common
    )


def _of_sites(traits: Traits, usual: Traits) -> Iterator[Difference]:
    for kind in ("eeg", *geometry.MEG_TYPES):
        moved, count = _moved_sensors(traits, usual, kind)
        if moved:
            # A name such as Cz vouches for its site, so there the positions may be what is wrong.
            is_named = kind == "eeg" and len(standard_sites(moved)) > len(moved) / 2
            yield Difference(
                f"{kind} sensor sites",
                f"over {100 * _ELSEWHERE:.0f} cm away for {listing(moved, 6)}",
                "where the others have them",
                "If the positions are wrong, mend electrodes.tsv or give --montage. If not, name "
                "the channels by their sites, or average each layout apart.",
                is_certain=len(moved) > count / 4 and not is_named,
            )


def _of_scale(traits: Traits, usual: Traits) -> Iterator[Difference]:
    for kind in traits.sizes.keys() & usual.sizes.keys():
        ratio = traits.sizes[kind] / usual.sizes[kind]
        if not 1 / _WRONG_SCALE < ratio < _WRONG_SCALE:
            unit = mne.defaults.DEFAULTS["si_units"][kind]
            yield Difference(
                f"{kind} scale",
                f"about {traits.sizes[kind]:.0e} {unit}",
                f"{usual.sizes[kind]:.0e} {unit}",
                "One unit is probably wrong: correct it in the recording, and clean that again.",
                is_certain=traits.is_implausible or usual.is_implausible,
            )


def differences(traits: Traits, usual: Traits) -> list[Difference]:
    """Every difference from the usual traits, whether certain or doubtful."""
    if traits is usual:
        return []
    checks = _of_channels, _of_reference, _of_compensation, _of_sites, _of_scale
    found = unlike_treatments(traits.treatments, usual.treatments)
    return found + [difference for check in checks for difference in check(traits, usual)]
