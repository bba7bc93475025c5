"""All participants' results together, with the runs that have none."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..derivatives.runs import Finished, Unfinished, is_selected
from ..derivatives.store import Store
from ..options.selection import Selection


def _shared(value: Any, seen: dict[object, object]) -> Any:
    """JSON in which whatever was ``seen`` before is that very object. Runs have much in common."""
    key: object = value
    if isinstance(value, dict):
        value = {_shared(name, seen): _shared(own, seen) for name, own in value.items()}
    elif isinstance(value, list):
        value = [_shared(own, seen) for own in value]
    elif not isinstance(value, str):
        return value
    if not isinstance(value, str):
        key = hashlib.blake2b(repr(value).encode(errors="replace"), digest_size=12).digest()
    return seen.setdefault(key, value)


@dataclass(frozen=True)
class Cohort:
    """Finished runs, and those that failed, were skipped or stopped, or are missing."""

    finished: list[Finished]
    unfinished: list[Unfinished]
    in_dataset: Sequence[str] = ()
    """The labels of the participants in BIDS_DIR; none if that is not there."""

    @classmethod
    def read(cls, output: Path, labels: Iterable[str]) -> "Cohort":
        """Read the sidecars and records of these participants."""
        finished, unfinished, seen = [], [], dict[object, object]()
        for label in labels:
            own, records = Store(output, label).results()
            finished += [replace(run, info=_shared(run.info, seen)) for run in own]
            unfinished += records
        return cls(finished, unfinished)

    def selected(self, selection: Selection) -> "Cohort":
        """The part that the options select."""
        return replace(
            self,
            finished=[r for r in self.finished if is_selected(selection, r)],
            unfinished=[r for r in self.unfinished if is_selected(selection, r)],
        )
