"""A run's joins and bad spans, from the marks in its file and in events.tsv."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_JOIN = re.compile(r"((bad|edge)[ _])?boundary|edge|new segment(/.*)?", re.IGNORECASE)
_GAP = re.compile(r"bad_acq_skip", re.IGNORECASE)
# A bare "bad" can be a condition in a table; in a recording's own annotations it is a mark.
_BAD = re.compile(r"(?i:bad[_ ]).*|BAD([^A-Z].*)?")


@dataclass(frozen=True)
class Mark:
    """Seconds from the run's first sample."""

    onset: float
    duration: float
    name: str


def _bare(name: str) -> str:
    return name.removeprefix("Comment/").strip()


def is_mark(name: str, *, in_file: bool = False) -> bool:
    """Whether an annotation says something of the signal, and so is never a condition."""
    name = _bare(name)
    return bool(
        _JOIN.fullmatch(name)
        or _BAD.fullmatch(name)
        or (in_file and re.match(r"(?i)bad($|\W|\d)", name))
    )


@dataclass(frozen=True)
class Timeline:
    """``segments`` are the unbroken stretches, as samples from start up to stop."""

    sfreq: float
    segments: list[tuple[int, int]]
    bad: list[Mark]

    @classmethod
    def of(cls, marks: Iterable[Mark], n_times: int, sfreq: float) -> "Timeline":
        """Cut the run at joins and around acquisition gaps."""

        def sample(seconds: float) -> int:
            # EEGLAB puts a boundary halfway between two samples; the later one starts the segment.
            return math.floor(min(max(seconds * sfreq, 0), n_times) + 0.55)

        breaks, bad = [], []
        for mark in marks:
            if _GAP.fullmatch(_bare(mark.name)):
                breaks.append((sample(mark.onset), sample(mark.onset + mark.duration)))
            elif _JOIN.fullmatch(_bare(mark.name)):
                # A boundary's duration is that of the data which was cut out, not of what is left.
                breaks.append((sample(mark.onset), sample(mark.onset)))
                if not _BAD.fullmatch(_bare(mark.name)) or not mark.duration:
                    continue
            bad.append(mark)
        segments, start = [], 0
        for stop, resume in [*sorted(breaks), (n_times, n_times)]:
            if stop > start:
                segments.append((start, stop))
            start = max(start, resume)
        return cls(sfreq, segments, bad)

    def segment_at(self, seconds: float) -> int:
        """The last segment that starts by then, or the first."""
        return max(bisect_right(self.segments, (seconds * self.sfreq + 0.5, 0)) - 1, 0)

    @cached_property
    def _spans(self) -> np.ndarray:
        return np.array([(mark.onset, mark.onset + mark.duration) for mark in self.bad]).reshape(
            -1, 2
        )

    def overlap(self, start: float, stop: float) -> Mark | None:
        """The first bad span within these seconds, by MNE's rule."""
        onsets, ends = self._spans.T
        hits = np.flatnonzero((onsets < stop) & ((ends > start) | (onsets >= start)))
        return self.bad[hits[0]] if len(hits) else None
