"""``--write-config``: the settings of a dry run as a study file that people can read and edit."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ...formats.names import natural
from ...formats.versions import FORMAT_VERSION
from ...notices import printable
from ...options.settings import ANALYSES, RESULT_GROUPS
from .resolving import Resolved

_ABOUT = """\
# A study file for bids_autoreject. Run it with --config, at both levels.
# Keys at the top hold for every task, a task's table overrules them, and the command line overrules
# both. Any option can be added, without its dashes."""


def toml_value(value: Any) -> str:
    """JSON's numbers, strings and lists are TOML's too. An empty list is an option's default."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {toml_value(v)}' for key, v in value.items())} }}"
    return json.dumps([] if value is None else value, ensure_ascii=False, default=str).replace(
        "\x7f", "\\u007f"
    )


def _key(name: str) -> str:
    return name if name.isascii() and name.replace("_", "").isalnum() else toml_value(name)


def _comment(text: str) -> str:
    return f"# {printable(text)}"


def _names(task: str, rename: Mapping[str, Any], counts: Counter[str]) -> list[str]:
    lines = [
        "",
        "# To rename a condition, remove the # before its line and change the name on the left.",
        '# List several to pool them. A slash gives MNE\'s tags, as in "hand/left".',
        f"[task.{_key(task)}.rename]",
        *(f"{toml_value(new)} = {toml_value(sources)}" for new, sources in rename.items()),
    ]
    for name in sorted(counts, key=natural):
        lines.append(f"# {toml_value(name)} = [{toml_value(name)}]  # {counts[name]} trials")
    return lines


def _analyses(prefix: str, values: Mapping[str, Any]) -> list[str]:
    """The tables of subsets, contrasts and scores that a study file gave."""
    lines = []
    for table in (table for table in ANALYSES if values.get(table)):
        lines += ["", f"[{prefix}{table}]"]
        lines += [f"{_key(name)} = {toml_value(entry)}" for name, entry in values[table].items()]
    return lines


def study_file(
    resolved: Resolved,
    designs: Mapping[str, str],
    counts: Mapping[str, Counter[str]],
) -> str:
    """The file's text. ``designs`` say how each task is cut, and ``counts`` have its trials."""
    settings = resolved.settings
    general = settings.values("Selection", *RESULT_GROUPS, "Group level") | {
        "export": settings.export,
        "where": settings.where,
    }
    given = [name for name in general if settings.is_given(name) and name != "preset"]
    lines = [_ABOUT, f"format_version = {FORMAT_VERSION}"]
    lines += [f"{n} = {toml_value(general[n])}" for n in given]
    lines += _analyses("", {name: getattr(settings, name) for name in ANALYSES})
    for task, chosen in resolved.reasons.items():
        why = {choice.name: choice.why for choice in chosen}
        lines += ["", f"[task.{_key(task)}]", *map(_comment, designs.get(task, "").splitlines())]
        if task in resolved.undecided:
            lines.append('preset = "auto"  # no recording could be opened, so the run will choose')
        for name, value in settings.tasks.get(task, {}).items():
            if name not in ("rename", "preset", *ANALYSES):
                reason = f"  {_comment('because ' + why[name])}" if name in why else ""
                lines.append(f"{name} = {toml_value(value)}{reason}")
        lines += _names(task, settings.for_task(task).rename, counts.get(task, Counter()))
        lines += _analyses(f"task.{_key(task)}.", settings.tasks.get(task, {}))
    return "\n".join(lines) + "\n"
