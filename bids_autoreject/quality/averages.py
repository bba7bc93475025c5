"""Each condition's average: of one participant's trials, and of several participants."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from scipy.fft import rfft, rfftfreq

from .. import private_mne
from ..cleaning import geometry
from ..cleaning.groups import find_groups
from ..core.arrays import Floats
from ..notices import Notice, Notices, listing
from .agreement import Agreement, Traits, largest_agreeing

DOUBT = "doubtful-join"
"""The code of a warning that what was joined or averaged may not belong together."""
_PERSONAL = ("subject_info", "meas_date", "meas_id", "file_id", "experimenter", "description")


@dataclass(frozen=True)
class Averages:
    """Evoked responses, or for windows power spectra, in SI units."""

    info: mne.Info
    axis: Floats
    """Times, or frequencies."""
    values: Mapping[str, Floats]
    """By condition, (channels, axis)."""
    counts: Mapping[str, int]
    """Of trials, or of participants."""
    traits: Traits
    notices: tuple[Notice, ...] = ()
    errors: Mapping[str, Floats] = field(default_factory=dict)
    """The standard error across participants, NaN where there is only one."""

    @property
    def is_spectral(self) -> bool:
        """Windows have no event to be averaged about."""
        return bool(self.traits.treatment["kind of epoch"] == "windows")


def power_spectra(windows: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Frequencies, and the density along the last axis: a Hann periodogram, about the mean."""
    n_times = windows.shape[-1]
    taper = np.hanning(n_times + 1)[:-1]
    with np.errstate(invalid="ignore"):
        spectra = rfft((windows - windows.mean(axis=-1, keepdims=True)) * taper)
    power = (spectra.real**2 + spectra.imag**2) / (sfreq * taper @ taper)
    power[..., 1 : (n_times + 1) // 2] *= 2
    return rfftfreq(n_times, 1 / sfreq), power


def _without_bad_channels(own: Averages) -> tuple[dict[str, Floats], list[str]]:
    """The values with MNE's interpolation of bad channels, or else NaN; and those interpolated."""
    info, stacked = own.info.copy(), np.hstack(list(own.values.values()))
    groups = find_groups(info, Notices(), info.ch_names)[0] if info["bads"] else []
    usable = {name for group in groups if group.repairable for name in group.names}
    mended = [name for name in info["bads"] if name in usable and not own.is_spectral]
    if mended:
        evoked = mne.EvokedArray(stacked.copy(), info)
        try:
            evoked.interpolate_bads(exclude=[name for name in info.ch_names if name not in usable])
            stacked = evoked.data
        except (RuntimeError, ValueError):  # MNE needs head points to place its sphere
            mended = []
    stacked[np.isin(info.ch_names, [name for name in info["bads"] if name not in mended])] = np.nan
    return dict(zip(own.values, np.hsplit(stacked, len(own.values)), strict=True)), mended


class _Sums:
    """The running sums of the participants who agree with each other."""

    def __init__(self, first: Averages, notices: Notices) -> None:
        self.first = replace(first, values={})
        self.members: list[str] = []
        self.counts: Counter[str] = Counter()
        self.sums: dict[str, Floats] = {}
        self.notices = notices

    def add(self, sessions: Mapping[str, Averages]) -> None:
        """Add one participant, whose sessions count by their trials."""
        pooled: dict[str, Floats] = {}
        for name, own in sessions.items():
            self.members.append(name)
            for notice in (notice for notice in own.notices if notice.code == DOUBT):
                self.notices.warn(DOUBT, notice.message)
            values, mended = _without_bad_channels(own)
            if mended:
                self.notices.add("interpolated", f"{name}: bad {listing(mended)} interpolated.")
            if skipped := [channel for channel in own.info["bads"] if channel not in mended]:
                self.notices.add("bad", f"{name} does not count at bad {listing(skipped)}.")
            order = [own.traits.channels[channel] for channel in self.first.traits.channels]
            for condition, rows in values.items():
                known = np.isfinite(rows[order])
                terms = np.array([known, np.where(known, rows[order], 0)]) * own.counts[condition]
                pooled[condition] = pooled.get(condition, 0) + terms
        for condition, (weight, total) in pooled.items():
            mean = total / np.maximum(weight, 1)
            self.sums[condition] = self.sums.get(condition, 0) + np.array(
                [weight > 0, mean, mean**2]
            )
            self.counts[condition] += 1

    def averages(self) -> Averages:
        info, values, errors = self.first.info.copy(), {}, {}
        unknown = np.zeros(len(info.ch_names), bool)
        for condition, (count, total, squares) in self.sums.items():
            values[condition] = mean = total / np.maximum(count, 1)
            variance = np.maximum(squares - total * mean, 0) / np.where(
                count > 1, count - 1, np.nan
            )
            errors[condition] = np.sqrt(variance / count)
            unknown |= (count == 0).any(axis=1)
        info["bads"] = np.compress(unknown, info.ch_names).tolist()
        private_mne.update_info(info, projs=[], **dict.fromkeys(_PERSONAL))
        notices = Notices(self.notices)
        if set(info.get_channel_types()) & set(geometry.MEG_TYPES):
            notices.add(
                "head-position",
                "MEG is averaged sensor by sensor, as recorded: head positions are not aligned, "
                f"and the file has that of {self.members[0]}. Do not estimate sources from it.",
            )
        counts, notes = dict(self.counts), tuple(notices)
        return replace(
            self.first, info=info, values=values, counts=counts, errors=errors, notices=notes
        )


@dataclass(frozen=True)
class GrandAverage:
    """Who is in it, and why the others are not. Names are ``sub-01`` or ``sub-01 ses-a``."""

    averages: Averages | None
    members: Sequence[str]
    left_out: Mapping[str, str]


def _doubts(agreement: Agreement, traits: Mapping[str, Traits]) -> Notices:
    concerned: dict[str, list[str]] = {}
    for name, doubts in agreement.doubts.items():
        for doubt in doubts:
            concerned.setdefault(str(doubt), []).append(name)
    notices = Notices()
    for text, names in concerned.items():
        notices.warn(DOUBT, f"{listing(names)}: averaged with the others despite {text}")
    if odd := [name for name in agreement.members if traits[name].is_implausible]:
        notices.warn(
            DOUBT,
            f"{listing(odd)}: averaged despite an implausible scale. Check the recording's unit.",
        )
    return notices


def grand_average(
    participants: Mapping[str, Mapping[str, Callable[[], Averages | str]]],
) -> GrandAverage:
    """Average the largest set that agrees; each participant counts once.

    A participant has a reader for each session, which gives its averages or why there are none.
    They are read once to be compared and once to be summed, so a large study takes little memory.
    """
    traits, person_of, left_out = {}, {}, {}
    for person, sessions in participants.items():
        for name, read in sessions.items():
            if isinstance(own := read(), str):
                left_out[name] = own
            else:
                traits[name], person_of[name] = own.traits, person
    if not traits:
        return GrandAverage(None, [], left_out)
    agreement = largest_agreeing(traits, person_of)
    left_out |= {name: " Also ".join(map(str, why)) for name, why in agreement.left_out.items()}
    sums, members = None, set(agreement.members)
    for sessions in participants.values():
        read_again = {name: read() for name, read in sessions.items() if name in members}
        if averages := {name: own for name, own in read_again.items() if not isinstance(own, str)}:
            sums = sums or _Sums(next(iter(averages.values())), _doubts(agreement, traits))
            sums.add(averages)
    return GrandAverage(sums.averages() if sums else None, agreement.members, left_out)
