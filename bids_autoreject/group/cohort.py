"""All participants' results together, with the runs that have none."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

from ..derivatives.store import Store
from ..options.selection import Selection
from ..results.runs import Finished, Unfinished, is_selected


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

    @classmethod
    def read(cls, output: Path, labels: Iterable[str]) -> "Cohort":
        """Read the sidecars and records of these participants."""
        finished, unfinished, seen = [], [], dict[bytes, Any]()
        for label in labels:
            runs, records = Store(output, label).results()
            finished += [_shared(run, seen) for run in runs]
            unfinished += records
        return cls(finished, unfinished)

    def selected(self, selection: Selection) -> "Cohort":
        """The part that the options select."""
        return replace(
            self,
            finished=[r for r in self.finished if is_selected(selection, r)],
            unfinished=[r for r in self.unfinished if is_selected(selection, r)],
        )
