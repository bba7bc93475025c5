"""Channel groups, and their pooled trials as the engine's arrays."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import mne
import numpy as np

from .. import private_mne
from ..core import native
from ..core.arrays import ONE_THREAD, Bools, Floats, Ints, Memo, Resources, blocks, thread_map
from ..core.rows import Rows
from ..core.sensors.kernels import spline_precision
from ..core.sensors.ridge import choose_ridge, field_precision
from ..core.signal import faults
from ..core.trials import Trials, laid_out
from ..notices import Notices, listing
from . import geometry

_LEAST_SITES = 4
# A catalogue of sites lists a few under two names, such as T3 and T7.
_LEAST_COINCIDING = 16
_MOST_CAPS = 4
INTRACRANIAL_TYPES = ("ecog", "seeg", "dbs")
CLEANED_TYPES = ("eeg", "mag", "grad", *INTRACRANIAL_TYPES)
FNIRS_TYPES = ("hbo", "hbr")
"""Cleaned through the Python API alone."""
MIN_CHANNELS_TO_REPAIR = 8


def _names_repeat(names: Sequence[str]) -> bool:
    """Whether two tags share their sites, as in 1-Cz and 2-Cz, or Cz and Cz_B."""
    for pattern in (
        r"(?:(?P<tag>.+)[-_:.])?(?P<site>[a-z]\w*)",
        r"(?P<site>[a-z][^-_:.]*)(?P<tag>.*)",
    ):
        sites = defaultdict(set)
        for name in names:
            if match := re.fullmatch(pattern, name, re.IGNORECASE):
                sites[match["tag"]].add(match["site"].lower())
        caps = [tag_sites for tag_sites in sites.values() if len(tag_sites) >= _LEAST_SITES]
        # Bipolar pairs share sites too, but only a few.
        if any(
            len(a & b) >= max(_LEAST_SITES, 0.8 * min(len(a), len(b)))
            for a, b in combinations(caps, 2)
        ):
            return True
    return False


def _places_repeat(places: Floats) -> bool:
    """Whether electrodes lie in tight bunches, far closer than those of one cap do."""
    if len(places) < 2 * _LEAST_SITES:
        return False
    distances = np.sort(np.linalg.norm(places[:, None] - places, axis=-1), axis=1)[:, 1:]
    for n_others in range(1, _MOST_CAPS):
        within, beyond = distances[:, n_others - 1], distances[:, n_others]
        # Templates give the very same place; two digitised heads only a similar one.
        coincide = (within < 0.1 * beyond).sum() >= _LEAST_COINCIDING
        if coincide or (within < 0.4 * beyond).mean() > 0.5:
            return True
    return False


def several_caps(names: Sequence[str], places: Floats) -> bool:
    """Judge EEG channels by their ``names``, and by such ``places`` (Q, 3) as they have."""
    return _names_repeat(names) or _places_repeat(places)


@dataclass(frozen=True)
class Group:
    """Channels of one type that are fitted together, in order of name.

    That order makes every result independent of the order in the file.
    """

    kind: str
    names: tuple[str, ...]
    repairable: bool

    def picks(self, info: mne.Info) -> Ints:
        """The group's indices in ``info``."""
        index = {name: position for position, name in enumerate(info.ch_names)}
        return np.array([index[name] for name in self.names])


@dataclass(frozen=True)
class Source:
    """One run's loaded epochs, with the cells (epochs, channels) known to be broken.

    Filtering hides flat and non-finite stretches, so those are found on the continuous run.
    """

    epochs: mne.BaseEpochs
    flat: Bools | None = None
    non_finite: Bools | None = None
    marked: Bools | None = None
    """The cells that the dataset marks bad."""


@dataclass(frozen=True)
class Pool:
    """A group's trials over several runs. It has no conditions, so no decision can use them."""

    trials: Trials
    non_finite: Bools
    dead: Bools
    """(N, Q), broken cells that cannot be repaired, and are set aside so that they cost no trial.

    They are those of a mostly dead channel, of a contact while it stimulates, or of a marked span.
    """
    run: Ints
    """Each trial's run."""
    ridge: float | None
    info: mne.Info
    """The header of the first run."""
    memo: Memo = field(default_factory=Memo)


def by_type(
    info: mne.Info, among: Collection[str], kinds: Sequence[str] = CLEANED_TYPES
) -> list[Group]:
    """Split the channels ``among`` by type, leaving out a type with no good channel."""
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    groups = [Group(k, tuple(sorted(n for n in among if types[n] == k)), False) for k in kinds]
    return [group for group in groups if not set(group.names) <= set(info["bads"])]


def holds_several_caps(info: mne.Info, names: Sequence[str]) -> bool:
    """Whether these EEG channels are on more than one head."""
    picks = np.flatnonzero(np.isin(info.ch_names, names))
    return several_caps(names, geometry.locations(info, picks[geometry.placed(info, picks)]))


def find_groups(
    info: mne.Info, notices: Notices, among: Collection[str], kinds: Sequence[str] = CLEANED_TYPES
) -> tuple[list[Group], list[str]]:
    """The groups, repairable where they can be, and the channels left out as unplaced."""
    groups, unplaced = [], []
    for group in by_type(info, among, kinds):
        kind, names = group.kind, group.names
        known = dict(zip(names, geometry.placed(info, group.picks(info)), strict=True))
        donors = [known[name] for name in names if name not in info["bads"]]
        if kind not in ("eeg", *geometry.MEG_TYPES):
            cause = "are optical" if kind in FNIRS_TYPES else "are intracranial"
        elif sum(donors) < len(donors) / 2:
            cause = "have no positions" if not any(donors) else "mostly have no position"
        elif sum(donors) < MIN_CHANNELS_TO_REPAIR:
            cause = f"are fewer than {MIN_CHANNELS_TO_REPAIR}"
        elif kind == "eeg" and holds_several_caps(info, [n for n in names if known[n]]):
            cause = "are those of several caps"
            notices.warn(
                "several-caps",
                "The EEG channels repeat their sites, as those of several people do. One cap must "
                "not repair another, so an artifact on any of them costs the trial. To clean and "
                "repair one person, give the other channels the type MISC in channels.tsv.",
            )
        else:
            groups.append(Group(kind, tuple(n for n in names if known[n]), repairable=True))
            unplaced += [name for name in names if not known[name]]
            continue
        groups.append(group)
        notices.add(
            "no-repair", f"The {kind} channels {cause}: trials are rejected, but none is repaired."
        )
    if unplaced:
        notices.add(
            "unplaced", f"No position for {listing(unplaced)}: carried along, not examined."
        )
    return groups, unplaced


def _cells(source: Source, group: Group, n_jobs: int) -> tuple[Rows, Floats, Bools, Bools, Bools]:
    """A run's signals, their peak-to-peak values, and the examined, broken and non-finite cells."""
    info, picks = source.epochs.info, group.picks(source.epochs.info)
    samples = private_mne.samples(source.epochs)
    data = Rows.of(samples)[:, picks]
    length = faults.flat_length(info["sfreq"])

    def scan(rows: slice) -> tuple[Floats, Floats, Bools]:
        return *native.extremes(data[rows]), faults.may_be_flat(samples[rows], length)[:, picks]

    scanned = thread_map(scan, blocks(len(data), 32), n_jobs)
    low, high, suspects = (np.concatenate(part) for part in zip(*scanned, strict=True))
    examined = np.tile(~np.isin(group.names, info["bads"]), (len(low), 1))
    non_finite = faults.unusable(low) | faults.unusable(high)
    if source.non_finite is not None:
        non_finite |= source.non_finite[:, picks]
    ptp = np.subtract(high, low, out=np.zeros(low.shape), where=examined & ~non_finite)
    broken = faults.flat_cells(data, ptp, examined, suspects, length)
    for known in (source.flat, source.marked):
        if known is not None:
            broken |= known[:, picks]
    return data, ptp, examined, (broken | non_finite) & examined, non_finite & examined


def _kernels(
    sources: Sequence[Source], group: Group, notices: Notices
) -> tuple[list[Floats], list[int]]:
    """The distinct kernels (inverted for EEG), and which one each run has."""
    kernels: list[Floats] = []
    chosen = []
    for source in sources:
        info, picks = source.epochs.info, group.picks(source.epochs.info)
        centre = geometry.head_centre(info, picks, group.kind, notices)
        if group.kind in geometry.MEG_TYPES:
            kernel = geometry.field_gram(info, picks, centre)
        else:
            kernel = spline_precision(geometry.locations(info, picks) - centre)
        if not kernels or not np.array_equal(kernel, kernels[-1]):
            kernels.append(kernel)
        chosen.append(len(kernels) - 1)
    return kernels, chosen


def pool_trials(
    sources: Sequence[Source],
    group: Group,
    notices: Notices,
    *,
    ridge: float | None = None,
    resources: Resources = ONE_THREAD,
) -> Pool:
    """A view of a group's channels in the runs. A MEG ``ridge`` is learned unless it is given."""
    sizes = [len(source.epochs) for source in sources]
    views, parts = [], []
    for source in sources:
        view, ptp, examined, broken, non_finite = _cells(source, group, resources.n_jobs)
        views.append(view)
        # Without repair, a channel that is broken in most trials would take them all with it.
        aside = np.tile((broken.mean(axis=0) > 0.5) & (not group.repairable), (len(broken), 1))
        if group.kind in INTRACRANIAL_TYPES:
            aside |= faults.switched_off(broken & ~non_finite & ~aside)
        if source.marked is not None and not group.repairable:
            aside |= source.marked[:, group.picks(source.epochs.info)]
        parts.append((ptp * ~aside, examined & ~aside, broken & ~aside, non_finite, broken & aside))
    ptp, examined, broken, non_finite, dead = map(np.concatenate, zip(*parts, strict=True))
    data = Rows.join(views).having(~examined | broken, Rows.of(np.zeros(views[0].n_times)))
    trials = Trials(
        laid_out(data, resources), ptp, examined, broken, np.zeros(len(ptp), int), [], resources
    )
    if group.repairable:
        kernels, chosen = _kernels(sources, group, notices)
        trials = replace(trials, geometry=np.repeat(chosen, sizes))
        if group.kind in geometry.MEG_TYPES:
            ridge = ridge or choose_ridge(trials, kernels)
            kernels = [field_precision(gram, ridge) for gram in kernels]
        trials = replace(trials, precisions=kernels)
    return Pool(
        trials,
        non_finite,
        dead,
        np.repeat(np.arange(len(sizes)), sizes),
        ridge,
        sources[0].epochs.info,
    )


def without(epochs: mne.BaseEpochs, dropped: Bools) -> mne.BaseEpochs:
    """A copy without the ``dropped`` trials; ``copy().drop()`` would copy the samples twice."""
    kept = epochs[np.flatnonzero(~dropped)]
    kept.event_id = dict(epochs.event_id)
    gone = set(epochs.selection[dropped].tolist())
    kept.drop_log = tuple(
        ("AUTOREJECT",) if i in gone else why for i, why in enumerate(epochs.drop_log)
    )
    return kept
