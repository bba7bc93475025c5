"""All participants' results together, with the runs that have none."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path
from typing import Any

from ..core.arrays import by_key
from ..derivatives.store import Store
from ..formats.names import natural
from ..notices import Notice, Notices, listing
from ..options.selection import Selection
from ..results.runs import STALE, Finished, Unfinished, is_selected
from .freshness import UNCHECKED, Flaw


def _shared(value: Any, seen: dict[bytes, Any]) -> Any:
    """``value``, with each part that was ``seen`` before as that very object, to save memory."""
    if isinstance(value, dict):
        value = {_shared(key, seen): _shared(item, seen) for key, item in value.items()}
    elif isinstance(value, tuple | list):
        value = type(value)(_shared(item, seen) for item in value)
    elif is_dataclass(value) and not isinstance(value, type):
        value = replace(value, **{name: _shared(item, seen) for name, item in vars(value).items()})
    elif not isinstance(value, str):
        return value
    key = hashlib.blake2b(repr(value).encode(errors="replace"), digest_size=12).digest()
    return seen.setdefault(key, value)


@dataclass(frozen=True)
class Cohort:
    """Finished runs, and those that failed, were skipped or stopped, or are missing."""

    finished: list[Finished]
    unfinished: list[Unfinished]
    in_dataset: Sequence[str] = ()
    """The labels of the participants in BIDS_DIR; none if that is not there."""
    flaws: Mapping[str, Flaw] = field(default_factory=dict)
    """What is in doubt about some of the finished runs, by label."""

    @classmethod
    def read(cls, output: Path, labels: Iterable[str]) -> "Cohort":
        """Read the sidecars and records of these participants."""
        finished, unfinished, seen = [], [], dict[bytes, Any]()
        for label in labels:
            runs, records = Store(output, label).results()
            finished += [_shared(run, seen) for run in runs]
            unfinished += records
        return cls(finished, unfinished)

    def having(self, flaws: Mapping[str, Flaw]) -> "Cohort":
        """The cohort with these flaws. A stale or damaged result is no longer a finished one."""
        lost = {label for label, flaw in flaws.items() if flaw.status in (STALE, "failed")}
        records = [
            Unfinished(run.source, flaws[run.label].status, flaws[run.label].message)
            for run in self.finished
            if run.label in lost
        ]
        return replace(
            self,
            finished=[run for run in self.finished if run.label not in lost],
            unfinished=[run for run in self.unfinished if run.label not in lost] + records,
            flaws={**self.flaws, **flaws},
        )

    def caveats(self) -> list[Notice]:
        """What there is to say of the runs that are lacking, in doubt, or could not be checked."""
        lacking = [run for run in self.unfinished if run.status != "skipped"]
        flaws = [(Flaw(run.status, run.message), run.label) for run in lacking]
        flaws += [(self.flaws[r.label], r.label) for r in self.finished if r.label in self.flaws]
        notices = Notices()
        for flaw, labels in by_key(flaws).items():
            which = listing(sorted(labels, key=natural))
            if flaw.status == UNCHECKED:
                notices.add(flaw.status, f"Not fully checked: {which}. {flaw.message}")
            else:
                notices.warn(flaw.status, f"{which} ({flaw.status}): {flaw.message}")
        return notices

    def selected(self, selection: Selection) -> "Cohort":
        """The part that the options select."""
        return replace(
            self,
            finished=[r for r in self.finished if is_selected(selection, r)],
            unfinished=[r for r in self.unfinished if is_selected(selection, r)],
        )
