"""The parser that turns arguments into settings."""

import argparse
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import AppError, Exit
from ..notices import did_you_mean
from ..options.settings import OPTIONS, Settings, flag, help_text
from ..options.values import Value

LEVELS = {
    "participant": "participant",
    "subject": "participant",
    "group": "group",
    "dataset": "group",
}
DESCRIPTION = (
    "Epoch the M/EEG recordings of a BIDS dataset, repair or reject bad trials with autoreject "
    "(Jas et al. 2017), and write BIDS derivatives and quality reports."
)
POSITIONALS = {
    "BIDS_DIR": "The dataset. It is never written to.",
    "OUTPUT_DIR": "Where the derivatives and reports go.",
    "LEVEL": "participant cleans the recordings; group summarises what is in OUTPUT_DIR.",
}
# What acts on the command itself, and so is no part of the settings: flag, value, help.
COMMANDS = (
    (
        "--config",
        "FILE",
        "Study file (TOML) of options, for all tasks or each. The command line wins.",
    ),
    ("--demo", "DIR", "Simulate a small dataset in DIR and run both levels on it."),
    ("--bids-exec-spec", None, "Print the Boutiques descriptor."),
    ("--version", None, "Print the version."),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments:.*?(--[\w-]+)", message)
        flags = [*map(flag, OPTIONS), *(name for name, *_ in COMMANDS)]
        near = did_you_mean(unknown[1], flags) if unknown else ""
        message = message if message.endswith("?") else f"{message.rstrip('.')}."
        raise AppError(f"{message} {near}See bids_autoreject --help.", Exit.USAGE)


def _typed(value: Value, text: str) -> Any:
    try:
        return value.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def build_parser() -> argparse.ArgumentParser:
    """Options that are not given stay absent, so that a configuration file can fill them."""
    parser = _Parser(
        prog="bids_autoreject",
        usage=(
            "%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]\n       %(prog)s --demo DIR"
        ),
        description=DESCRIPTION,
        epilog="Long options take hyphens or underscores.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    for name, text in POSITIONALS.items():
        parser.add_argument(name, nargs="?", help=text)
    groups = {
        title: parser.add_argument_group(title)
        for title in dict.fromkeys(o.group for o in OPTIONS.values())
    }
    for name, option in OPTIONS.items():
        details: dict[str, Any] = {"action": "store_true"}
        if option.value:
            action = "append" if option.repeatable else "store"
            details = {
                "action": "extend" if option.count == "+" else action,
                "type": partial(_typed, option.value),
                "nargs": "*" if name == "exclude" else option.count,
                "metavar": option.metavar or "{" + ",".join(option.value.words) + "}",
            }
        groups[option.group].add_argument(
            flag(name), *option.aliases, dest=name, help=help_text(name), **details
        )
    for name, metavar, text in COMMANDS:
        if name == "--version":
            details = {"action": "version", "version": f"bids_autoreject {__version__}"}
        else:
            details = {"type": Path, "metavar": metavar} if metavar else {"action": "store_true"}
        groups["Running"].add_argument(name, help=text, **details)
    return parser


def parse_arguments(argv: Sequence[str]) -> dict[str, Any]:
    """The arguments that were given, by name."""
    hyphenated = [re.sub(r"^--[\w-]+", lambda m: m[0].replace("_", "-"), word) for word in argv]
    given = vars(build_parser().parse_intermixed_args(hyphenated))
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in given.items()
    }


def make_settings(given: dict[str, Any]) -> tuple[Settings, str]:
    """The settings and the level."""
    if missing := [name for name in POSITIONALS if name not in given]:
        raise AppError(
            f"{', '.join(missing)} must be given, ahead of any option that takes a list: "
            "bids_autoreject BIDS_DIR OUTPUT_DIR {participant,group} [options]",
            Exit.USAGE,
        )
    if given["LEVEL"] not in LEVELS:
        raise AppError(
            f"There is no level {given['LEVEL']!r}. Use participant or group.", Exit.UNKNOWN_LEVEL
        )
    values = {name: value for name, value in given.items() if name in OPTIONS}
    for name in ("config", "corrections", "bids_filter_file"):
        paths = given.get(name, ())
        for path in paths if isinstance(paths, tuple) else [paths]:
            if not os.path.lexists(path):
                raise AppError(
                    f"{flag(name)}: {path} does not exist. Check the path.", Exit.NO_INPUT
                )
    typed = frozenset(values)
    if "config" in given:
        from ..options.config import overruled, read_config

        values = overruled(read_config(given["config"]), values)
    bids_dir, output_dir = (Path(given[name]).resolve() for name in ("BIDS_DIR", "OUTPUT_DIR"))
    from_file = frozenset(values.keys() & OPTIONS.keys() - typed)
    settings = Settings(bids_dir, output_dir, typed=typed, from_file=from_file, **values)
    for task in settings.tasks:
        settings.for_task(task)  # a table that contradicts itself is refused before any work
    return settings, LEVELS[given["LEVEL"]]
