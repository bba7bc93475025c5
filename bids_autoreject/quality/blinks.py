"""What is known of a run's blinks, and what the user should hear of them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..cleaning.eyes import Eyes
from ..core.arrays import Bools
from ..notices import Notice, Notices
from .diagnostics import Arrays
from .warnings import uneven_shares

_MANY = 0.1


@dataclass(frozen=True)
class RunEyes:
    """The outcome of the stage correct for one run."""

    blinks: Bools | None = None
    """The cut trials that have one; None if no channel type can show the eyes."""
    records: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By channel type, for the sidecar."""
    arrays: Arrays = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    found: tuple[Eyes, ...] = ()
    """What each channel type showed, with the correction that was learned."""


def blink_notices(trials: list[tuple[str, bool]], *, removed: bool) -> list[Notice]:
    """Of a pool, from each trial's condition and whether it has a blink."""
    cut, notices = Counter(condition for condition, _ in trials), Notices()
    blinks = Counter(condition for condition, has_blink in trials if has_blink)
    if uneven := uneven_shares(cut, blinks):
        (most, high), (least, low) = uneven
        rates = f"{high:.0%} of {most} has a blink, but {low:.0%} of {least}"
        risk = (
            "What the correction leaves may differ between them."
            if removed
            else "A contrast between them will show the blinks; try --eye-artifacts remove."
        )
        notices.warn("uneven-blinks", f"Blinks differ between conditions: {rates}. {risk}")
    if not removed and blinks.total() >= _MANY * max(cut.total(), 1):
        notices.add(
            "blinks",
            f"{blinks.total() / cut.total():.0%} of the trials have a blink, which thresholds "
            "hardly touch. --eye-artifacts remove subtracts them.",
        )
    return notices
