"""The average over participants, who are read one at a time."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import mne
import numpy as np

from .. import private_mne
from ..averaging.agreement import Difference, Traits, differences, typed_channels
from ..averaging.averages import DOUBT, Averages, interpolated
from ..averaging.contrasts import Contrast, contrasts_of
from ..cleaning import geometry
from ..core.arrays import Floats, by_key
from ..notices import Notices, listing
from ..options.analysis import Contrasts

_MOST_SEEDS = 8
_PERSONAL = ("subject_info", "meas_date", "meas_id", "file_id", "experimenter", "description")


def _without_bad_channels(averages: Averages) -> tuple[dict[str, Floats], list[str]]:
    """The values with MNE's interpolation of bad channels, or else NaN; and those interpolated."""
    stacked, mended = np.hstack(list(averages.values.values())), list[str]()
    if not averages.is_spectral:
        stacked, mended = interpolated(averages.info, stacked)
    still_bad = [name for name in averages.info["bads"] if name not in mended]
    stacked[np.isin(averages.info.ch_names, still_bad)] = np.nan
    return dict(zip(averages.values, np.hsplit(stacked, len(averages.values)), strict=True)), mended


class _Moments:
    """The running sums that give a mean over participants and its standard error, by name."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.sums: dict[str, Floats] = {}

    def add(self, name: str, values: Floats) -> None:
        """NaN does not count."""
        known = np.isfinite(values)
        values = np.where(known, values, 0)
        self.sums[name] = self.sums.get(name, 0) + np.array([known, values, values**2])
        self.counts[name] += 1

    def mean(self, name: str) -> Floats:
        count, total, _ = self.sums[name]
        return np.asarray(total / np.maximum(count, 1))

    def error(self, name: str) -> Floats:
        count, total, squares = self.sums[name]
        deviations = np.maximum(squares - total * self.mean(name), 0)
        return np.asarray(np.sqrt(deviations / np.where(count > 1, (count - 1) * count, np.nan)))

    def channel_counts(self, channels: Sequence[str]) -> dict[str, dict[str, int]]:
        """How many have added to each channel that not all have added to, by name."""
        found = {}
        for name, sums in self.sums.items():
            counts = zip(channels, sums[0].min(axis=1).astype(int).tolist(), strict=True)
            if fewer := {channel: count for channel, count in counts if count < self.counts[name]}:
                found[name] = fewer
        return found

    def unknown_channels(self) -> list[int]:
        """The channels to which nobody has added, under some name."""
        counts = (sums[0] for sums in self.sums.values())
        return [row for count in counts for row in np.flatnonzero(~count.all(axis=1)).tolist()]


class _Sums:
    """The running sums of the participants who agree with each other."""

    def __init__(self, first: Averages, info: mne.Info, notices: Notices, asked: Contrasts) -> None:
        self.first = replace(first, info=info, values={}, contrasts={}, concerns=(), spectra=None)
        self.channels = typed_channels(info)
        self.trials = Counter[str]()
        self.notices, self.asked = notices, asked
        self.members: list[str] = []
        self.conditions, self.contrasts = _Moments(), _Moments()
        self.spectra = _Sums(first.spectra, info, Notices(), {}) if first.spectra else None

    def _usable(self, name: str, averages: Averages) -> dict[str, Floats]:
        """A session's values, in the channel order of the sums, and NaN where it has none."""
        for concern in averages.concerns:
            self.notices.warn(concern.kind, concern.text)
        values, mended = _without_bad_channels(averages)
        if mended:
            self.notices.add("interpolated", f"{name}: bad {listing(mended)} interpolated.")
        if skipped := [channel for channel in averages.info["bads"] if channel not in mended]:
            self.notices.add("bad", f"{name} does not count at bad {listing(skipped)}.")
        order = np.array([averages.traits.channels.get(channel, -1) for channel in self.channels])
        is_there = order[:, None] >= 0
        return {name: np.where(is_there, rows[order], np.nan) for name, rows in values.items()}

    def add(self, sessions: Mapping[str, Averages]) -> None:
        """Add one participant, whose sessions count by their trials."""
        pooled, n_trials = dict[str, Floats](), Counter[str]()
        for name, averages in sessions.items():
            self.members.append(name)
            n_trials.update(averages.counts)
            for condition, rows in self._usable(name, averages).items():
                known = np.isfinite(rows)
                terms = np.array([known, np.where(known, rows, 0)]) * averages.counts[condition]
                pooled[condition] = pooled.get(condition, 0) + terms
        self.trials += n_trials
        means = {c: total / np.where(n > 0, n, np.nan) for c, (n, total) in pooled.items()}
        for condition, mean in means.items():
            self.conditions.add(condition, mean)
        # A contrast is taken within each participant, so its error is that of a paired test.
        contrasts = contrasts_of(means, n_trials, self.asked)
        for name, contrast in contrasts.items():
            self.contrasts.add(name, contrast.values)
        for name in (name for name in self.asked if name not in contrasts):
            who = listing(sessions)
            self.notices.warn("contrast", f"{who} lacks a condition of {name}, and is not in it.")
        if self.spectra:
            self.spectra.add(
                {name: averages.spectra for name, averages in sessions.items() if averages.spectra}
            )

    def averages(self) -> Averages:
        info, conditions, contrasts = self.first.info.copy(), self.conditions, self.contrasts
        unknown = sorted({*conditions.unknown_channels(), *contrasts.unknown_channels()})
        info["bads"] = [info.ch_names[row] for row in unknown]
        private_mne.update_info(info, projs=[], **dict.fromkeys(_PERSONAL))
        notices = Notices(self.notices)
        if set(info.get_channel_types()) & set(geometry.MEG_TYPES):
            notices.add(
                "head-position",
                "MEG is averaged sensor by sensor, as recorded: head positions are not aligned, "
                f"and the file has that of {self.members[0]}. Do not estimate sources from it.",
            )
        return replace(
            self.first,
            info=info,
            values={name: conditions.mean(name) for name in conditions.counts},
            counts=dict(conditions.counts),
            errors={name: conditions.error(name) for name in conditions.counts},
            channel_counts=conditions.channel_counts(info.ch_names)
            | contrasts.channel_counts(info.ch_names),
            notices=tuple(notices),
            contrasts={
                name: Contrast(weights, contrasts.mean(name), count, count, contrasts.error(name))
                for name, weights in self.asked.items()
                if (count := contrasts.counts[name])
            },
            spectra=self.spectra.averages() if self.spectra else None,
        )


@dataclass(frozen=True)
class Agreement:
    """Who goes together, by name."""

    members: list[str]
    doubts: dict[str, list[Difference]]
    left_out: dict[str, list[Difference]]


def largest_agreeing(traits: Mapping[str, Traits], person_of: Mapping[str, str]) -> Agreement:
    """The set with the most people in which no two certainly differ.

    Agreement does not carry over: an unknown reference agrees with M1 and with FCz, which do not
    agree with each other. So each kind is held against every kind that is already in.
    """
    kinds: dict[str, list[str]] = {}
    for name, candidate in traits.items():
        like = next((first for first in kinds if not differences(candidate, traits[first])), name)
        kinds.setdefault(like, []).append(name)

    def weight(firsts: Sequence[str]) -> tuple[int, bool, int]:
        names = [name for first in firsts for name in kinds[first]]
        people = {person_of[name] for name in names}
        return len(people), not traits[firsts[0]].is_implausible, len(names)

    def certain(name: str, firsts: Sequence[str]) -> list[Difference]:
        for first in firsts:
            if found := [d for d in differences(traits[name], traits[first]) if d.is_certain]:
                return found
        return []

    def grown_from(seed: str) -> list[str]:
        firsts = [seed]
        for first in by_weight:
            if first != seed and not certain(first, firsts):
                firsts.append(first)
        return firsts

    by_weight = sorted(kinds, key=lambda first: weight([first]), reverse=True)
    best = max(map(grown_from, by_weight[:_MOST_SEEDS]), key=weight)
    kind_of = {name: first for first, names in kinds.items() for name in names}
    members = [name for name in traits if kind_of[name] in best]
    doubts = {first: differences(traits[first], traits[best[0]]) for first in best[1:]}
    return Agreement(
        members,
        {name: doubts[kind_of[name]] for name in members if kind_of[name] in doubts},
        {name: certain(kind_of[name], best) for name in traits if kind_of[name] not in best},
    )


@dataclass(frozen=True)
class GrandAverage:
    """Who is in it, and why the others are not. Names are ``sub-01`` or ``sub-01 ses-a``."""

    averages: Averages | None
    members: Sequence[str]
    left_out: Mapping[str, str]
    trials: Mapping[str, int] = field(default_factory=dict)
    """The number of trials in each condition, over all members."""


def _doubts(agreement: Agreement, traits: Mapping[str, Traits]) -> Notices:
    concerned = by_key(
        (str(doubt), name) for name, doubts in agreement.doubts.items() for doubt in doubts
    )
    notices = Notices()
    for text, names in concerned.items():
        notices.warn(DOUBT, f"{listing(names)}: averaged with the others despite {text}")
    if odd := [name for name in agreement.members if traits[name].is_implausible]:
        notices.warn(
            DOUBT,
            f"{listing(odd)}: averaged despite an implausible scale. Check the recording's unit.",
        )
    return notices


def _first_alike(candidate: Traits, kinds: list[Traits]) -> Traits:
    """The first traits that are like these.

    Only one header of each kind is kept, so that memory does not grow with the study.
    """
    for kind in kinds:
        if kind.is_implausible == candidate.is_implausible and not differences(candidate, kind):
            return kind
    kinds.append(candidate)
    return candidate


class _Channels:
    """The channels that each session has, and a header that describes each channel."""

    def __init__(self) -> None:
        self._of_session: dict[str, tuple[tuple[str, str], ...]] = {}
        self._distinct: dict[tuple[tuple[str, str], ...], tuple[tuple[str, str], ...]] = {}
        self._described_by: dict[tuple[str, str], Traits] = {}

    def add(self, name: str, traits: Traits) -> None:
        channels = tuple(traits.channels)
        self._of_session[name] = self._distinct.setdefault(channels, channels)  # to save memory
        for channel in channels:
            self._described_by.setdefault(channel, traits)

    def header(self, first: Traits, members: Sequence[str], notices: Notices) -> mne.Info:
        """The ``first`` header with every member's channels, in the order of the fullest."""
        lists = sorted(dict.fromkeys(self._of_session[name] for name in members), key=len)
        names = {}
        joint = mne.EvokedArray(np.zeros((len(first.channels), 1)), first.info.copy())
        for channel in dict.fromkeys(chain(*reversed(lists))):
            source = first if channel in first.channels else self._described_by[channel]
            name = source.info.ch_names[source.channels[channel]]
            if source is first:
                names[channel] = name
            elif name not in joint.ch_names:  # or else the name stands for another type there
                names[channel] = name
                extra = mne.pick_info(source.info, [source.channels[channel]])
                joint.add_channels([mne.EvokedArray([[0.0]], extra)], force_update_info=True)
        lacking = [
            f"{name} lacks {listing(absent, 4)}"
            for name in members
            if (absent := sorted(names[key] for key in names.keys() - set(self._of_session[name])))
        ]
        if lacking:
            message = "Each channel is averaged over those who have it"
            notices.warn("channels-differ", f"{message}: {listing(lacking, 6)}.")
        if len(names) == len(first.channels):
            return first.info
        return joint.reorder_channels(list(names.values())).info


def grand_average(
    participants: Mapping[str, Mapping[str, Callable[[], Averages | str]]], contrasts: Contrasts
) -> GrandAverage:
    """Average the largest set that agrees; each participant counts once.

    A participant has a reader for each session, which gives its averages or why there are none.
    They are read once to be compared and once to be summed, so a large study takes little memory.
    """
    traits, person_of, left_out = dict[str, Traits](), {}, {}
    kinds: list[Traits] = []
    channels = _Channels()
    for person, sessions in participants.items():
        for name, read in sessions.items():
            if isinstance(read_averages := read(), str):
                left_out[name] = read_averages
            else:
                traits[name] = _first_alike(read_averages.traits, kinds)
                person_of[name] = person
                channels.add(name, read_averages.traits)
    if not traits:
        return GrandAverage(None, [], left_out)
    agreement = largest_agreeing(traits, person_of)
    left_out |= {name: " Also ".join(map(str, why)) for name, why in agreement.left_out.items()}
    sums, members = None, set(agreement.members)
    for sessions in participants.values():
        read_again = {name: read() for name, read in sessions.items() if name in members}
        if averages := {
            name: averages for name, averages in read_again.items() if not isinstance(averages, str)
        }:
            if not sums:
                first = next(iter(averages.values()))
                notices = _doubts(agreement, traits)
                info = channels.header(first.traits, agreement.members, notices)
                sums = _Sums(first, info, notices, contrasts)
            sums.add(averages)
    if not sums:
        return GrandAverage(None, agreement.members, left_out)
    return GrandAverage(sums.averages(), agreement.members, left_out, sums.trials)
