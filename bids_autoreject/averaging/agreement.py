"""The one rule for what may be joined or averaged: runs, sessions and participants alike.

A difference that is *certain* keeps two sets of epochs apart. One that may be no more than a
spelling or a slip in a sidecar is a doubt: they go together, with a warning.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..cleaning import geometry
from ..core.arrays import Floats
from ..dataset.maxwell_plan import has_maxwell_filter
from ..dataset.sensors.channels import channel_keys
from ..dataset.sensors.references import AVERAGE, Reference
from ..dataset.sensors.templates import standard_sites
from ..notices import listing
from ..quality.tallies import type_worth
from ..results.runs import Finished

CHANNELS, PROJECTORS = "other channels", "projectors"
_SAME_OPTIONS = "Clean all with the same {}."
_FIXES = {
    "sampling rate": "--resample to one rate would bring them together.",
    "times": _SAME_OPTIONS.format("--tmin and --tmax"),
    "kind of epoch": _SAME_OPTIONS.format("--fixed-length or --event-column"),
    "filter": _SAME_OPTIONS.format("--l-freq and --h-freq"),
    "baseline": _SAME_OPTIONS.format("--baseline"),
    "--mark-only": "Clean all without --mark-only.",
}
_REMOVALS = {
    "eye_artifacts": "keep",
    "heart_artifacts": "keep",
    "line_noise": "keep",
    "regress_reference": False,
}
# A wrong unit is a factor of 1,000 or more, and people differ by well under 100.
_WRONG_SCALE = 100
# In metres. Head shapes and templates put one site up to about 3 cm apart.
_ELSEWHERE = 0.04


@dataclass(frozen=True)
class Traits:
    """What a set of epochs is like, as far as joining or averaging it goes."""

    info: mne.Info
    """Of the channels that are averaged."""
    treatment: Mapping[str, Any]
    """What was done to the signal, under the names that a user knows."""
    removals: Mapping[str, Any]
    """The options that subtract something."""
    reference: Reference
    is_rereferenced: bool
    sizes: Mapping[str, float]
    """By channel type, about the standard deviation of a trial."""
    is_implausible: bool

    @classmethod
    def of(cls, run: Finished, info: mne.Info) -> "Traits":
        """From a run's sidecar and a header."""
        settings, types = run.options, set(info.get_channel_types())
        asked = settings.eeg_reference if "eeg" in types else ()
        if asked or any(map(_is_average_reference, info["projs"])):
            reference = Reference.applied(asked or [AVERAGE])
        else:
            has_one = types & {"eeg", "ecog", "seeg", "dbs"}
            reference = Reference.described(run.reference if has_one else None)
        return cls(
            info,
            treatment(run),
            {name: getattr(settings, name) for name in _REMOVALS},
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
        """Of electrodes on the head, and of MEG sensors in their helmet."""
        placed = geometry.placed(self.info, np.arange(len(self.info.ch_names)))
        return {
            (key, kind): self.info["chs"][index]["loc"][:3]
            for (key, kind), index in self.channels.items()
            if placed[index] and kind in ("eeg", *geometry.MEG_TYPES)
        }

    @property
    def projections(self) -> dict[str, str]:
        """Whether each kind was made. Its vectors are each person's own, and so may differ."""
        made = {
            PROJECTORS: not all(map(_is_average_reference, self.info["projs"])),
            "Maxwell filtering": has_maxwell_filter(self.info),
        }
        return {what: "applied" if is_made else "absent" for what, is_made in made.items()}


def typed_channels(info: mne.Info) -> dict[tuple[str, str], int]:
    """The index of each channel, by what other recordings know it as: its key and its type."""
    pairs = zip(channel_keys(info.ch_names), info.get_channel_types(), strict=True)
    return {pair: index for index, pair in enumerate(pairs)}


def _is_average_reference(projector: Any) -> bool:
    return bool(projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)


def _size(run: Finished, kind: str) -> float | None:
    """A run's own error says more than a threshold, which it shares with the rest of its fit."""
    summary = run.summary
    if error := type_worth([run], kind)["sme_after"]:
        return float(error * np.sqrt(sum(summary.trials.values()) / len(summary.conditions)))
    threshold = summary.channel_types[kind].median_threshold
    return threshold / 6 if threshold else None


def treatment(run: Finished) -> dict[str, Any]:
    """What was done to a run's signal."""
    done = run.processing
    return {
        "sampling rate": round(done.sfreq, 2),
        "times": (round(done.tmin, 4), round(done.tmax, 4)),
        "kind of epoch": "windows" if done.has_windows else "trials",
        "filter": (done.l_freq, done.h_freq),
        "baseline": done.baseline and tuple(done.baseline),
        "--mark-only": run.options.mark_only,
    }


@dataclass(frozen=True)
class Difference:
    """One way in which some epochs are unlike the usual ones."""

    what: str
    own: object
    usual: object
    fix: str
    is_certain: bool = True

    def __str__(self) -> str:
        contrast = "" if self.usual is None else f", not {self.usual}"
        return f"{self.what} {self.own}{contrast}. {self.fix}"


def _of_options(own: Traits, usual: Traits) -> Iterator[Difference]:
    unlike = [what for what in own.treatment if own.treatment[what] != usual.treatment[what]]
    if "sampling rate" in unlike and "times" in unlike:  # the times follow from the rate
        unlike.remove("times")
    for what in unlike:
        yield Difference(what, own.treatment[what], usual.treatment[what], _FIXES[what])
    for name, value in own.removals.items():
        if value != usual.removals[name]:
            option = "--" + name.replace("_", "-")
            fix = _SAME_OPTIONS.format(option)
            yield Difference(option, value, usual.removals[name], fix, is_certain=False)


def _of_channels(own: Traits, usual: Traits) -> Iterator[Difference]:
    odd = {
        one.info.ch_names[index]
        for one, other in ((own, usual), (usual, own))
        for channel, index in one.channels.items()
        if channel not in other.channels
    }
    if odd:
        yield Difference(
            CHANNELS,
            f"({listing(sorted(odd), 6)})",
            None,
            "Give the channels that not all have the type MISC in channels.tsv, or average each "
            "kind of cap apart with --participant-label.",
        )


def _of_reference(own: Traits, usual: Traits) -> Iterator[Difference]:
    if own.reference != usual.reference:
        is_certain = own.is_rereferenced or usual.is_rereferenced
        is_certain |= own.reference.is_surely_not(usual.reference)
        fix = "Cleaning all with one --eeg-reference, such as average, would bring them together."
        if "eeg" not in own.info.get_channel_types():
            fix, is_certain = "Bring the contacts to one reference before averaging.", False
        if not is_certain:
            fix = f"If that is one reference, spell it alike in the sidecars. {fix}"
        yield Difference(
            "reference", repr(own.reference.text), repr(usual.reference.text), fix, is_certain
        )


def _of_projections(own: Traits, usual: Traits) -> Iterator[Difference]:
    grades = [traits.info.compensation_grade or 0 for traits in (own, usual)]
    if grades[0] != grades[1]:
        fix = "Save the recordings at one grade, with MNE's apply_gradient_compensation."
        yield Difference("CTF compensation grade", grades[0], grades[1], fix)
    for what, state in own.projections.items():
        if state != usual.projections[what]:
            fix = "That changes the fields: treat all recordings alike before cleaning them."
            yield Difference(what, state, usual.projections[what], fix, is_certain=False)


def _moved_sensors(own: Traits, usual: Traits, kind: str) -> tuple[list[str], int]:
    """The sensors that lie elsewhere, whatever the heads' sizes and origins; and of how many."""
    common = [pair for pair in own.places if pair[1] == kind and pair in usual.places]
    if len(common) < 3:
        return [], 0
    layouts = np.array([[traits.places[pair] for pair in common] for traits in (own, usual)])
    layouts -= layouts.mean(axis=1, keepdims=True)
    radii = np.sqrt((layouts**2).sum(axis=2).mean(axis=1))
    ours, theirs = layouts * (radii.mean() / np.maximum(radii, 1e-9))[:, None, None]
    far = np.flatnonzero(np.linalg.norm(ours - theirs, axis=1) > _ELSEWHERE)
    return [own.info.ch_names[own.channels[common[index]]] for index in far], len(common)


def _of_sites(own: Traits, usual: Traits) -> Iterator[Difference]:
    for kind in ("eeg", *geometry.MEG_TYPES):
        moved, count = _moved_sensors(own, usual, kind)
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


def _of_scale(own: Traits, usual: Traits) -> Iterator[Difference]:
    for kind in own.sizes.keys() & usual.sizes.keys():
        ratio = own.sizes[kind] / usual.sizes[kind]
        if not 1 / _WRONG_SCALE < ratio < _WRONG_SCALE:
            unit = mne.defaults.DEFAULTS["si_units"][kind]
            yield Difference(
                f"{kind} scale",
                f"about {own.sizes[kind]:.0e} {unit}",
                f"{usual.sizes[kind]:.0e} {unit}",
                "One unit is probably wrong: correct it in the recording, and clean that again.",
                is_certain=own.is_implausible or usual.is_implausible,
            )


def differences(own: Traits, usual: Traits) -> list[Difference]:
    """All that is certain or doubtful."""
    if own is usual:
        return []
    checks = _of_options, _of_channels, _of_reference, _of_projections, _of_sites, _of_scale
    return [difference for check in checks for difference in check(own, usual)]
