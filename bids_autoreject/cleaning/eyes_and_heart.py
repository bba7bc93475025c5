"""Find the eyes and the heart in the pooled runs, and learn what to subtract from each type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.subtraction import heartbeats, learning
from ..core.subtraction.eyes import Eyes, find_eyes
from ..core.subtraction.fields import Average, Events
from ..core.subtraction.heartbeats import QRS_SECONDS
from ..core.subtraction.learning import BLINK, HEARTBEAT, HORIZONTAL, VERTICAL
from ..core.subtraction.sketch import RunSketch
from ..core.subtraction.witness import Sensors
from ..notices import Notices, listing
from . import geometry
from .groups import MIN_CHANNELS_TO_REPAIR, Group, Source, holds_several_caps
from .pooled_signal import PooledSignal
from .subtraction import Subtraction

SCALP_TYPES = ("eeg", *geometry.MEG_TYPES)
BLINKS_STAY = "eyes"
"""The kind of concern that blinks were to be removed, and stay or may stay."""
_SHORTEST_SECONDS = 0.24
_MOST_FAULTY, _LEAST_CONTRAST = 0.1, 1
_LARGEST_OFFSET = 5
_MOST_LEFT = 0.7
_WORDS = {
    BLINK: "blinks",
    HORIZONTAL: "horizontal eye movements",
    VERTICAL: "vertical eye movements",
    HEARTBEAT: "heartbeats",
}
_KINDS_ALONG = {VERTICAL: (BLINK, VERTICAL), HORIZONTAL: (HORIZONTAL,)}
IN_A_TRIAL = {VERTICAL: "a blink or a look up or down", HORIZONTAL: "a look to the side"}


@dataclass(frozen=True)
class EventAverage:
    """The usual event of one kind at one type's sensors, (names, times)."""

    count: int
    times: Floats
    before: Floats
    after: Floats | None

    @property
    def share_left(self) -> float:
        """The share of the sharp peak at time 0 that is left, by root mean square."""
        around = [np.abs(self.times - lag).argmin() for lag in (-QRS_SECONDS, 0, QRS_SECONDS)]
        stages = self.before, self.before if self.after is None else self.after
        before, after = (np.linalg.norm(stage[:, around] @ [-0.5, 1, -0.5]) for stage in stages)
        return float(after / before)


@dataclass(frozen=True)
class OfType:
    """What was found for the sensors of one type."""

    names: list[str]
    averages: dict[str, EventAverage]
    subtraction: Subtraction | None


@dataclass(frozen=True)
class Findings:
    """What the pooled runs show."""

    signal: PooledSignal | None = None
    eyes: Eyes | None = None
    """The blinks and saccades, or None if no channel can show them."""
    beats: Events | None = None
    beats_from: str | None = None
    """The ECG channel, or the type of the sensors."""
    by_type: Mapping[str, OfType] = field(default_factory=dict)
    to_drop: Mapping[str, Bools] = field(default_factory=dict)
    """The pooled trials that are dropped in place of a subtraction, for each axis of the eyes."""


def _obstacle(source: Source, group: Group, sketch: RunSketch) -> str | None:
    """Why nothing can be learned for a group. It completes "because"."""
    epochs = source.epochs
    if group.kind not in SCALP_TYPES:
        return "they are intracranial"
    if group.kind == "eeg" and holds_several_caps(epochs.info, group.names):
        return "they are those of several caps"
    is_stored = (
        len(sketch.lengths) == len(epochs) and sketch.lengths.max() == np.diff(sketch.trials).max()
    )
    if is_stored and len(epochs.times) < _SHORTEST_SECONDS * epochs.info["sfreq"]:
        return "the epochs are shorter than a blink"
    return None


def _find_beats(
    signal: PooledSignal, eyes: Eyes | None, notices: Notices, *, at_events: bool
) -> tuple[Events | None, str | None]:
    for channel in signal.ecg.channels:
        if beats := heartbeats.on_ecg(signal.sketch, channel):
            return beats, signal.names[channel]
        notices.warn("ecg", f"{signal.names[channel]} shows no heartbeat, and was done without.")
    skipped = eyes.blinking if eyes else np.zeros(signal.sketch.n_bins, bool)
    starts = signal.trials[:, 0] if at_events else np.empty(0, int)
    # Magnetometers see furthest.
    for sensors in sorted(signal.sensors, key=lambda group: group.kind != "mag"):
        if beats := heartbeats.in_sensors(signal.sketch, sensors, skipped, np.sort(starts)):
            return beats, sensors.kind
    return None, None


def _with_helpers(sensors: Sensors, helpers: Ints) -> Sensors:
    positions = np.vstack([sensors.positions, np.full((len(helpers), 3), np.nan)])
    return Sensors(sensors.kind, np.concatenate([sensors.channels, helpers]), positions)


def _rows(average: Average, kept: np.ndarray) -> Average:
    return Average((average.halves[0][kept], average.halves[1][kept]))


def _learn(
    signal: PooledSignal,
    sensors: Sensors,
    helpers: Ints,
    events: dict[str, Events],
    averages: dict[str, Average],
    notices: Notices,
) -> Subtraction | None:
    """Learn with every helper, and again without those that then prove unsound or of no use."""
    channels, n_sensors = np.concatenate([sensors.channels, helpers]), len(sensors.channels)
    trials, absent = signal.sample(channels)
    brain = np.zeros((len(channels), len(channels)))
    brain[:n_sensors, :n_sensors] = signal.brain(
        sensors, trials[:, :n_sensors], absent[:, :n_sensors]
    )
    is_helper, sfreq = np.arange(len(channels)) >= n_sensors, signal.sources[0].epochs.info["sfreq"]
    offsets = np.median(np.abs(trials.mean(axis=2)), axis=0)
    has_offset = offsets > _LARGEST_OFFSET * np.median(trials.std(axis=2), axis=0)
    unfiltered = is_helper & has_offset & (has_offset[:n_sensors].mean() < 0.5)
    problems = dict.fromkeys(np.flatnonzero(unfiltered), "is not high-passed as the sensors are")
    kept = ~unfiltered
    while True:
        learned = learning.learn(
            signal.sketch,
            _with_helpers(sensors, channels[kept & is_helper]),
            is_helper[kept],
            signal.ecg.channels,
            events,
            {kind: _rows(averages[kind], kept) for kind in events},
            brain[np.ix_(kept, kept)],
            trials[:, kept],
            sfreq,
        )
        if learned is None:
            break
        sample, rows = (trials[:, kept], absent[:, kept]), np.flatnonzero(kept)
        learned = replace(learned, filter=learned.filter.calibrated(*sample))
        faulty = is_helper[kept] & (learned.filter.courses(*sample)[1].mean(axis=0) > _MOST_FAULTY)
        idle = is_helper[kept] & (learned.contrasts < _LEAST_CONTRAST)
        if not (faulty | idle).any():
            break
        problems |= dict.fromkeys(rows[faulty], "has swings that the sensors do not show")
        if BLINK in learned.kinds and idle[np.isin(channels[kept], signal.eog.channels)].all():
            silent = rows[idle & np.isin(channels[kept], signal.eog.channels)]
            problems |= dict.fromkeys(silent, "does not follow the eyes, and may be loose")
        kept[rows[faulty | idle]] = False
    for row, problem in problems.items():
        code = "eog" if channels[row] in signal.eog.channels else "ecg"
        notices.warn(code, f"{signal.names[channels[row]]} {problem}. It was done without.")
    names = tuple(signal.named(channels[kept]))
    return Subtraction(names, learned.kinds, learned.filter) if learned else None


def _of_type(
    signal: PooledSignal,
    sensors: Sensors,
    helpers: Ints,
    events: dict[str, Events],
    removed: dict[str, Events],
    notices: Notices,
) -> OfType:
    sketch, names = signal.sketch, signal.named(sensors.channels)
    channels = np.concatenate([sensors.channels, helpers])
    averages = {
        k: learning.event_average(sketch, channels, k, of_kind) for k, of_kind in events.items()
    }
    subtraction = _learn(signal, sensors, helpers, removed, averages, notices) if removed else None
    shown = {}
    for kind, average in averages.items():
        after = None
        if subtraction:
            read = average.whole[np.isin(signal.named(channels), subtraction.names)]
            after = (subtraction.filter.matrix @ read)[: len(names)]
        times = learning.lags_of(kind, sketch)
        shown[kind] = EventAverage(len(events[kind]), times, average.whole[: len(names)], after)
    return OfType(names, shown, subtraction)


def _why_no_blinks(eyes: Eyes | None) -> str | None:
    """Why too few blinks were found, to follow "because"; None if there are enough."""
    if eyes is None:
        return (
            f"that needs an EOG channel, or {MIN_CHANNELS_TO_REPAIR} channels with positions, two "
            "of them sound and near the eyes"
        )
    if eyes.doubted:
        return (
            f"the {len(eyes.doubted.events)} swings that look like blinks {eyes.doubted.doubt}, "
            "and so may be something else, such as the brain's own waves"
        )
    if not eyes.knows_the_blinks:
        return "blinks cannot be looked for without an EOG or two sound electrodes over the eyes"
    if eyes.blinks is None:
        return (
            "they show no blinks"
            if eyes.horizontal or eyes.vertical
            else "they show no eye artifacts"
        )
    if len(eyes.blinks.events) < learning.LEAST_TO_LEARN:
        return "one blink is too few to learn from. Leave out the trial with has_blink"
    return None


def _tell(found: Findings, kind: str, notices: Notices, *, eyes: bool, heart: bool) -> None:
    """Say what was subtracted from a type, and warn of what was asked for and is not."""
    of_type = found.by_type[kind]
    done = list(dict.fromkeys(of_type.subtraction.kinds)) if of_type.subtraction else []
    unclear = "their field is too weak here to be told from the brain's"
    if of_type.subtraction:
        helped = (
            f", with the help of {listing(names)}" if (names := of_type.subtraction.helpers) else ""
        )
        words = listing(_WORDS[name] for name in done)
        notices.add("subtracted", f"Subtracted from the {kind} channels{helped}: {words}.")
    has_lost_blinks = VERTICAL in found.to_drop and found.eyes and found.eyes.knows_the_blinks
    if eyes and BLINK not in done and not has_lost_blinks:
        what = "for blinks" if {HORIZONTAL, VERTICAL} & {*done, *found.to_drop} else "for the eyes"
        why = _why_no_blinks(found.eyes) or unclear
        message = f"The {kind} channels were not corrected {what}, because {why}."
        if found.eyes and found.eyes.knows_the_blinks and not found.eyes.blinks:
            notices.add("eyes", message)
        else:
            notices.concern(BLINKS_STAY, message)
    elif eyes and HORIZONTAL not in (*done, *found.to_drop):
        seen = HORIZONTAL in of_type.averages
        why = unclear if seen else "too few large ones were found to learn their field from"
        message = f"Horizontal eye movements stay in the {kind} channels, because {why}."
        notices.add("eyes", message, "warning" if seen else "info")
    if HEARTBEAT in done and (left := of_type.averages[HEARTBEAT].share_left) > _MOST_LEFT:
        notices.warn(
            "heart",
            f"{left:.0%} of the average heartbeat stays in the {kind} channels: the rest of its "
            "field cannot be told from the brain's.",
        )
    elif heart and HEARTBEAT not in done:
        why = unclear.replace("their", "its") if found.beats else "no heartbeat shows"
        if not found.beats and found.signal and heartbeats.is_too_short(found.signal.sketch):
            why = "in short epochs only an ECG channel can show its beats"
        notices.warn(
            "heart", f"The {kind} channels were not corrected for the heart, because {why}."
        )


def find_eyes_and_heart(
    sources: Sequence[Source],
    sketches: Sequence[RunSketch | None],
    groups: Sequence[Group],
    notices: Notices,
    *,
    eyes: bool,
    heart: bool,
    at_events: bool = True,
    may_drop: bool = False,
) -> Findings:
    """Look for the eyes in runs that share these ``groups``. Learn to remove what is asked for.

    With ``may_drop``, eyes that are in few trials are not subtracted, and those trials are named.
    """
    present, possible = [sketch for sketch in sketches if sketch], []
    for group in groups:
        why = _obstacle(sources[0], group, present[0]) if present else "they are intracranial"
        possible += [] if why else [group]
        for code, what, asked in (("eyes", "the eyes", eyes), ("heart", "the heart", heart)):
            if why and asked:
                message = f"The {group.kind} channels were not corrected for {what}, because {why}."
                has_blinks = code == BLINKS_STAY and group.kind in SCALP_TYPES
                (notices.concern if has_blinks else notices.warn)(code, message)
    if not possible:
        return Findings()
    signal = PooledSignal.of(sources, present, possible)
    found = Findings(signal, find_eyes(signal.sketch, signal.sensors, signal.eog))
    if heart:
        beats, source = _find_beats(signal, found.eyes, notices, at_events=at_events)
        found = replace(found, beats=beats, beats_from=source)
    helpers = np.empty(0, int)
    for electrodes, asked in ((signal.eog, eyes), (signal.ecg, heart)):
        if asked and len(dead := signal.unreliable[electrodes.kind]):
            message = "flat, at its limit or not finite for much of the time, and not relied on."
            notices.warn(electrodes.kind, f"{listing(signal.named(dead))}: {message}")
        sound = np.setdiff1d(electrodes.channels, signal.unreliable[electrodes.kind])
        if electrodes.kind == "ecg":
            sound = sound[np.isin(signal.named(sound), [found.beats_from or ""])]
        helpers = np.concatenate([helpers, sound]) if asked else helpers
    events = learning.events_of(found.eyes, found.beats)
    if may_drop and found.eyes:
        found = replace(found, to_drop=found.eyes.in_few_trials(signal.trials))
    for axis, is_hit in found.to_drop.items():
        notices.add(
            "eyes-rejected",
            f"{is_hit.sum()} of {len(is_hit)} trials have {IN_A_TRIAL[axis]}. So few are rejected, "
            "as a subtraction would cost more of the brain's signal.",
        )
    spared = [kind for axis in found.to_drop for kind in _KINDS_ALONG[axis]]
    removed = {
        kind: of_kind
        for kind, of_kind in events.items()
        if kind == HEARTBEAT or (eyes and kind not in spared)
    }
    by_type = {
        sensors.kind: _of_type(signal, sensors, helpers, events, removed, notices)
        for sensors in signal.sensors
    }
    found = replace(found, by_type=by_type)
    for kind in by_type:
        _tell(found, kind, notices, eyes=eyes, heart=heart)
    return found
