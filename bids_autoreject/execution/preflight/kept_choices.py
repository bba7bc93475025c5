"""What ``auto`` chose for the results that an output folder has, which later commands keep.

A new participant or a new release may make the preset choose otherwise, and results of two windows
or methods do not go together.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from ...derivatives.sidecar import read_sidecar
from ...derivatives.store import Store, participants_in
from ...errors import AppError
from ...formats.tables import MISSING
from ...options.config import read_config
from ...options.selection import Selection
from ...options.settings import DEFAULTS, Settings
from ...results.parts import PresetChoice
from ...results.runs import Finished, is_selected

_ALWAYS_CHOSEN = ("method", "eye_artifacts", "heart_artifacts")
_SOMETIMES_CHOSEN = ("tmin", "tmax", "l_freq", "h_freq", "line_noise", "maxwell_filter")


def _of_release_3(run: Finished, store: Store) -> dict[str, PresetChoice]:
    """Format 3 does not record the choices, but its logs tell whether there were any."""
    commands = store.commands() or ""
    had_preset = bool(re.search("--preset[ =]auto", commands))
    with suppress(AppError, KeyError):  # the preset's choices were saved in the task's table
        had_preset |= (
            "heart_artifacts" in read_config(store.logs / "settings.toml")["tasks"][run.task]
        )
    names = ["tmax"] if re.search("--tmax[ =]auto", commands) else []
    if had_preset:
        names = [name for name in _SOMETIMES_CHOSEN if run.settings[name] != DEFAULTS[name]]
        names += _ALWAYS_CHOSEN
    return {name: PresetChoice(run.settings[name], "release 0.3.0 chose it") for name in names}


def _results(store: Store, task: str) -> Iterator[Finished]:
    paths = (path for path in store.sidecars() if f"_task-{task}_" in path.name or task == MISSING)
    return (run for run in map(read_sidecar, paths) if run and run.task == task)


def kept_choices(settings: Settings, selection: Selection, task: str) -> Mapping[str, PresetChoice]:
    """The choices of the first result of a task that this command leaves in place."""
    present = participants_in(settings.output_dir)
    selected = set(selection.participants())
    for label in sorted(present, key=lambda label: label not in selected):
        store = Store(settings.output_dir, label)
        for run in _results(store, task):
            if not (settings.overwrite and is_selected(selection, run)):
                return _of_release_3(run, store) if run.format_version == 3 else run.preset
    return {}
