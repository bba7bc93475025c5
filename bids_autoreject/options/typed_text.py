"""TOML as people type and paste it, and the line on which something stands."""

import re
import tomllib
from contextlib import suppress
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
_HINTS = {
    r"=\s*(True|False|TRUE|FALSE|yes|no)\s*(#|$)": "Write true or false, in lower case.",
    r"=\s*-?\.\d": "A number needs a digit before its point, as in 0.5.",
    r"[=\[,]\s*(?!true|false)[A-Za-z]": 'Put text in quotes, as in method = "refined".',
    r"^[^\"'#=\[]*[/ *][^\"'=]*\S\s*=": 'Put such a name in quotes, as in "hand/left".',
    r"^\s*--": "Write an option without its dashes, as in tmax = 0.8.",
}


def _mended(line: str) -> str:
    return _DECIMAL_COMMA.sub(r"\1.\2", line.translate(_TYPOGRAPHY))


def _valid_lines(path: Path) -> list[str]:
    """Lines that are not valid are tried again with plain quotes, spaces, minuses and points.

    Valid ones stay as they are, because a condition's name may hold such characters.
    """
    lines = read_text(path).replace("\r\n", "\n").split("\n")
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


def _holds(document: Any, keys: tuple[str, ...], item: str | None) -> bool:
    for key in keys:
        spellings = (key, key.replace("_", "-"), f"task-{key}")
        known = [
            spelling
            for spelling in spellings
            if isinstance(document, dict) and spelling in document
        ]
        if not known:
            return False
        document = document[known[0]]
    return item is None or item == document or (isinstance(document, list) and item in document)


def place_of(path: Path, *keys: str, item: str | None = None) -> str:
    """The file, and the line that gives this nested key, or this ``item`` of its list."""
    lines = _valid_lines(path)
    for count in range(1, len(lines) + 1):
        for closing in ("", "\n]"):  # a list may go on over several lines
            with suppress(ValueError, RecursionError):
                if _holds(tomllib.loads("\n".join(lines[:count]) + closing), keys, item):
                    return f"{path}, line {count}"
    return str(path)
