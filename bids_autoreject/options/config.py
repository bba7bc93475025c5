"""Settings as TOML: what ``--config`` reads and every run saves."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import AppError, Exit
from ..formats.text import read_text
from ..formats.versions import FORMAT_VERSION, check_version
from .settings import DEFAULTS, FILE, NAME_OR_FILE, OPTIONS, Settings, Value


def dump_config(settings: Settings) -> str:
    """All that selects or shapes the results; how they are run is left to the next command."""
    values = settings.values("Selection", "Epochs", "Signal", "Cleaning")
    given = {name: value for name, value in values.items() if value not in (None, [])}
    return tomli_w.dumps({"format_version": FORMAT_VERSION, **given})


def read_config(path: Path) -> dict[str, Any]:
    """The options in a file, checked as those on the command line are."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise AppError(f"{path} is not valid TOML: {error}. Mend it.", Exit.USAGE) from error
    check_version(version := document.pop("format_version", FORMAT_VERSION), path)
    values: dict[str, Any] = {"saved_by_first_release": version == 1}
    for key, value in document.items():
        name = key.replace("-", "_")
        if name not in OPTIONS:
            near = difflib.get_close_matches(name, OPTIONS, 1)
            fix = f"Did you mean {near[0]}?" if near else "See --help for the options."
            raise AppError(f"{path}: there is no option {key!r}. {fix}", Exit.USAGE)
        try:
            values[name] = _checked(name, value, path.parent)
        except ValueError as error:
            raise AppError(f"{path}: {key} {error}.", Exit.USAGE) from error
    return values


def _located(text: str, kind: Value, folder: Path) -> str:
    """Paths are relative to the file that gives them."""
    is_path = kind is FILE or (kind is NAME_OR_FILE and os.path.isfile(folder / text))
    return str(folder / text) if is_path else text


def _checked(name: str, value: Any, folder: Path) -> Any:
    option = OPTIONS[name]
    if option.value is None:
        if not isinstance(value, bool):
            raise ValueError(f"must be true or false, got {value!r}")
        return value
    items = value if isinstance(value, list) else [value]
    if not items:
        return DEFAULTS[name]
    if option.count != "+" and len(items) != (option.count or 1):
        raise ValueError(f"takes {option.count or 1} value(s), got {len(items)}")
    if any(isinstance(item, bool | list | dict) for item in items):
        raise ValueError(f"must be {option.value.wanted}, got {value!r}")
    parsed = [option.value.parse(_located(str(item), option.value, folder)) for item in items]
    return tuple(parsed) if option.count else parsed[0]
