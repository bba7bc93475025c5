"""The study file's analysis of the results, checked as far as that needs none of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from ..notices import did_you_mean
from .query import QueryError, parse

_OF_A_COURSE = ("band", "channels", "baseline")
POLARITIES = ("both", "positive", "negative")
Contrasts = Mapping[str, Mapping[str, float]]
"""The weights of conditions or of MNE's tags, by the contrast's name."""


class TableError(ValueError):
    """A mistake in a table, with the keys that lead to its line."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        self.keys = keys


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and type(value) is not bool and abs(value) < math.inf


def _check_name(name: str, what: str) -> None:
    if name.strip() in ("", "n/a", "NA") or not name.isprintable():
        raise TableError(f"{name!r} cannot be a {what}'s name. Choose another.", name)


def read_contrasts(table: object) -> Contrasts:
    """Check a table of contrasts, and return it without weights of 0. Raises ``TableError``."""
    example = 'side = { "hand/left" = 1, "hand/right" = -1 }'
    if not isinstance(table, dict):
        raise TableError(f"contrasts must be a table, with lines such as {example}.")
    for name, weights in table.items():
        _check_name(name, "contrast")
        if not isinstance(weights, dict) or not weights:
            raise TableError(f"{name} must give each condition a weight, as in {example}.", name)
        for term, weight in weights.items():
            if not _is_number(weight) or not abs(weight) < 1e12:
                fix = "Write a number, and put a name that has a dot in quotes."
                raise TableError(f"the weight of {term} in {name} is {weight!r}. {fix}", name)
        if not any(weights.values()):
            raise TableError(f"every weight in {name} is 0. Write such as {example}.", name)
    return {name: {t: w for t, w in weights.items() if w} for name, weights in table.items()}


def read_query(text: object, *keys: str) -> str:
    """Check the query of ``where``, or of the subset that ``keys`` name. Raises ``TableError``."""
    what = f"the subset {keys[0]}" if keys else "where"
    if not isinstance(text, str):
        raise TableError(f'{what} must be a query in quotes, such as "accuracy == 1".', *keys)
    try:
        parse(text)
    except QueryError as error:
        raise TableError(f"{what} cannot be read: {error}", *keys) from error
    return text


def read_subsets(table: object) -> dict[str, str]:
    """The query of each subset, by its name. Raises ``TableError``."""
    if not isinstance(table, dict):
        raise TableError('subsets must be a table, with lines such as quick = "rt < 0.4".')
    for name in table:
        _check_name(name, "subset")
        if "/" in name:
            raise TableError(f"the subset {name} has a slash, as only tags do. Rename it.", name)
    return {name: read_query(text, name) for name, text in table.items()}


def _check_span(name: str, key: str, span: object, example: str) -> None:
    if not (isinstance(span, list) and len(span) == 2 and all(map(_is_number, span))):
        fix = f"as in {key} = {example}. Write decimal points, not commas."
        raise TableError(f"the {key} of {name} must be two numbers, {fix}", name, key)
    if span[0] > span[1] or max(map(abs, span)) > 1e9:
        raise TableError(f"the {key} of {name} must run forwards, as in {example}.", name, key)


def _check_word(name: str, key: str, word: object, allowed: tuple[str, ...]) -> None:
    if word not in allowed:
        near = did_you_mean(str(word), allowed)
        message = f"the {key} of {name} must be one of {', '.join(allowed)}, got {word!r}. {near}"
        raise TableError(message.strip(), name, key)


def _read_channels(name: str, channels: object) -> list[str] | dict[str, float] | str:
    if isinstance(channels, dict) and channels and all(map(_is_number, channels.values())):
        return channels
    names = channels if isinstance(channels, list) else [channels]
    if not names or any(type(channel) not in (str, int) for channel in names):
        examples = '["Pz", "Cz"], ["P*"], { C3 = 1, C4 = -1 } or "each"'
        raise TableError(f"the score {name} needs channels, such as channels = {examples}.", name)
    return "each" if channels == "each" else list(dict.fromkeys(map(str, names)))


def _check_band(name: str, key: str, band: Any) -> None:
    _check_span(name, key, band, "[8, 13]")
    if not 0 <= band[0] < band[1]:
        raise TableError(f"the {key} of {name} needs a width, as in [12.5, 13.5].", name, key)


def _check_relative(name: str, table: dict[str, Any]) -> None:
    _check_band(name, "relative_to", whole := table["relative_to"])
    if not whole[0] <= table["band"][0] < table["band"][1] <= whole[1]:
        raise TableError(
            f"the band of {name} must lie within its relative_to.", name, "relative_to"
        )
    if table.get("baseline", "none") != "none":
        raise TableError(f"give {name} a baseline or relative_to, not both.", name, "relative_to")


def _read_frequencies(name: str, table: dict[str, Any]) -> list[float]:
    given = table.get("frequencies")
    frequencies: list[Any] = given if isinstance(given, list) else [given]
    if not frequencies or not all(_is_number(value) and 0 < value < 1e9 for value in frequencies):
        message = f"the score {name} needs frequencies in Hz, such as frequencies = [17, 34]."
        raise TableError(message, name, "frequencies")
    if type(count := table.get("neighbours", 1)) is not int or not 0 < count < 1000:
        raise TableError(
            f"the neighbours of {name} must be a whole number from 1.", name, "neighbours"
        )
    return frequencies


def _read_score(name: str, table: dict[str, Any]) -> dict[str, Any]:
    from ..scores.measure import Score  # with NumPy, which start-up does without
    from ..scores.measures import MEASURES

    known = [field.name for field in fields(Score)]
    for key in sorted(table.keys() - known):
        fix = did_you_mean(key, known).strip() or f"It takes {', '.join(known)}."
        raise TableError(f"the score {name} has no key {key!r}. {fix}", name, key)
    table = table | {"channels": _read_channels(name, table.get("channels"))}
    measure = table.get("measure", Score.measure)
    _check_word(name, "measure", measure, tuple(MEASURES))
    for key in table:
        owners = [
            f'"{word}"'
            for word, other in MEASURES.items()
            if key in other.required_keys + other.optional_keys
        ]
        if owners and f'"{measure}"' not in owners:
            message = f"{key} in {name} goes with measure = {' or '.join(owners)}. Add that."
            raise TableError(message, name, key)
    to_check = {*table, *MEASURES[measure].required_keys}
    if "window" in to_check:
        _check_span(name, "window", table.get("window"), "[0.3, 0.45]")
    if "band" in to_check:
        _check_band(name, "band", table.get("band"))
    if "relative_to" in to_check:
        _check_relative(name, table)
    if "frequencies" in to_check:
        table["frequencies"] = _read_frequencies(name, table)
    if table.get("baseline", "none") != "none":
        _check_span(name, "baseline", table["baseline"], "[-1, 0]")
    _check_word(name, "polarity", table.get("polarity", "both"), POLARITIES)
    return table


def read_scores(table: object) -> dict[str, dict[str, Any]]:
    """The keys of each ``Score``, by its name. Raises ``TableError``."""
    if not isinstance(table, dict) or not all(isinstance(keys, dict) for keys in table.values()):
        raise TableError(
            "each score needs a table with its name, such as [task.faces.scores.late]."
        )
    for name in table:
        _check_name(name, "score")
    return {name: _read_score(name, keys) for name, keys in table.items()}


def read_time_courses(table: object) -> dict[str, dict[str, Any]]:
    """The keys of each time course, by its name. Raises ``TableError``."""
    if not isinstance(table, dict) or not all(isinstance(keys, dict) for keys in table.values()):
        raise TableError("each time course needs a table, such as [task.move.time_courses.beta].")
    courses = {}
    for name, keys in table.items():
        _check_name(name, "time course")
        for key in sorted(keys.keys() - set(_OF_A_COURSE)):
            fix = did_you_mean(key, _OF_A_COURSE).strip() or f"It takes {', '.join(_OF_A_COURSE)}."
            raise TableError(f"the time course {name} has no key {key!r}. {fix}", name, key)
        if keys.get("channels") == "each" or keys.get("baseline") == "none":
            raise TableError(f"the time course {name} needs named channels and a baseline.", name)
        courses[name] = _read_score(name, keys | {"measure": "power"})
        del courses[name]["measure"]
    return courses


READERS: Mapping[str, Callable[[object], Any]] = {
    "where": read_query,
    "subsets": read_subsets,
    "contrasts": read_contrasts,
    "scores": read_scores,
    "time_courses": read_time_courses,
}
"""What checks each key of the study file that is no option."""
