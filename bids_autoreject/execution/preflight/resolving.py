"""Turn ``auto``, and conditions given by their new names, into ordinary settings for each task.

That is done once, before any job starts. It goes by the results that the output folder has, and
else by the runs that each task's design comes from, so that all jobs come to the same settings.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ...core.arrays import by_key
from ...dataset.design.events import is_selected
from ...dataset.design.kinds import TRIALS
from ...dataset.design.task import CONSULTED_PARTICIPANTS, Designs
from ...dataset.layout import Participant, Recording, listed_participants
from ...dataset.plan import plan_run
from ...errors import AppError
from ...formats.names import natural
from ...notices import listing, warn
from ...options.selection import Selection
from ...options.settings import BASELINE_OPTIONS, DEFAULTS, Settings
from ...results.parts import PresetChoice
from .kept_choices import kept_choices
from .preset import Choice, choices, window_end

Reasons = dict[str, list[Choice]]
"""The reasons for what was chosen, by task."""
_Run = tuple[Participant, Recording]
# Where the user has set one of these, the preset's value for the option could contradict it.
_BOUND_TO = {
    "skip_conditions": {"conditions"},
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
            yield from choices(plan_run(*run, designs, plain), settings)
            return


def _fresh_choices(runs: Sequence[_Run], designs: Designs, settings: Settings) -> dict[str, Choice]:
    examples = _examples(runs, designs)
    if settings.preset == "auto":
        return {choice.name: choice for choice in _preset(examples, designs, settings)}
    return {c.name: c for run in examples[:1] for c in window_end(designs.of(*run))}


def _warn_of_unseen(settings: Settings, task: str) -> None:
    """The design comes from the first participants, whom each job must therefore see."""
    first = listed_participants(settings.bids_dir)[:CONSULTED_PARTICIPANTS]
    if unseen := [
        f"sub-{label}" for label in first if not (settings.bids_dir / f"sub-{label}").is_dir()
    ]:
        warn(
            f"task-{task}: auto chooses from the first participants, but BIDS_DIR lacks "
            f"{listing(unseen)} of participants.tsv. A job that sees other people may choose "
            "otherwise. Fix the choices for all with --dry-run --write-config study.toml."
        )


def _as_option(stored: Any) -> Any:
    return tuple(stored) if isinstance(stored, list) else stored


def _choices(
    runs: Sequence[_Run], designs: Designs, settings: Settings, selection: Selection
) -> dict[str, Choice]:
    """All that ``auto`` chooses for one task, also where the user overrules it."""
    task = runs[0][1].task
    kept = {
        name: Choice(name, _as_option(choice.value), choice.why, is_kept=True)
        for name, choice in kept_choices(settings, selection, task).items()
        if settings.preset == "auto" or name == "tmax"
    }
    if "method" in kept or (kept and settings.preset != "auto"):
        return kept
    fresh = _fresh_choices(runs, designs, settings)
    if "tmax" in fresh and not kept and _is_open("tmax", settings):
        _warn_of_unseen(settings, task)
    return fresh | kept


def _is_open(name: str, settings: Settings) -> bool:
    if name == "tmax" and settings.tmax == "auto":
        return True
    if name == "eye_artifacts" and "eye" in settings.ica:
        return False
    return not any(map(settings.is_given, [name, *_BOUND_TO.get(name, ())]))


@dataclass(frozen=True)
class Resolved:
    """Settings without ``auto``, and how they came about."""

    settings: Settings
    reasons: Reasons
    """The choices that took effect."""
    chosen: dict[str, dict[str, PresetChoice]]
    """Every choice by task and option, as results record them."""
    undecided: list[str]
    """The tasks for which the preset could open no recording."""


def resolve(
    settings: Settings, runs: Sequence[_Run], designs: Designs, selection: Selection
) -> Resolved:
    """Settle ``auto`` for the tasks of these runs."""
    reasons: Reasons = {}
    chosen, undecided = {}, []
    added: dict[str, dict[str, Any]] = {}
    by_task = by_key((run[1].task, run) for run in runs)
    for task in sorted(by_task, key=natural):
        of_task = settings.for_task(task)
        found = {}
        if "auto" in (of_task.preset, of_task.tmax):
            found = _choices(by_task[task], designs, of_task, selection)
        if of_task.preset == "auto" and "method" not in found:
            undecided.append(task)
        chosen[task] = {name: PresetChoice(c.value, c.why) for name, c in found.items()}
        reasons[task] = [choice for name, choice in found.items() if _is_open(name, of_task)]
        added[task] = {choice.name: choice.value for choice in reasons[task]}
        table = settings.tasks.get(task, {})
        if table.get("tmax") == "auto":  # a task without trials has no use for it
            added[task].setdefault("tmax", DEFAULTS["tmax"])
        added[task] |= {"preset": DEFAULTS["preset"]} if "preset" in table else {}
    tmax = DEFAULTS["tmax"] if settings.tmax == "auto" else settings.tmax
    plain = replace(_with_tables(settings, added), preset=DEFAULTS["preset"], tmax=tmax)
    return Resolved(plain, reasons, chosen, undecided)
