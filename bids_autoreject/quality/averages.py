"""Each condition's average: of one participant's trials, and of several participants."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from scipy.fft import rfft, rfftfreq

from .. import private_mne
from ..cleaning import geometry
from ..cleaning.groups import find_groups
from ..core.arrays import Floats
from ..notices import Notice, Notices, listing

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
    treatment: Mapping[str, Any]
    """What must be the same in all that is averaged together."""
    notices: tuple[Notice, ...] = ()
    errors: Mapping[str, Floats] = field(default_factory=dict)
    """The standard error across participants, NaN where there is only one."""

    @property
    def is_spectral(self) -> bool:
        """Windows have no event to be averaged about."""
        return bool(self.treatment["kind of epoch"] == "windows")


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

    def __init__(self, first: Averages) -> None:
        self.first = replace(first, values={})
        self.members: list[str] = []
        self.counts: Counter[str] = Counter()
        self.sums: dict[str, Floats] = {}
        self.notices = Notices()

    def add(self, sessions: Mapping[str, Averages]) -> None:
        """Add one participant, whose sessions count by their trials."""
        pooled: dict[str, Floats] = {}
        for name, own in sessions.items():
            self.members.append(name)
            values, mended = _without_bad_channels(own)
            if mended:
                self.notices.add("interpolated", f"{name}: bad {listing(mended)} interpolated.")
            if skipped := [channel for channel in own.info["bads"] if channel not in mended]:
                self.notices.add("bad", f"{name} does not count at bad {listing(skipped)}.")
            order = [own.info.ch_names.index(channel) for channel in self.first.info.ch_names]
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


def _agreement(own: Averages) -> dict[str, Any]:
    channels = frozenset(zip(own.info.ch_names, own.info.get_channel_types(), strict=True))
    return {"channels": channels, **own.treatment}


def _difference(theirs: Averages, usual: Averages) -> str:
    ours, causes = _agreement(usual), []
    for what, value in _agreement(theirs).items():
        if value == ours[what]:
            continue
        if what == "channels":
            odd = sorted({name for name, _ in value ^ ours[what]})
            causes.append(f"other channels ({listing(odd, 6)})")
        else:
            causes.append(f"{what} {value}, not {ours[what]}")
    return "; ".join(causes)


@dataclass(frozen=True)
class GrandAverage:
    """Who is in it, and why the others are not. Names are ``sub-01`` or ``sub-01 ses-a``."""

    averages: Averages | None
    members: Sequence[str]
    left_out: Mapping[str, str]


def grand_average(participants: Iterable[Mapping[str, Averages | str]]) -> GrandAverage:
    """Average the largest set that agrees; each participant counts once.

    A participant comes as the averages of each session by name, or as why there are none.
    """
    sets: dict[Any, _Sums] = {}
    left_out = {}
    for sessions in participants:
        alike: dict[Any, dict[str, Averages]] = {}
        for name, own in sessions.items():
            if isinstance(own, str):
                left_out[name] = own
            else:
                key = tuple(_agreement(own).values())
                alike.setdefault(key, {})[name] = own
                sets.setdefault(key, _Sums(own))
        for key, members in alike.items():
            sets[key].add(members)
    if not sets:
        return GrandAverage(None, [], left_out)
    usual = max(sets.values(), key=lambda sums: len({name.split()[0] for name in sums.members}))
    for other in (sums for sums in sets.values() if sums is not usual):
        left_out |= dict.fromkeys(other.members, _difference(other.first, usual.first))
    return GrandAverage(usual.averages(), usual.members, left_out)
