"""The dataset's participants.tsv: its columns for the tables, and the groups of ``--group-by``."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..core.arrays import by_key
from ..formats.names import natural
from ..formats.tables import MISSING

_MOST_GROUPS, _SIGNIFICANT = 24, 0.05
LOST, REPAIRS, BLINKS, GAIN = "trials lost", "cells repaired", "trials with a blink", "gain"
_LEAST_DIFFERENCE = {LOST: 0.05, REPAIRS: 0.03, BLINKS: 0.15, GAIN: 0.05}


@dataclass(frozen=True)
class People:
    """What the dataset says of each participant, by ``sub-<label>``."""

    columns: Sequence[str] = ()
    rows: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    group_by: str | None = None

    def cells(self, person: str) -> list[str]:
        """A participant's cell in each column."""
        return [self.rows.get(person, {}).get(column, MISSING) for column in self.columns]

    def group_of(self, person: str) -> str | None:
        """A participant's group, if they have one."""
        value = self.rows.get(person, {}).get(self.group_by or "", MISSING)
        return None if value == MISSING else value

    def groups(self, people: Collection[str]) -> dict[str, list[str]]:
        """The ``people`` in each group. Someone without a group is left out."""
        found = by_key((group, person) for person in people if (group := self.group_of(person)))
        return {group: found[group] for group in sorted(found, key=natural)}
