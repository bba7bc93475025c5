"""The study file: settings as TOML, which ``--config`` reads and every run saves.

Top-level keys hold for every task, a ``[task.NAME]`` table overrules them, and the command line
overrules both.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import AppError, Exit
from ..formats.versions import FORMAT_VERSION, check_version
from ..notices import did_you_mean
from .analysis import READERS, TableError
from .settings import BASELINE_OPTIONS, DEFAULTS, FOR_THE_GROUP, OPTIONS, RESULT_GROUPS
from .typed_text import place_of, read_toml
from .values import FILE, NAME_OR_FILE, Value

_NARROWING = frozenset(("session_label", "run_id", "datatype"))
_FOR_ONE_TASK = {name for name, option in OPTIONS.items() if option.group in RESULT_GROUPS}
_FOR_ONE_TASK |= {*_NARROWING, "export", "rename", *FOR_THE_GROUP}
_FOR_ONE_TASK -= {"corrections", "group_by", "compare"}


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


def _mistake(path: Path, keys: tuple[str, ...], message: str) -> AppError:
    table = f", [task.{keys[1]}]" if keys[0] == "task" and len(keys) > 2 else ""
    return AppError(f"{place_of(path, *keys)}{table}: {message}", Exit.USAGE)


def read_config(path: Path) -> dict[str, Any]:
    """The options in a file, checked as those on the command line are."""
    document = read_toml(path)
    check_version(version := document.pop("format_version", FORMAT_VERSION), path)
    tables = document.pop("task", {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        fix = "To select tasks, write task_id."
        raise _mistake(path, ("task",), f"task must name a table, such as [task.faces]. {fix}")
    for name in sorted(name for name in tables if f"task-{name}" in tables):
        message = f"[task.{name}] and [task.task-{name}] are of the same task. Spell them alike."
        raise _mistake(path, ("task", name), message)
    tasks = {
        name.removeprefix("task-"): _task_options(table, path, ("task", name))
        for name, table in tables.items()
    }
    shared = _options(document, path, ())
    return shared | {
        "saved_by_first_release": version == 1,
        "tasks": tasks,
        "config": path.absolute(),
    }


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


def _task_options(table: dict[str, Any], path: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    recordings = table.pop("recordings", [])
    if not isinstance(recordings, list) or not all(isinstance(r, str) for r in recordings):
        example = '["task-faces_run-1_eeg"]'
        raise _mistake(path, (*keys, "recordings"), f"recordings must be a list such as {example}.")
    values = _options(table, path, keys)
    if general := sorted(values.keys() - _FOR_ONE_TASK):
        message = f"{general[0]} cannot differ between tasks. Move it above the first table."
        raise _mistake(path, (*keys, general[0]), message)
    return values | {"recordings": tuple(recordings)} if recordings else values


def _rename(table: object, path: Path, keys: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    example = '"hand/left" = ["TASK1T1", "TASK2T1"]'
    if not isinstance(table, dict):
        raise _mistake(path, keys, f"rename must be a table, with lines such as {example}.")
    found = {}
    for new, given in table.items():
        sources = given if isinstance(given, list) else [given]
        if not sources or any(type(name) not in (str, int) for name in sources):
            message = f"{new} must list the source's conditions, as in {example}."
            raise _mistake(path, (*keys, new), message)
        if new.strip() in ("", "n/a") or not new.isprintable():
            raise _mistake(
                path, (*keys, new), f"{new!r} cannot be a condition's name. Choose another."
            )
        found[new] = tuple(map(str, sources))
    return found


def _options(table: Mapping[str, Any], path: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in values:
            raise _mistake(path, (*keys, key), f"{name} is given twice, also as {key}. Keep one.")
        if name == "rename":
            values[name] = _rename(value, path, (*keys, key))
        elif name in READERS:
            try:
                values[name] = READERS[name](value)
            except TableError as error:
                raise _mistake(path, (*keys, key, *error.keys), str(error)) from error
        elif name not in OPTIONS:
            known = [*OPTIONS, *READERS, "task", "rename"]
            fix = did_you_mean(name, known) or "See --help for the options."
            raise _mistake(path, (*keys, key), f"there is no option {key!r}. {fix.strip()}")
        else:
            try:
                values[name] = _checked(name, value, path.parent)
            except ValueError as error:
                ending = "" if str(error).endswith("?") else "."
                raise _mistake(path, (*keys, key), f"{key} {error}{ending}") from error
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
        comma = ". Write a decimal point, not a comma" * (option.value.read is float)
        raise ValueError(f"takes {option.count or 1} value(s), got {len(items)}{comma}")
    if any(isinstance(item, bool | list | dict) for item in items):
        raise ValueError(f"must be {option.value.wanted}, got {value!r}")
    parsed = [option.value.parse(_located(str(item), option.value, folder)) for item in items]
    return tuple(parsed) if option.count or option.repeatable else parsed[0]
