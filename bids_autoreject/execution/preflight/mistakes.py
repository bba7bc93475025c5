"""Refuse, before any work, the tasks and conditions that the options name and the dataset lacks."""

from collections.abc import Iterator

from ...cleaning.ica import require_ica_packages
from ...dataset.design.events import WINDOW, is_selected
from ...dataset.design.kinds import BLOCKS, CONTINUOUS, STORED
from ...dataset.design.renaming import matches, new_names
from ...dataset.design.task import Designs
from ...dataset.layout import Participant, participant_labels
from ...dataset.sensors.templates import template
from ...errors import AppError, Exit
from ...formats.folders import require_writable
from ...notices import did_you_mean, listing
from ...options.settings import DRY_RUN_FILES, Settings, flag
from ...options.typed_text import place_of
from ..survey import Survey


def _where(settings: Settings, task: str, *keys: str, item: str | None = None) -> str:
    """The line of the study file that gives an option, if it is not from the command line."""
    if settings.config is None or (keys and keys[0] in settings.typed):
        return ""
    in_table = not keys or keys[0] in settings.tasks.get(task, {})
    return f"{place_of(settings.config, *('task', task) * in_table, *keys, item=item)}: "


def check_task_tables(settings: Settings) -> None:
    """A table for a mistyped task would silently leave the real one at the other settings."""
    root, found = settings.bids_dir, set[str]()
    for label in participant_labels(root) if settings.tasks else ():
        found |= {recording.task for recording in Participant(root, label).recordings}
        if found >= settings.tasks.keys():
            return
    for task in sorted(settings.tasks.keys() - found):
        fix = did_you_mean(task, found).strip() or f"It has: {listing(sorted(found))}."
        raise AppError(
            f"{_where(settings, task)}there is a table [task.{task}], but {root} has no "
            f"such task. {fix}",
            Exit.USAGE,
        )


def _conditions(participant: Participant, tasks: set[str], designs: Designs) -> Iterator[list[str]]:
    """The conditions of each design.

    An empty list means that they cannot be told without the signal.
    """
    examples = {
        (r.task, r.datatype, r.entities.get("acq")): r
        for r in participant.recordings
        if r.task in tasks
    }
    for recording in examples.values():
        design = designs.of(participant, recording)
        names = [] if design.kind == CONTINUOUS else designs.conditions(participant, recording)
        has_windows = design.kind == CONTINUOUS or (design.kind == BLOCKS and design.fills_gaps)
        yield [] if design.kind == STORED and not design.column else names + [WINDOW] * has_windows


def _check_conditions(surveys: list[Survey], patterns: tuple[str, ...], tasks: set[str]) -> None:
    """Refuse patterns that match nothing in these tasks; the first table that matches ends it."""
    seen: dict[str, None] = {}
    for survey in surveys:
        selected_tasks = tasks & {recording.task for recording in survey.selected}
        for names in _conditions(survey.participant, selected_tasks, survey.designs):
            if not names or any(is_selected(name, patterns) for name in names):
                return
            seen |= dict.fromkeys(names)
    raise AppError(
        f"{_where(surveys[0].settings, min(tasks), 'conditions')}--conditions {' '.join(patterns)} "
        f"matches nothing. {did_you_mean(patterns[0], seen)}The conditions are: "
        f"{listing(seen, 60)}.",
        Exit.NOTHING_SELECTED,
    )


def _check_rename(settings: Settings, tasks: set[str], designs: Designs) -> None:
    """Every pattern must match in someone's runs, who need not be among those selected."""
    task, rename = min(tasks), settings.for_task(min(tasks)).rename
    idle, seen = [(new, pattern) for new in rename for pattern in rename[new]], dict[str, None]()
    for label in participant_labels(settings.bids_dir):
        for names in _conditions(Participant(settings.bids_dir, label), tasks, designs):
            new_names(names, rename)
            idle = [
                (new, p)
                for new, p in idle
                if names and not any(matches(n, p, names) for n in names)
            ]
            seen |= dict.fromkeys(names)
        if not idle:
            return
    new, pattern = idle[0]
    raise AppError(
        f"{_where(settings, task, 'rename', new, item=pattern)}no condition matches {pattern!r}. "
        f"{did_you_mean(pattern, seen)}The conditions are: {listing(seen, 60)}.",
        Exit.USAGE,
    )


def check_options(surveys: list[Survey], settings: Settings) -> None:
    """Refuse a montage, conditions or new names that no run could be cleaned with."""
    asking: dict[tuple[str, ...], set[str]] = {}
    under_top_level_names: set[str] = set()
    for task in sorted({recording.task for survey in surveys for recording in survey.selected}):
        of_task = settings.for_task(task)
        if of_task.montage:
            template(of_task.montage)
        if of_task.ica and not settings.dask_scheduler:
            require_ica_packages()
        if of_task.conditions:
            asking.setdefault(of_task.conditions, set()).add(task)
        if of_task.rename and "rename" in settings.tasks.get(task, {}):
            _check_rename(settings, {task}, surveys[0].designs)
        elif of_task.rename:
            under_top_level_names.add(task)
    if under_top_level_names:
        _check_rename(settings, under_top_level_names, surveys[0].designs)
    for patterns, tasks in asking.items():
        _check_conditions(surveys, patterns, tasks)


def check_destinations(settings: Settings) -> None:
    """Refuse the files that a dry run is to write before it, rather than after it."""
    for name in DRY_RUN_FILES:
        if not (path := getattr(settings, name)):
            continue
        if path.resolve().is_relative_to(settings.bids_dir):
            cause = "lies in the dataset, which is never written to. Choose another place"
        elif path.is_dir():
            cause = "is a folder. Name a file"
        elif name == "write_config" and path.exists() and not settings.overwrite:
            cause = (
                "exists, and may hold your own changes. Choose another name, or pass --overwrite"
            )
        else:
            require_writable(path.parent)
            continue
        raise AppError(f"{flag(name)} {path} {cause}.", Exit.CANNOT_CREATE)
