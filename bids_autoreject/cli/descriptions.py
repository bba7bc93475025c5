"""The options described for others: boutiques.json and docs/options.md (`make generated`)."""

import json
from typing import Any

from .. import __version__
from ..errors import EXIT_MEANINGS
from ..options.settings import OPTIONS, flag, help_text
from ..options.values import FILE
from .parser import COMMANDS, DESCRIPTION, LEVELS, POSITIONALS

_SPECIFIED_IDS = {"participant_label": "SubjectLabel"}
# These were released under ids of our own, which stay.
_ALSO_SPECIFIED_AS = {"task_id": "TaskLabel", "run_id": "RunIndex"}


def _input(name: str, kind: str, text: str, **details: Any) -> dict[str, Any]:
    identifier = _SPECIFIED_IDS.get(name, name.title().replace("_", ""))
    entry = {"id": identifier, "name": name.replace("_", " "), "description": text, "type": kind}
    return entry | {"value-key": f"[{name.upper()}]", "optional": True} | details


def _option_input(name: str) -> dict[str, Any]:
    option, value = OPTIONS[name], OPTIONS[name].value
    details: dict[str, Any] = {"command-line-flag": flag(name)}
    if value is None:
        kind = "Flag"
    elif value.read in (int, float) and (not value.words or name == "tmax"):
        kind = "Number"
        details["integer"] = value.read is int
    else:
        kind = "File" if value is FILE else "String"
        if value.read is str and value.words:
            details["value-choices"] = list(value.words)
    if option.count:
        details["list"] = True
    if isinstance(option.count, int):
        details |= {"min-list-entries": option.count, "max-list-entries": option.count}
    return _input(name, kind, help_text(name), **details)


def boutiques_json() -> str:
    """The descriptor of the BIDS execution specification."""
    bids_dir, output_dir, level = POSITIONALS.values()
    inputs = [
        _input("bids_dir", "File", bids_dir, id="InputDataset", optional=False),
        _input("output_dir", "String", output_dir, id="OutputLocation"),
        _input(
            "output_dir",
            "File",
            "An output folder that exists, to resume or summarise.",
            id="ExistingOutput",
        ),
        _input(
            "analysis_level",
            "String",
            level,
            optional=False,
            **{"value-choices": list(dict.fromkeys(LEVELS.values()))},
        ),
        *map(_option_input, OPTIONS),
        *(
            _option_input(name) | {"id": specified, "value-key": f"[{specified.upper()}]"}
            for name, specified in _ALSO_SPECIFIED_AS.items()
        ),
        # Tmax was released as a number, and an input has one type, so its word is a flag apart.
        _input(
            "tmax_auto", "Flag", "In place of Tmax: auto.", **{"command-line-flag": "--tmax=auto"}
        ),
        _input("config", "File", COMMANDS[0][2], **{"command-line-flag": "--config"}),
        _input("help", "Flag", "Print the help.", **{"command-line-flag": "--help"}),
        _input("tool_version", "Flag", "Print the version.", **{"command-line-flag": "--version"}),
    ]
    keys = dict.fromkeys(entry["value-key"] for entry in inputs)
    descriptor = {
        "name": "bids_autoreject",
        "description": DESCRIPTION,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["mkdir -p [OUTPUT_DIR]; bids_autoreject", *keys]),
        "container-image": {"type": "docker", "image": "bids_autoreject"},
        "inputs": inputs,
        "groups": [
            {
                "id": "output",
                "name": "output folder",
                "members": ["OutputLocation", "ExistingOutput"],
                "mutually-exclusive": True,
                "one-is-required": True,
            },
            *(
                {
                    "id": name,
                    "name": name.replace("_", " "),
                    "members": [_option_input(name)["id"], specified],
                    "mutually-exclusive": True,
                }
                for name, specified in _ALSO_SPECIFIED_AS.items()
            ),
        ],
        "output-files": [
            {
                "id": "derivatives",
                "name": "derivatives",
                "description": output_dir,
                "path-template": "[OUTPUT_DIR]",
                "optional": False,
            }
        ],
        "error-codes": [
            {"code": int(code), "description": text} for code, text in EXIT_MEANINGS.items() if code
        ],
        "custom": {"BIDSAppSpecVersion": "0.1.0.dev"},
        "tags": {"domain": ["neuroinformatics", "eeg", "meg"], "bids": True},
    }
    return json.dumps(descriptor, indent=2) + "\n"


def options_page() -> str:
    """The manual's page of options and exit codes."""
    rows: dict[str, list[str]] = {}
    for name, option in OPTIONS.items():
        words = [option.metavar or "{" + ",".join(option.value.words) + "}"] if option.value else []
        words = [*words, "..."] if option.count == "+" else words * int(option.count or 1)
        usage = " ".join([flag(name), *words])
        forms = ", ".join(f"`{form}`" for form in (usage, *option.aliases))
        rows.setdefault(option.group, []).append(f"| {forms} | {help_text(name)} |")
    rows["Running"] += [
        f"| `{' '.join(filter(None, form))}` | {text} |" for *form, text in COMMANDS
    ]
    lines = [
        "<!-- Written by `make generated` from bids_autoreject/options/settings.py. -->",
        "# Options",
        "",
        "```text",
        "bids_autoreject BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        "```",
        "",
        "`subject` and `dataset` are aliases of the levels. Long options take "
        "hyphens or underscores.",
        "In a `--config` file an option is a key without the dashes, such as `tmax = 0.8` or",
        '`conditions = ["face*"]`; paths there are relative to the file. A task can have',
        "[options of its own](running.md#the-study-file).",
    ]
    for group, table in rows.items():
        lines += ["", f"## {group}", "", "| Option | Meaning |", "|---|---|", *table]
    lines += ["", "## Exit codes", "", "| Code | Meaning |", "|---|---|"]
    lines += [f"| {int(code)} | {text} |" for code, text in EXIT_MEANINGS.items()]
    return "\n".join([*lines, "| 130, 143 | Stopped by Ctrl-C or SIGTERM. |", ""])
