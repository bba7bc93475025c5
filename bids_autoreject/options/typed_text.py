"""TOML as people type and paste it, and the line on which something stands."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..errors import AppError, Exit
from ..formats.text import read_text

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"')
    | dict.fromkeys("\u2018\u2019\u201a", "'")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u200b\ufeff", "")
)
_DECIMAL_COMMA = re.compile(r"^([^#=]+=\s*-?\d+),(\d+\s*(#.*)?)$")
_Keys = tuple[str, ...]
_MOST_DOTS = 64
_HINTS = {
    r"=\s*(True|False|TRUE|FALSE|yes|no)\s*(#|$)": "Write true or false, in lower case.",
    r"=\s*-?\.\d": "A number needs a digit before its point, as in 0.5.",
    r"[=\[,]\s*(?!true|false)[A-Za-z]": 'Put text in quotes, as in method = "refined".',
    r"^[^\"'#=\[]*[/ *][^\"'=]*\S\s*=": 'Put such a name in quotes, as in "hand/left".',
    r"^\s*--": "Write an option without its dashes, as in tmax = 0.8.",
}


def _mended(line: str) -> str:
    return _DECIMAL_COMMA.sub(r"\1.\2", line.translate(_TYPOGRAPHY))


def _parsed(text: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    return None


def _valid_lines(path: Path) -> list[str]:
    """The file's lines. Those that are not valid get plain quotes, spaces, minuses and points.

    Valid ones stay as they are, because a condition's name may hold such characters.
    """
    lines = read_text(path).replace("\r\n", "\n").split("\n")
    for index, line in enumerate(lines):
        if re.split("[=#]", line)[0].count(".") > _MOST_DOTS:
            raise AppError(
                f"{path}, line {index + 1}, has a key of over {_MOST_DOTS} parts. Remove its dots.",
                Exit.USAGE,
            )
        # Most can be judged alone, which spares reading the whole file again for each.
        if line != _mended(line) and _parsed(line) is None and _parsed(_mended(line)):
            lines[index] = _mended(line)
    while True:
        try:
            tomllib.loads("\n".join(lines))
            return lines
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            index = int(found[1]) - 1 if found else len("\n".join(lines).rstrip().split("\n")) - 1
            if (line := lines[index]) == _mended(line):
                hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
                raise AppError(
                    f"{path}, line {index + 1}, is not valid TOML ({cause}): {line.strip()[:80]}  "
                    f"{next(hints, 'Mend it.')}",
                    Exit.USAGE,
                ) from error
            lines[index] = _mended(line)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's content. A mistake is an error that gives its line."""
    return tomllib.loads("\n".join(_valid_lines(path)))


def _statements(lines: list[str]) -> Iterator[tuple[int, list[str], dict[str, Any]]]:
    """The first line's number, the lines and the content of each header and assignment."""
    start = 0
    for end, line in enumerate(lines, 1):
        may_end_here = end == start + 1 or re.search("[]}]|\"{3}|'{3}", line)
        if may_end_here and (content := _parsed("\n".join(lines[start:end]))) is not None:
            yield start + 1, lines[start:end], content
            start = end


def _key_paths(content: object, above: _Keys) -> Iterator[_Keys]:
    """Every nested key, with ``_`` for ``-`` and without a task's ``task-``."""
    for key, value in content.items() if isinstance(content, dict) else ():
        keys = (*above, _plain(key))
        yield keys
        yield from _key_paths(value, keys)


def _plain(key: str) -> str:
    return key.removeprefix("task-").replace("-", "_")


@lru_cache(1)
def _places(path: Path, stamp: tuple[int, int]) -> dict[_Keys, tuple[int, list[str]]]:
    """The statement that first gives each key. ``stamp`` tells when the file has changed."""
    places: dict[_Keys, tuple[int, list[str]]] = {}
    table: _Keys = ()
    for number, lines, content in _statements(_valid_lines(path)):
        is_header = lines[0].lstrip().startswith("[")
        found = list(_key_paths(content, () if is_header else table))
        for keys in found:
            places.setdefault(keys, (number, lines))
        if is_header:
            table = found[-1]
    return places


def place_of(path: Path, *keys: str, item: str | None = None) -> str:
    """The file, and the line that gives this nested key, or this ``item`` of its list."""
    status = path.stat()
    places = _places(path, (status.st_mtime_ns, status.st_size))
    if not (place := places.get(tuple(map(_plain, keys)))):
        return str(path)
    number, lines = place
    quoted = (f'"{item}"', f"'{item}'") if item else ()
    having = (index for index, line in enumerate(lines) if any(text in line for text in quoted))
    return f"{path}, line {number + next(having, 0)}"
