"""The study file's ``rename``: new names for conditions, which may pool several."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

from ...errors import AppError, Exit
from ...formats.tables import MISSING
from ...formats.text import composed
from .events import Event

Rename = Mapping[str, tuple[str, ...]]
"""The source's names or globs, by new name."""


def matches(condition: str, pattern: str, known: Collection[str]) -> bool:
    """Whether a name or a glob fits. The whole name of a ``known`` condition is never a glob."""
    pattern = composed(pattern)
    if pattern in known:
        return condition == pattern
    return condition != MISSING and fnmatchcase(condition, pattern)


def new_names(conditions: Iterable[str], rename: Rename) -> dict[str, str]:
    """The new name of each condition that has one."""
    found: dict[str, str] = {}
    known = dict.fromkeys(conditions)
    for condition in known:
        names = [
            new
            for new, patterns in rename.items()
            if any(matches(condition, p, known) for p in patterns)
        ]
        if len(names) > 1:
            raise AppError(
                f"The study file renames {condition} to both {names[0]} and {names[1]}. Narrow one "
                "of their patterns.",
                Exit.USAGE,
            )
        if names:
            found[condition] = composed(names[0])
    return found


def renamed(event: Event, names: Mapping[str, str]) -> Event:
    """The event under its new name, if it has one."""
    return replace(
        event, condition=names.get(event.condition, event.condition), source_name=event.condition
    )
