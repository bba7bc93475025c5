"""A run's clock, and its joins and bad spans, from the marks in its file and in events.tsv."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

_JOIN = re.compile(
    r"((bad|edge)[ _])?boundary|edge|(new segment|dc correction)(/.*)?", re.IGNORECASE
)
_GAP = re.compile(r"bad_acq_skip", re.IGNORECASE)
# A bare "bad" can be a condition in a table; in a recording's own annotations it is a mark.
_BAD = re.compile(r"(?i:bad[_ ]).*|BAD([^A-Z].*)?")
# The word itself, perhaps with its kind: eye_artifact, "Artefact (muscle)"; not artifact_free.
_ARTIFACT = re.compile(r"(?i)(?<![a-z])art[ie]fa[ck]t[es]?(?![a-z])")
_DENIAL = re.compile(r"(?i)(?<![a-z])(no|non|not|without|free|clean)(?![a-z])")


@dataclass(frozen=True)
class Mark:
    """Seconds from the run's first sample."""

    onset: float
    duration: float
    name: str
    channels: tuple[str, ...] = ()
    """The channels that it is about; none if it is about all."""


def bare(name: str) -> str:
    """A mark's name without the type that BrainVision and MEF3 put before a remark."""
    return re.sub("^(Comment/|Note: |EDFA: )", "", name).strip()


def is_artifact(name: str) -> bool:
    """Whether a name is a rater's word for a bad span."""
    return bool(_ARTIFACT.search(name)) and not _DENIAL.search(name) and "." not in name


def is_eeglab_boundary(name: str) -> bool:
    """Whether a name is EEGLAB's ``boundary``, which is -99 where event types are numbers."""
    return name in ("-99", "-99.0")


def is_mark(name: str, *, in_file: bool = False) -> bool:
    """Whether an annotation says something of the signal, and so is never a condition."""
    name = bare(name)
    return bool(
        _JOIN.fullmatch(name)
        or _BAD.fullmatch(name)
        or (in_file and re.match(r"(?i)bad($|\W|\d)", name))
    )


@dataclass(frozen=True)
class Clock:
    """Converts between stored samples and onsets, which run on while an EDF+D file is paused."""

    sfreq: float
    n_times: int
    starts: tuple[tuple[int, float], ...] = ((0, 0.0),)
    """The sample and the second at which recording began, and began again after each pause."""

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end, pauses included."""
        return self.seconds(self.n_times)

    def seconds(self, sample: float) -> float:
        """The time at which a stored sample was recorded."""
        index = max(bisect_right(self.starts, sample, key=lambda start: start[0]) - 1, 0)
        first, time = self.starts[index]
        return time + (sample - first) / self.sfreq

    def sample(self, seconds: float) -> float:
        """The stored sample, with its fraction, at a time; in a pause, the one that follows."""
        index = max(bisect_right(self.starts, seconds, key=lambda start: start[1]) - 1, 0)
        first, time = self.starts[index]
        following = self.starts[index + 1][0] if index + 1 < len(self.starts) else math.inf
        return min(first + (seconds - time) * self.sfreq, following)

    def is_paused(self, seconds: float) -> bool:
        """Whether nothing was being recorded then."""
        return self.seconds(self.sample(seconds)) - seconds > 0.5 / self.sfreq


@dataclass(frozen=True)
class Timeline:
    """``segments`` are the unbroken stretches, as samples from start up to stop."""

    clock: Clock
    segments: list[tuple[int, int]]
    bad: list[Mark]
    on_channels: list[Mark]
    """The bad spans of single channels, which cost no trial."""

    @classmethod
    def of(cls, marks: Iterable[Mark], clock: Clock) -> "Timeline":
        """Cut the run at joins and pauses, and around acquisition gaps."""
        n_times = clock.n_times

        def sample(seconds: float) -> int:
            # EEGLAB puts a boundary halfway between two samples; the later one starts the segment.
            return math.floor(min(max(clock.sample(seconds), 0), n_times) + 0.55)

        breaks, bad = [(start, start) for start, _ in clock.starts], []
        for mark in marks:
            if _GAP.fullmatch(bare(mark.name)):
                breaks.append((sample(mark.onset), sample(mark.onset + mark.duration)))
            elif _JOIN.fullmatch(bare(mark.name)):
                # A boundary's duration is that of the data which was cut out, not of what is left.
                breaks.append((sample(mark.onset), sample(mark.onset)))
                if not _BAD.fullmatch(bare(mark.name)) or not mark.duration:
                    continue
            bad.append(mark)
        segments, start = [], 0
        for stop, resume in [*sorted(breaks), (n_times, n_times)]:
            if stop > start:
                segments.append((start, stop))
            start = max(start, resume)
        whole = [mark for mark in bad if not mark.channels]
        return cls(clock, segments, whole, [mark for mark in bad if mark.channels])

    def segment_at(self, seconds: float) -> int:
        """The last segment that starts by then, or the first."""
        return max(bisect_right(self.segments, (self.clock.sample(seconds) + 0.5, 0)) - 1, 0)

    @cached_property
    def _in_order(self) -> tuple[list[Mark], list[float]]:
        """The bad spans by onset, and the latest end up to each."""
        marks = sorted(self.bad, key=lambda mark: mark.onset)
        return marks, list(accumulate((mark.onset + mark.duration for mark in marks), max))

    def samples_of(self, marks: Iterable[Mark]) -> np.ndarray:
        """(marks, 2), where each starts and ends, in samples that need not be whole."""
        edges = (edge for mark in marks for edge in (mark.onset, mark.onset + mark.duration))
        return np.reshape(list(map(self.clock.sample, edges)), (-1, 2))

    def overlap(self, start: float, stop: float) -> Mark | None:
        """The first bad span within these seconds, by MNE's rule."""
        marks, ends = self._in_order
        # A mark without a duration counts at the very start too.
        first = min(bisect_right(ends, start), bisect_left(marks, start, key=lambda m: m.onset))
        return marks[first] if first < len(marks) and marks[first].onset < stop else None
