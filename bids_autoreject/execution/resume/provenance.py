"""logs/sub-*/settings.toml and command.txt: how to make all of a participant's results again.

An output folder is filled by many commands, so neither file may describe only the last.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ...derivatives.staging import Stage
from ...formats.names import natural
from ...options.config import dump_config
from ...options.settings import FOR_THE_GROUP, RESULT_GROUPS, Settings
from ...results.runs import Finished
from ..survey import Survey

_Values = dict[str, Any]


@dataclass(frozen=True)
class _Treated:
    """Runs of one task that have the same settings."""

    task: str
    values: _Values
    labels: list[str]


def _by_treatment(survey: Survey, values_of: Mapping[str, _Values]) -> list[list[_Treated]]:
    """Each task's sets of runs that were treated alike, the largest first."""
    tasks: dict[str, list[_Treated]] = {}
    for label in sorted(values_of, key=natural):
        task, values = survey.existing[label].task, values_of[label]
        known = tasks.setdefault(task, [])
        if not any(treatment.values == values for treatment in known):
            known.append(_Treated(task, values, []))
        next(treatment for treatment in known if treatment.values == values).labels.append(label)
    return [sorted(sets, key=lambda treatment: -len(treatment.labels)) for sets in tasks.values()]


def _study_file(survey: Survey, treated: Sequence[_Treated], general: _Values) -> str:
    """What all tasks share goes at the top, and the rest into their tables."""
    shared = {
        name: value
        for name, value in treated[0].values.items()
        if all(treatment.values.get(name) == value for treatment in treated)
    }
    tables = {}
    for treatment in treated:
        tables[treatment.task] = {
            name: treatment.values[name] for name in treatment.values if name not in shared
        }
        if len(treatment.labels) < sum(r.task == treatment.task for r in survey.existing.values()):
            tables[treatment.task]["recordings"] = [
                label.partition("_")[2] for label in treatment.labels
            ]
    if tables.keys() != {recording.task for recording in survey.existing.values()}:
        shared = {"task_id": list(tables)} | shared
    return dump_config({**general, **shared}, tables)


def _study_files(survey: Survey, results: Sequence[Finished]) -> Iterator[str]:
    """One file, unless the runs of some task differ in their settings."""
    settings, defaults = survey.settings, Settings(Path(), Path()).result_values()
    asked = {r.label: settings.for_task(r.task).result_values() for r in survey.selected}
    made = {r.label: {**defaults, **r.settings} for r in results if r.label in survey.existing}
    # The user's tables may be moved or edited, so they are named only if they cover other people.
    tables = [str(path) for path in settings.corrections] if survey.job.corrects_others else []
    if survey.store.corrections.exists():
        tables.append(survey.store.corrections.name)
    general = {"participant_label": list(settings.participant_label), "corrections": tables}
    if all(asked.get(label) == values for label, values in made.items()):
        # This command accounts for everything, so it is saved as it was given.
        tasks = {
            task: {
                name: value
                for name, value in table.items()
                if name not in ("export", *FOR_THE_GROUP)
            }
            for task, table in settings.tasks.items()
        }
        yield dump_config(settings.values("Selection", *RESULT_GROUPS) | general, tasks)
        return
    for layer in zip_longest(*_by_treatment(survey, asked | made)):
        yield _study_file(survey, [treatment for treatment in layer if treatment], general)


def save_settings(survey: Survey, results: Sequence[Finished], stage: Stage) -> None:
    """Cover these results, and the selected runs that have none."""
    logs = survey.store.logs
    first, *others = _study_files(survey, results)
    texts = {f"settings-{number}.toml": text for number, text in enumerate(others, 2)}
    if others:
        first = f"# Some runs have other settings: also run {', '.join(texts)}.\n{first}"
    for name, text in (texts | {"settings.toml": first}).items():
        stage.write(logs / name, text)
    for path in logs.glob("settings-*.toml"):
        if path.name not in texts and path.stem.removeprefix("settings-").isdecimal():
            path.unlink()


def save_command(survey: Survey, stage: Stage) -> None:
    """Add this command to those that have changed the results, unless it only resumes the last."""
    earlier, command = survey.store.commands() or "", survey.job.command
    if not f"\n{earlier}".endswith(f"\n{command}"):
        stage.write(survey.store.command_log, f"{earlier}\n{command}\n".lstrip("\n"))
