"""The fields of events: their average at the sensors, and how far that can be trusted."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .sketch import Sketch
from .witness import known_mean

_MOST_EVENTS = 500
_KEPT_SHARE = 0.85
_LEAST_RELIABILITY = 0.7


def _likeness(first: Floats, second: Floats) -> float:
    sizes = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(np.vdot(first, second) / sizes) if sizes else 0


@dataclass(frozen=True)
class Events:
    """Events of one kind, over all runs."""

    bins: Ints
    sizes: Floats
    """Each one's size against the usual one's. It is negative for those that go the other way."""

    def __len__(self) -> int:
        return len(self.bins)

    def subset(self, which: np.ndarray | slice) -> "Events":
        """Some of them."""
        return Events(self.bins[which], self.sizes[which])


@dataclass(frozen=True)
class Average:
    """What the usual event adds to some channels, (Q, lags), from each half of the events."""

    halves: tuple[Floats, Floats]

    @property
    def whole(self) -> Floats:
        """The average of all the events."""
        return (self.halves[0] + self.halves[1]) / 2

    @property
    def is_reliable(self) -> bool:
        """Whether the halves agree, as they would not if the events left no trace here."""
        return _likeness(*self.halves) > _LEAST_RELIABILITY

    def at(self, lags: Bools) -> "Average":
        """Some of the lags."""
        return Average((self.halves[0][:, lags], self.halves[1][:, lags]))

    def mean(self) -> "Average":
        """One column: the mean over the lags."""
        first, second = (half.mean(axis=1, keepdims=True) for half in self.halves)
        return Average((first, second))

    def sharpened(self, lag: int) -> "Average":
        """Each column less the mean of those ``lag`` to either side, which takes out drift."""
        first, second = (
            half[:, lag:-lag] - (half[:, : -2 * lag] + half[:, 2 * lag :]) / 2
            for half in self.halves
        )
        return Average((first, second))

    def following(self, channel: int) -> "Average":
        """One column: the part that has this channel's course, at the height of that course."""
        course = self.whole[channel]
        weights = course * np.abs(course).max() / max(course @ course, 1e-300)
        return Average((self.halves[0] @ weights[:, None], self.halves[1] @ weights[:, None]))

    def beside(self, other: "Average") -> "Average":
        """The lags of both."""
        first, second = map(np.hstack, zip(self.halves, other.halves, strict=True))
        return Average((first, second))

    def main_field(self, scales: Floats, known: Floats) -> tuple[Floats, Floats, float]:
        """The strongest field (Q,) beside the ``known`` ones (Q, K), as large as it gets.

        Also that field with its part along the known ones, and its reliability: how alike the
        halves are in it, from 1 down to about 0 for noise. Channels count in their ``scales``.
        """
        basis = np.linalg.qr(known / scales[:, None])[0]
        first, second = (half / scales[:, None] for half in self.halves)
        first, second = (half - basis @ (basis.T @ half) for half in (first, second))

        def course(average: Floats) -> Floats:
            return np.asarray(np.linalg.svd(average, full_matrices=False)[2][0])

        # Each half is judged at the other's course, as noise always has a strongest direction.
        ours, theirs = (
            np.concatenate([half @ course(first), half @ course(second)])
            for half in (first, second)
        )
        common = course(first + second)
        common = common * common[np.abs(common).argmax()]
        return (first + second) / 2 @ common * scales, self.whole @ common, _likeness(ours, theirs)


def average(sketch: Sketch, channels: Ints, events: Events, base: Floats, lags: Floats) -> Average:
    """The signal at ``lags`` seconds from the events, less its mean at the ``base`` seconds.

    The events that fit worst are left out whole, so the result stays a sum of recorded fields, and
    has no direction that a reference or a projector has taken out of the data.
    """
    events = events.subset(slice(None, None, 1 + len(events) // _MOST_EVENTS))
    around = sketch.at(channels, sketch.shifted(events.bins[:, None], lags))
    around -= sketch.at(channels, sketch.shifted(events.bins[:, None], base)).mean(2, keepdims=True)
    known, sizes = np.asarray(np.isfinite(around).all(axis=2)), events.sizes
    around[~known] = 0

    def fit(rows: Ints) -> Floats:
        weights = known[:, rows] * sizes[rows]
        total = np.einsum("qe,qel->ql", weights, around[:, rows])
        return np.asarray(total / np.maximum(weights @ sizes[rows], 1e-9)[:, None])

    rough = fit(np.arange(len(events)))
    errors = (
        known
        * np.array(
            [((around[:, e] - size * rough) ** 2).sum(axis=1) for e, size in enumerate(sizes)]
        ).T
    )
    usual = np.maximum(np.median(errors, axis=1), known_mean(errors.T) / 100)
    worst = (errors / np.maximum(usual, 1e-300)[:, None]).max(axis=0)
    kept = np.sort(np.argsort(worst, kind="stable")[: int(np.ceil(_KEPT_SHARE * len(worst)))])
    return Average((fit(kept[::2]), fit(kept[1::2] if len(kept) > 1 else kept)))
