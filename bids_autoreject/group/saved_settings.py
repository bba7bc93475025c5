"""logs/group/: the exclusions, contrasts and scores that the group's files were made with.

``--reports-only`` reads them back, so that a rebuilt page cannot disagree with those files.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..derivatives.folder import GROUP_SETTINGS
from ..derivatives.staging import Stage
from ..execution.summary import group_command, same_group_command
from ..formats.shell import command_line
from ..formats.text import is_downloaded, read_text, require_fetched
from ..notices import log, warn
from ..options.config import dump_config, read_config
from ..options.selection import read_labels
from ..options.settings import DEFAULTS, FOR_THE_GROUP, OPTIONS, Settings

_COMMAND = "logs/group/command.txt"
_REPLACED = "logs/group/replaced.toml"
_LABELS = {
    "exclude": "sub",
    "participant_label": "sub",
    "session_label": "ses",
    "task_id": "task",
    "run_id": "run",
}
_SELECTING = (*(name for name in OPTIONS if OPTIONS[name].group == "Selection"), "recordings")


def _study_file(settings: Settings, names: Sequence[str] = FOR_THE_GROUP) -> str:
    def given(values: Mapping[str, Any]) -> dict[str, Any]:
        found = {name: values[name] for name in names if name in values}
        for name in found.keys() & _LABELS.keys():  # a file of labels may be moved or edited
            found[name] = read_labels(found[name], _LABELS[name])
        if path := found.get("bids_filter_file"):
            found["bids_filter_file"] = str(path.absolute())
        if folders := found.get("compare"):
            found["compare"] = [str(folder.absolute()) for folder in folders]
        return {name: value for name, value in found.items() if value not in ({}, None)}

    changed = {
        name: value for name, value in vars(settings).items() if value != DEFAULTS.get(name, ())
    }
    return dump_config(
        given(changed), {task: given(table) for task, table in settings.tasks.items()}
    )


def command_without_exclusions(settings: Settings) -> str:
    """What the group page adds its ``--exclude`` to."""
    untyped = replace(settings, typed=settings.typed - {"exclude"})
    return command_line(group_command(untyped, "Selection", "Group level"))


def save_record(settings: Settings, stage: Stage) -> None:
    """Save the group's settings. Say how to get back the files that other settings had made."""
    path = settings.output_dir / GROUP_SETTINGS
    text = _study_file(settings, (*_SELECTING, *FOR_THE_GROUP))
    earlier = read_text(path) if is_downloaded(path) else text
    if earlier != text and earlier.strip().count("\n"):  # the first line is the format's version
        stage.write(settings.output_dir / _REPLACED, earlier)
        log.info(
            "notice: The group's files of other exclusions, contrasts or scores are removed. To "
            "make those again, run: %s",
            same_group_command(settings, _REPLACED),
        )
    stage.write(path, text)
    stage.write(settings.output_dir / _COMMAND, command_without_exclusions(settings) + "\n")


def recorded(settings: Settings) -> tuple[Settings, str]:
    """The last group level's settings and command. Earlier releases had nothing to record."""
    study_file = settings.output_dir / GROUP_SETTINGS
    command = settings.output_dir / _COMMAND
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
