"""What the stage subtract found in each run, for its sidecar, its tables and its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np

from ..cleaning.eyes_and_heart import IN_A_TRIAL, Findings, OfType
from ..cleaning.groups import Source
from ..cleaning.subtraction import Subtraction
from ..core.arrays import Bools, Floats
from ..core.subtraction.learning import BLINK, HEARTBEAT, HORIZONTAL
from ..notices import Concern, Notice
from ..results.parts import EyesRecord, HeartRecord, IcaRecord, Removal
from .diagnostics import Arrays


@dataclass(frozen=True)
class Subtracted:
    """What was found in one run and subtracted from it.

    Mappings are by channel type, unless they say otherwise.
    """

    blinks: Bools | None = None
    """The cut trials that have one; None if that is not known."""
    gaze: Mapping[str, Floats] = field(default_factory=dict)
    """How far the eyes move in each trial, by axis."""
    subtractions: Mapping[str, Subtraction] = field(default_factory=dict)
    to_drop: Mapping[int, str] = field(default_factory=dict)
    """The cut trials that are dropped for the eyes, each with the reason."""
    eyes: Mapping[str, EyesRecord] = field(default_factory=dict)
    heart: Mapping[str, HeartRecord] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    concerns: tuple[Concern, ...] = ()
    ica: IcaRecord | None = None
    decomposition: "mne.preprocessing.ICA | None" = None

    @property
    def removed_from_all(self) -> set[str]:
        """The kinds of eye event that no channel type has any longer."""
        if self.ica and any(component.label == "eye" for component in self.ica.removed):
            return {BLINK, HORIZONTAL}
        kinds = [set(record.component_kinds) for record in self.eyes.values()]
        return set.intersection(*kinds) if kinds else set()


def _removal(subtraction: Subtraction | None, *, heart: bool) -> Removal:
    """The removed fields of the eyes, which come first, or of the heart."""
    if subtraction is None:
        return Removal([], [], 0)
    is_sensor, kinds = ~subtraction.filter.is_helper, subtraction.kinds
    names = np.compress(is_sensor, subtraction.names).tolist()
    rows = [index for index, kind in enumerate(kinds) if (kind == HEARTBEAT) == heart]
    fields = subtraction.filter.fields[is_sensor].T[rows]
    by_eyes = subtraction.filter.rank_lost(len(kinds) - kinds.count(HEARTBEAT))
    return Removal(
        removed_components=[
            dict(zip(names, (one / one[np.abs(one).argmax()]).round(3).tolist(), strict=True))
            for one in fields
        ],
        component_kinds=[kinds[index] for index in rows],
        rank_lost=subtraction.filter.rank_lost() - by_eyes if heart else by_eyes,
    )


def _arrays(of_type: OfType) -> Arrays:
    arrays: Arrays = {}
    for kind, average in of_type.averages.items():
        stages = {"before": average.before, "after": average.after}
        arrays |= {f"{kind}_{s}": v.astype(np.float32) for s, v in stages.items() if v is not None}
        arrays[f"{kind}_names"], arrays[f"{kind}_times"] = np.array(of_type.names), average.times
        arrays[f"{kind}_count"] = np.array(average.count)
    if of_type.subtraction:
        arrays["removed_names"] = np.array(of_type.names)
        arrays["removed_kinds"] = np.array(of_type.subtraction.kinds)
        arrays["removed_fields"] = of_type.subtraction.filter.fields[: len(of_type.names)].astype(
            np.float32
        )
    return arrays


def summarise(
    found: Findings, sources: Sequence[Source], notices: tuple[Notice, ...]
) -> list[Subtracted]:
    """Each run's share of what its pool showed."""
    if (signal := found.signal) is None:
        return [Subtracted(notices=notices)] * len(sources)
    arrays = {
        f"{k}/{n}": a for k, of_type in found.by_type.items() for n, a in _arrays(of_type).items()
    }
    ends = np.cumsum([len(source.epochs) for source in sources])
    eog, ecg = (signal.named(electrodes.channels) for electrodes in (signal.eog, signal.ecg))
    results = []
    for index, (source, trials) in enumerate(
        zip(sources, np.split(signal.trials, ends), strict=False)
    ):
        subtractions = {
            kind: of_type.subtraction.without(source.epochs.info["bads"])
            for kind, of_type in found.by_type.items()
            if of_type.subtraction
        }
        blinks = found.eyes.has_blink(trials) if found.eyes else None
        eyes, heart = {}, {}
        for kind in found.by_type:
            subtraction = subtractions.get(kind)
            if blinks is not None:
                used = [name for name in eog if subtraction is None or name in subtraction.names]
                removal = vars(_removal(subtraction, heart=False))
                eyes[kind] = EyesRecord(
                    **removal, blink_trials=int(blinks.sum()), eog_channels=used
                )
            if found.beats:
                edges = np.searchsorted(found.beats.bins, signal.sketch.run_starts)
                source_channel = found.beats_from if found.beats_from in ecg else None
                removal, n_beats = (
                    vars(_removal(subtraction, heart=True)),
                    int(np.diff(edges)[index]),
                )
                heart[kind] = HeartRecord(**removal, beats=n_beats, ecg_channel=source_channel)
        gaze = found.eyes.gaze(trials) if found.eyes else {}
        if found.eyes and not found.eyes.knows_the_blinks:
            blinks = None
        to_drop = {
            row: f"it has {IN_A_TRIAL[axis]}"
            for axis, is_hit in found.to_drop.items()
            for row in np.flatnonzero(np.split(is_hit, ends)[index]).tolist()
        }
        results.append(
            Subtracted(blinks, gaze, subtractions, to_drop, eyes, heart, arrays, notices)
        )
    return results
