"""Find blinks and eye movements: slow swings that are large near the eyes and small elsewhere."""

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints

BIN_SECONDS = 0.04
LEAST_BINS = 6
LEAST_EVENTS = 5
_PIECE_BINS = 20
_SIGMA_PER_MEDIAN = 1.4826
_EVENT_SIGMAS, _BLINK_SIGMAS = 4, 5
_NEAR_OVER_FAR = 3
_ALIKE = 0.8
# In degrees from the nearer eye, about the head's centre. Fp1 is at 25, F7 at 40 and Cz at 110.
# A magnetic field peaks to either side of its source, and so further out.
_EEG_NEAR_AND_FAR, _MEG_NEAR_AND_FAR = (45, 70), (60, 90)
_RIGHT_EYE = np.array([0.35, 0.85, -0.4])


@dataclass(frozen=True)
class Sites:
    """Masks (Q,) of where the channels are. A sensor may be neither near nor far."""

    near: Bools
    far: Bools
    eog: Bools
    referenced: bool
    """Whether the sensors share a reference, as EEG electrodes do."""

    @classmethod
    def of(cls, positions: Floats, eog: Bools, *, referenced: bool) -> "Sites":
        """From positions (Q, 3) about the head's centre, NaN where unknown."""
        mirrored = np.column_stack([np.abs(positions[:, 0]), positions[:, 1:]])
        lengths = np.linalg.norm(mirrored, axis=1) * np.linalg.norm(_RIGHT_EYE)
        degrees = np.degrees(np.arccos((mirrored @ _RIGHT_EYE / lengths).clip(-1, 1)))
        nearest, furthest = _EEG_NEAR_AND_FAR if referenced else _MEG_NEAR_AND_FAR
        near, far = (degrees < nearest) & ~eog, (degrees > furthest) & ~eog
        return cls(near, far if far.any() else ~near & ~eog, eog, referenced)

    @property
    def watching(self) -> Bools:
        """The channels that see the eyes."""
        return np.asarray(self.near | self.eog)

    @property
    def suffice(self) -> bool:
        """One sensor alone cannot tell a blink from its own fault."""
        return bool(self.far.any() and (self.eog.any() or self.near.sum() >= 2))

    @property
    def contrast(self) -> Floats:
        """(Q, Q), which takes out of each sensor what those away from the eyes share."""
        away = ~self.watching
        shared = np.outer(~self.eog, away / away.sum())
        return np.asarray(np.eye(len(away)) - self.referenced * shared)

    def reach(self, fields: Floats) -> Floats:
        """The size of contrasted ``fields`` (..., Q) at the eyes: on an EOG, or on two sensors."""
        size = np.abs(fields[..., self.eog]).max(axis=-1, initial=0)
        if self.near.sum() >= 2:
            size = np.maximum(size, np.sort(np.abs(fields[..., self.near]), axis=-1)[..., -2])
        return np.asarray(size)

    def are_ocular(self, fields: Floats) -> Bools:
        """Whether ``fields`` (..., Q) fall off from the eyes as no slow wave of the brain does."""
        fields = fields @ self.contrast.T
        elsewhere = np.sqrt(np.mean(fields[..., self.far] ** 2, axis=-1))
        return np.asarray(self.reach(fields) > _NEAR_OVER_FAR * elsewhere)


def bin_width(sfreq: float) -> int:
    """The samples in a bin."""
    return max(round(BIN_SECONDS * sfreq), 1)


def in_bins(signal: Floats, sfreq: float) -> Floats:
    """The means of consecutive bins along the last axis, which keep what the eyes do."""
    edges = np.arange(0, signal.shape[-1], bin_width(sfreq))
    widths = np.diff(edges, append=signal.shape[-1])
    return np.asarray(np.add.reduceat(signal, edges, axis=-1) / widths)


def piece_spans(n_bins: int) -> tuple[Ints, int]:
    """The first bin of each of a trial's pieces, and their length."""
    count = max(round(n_bins / _PIECE_BINS), 1)
    length = -(-n_bins // count)
    return np.linspace(0, n_bins - length, count).round().astype(int), length


def in_pieces(binned: Floats) -> Floats:
    """Trials (N, Q, B) as pieces (N × some, Q, about 0.8 s), each about its own median.

    A long trial would hardly ever be free of blinks.
    """
    starts, length = piece_spans(binned.shape[-1])
    pieces = np.stack([binned[..., start : start + length] for start in starts], axis=1)
    pieces -= np.median(pieces, axis=-1, keepdims=True)
    return pieces.reshape(-1, binned.shape[1], length)


@dataclass(frozen=True)
class EyeEvents:
    """What each piece holds. Masks are (pieces,)."""

    moving: Bools
    """A blink, or a large movement."""
    still: Bools
    """The quieter half of the rest."""
    blink: Bools
    upright: Bools
    """The blinks that point the usual way, and are not the slope of one or a look down."""
    peak: Ints
    """The bin at which a blink is largest."""


def _blink_topography(fields: Floats, sites: Sites) -> Floats | None:
    """The commonest of the events' ``fields`` (events, Q), leaving out looks to the side."""
    near = (fields @ sites.contrast.T)[:, sites.near]
    if sites.referenced and sites.near.sum() >= 2:
        fields = fields[np.abs(near.sum(axis=1)) > _ALIKE * np.abs(near).sum(axis=1)]
    if len(fields) < LEAST_EVENTS:
        return None
    seen = (fields @ sites.contrast.T)[:, sites.watching]
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    likeness = seen @ np.linalg.svd(seen, full_matrices=False)[2][0]
    alike = np.abs(likeness) > _ALIKE
    if alike.sum() < LEAST_EVENTS:
        return None
    # Most blinks point one way; the rest are the slopes of those at a piece's edge.
    signs = np.sign(likeness[alike]) * (1 if np.median(likeness[alike]) >= 0 else -1)
    return np.asarray(np.median(fields[alike] * signs[:, None], axis=0))


def find_eye_events(pieces: Floats, sites: Sites) -> EyeEvents:
    """Judge pieces (P, Q, B) against the size that is usual at the eyes."""
    rows, watching = np.arange(len(pieces)), sites.watching
    seen = (sites.contrast[watching] @ pieces).mT
    at_the_eyes = Sites(sites.near[watching], sites.far[watching], sites.eog[watching], False)
    reach = at_the_eyes.reach(seen)
    size, peak = reach.max(axis=1), reach.argmax(axis=1)
    fields = pieces[rows, :, peak]
    large = size > _EVENT_SIGMAS * _SIGMA_PER_MEDIAN * np.median(reach)
    moving = large & sites.are_ocular(fields)
    still = ~moving & (size <= np.median(size[~moving] if not moving.all() else size))
    if (topography := _blink_topography(fields[moving], sites)) is None:
        none = np.zeros(len(pieces), bool)
        return EyeEvents(moving, still, none, none, peak)

    direction = (sites.contrast @ topography)[watching]
    signed = seen @ direction / np.linalg.norm(direction)
    course = np.abs(signed)
    peak = course.argmax(axis=1)
    large = course.max(axis=1) > _BLINK_SIGMAS * _SIGMA_PER_MEDIAN * np.median(course)
    alike = course[rows, peak] > _ALIKE * np.linalg.norm(seen[rows, peak], axis=1)
    blink = large & alike
    return EyeEvents(moving, still, blink, blink & (signed[rows, peak] > 0), peak)
