"""logs/group/: the exclusions, contrasts and scores that the group's files were made with.

``--reports-only`` reads them back, so that a rebuilt page cannot disagree with those files.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..derivatives.staging import Stage
from ..execution.summary import group_command
from ..formats.shell import command_line
from ..formats.text import read_text, require_fetched
from ..notices import warn
from ..options.config import dump_config, read_config
from ..options.selection import read_labels
from ..options.settings import FOR_THE_GROUP, Settings


def _paths(output: Path) -> tuple[Path, Path]:
    return output / "logs/group/settings.toml", output / "logs/group/command.txt"


def _study_file(settings: Settings) -> str:
    def group_options(values: Mapping[str, Any]) -> dict[str, Any]:
        found = {name: values[name] for name in FOR_THE_GROUP if name in values}
        if "exclude" in found:  # a file of labels may be moved or edited
            found["exclude"] = read_labels(found["exclude"], "sub")
        return {name: value for name, value in found.items() if value != {}}

    return dump_config(
        group_options(vars(settings)),
        {t: group_options(table) for t, table in settings.tasks.items()},
    )


def command_without_exclusions(settings: Settings) -> str:
    """What the group page adds its ``--exclude`` to."""
    least = ["--min-trials", str(settings.min_trials)] if "min_trials" in settings.typed else []
    return command_line([*group_command(settings, "Selection"), *least])


def save_record(settings: Settings, stage: Stage) -> None:
    """Save the group's settings beside the files that they made."""
    study_file, command = _paths(settings.output_dir)
    stage.write(study_file, _study_file(settings))
    stage.write(command, command_without_exclusions(settings) + "\n")


def recorded(settings: Settings) -> tuple[Settings, str]:
    """The last group level's settings and command. Earlier releases had nothing to record."""
    study_file, command = _paths(settings.output_dir)
    require_fetched([study_file, command])
    plain = Settings(settings.bids_dir, settings.output_dir)
    saved = plain
    if study_file.exists():
        saved = Settings(settings.bids_dir, settings.output_dir, **read_config(study_file))
    if _study_file(settings) not in (_study_file(saved), _study_file(plain)):
        warn(
            "Exclusions, contrasts and scores can have no effect with --reports-only, which shows "
            "those of the last group level. To change them, leave it out."
        )
    text = read_text(command).strip() if command.exists() else command_without_exclusions(plain)
    return saved, text
