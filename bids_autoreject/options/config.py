"""The study file: settings as TOML, which ``--config`` reads and every run saves.

Top-level keys hold for every task, a ``[task.NAME]`` table overrules them, and the command line
overrules both.
"""

import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import AppError, Exit
from ..formats.text import read_text
from ..formats.versions import FORMAT_VERSION, check_version
from .settings import (
    BASELINE_OPTIONS,
    DEFAULTS,
    FILE,
    NAME_OR_FILE,
    OPTIONS,
    RESULT_GROUPS,
    Value,
)

_NARROWING = frozenset(("session_label", "run_id", "datatype"))
_FOR_ONE_TASK = {name for name, option in OPTIONS.items() if option.group in RESULT_GROUPS}
_FOR_ONE_TASK = _FOR_ONE_TASK - {"corrections"} | _NARROWING | {"export"}


def dump_config(shared: Mapping[str, Any], tasks: Mapping[str, Mapping[str, Any]]) -> str:
    """A study file. TOML has no null, so an empty list stands for an option's default."""
    document = {"format_version": FORMAT_VERSION}
    document |= {name: value for name, value in shared.items() if value not in (None, [])}
    tables: dict[str, dict[str, Any]] = {}
    for task, values in tasks.items():
        # What is unset need be written only where the top level sets it.
        needed = [name for name in values if values[name] not in (None, []) or name in document]
        if needed:
            tables[task] = {name: [] if values[name] is None else values[name] for name in needed}
    return tomli_w.dumps({**document, "task": tables} if tables else document)


def read_config(path: Path) -> dict[str, Any]:
    """The options in a file, checked as those on the command line are."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise AppError(f"{path} is not valid TOML: {error}. Mend it.", Exit.USAGE) from error
    check_version(version := document.pop("format_version", FORMAT_VERSION), path)
    tables = document.pop("task", {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise AppError(
            f"{path}: task must name a table, such as [task.faces]. To select tasks, write "
            "task_id.",
            Exit.USAGE,
        )
    tasks = {
        name.removeprefix("task-"): _task_options(table, f"{path}, [task.{name}]", path.parent)
        for name, table in tables.items()
    }
    shared = _options(document, str(path), path.parent)
    return shared | {"saved_by_first_release": version == 1, "tasks": tasks}


def overruled(saved: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a file, with those ``given`` on the command line laid over all of it."""
    replaced = set(given)
    if replaced & BASELINE_OPTIONS:
        replaced |= BASELINE_OPTIONS
    if replaced & _NARROWING:
        replaced.add("recordings")

    def remaining(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name not in replaced}

    tasks = {task: remaining(values) for task, values in saved["tasks"].items()}
    return {**remaining(saved), **given, "tasks": tasks}


def _task_options(table: dict[str, Any], place: str, folder: Path) -> dict[str, Any]:
    recordings = table.pop("recordings", [])
    if not isinstance(recordings, list) or not all(isinstance(r, str) for r in recordings):
        example = '["task-faces_run-1_eeg"]'
        raise AppError(f"{place}: recordings must be a list such as {example}.", Exit.USAGE)
    values = _options(table, place, folder)
    if general := sorted(values.keys() - _FOR_ONE_TASK):
        raise AppError(
            f"{place}: {general[0]} cannot differ between tasks. Move it above the first table.",
            Exit.USAGE,
        )
    return values | {"recordings": tuple(recordings)} if recordings else values


def _options(table: Mapping[str, Any], place: str, folder: Path) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in OPTIONS:
            near = difflib.get_close_matches(name, [*OPTIONS, "task"], 1)
            fix = f"Did you mean {near[0]}?" if near else "See --help for the options."
            raise AppError(f"{place}: there is no option {key!r}. {fix}", Exit.USAGE)
        try:
            values[name] = _checked(name, value, folder)
        except ValueError as error:
            raise AppError(f"{place}: {key} {error}.", Exit.USAGE) from error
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
    if option.count != "+" and not option.repeatable and len(items) != (option.count or 1):
        raise ValueError(f"takes {option.count or 1} value(s), got {len(items)}")
    if any(isinstance(item, bool | list | dict) for item in items):
        raise ValueError(f"must be {option.value.wanted}, got {value!r}")
    parsed = [option.value.parse(_located(str(item), option.value, folder)) for item in items]
    return tuple(parsed) if option.count or option.repeatable else parsed[0]
