"""Turn ``auto``, and conditions given by their new names, into ordinary settings for each task.

That is done once, before any job starts. It goes by the runs that each task's design comes from, so
array jobs on different participants come to the same settings.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...dataset.design.events import is_selected
from ...dataset.design.kinds import TRIALS
from ...dataset.design.task import Designs
from ...dataset.layout import Participant, Recording
from ...dataset.plan import plan_run
from ...errors import AppError
from ...formats.names import natural
from ...options.settings import BASELINE_OPTIONS, DEFAULTS, Settings
from .preset import Choice, choices, window_end

Reasons = dict[str, list[Choice]]
"""The reasons for what was chosen, by task."""
_Run = tuple[Participant, Recording]
# Where the user has set one of these, the preset's value for the option could contradict it.
_BOUND_TO = {
    "tmin": BASELINE_OPTIONS,
    "l_freq": {"detect_l_freq"},
    "line_noise": {"h_freq"},
    "maxwell_filter": {"allow_maxshield"},
}


def _with_tables(settings: Settings, added: dict[str, dict[str, Any]]) -> Settings:
    tasks = {**settings.tasks} | {
        t: {**settings.tasks.get(t, {}), **choices} for t, choices in added.items() if choices
    }
    return replace(settings, tasks=tasks)


def with_source_conditions(settings: Settings, tasks: Sequence[str]) -> Settings:
    """``conditions`` may give new names, but rows are selected by the source's."""
    added = {}
    for task in tasks:
        of_task, patterns = settings.for_task(task), []
        for pattern in of_task.conditions if of_task.rename else ():
            sources = [
                s
                for new in of_task.rename
                if is_selected(new, (pattern,), of_task.rename)
                for s in of_task.rename[new]
            ]
            is_glob = "*" in pattern and pattern not in of_task.rename
            patterns += [*sources, pattern] if not sources or is_glob else sources
        if patterns and tuple(patterns) != of_task.conditions:
            added[task] = {"conditions": tuple(dict.fromkeys(patterns))}
    return _with_tables(settings, added)


def _examples(runs: Sequence[_Run], designs: Designs) -> list[_Run]:
    """One for each design that a task has: those with trials first, and scalp before contacts."""
    found = dict[str, _Run]()
    for run in runs:
        with suppress(AppError):  # that run fails with this error when its turn comes
            participant, recording = designs.example(*run)
            found[recording.label] = participant, recording
    return sorted(
        found.values(),
        key=lambda run: (
            designs.of(*run).kind != TRIALS,
            run[1].datatype == "ieeg",
            natural(run[1].label),
        ),
    )


def _preset(examples: list[_Run], designs: Designs, settings: Settings) -> Iterator[Choice]:
    # Only the header matters here, so no option may stand in the way of reading it.
    plain = Settings(
        settings.bids_dir, settings.output_dir, allow_maxshield=True, montage=settings.montage
    )
    for run in examples:
        with suppress(AppError):
            yield from choices(plan_run(*run, designs, plain))
            return


def _for_task(runs: Sequence[_Run], designs: Designs, settings: Settings) -> list[Choice]:
    if settings.preset != "auto" and settings.tmax != "auto":
        return []
    examples = _examples(runs, designs)
    found = {c.name: c for run in examples[:1] for c in window_end(designs.of(*run))}
    if settings.preset == "auto":
        found = {choice.name: choice for choice in _preset(examples, designs, settings)} | found

    def is_open(name: str) -> bool:
        if name == "tmax" and settings.tmax == "auto":
            return True
        return not any(map(settings.is_given, [name, *_BOUND_TO.get(name, ())]))

    return [choice for name, choice in found.items() if is_open(name)]


def resolve(settings: Settings, runs: Sequence[_Run], designs: Designs) -> tuple[Settings, Reasons]:
    """Settings without ``auto`` for the tasks of these runs, and what was chosen for each."""
    reasons: Reasons = {}
    added: dict[str, dict[str, Any]] = {}
    for task in sorted({recording.task for _, recording in runs}, key=natural):
        of_task = settings.for_task(task)
        reasons[task] = _for_task([run for run in runs if run[1].task == task], designs, of_task)
        added[task] = {choice.name: choice.value for choice in reasons[task]}
        table = settings.tasks.get(task, {})
        if table.get("tmax") == "auto":  # a task without trials has no use for it
            added[task].setdefault("tmax", DEFAULTS["tmax"])
        added[task] |= {"preset": DEFAULTS["preset"]} if "preset" in table else {}
    tmax = DEFAULTS["tmax"] if settings.tmax == "auto" else settings.tmax
    return replace(_with_tables(settings, added), preset=DEFAULTS["preset"], tmax=tmax), reasons
