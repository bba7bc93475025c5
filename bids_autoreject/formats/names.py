"""BIDS file names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

_INDICES = ("run", "split")


@dataclass(frozen=True)
class Name:
    """``key-value_key-value_suffix.extension``."""

    entities: dict[str, str]
    suffix: str
    extension: str


def parse_name(file_name: str) -> Name | None:
    """The parts of a name, or None if it does not have that form."""
    stem, dot, extension = file_name.partition(".")
    *pairs, suffix = stem.split("_")
    if not suffix.isalnum() or not all(re.fullmatch(r"[a-z]+-.+", pair) for pair in pairs):
        return None
    return Name(dict(pair.split("-", 1) for pair in pairs), suffix, (dot + extension).lower())


def same_label(key: str, first: str, second: str) -> bool:
    """Labels are text, but indices are numbers: run-01 is run-1."""
    return first.lstrip("0") == second.lstrip("0") if key in _INDICES else first == second


def natural(text: str) -> list[str | int]:
    """A sort key that puts run-9 before run-10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [*(int(part) if index % 2 else part for index, part in enumerate(parts))]


def with_meaning(name: str, levels: Mapping[str, str]) -> str:
    """A condition for people to read: a bare code is followed by what its ``Levels`` say."""
    meaning = " ".join(levels.get(name, "").split()).rstrip(".")
    if not (meaning and re.fullmatch(r"([A-Za-z]+/)?[A-Za-z]? *-?\d+", name)):
        return name
    return f"{name} = {meaning if len(meaning) <= 40 else meaning[:39] + '…'}"
