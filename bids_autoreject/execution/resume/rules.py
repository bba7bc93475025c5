"""What to do about earlier results: pure functions of what is stored and what is asked."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...formats.names import natural
from ...notices import listing
from ...options.settings import Settings, flag

Fingerprints = Mapping[str, Collection[str]]
"""The fingerprints that a run's present files may have, by label; none if it is not fetched."""


@dataclass(frozen=True)
class Earlier:
    """A stored result."""

    label: str
    inputs: Mapping[str, str | None]
    """The fingerprints of the runs that it was fitted with, its own among them."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    intact: bool = True

    def was_made_from(self, fingerprints: Collection[str]) -> bool:
        """A result outlives ``datalad drop``, so files that are not there count as the same."""
        return not fingerprints or self.inputs[self.label] in fingerprints


@dataclass(frozen=True)
class Asked:
    """The present command."""

    settings: Settings
    selected: Collection[str]
    existing: Collection[str]
    """The labels of all the participant's recordings."""
    moved: Fingerprints = field(default_factory=dict)
    """The fingerprints at the dataset's last place, if it has moved since."""


def _comparable(values: Mapping[str, Any]) -> dict[str, Any]:
    """Options as a sidecar has them. An option that is newer than the result had its default."""
    complete: dict[str, Any] = json.loads(
        json.dumps({**Settings(Path(), Path()).result_values(), **values})
    )
    # A montage file counts as an input, by its content, wherever it is.
    return complete | {"montage": complete["montage"] and Path(complete["montage"]).name}


def changed_options(made_with: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """The options of a result that ``settings`` have otherwise, with the result's values."""
    stored, wanted = _comparable(made_with), _comparable(settings.result_values())
    stored, wanted = ({"rename": {}} | options for options in (stored, wanted))
    return {name: stored[name] for name in wanted if wanted[name] not in (stored[name], "auto")}


def conflict(old: Earlier, asked: Asked) -> str | None:
    """What ``old`` was made with, if for that reason the user may not want it replaced."""
    if asked.settings.overwrite:
        return None
    changed = changed_options(old.settings, asked.settings)
    changed.pop("rename", None)  # names change no decision, so nothing is lost with the old ones
    if changed:
        return "other settings: " + listing(
            f"{flag(name)} was {json.dumps(value)}" for name, value in changed.items()
        )
    if left_out := [
        run for run in old.inputs if run in asked.existing and run not in asked.selected
    ]:
        return f"a fit that also pooled {listing(sorted(left_out, key=natural), 3)}"
    # Names do not tell datasets apart; other files in another place do.
    if not old.was_made_from(asked.moved.get(old.label, ())):
        return "other files, of a dataset in another place"
    return None


def complete_runs(earlier: Iterable[Earlier], pool: Fingerprints, *, overwrite: bool) -> set[str]:
    """The runs of a pool whose results stand, unless one of the others can now join their fit."""
    standing = [
        old
        for old in earlier
        if old.label in pool and old.intact and old.was_made_from(pool[old.label])
    ]
    standing_inputs = {old.label: old.inputs[old.label] for old in standing}
    fitted_with_each_other_alone = all(old.inputs == standing_inputs for old in standing)
    return set(standing_inputs) if fitted_with_each_other_alone and not overwrite else set()
