"""Every option, declared once. The parser, the TOML form, boutiques.json and the docs follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from ..errors import AppError, Exit
from .values import (
    FILE,
    MAX_EPOCH_SECONDS,
    NAME_OR_FILE,
    TEXT,
    Value,
    one_of,
    positive,
    seconds,
    whole,
)

RESULT_GROUPS = ("Epochs", "Signal", "Cleaning")
ANALYSES = ("subsets", "contrasts", "scores", "time_courses")
FOR_THE_GROUP = ("min_trials", "exclude", "sessions", "group_by", "compare", "where", *ANALYSES)
"""What comes after the cleaning, and never reaches it."""
DRY_RUN_FILES = ("write_config", "list_inputs")
BASELINE_OPTIONS = frozenset(("baseline", "no_baseline"))
"""Two ways to say one thing: whichever is given overrules both."""


@dataclass(frozen=True)
class Option:
    """``value`` is None for a switch; ``count`` is argparse's ``nargs``."""

    group: str
    help: str
    value: Value | None = None
    metavar: str | None = None
    count: int | str | None = None
    aliases: tuple[str, ...] = ()
    repeatable: bool = False
    """Whether it gathers a list, though it takes one word at a time."""


def _option(default: Any, *declaration: Any, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(*declaration, **details)})


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return str(value) if isinstance(value, Path) else value


def _labels(what: str, prefix: str, *aliases: str) -> Any:
    text = f"{what} to process, with or without {prefix}-, or a file of such labels. Default: all."
    return _option((), "Selection", text, NAME_OR_FILE, "LABEL", "+", aliases)


@dataclass(frozen=True)
class Settings:
    """What the user asked for."""

    bids_dir: Path
    output_dir: Path

    participant_label: tuple[str, ...] = _labels("Participants", "sub", "--subject-label")
    session_label: tuple[str, ...] = _labels("Sessions", "ses")
    task_id: tuple[str, ...] = _labels("Tasks", "task", "--task-label")
    run_id: tuple[str, ...] = _labels("Runs", "run", "--run-index")
    datatype: tuple[str, ...] = _option(
        (),
        "Selection",
        "Kinds of recording to process. Default: all.",
        one_of("eeg", "meg", "ieeg"),
        count="+",
    )
    bids_filter_file: Path | None = _option(
        None,
        "Selection",
        "JSON file of filters on entities or metadata, as pybids and fMRIPrep take them.",
        FILE,
        "FILE",
    )

    preset: str = _option(
        "paper",
        "Epochs",
        "auto chooses each task's window, band, method and corrections, and says why; paper is the "
        "defaults on this page. Any option that you give wins.",
        one_of("paper", "auto"),
    )
    event_column: str | None = _option(
        None,
        "Epochs",
        "Column of events.tsv that names the condition; a/b joins two as MNE's tags. Default: the "
        "one that tells them apart.",
        TEXT,
        "NAME",
    )
    onset_column: str | None = _option(
        None,
        "Epochs",
        "Column of events.tsv that places the events, such as sample. Default: onset.",
        TEXT,
        "NAME",
    )
    event_delay: float = _option(
        0.0,
        "Epochs",
        "Time from the trigger to the stimulus, which is added to every event's onset.",
        seconds(),
        "SECONDS",
    )
    onset_unit: str | None = _option(
        None,
        "Epochs",
        "What the onsets and durations in events.tsv count. Default: what fits the recording.",
        one_of("s", "ms", "samples"),
    )
    conditions: tuple[str, ...] = _option(
        (),
        "Epochs",
        "Conditions to cut, as names or glob patterns. Default: all.",
        TEXT,
        "PATTERN",
        "+",
    )
    skip_conditions: tuple[str, ...] = _option(
        (),
        "Epochs",
        "Conditions not to cut, by the dataset's names or glob patterns. --preset auto names the "
        "responses, phases and marks here.",
        TEXT,
        "PATTERN",
        "+",
    )
    tmin: float = _option(
        -0.2, "Epochs", "Start of an epoch, from its event.", seconds(), "SECONDS"
    )
    tmax: float | Literal["auto"] = _option(
        0.5,
        "Epochs",
        "End of an epoch, from its event; auto is the end that the task's events call for.",
        seconds("auto"),
        "SECONDS",
    )
    baseline: tuple[float | Literal["none"], ...] = _option(
        (),
        "Epochs",
        "Start and end of the baseline; none is the epoch's edge. Default: from the start to 0, "
        "for epochs that begin before their event.",
        seconds("none"),
        "SECONDS",
        2,
    )
    no_baseline: bool = _option(False, "Epochs", "Subtract no baseline.")
    fixed_length: float | None = _option(
        None,
        "Epochs",
        "Cut consecutive windows of this length: over the whole run, or with --event-column or "
        "--conditions within those rows. Default: 2 for tasks without trials.",
        Value(
            float, f"above 0 and at most {MAX_EPOCH_SECONDS}", lambda t: 0 < t <= MAX_EPOCH_SECONDS
        ),
        "SECONDS",
    )

    l_freq: float | Literal["none"] = _option(
        0.1, "Signal", "High-pass edge, or none.", positive("none"), "HZ"
    )
    h_freq: float | Literal["none"] | None = _option(
        None,
        "Signal",
        "Low-pass edge, or none. Default: 40, and none for iEEG.",
        positive("none"),
        "HZ",
    )
    detect_l_freq: float | None = _option(
        None,
        "Signal",
        "Decide on a copy with this stronger high-pass; the output keeps --l-freq.",
        positive(),
        "HZ",
    )
    resample: float | None = _option(
        None, "Signal", "Resample to this rate after filtering.", positive(), "HZ"
    )
    montage: str | None = _option(
        None,
        "Signal",
        "An MNE template name or a montage file, in place of the dataset's EEG positions.",
        NAME_OR_FILE,
        "NAME",
    )
    eeg_reference: tuple[str, ...] = _option(
        (),
        "Signal",
        "Re-reference to average or to the named channels. Noise that this removes costs no trial. "
        "Default: unchanged.",
        TEXT,
        "NAME",
        "+",
    )
    line_noise: str = _option(
        "keep",
        "Signal",
        "remove filters out mains hum and its harmonics, for iEEG and for work above 40 Hz.",
        one_of("keep", "remove"),
    )
    regress_reference: bool = _option(
        False, "Signal", "Regress the MEG reference sensors (4D, KIT) out of the MEG channels."
    )
    maxwell_filter: str = _option(
        "none",
        "Signal",
        "sss takes room noise out of the MEG with MNE's Maxwell filter, once bad sensors are "
        "found; tsss also takes out nearby sources, such as dental work.",
        one_of("none", "sss", "tsss"),
    )
    allow_maxshield: bool = _option(
        False,
        "Signal",
        "Accept active-shielding data that has not been MaxFiltered, and will not be.",
    )

    method: str = _option(
        "local",
        "Cleaning",
        "local repairs channels and rejects trials; global only rejects; refined adds a second "
        "stage that departs from the paper; none repairs and rejects nothing, for comparison.",
        one_of("local", "global", "refined", "none"),
    )
    eye_artifacts: str = _option(
        "keep",
        "Cleaning",
        "remove subtracts blinks and eye movements before the thresholds are fitted; auto does so "
        "where that pays, and otherwise rejects the few trials that have them; keep only counts "
        "the blinks.",
        one_of("keep", "remove", "auto"),
    )
    heart_artifacts: str = _option(
        "keep",
        "Cleaning",
        "remove subtracts the heartbeats, which are found on an ECG channel or else in the "
        "sensors.",
        one_of("keep", "remove"),
    )
    ica: tuple[str, ...] = _option(
        (),
        "Cleaning",
        "Remove the EEG's independent components that ICLabel calls eye, muscle, heart, line or "
        "channel. It needs the extra ica. Default: no ICA.",
        one_of("eye", "muscle", "heart", "line", "channel"),
        "LABEL",
        "+",
    )
    fit_scope: str = _option(
        "participant",
        "Cleaning",
        "Fit on the pooled runs of a session, task and acquisition, or on each run.",
        one_of("participant", "run"),
    )
    n_interpolate: tuple[int, ...] = _option(
        (),
        "Cleaning",
        "Values to try for the most channels repaired in a trial. Default: 1, 4, and 32 or half "
        "the channels.",
        whole(0),
        "N",
        "+",
    )
    consensus: tuple[float, ...] = _option(
        (),
        "Cleaning",
        "Values to try for the fraction of bad channels that drops a trial. Default: 0 to 1 in "
        "steps of 0.1.",
        Value(float, "a number from 0 to 1", lambda x: 0 <= x <= 1),
        "FRACTION",
        "+",
    )
    cv: int = _option(
        10,
        "Cleaning",
        "Folds in the search for those two, and for the global threshold.",
        whole(2),
        "N",
    )
    threshold_search: str = _option(
        "exact",
        "Cleaning",
        "exact finds the best threshold; bayes is the paper's slower, approximate search.",
        one_of("exact", "bayes"),
    )
    random_seed: int = _option(
        0, "Cleaning", "Seed of the folds for the thresholds, and of ICA.", whole(0), "N"
    )
    mark_only: bool = _option(
        False, "Cleaning", "Write every decision, but repair no sample and drop no trial."
    )
    interpolate_marked: bool = _option(
        False, "Cleaning", "Interpolate the channels that the dataset marks as bad."
    )
    corrections: tuple[Path, ...] = _option(
        (),
        "Cleaning",
        "Table of manual decisions, as the report's viewer saves it, or a folder of such tables. "
        "May be repeated. Earlier decisions stay.",
        FILE,
        "FILE",
        repeatable=True,
    )

    min_trials: int | None = _option(
        None,
        "Group level",
        "Leave out of the grand average whoever has fewer kept trials in some condition.",
        whole(1),
        "N",
    )
    exclude: tuple[str, ...] = _option(
        (),
        "Group level",
        "Participants to leave out of the grand average, or a file of such labels. sub-01_ses-2 "
        "leaves out one session. Without a label, it leaves out nobody, whatever the study file "
        "says.",
        NAME_OR_FILE,
        "LABEL",
        "+",
    )
    sessions: str = _option(
        "apart",
        "Group level",
        "apart gives each session its own scores; pool gives each person one, from the trials of "
        "all their sessions, and saves their pooled average.",
        one_of("apart", "pool"),
    )
    group_by: str | None = _option(
        None,
        "Group level",
        "Column of the dataset's participants.tsv. Each of its values gets its own grand average.",
        TEXT,
        "COLUMN",
    )
    compare: tuple[Path, ...] = _option(
        (),
        "Group level",
        "Another output folder of this dataset, to set its results beside these. May be repeated.",
        FILE,
        "DIR",
        repeatable=True,
    )

    bids_database_dir: Path | None = _option(
        None,
        "Running",
        "Folder of a pybids index, which then says what recordings there are. It is made if it "
        "does not exist, and otherwise never changed.",
        FILE,
        "DIR",
    )
    export: tuple[str, ...] = _option(
        (),
        "Running",
        "Also write the epochs for EEGLAB and FieldTrip, or the filtered run with what is bad "
        "marked. Finished results get them too.",
        one_of("eeglab", "continuous"),
        count="+",
    )
    nprocs: int | None = _option(
        None,
        "Running",
        "CPUs for workers and their threads together. Default: all that this job may use.",
        whole(1),
        "N",
        aliases=("--n-cpus",),
    )
    mem_gb: float | None = _option(
        None,
        "Running",
        "Memory for all participants in flight. Default: all that this job may use.",
        positive(),
        "GB",
    )
    dask_scheduler: str | None = _option(
        None,
        "Running",
        "Run participants on this Dask cluster, which shares the file system.",
        TEXT,
        "ADDRESS",
    )
    overwrite: bool = _option(
        False, "Running", "Redo finished results, and replace those made with other settings."
    )
    reports_only: bool = _option(
        False, "Running", "Rebuild the pages from the derivatives, without fitting."
    )
    dry_run: bool = _option(
        False, "Running", "Print how each task would be read, and what would fail; write nothing."
    )
    write_config: Path | None = _option(
        None,
        "Running",
        "With --dry-run: write what would be done as a study file, with the reasons as comments.",
        FILE,
        "FILE",
    )
    list_inputs: Path | None = _option(
        None,
        "Running",
        "With --dry-run: write the path within BIDS_DIR of every file that the command would read, "
        "a line each. No content need be fetched.",
        FILE,
        "FILE",
    )
    stop_on_first_crash: bool = _option(False, "Running", "Stop at the first recording that fails.")
    skip_bids_validation: bool = _option(
        False,
        "Running",
        "Accept a folder without dataset_description.json, the only check made.",
        aliases=("--skip-bids-validator",),
    )
    verbose: bool = _option(
        False, "Running", "Show tracebacks, and with --dry-run every recording.", aliases=("-v",)
    )

    saved_by_first_release: bool = False
    """No option: whether --config gave a file of format 1."""
    typed: frozenset[str] = frozenset()
    """The names of the options that the command line gave."""
    from_file: frozenset[str] = frozenset()
    """The names of the options that the top level of --config gave."""
    tasks: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The ``[task.NAME]`` tables of --config, less what the command line overrules."""
    rename: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The source's conditions as names or globs, by new name. Only --config gives them."""
    where: str | None = None
    """The query that every trial must meet at the group level. Only --config gives it."""
    subsets: Mapping[str, str] = field(default_factory=dict)
    """The query of each subset, by its name. Only --config gives them."""
    contrasts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The weights of conditions or tags, by the contrast's name. Only --config gives them."""
    scores: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The keys of each ``Score``, by its name. Only --config gives them."""
    time_courses: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The keys of each course of power over time, by its name. Only --config gives them."""
    config: Path | None = None
    """The study file, for messages."""
    recordings: tuple[str, ...] = ()
    """The labels, without the participant, of the runs to process. Only a task's table has them."""

    def __post_init__(self) -> None:
        for name in DRY_RUN_FILES:
            if getattr(self, name) and not self.dry_run:
                raise AppError(f"{flag(name)} goes with --dry-run. Add that.", Exit.USAGE)
        if self.tasks:  # the other values need fit together only once a task's are laid over them
            return
        low = self.l_freq if self.l_freq != "none" else 0
        high = math.inf if self.h_freq in (None, "none") else self.h_freq
        is_open = self.tmax == "auto" or (self.preset == "auto" and not self.is_given("tmax"))
        tmax = math.inf if is_open else float(self.tmax)
        start, stop = (0, self.fixed_length) if self.fixed_length else (self.tmin, tmax)
        edges = [start, *(edge for edge in self.baseline if edge != "none"), stop]
        detection_misfits = self.detect_l_freq and not low < self.detect_l_freq < high
        has_grid = self.n_interpolate or self.consensus
        changes_samples = self.interpolate_marked or self.eeg_reference
        if self.tmin >= tmax:
            conflict = "--tmin must come before --tmax."
        elif edges != sorted(edges):
            conflict = f"--baseline must run forwards within the epoch, {start:g} to {stop:g} s."
        elif self.baseline and self.no_baseline:
            conflict = "Give --baseline or --no-baseline, not both."
        elif low >= high:
            conflict = "--l-freq must be below --h-freq."
        elif detection_misfits:
            conflict = "--detect-l-freq must lie between --l-freq and --h-freq."
        elif self.method in ("global", "none") and has_grid:
            conflict = (
                f"--method {self.method} has no --n-interpolate or --consensus; leave them out."
            )
        elif self.method == "none" and self.interpolate_marked:
            conflict = "--method none repairs nothing; leave out --interpolate-marked."
        elif "eye" in self.ica and self.eye_artifacts != "keep":
            conflict = "--ica eye takes the place of --eye-artifacts. Give one of the two."
        elif self.mark_only and changes_samples:
            conflict = (
                "--mark-only changes no sample; leave out --interpolate-marked and --eeg-reference."
            )
        elif self.export and self.reports_only:
            conflict = "--reports-only writes nothing but pages; leave it out for --export."
        elif self.dry_run and self.reports_only:
            conflict = "Give --dry-run or --reports-only, not both."
        else:
            return
        raise AppError(conflict, Exit.USAGE)

    @classmethod
    def stored(cls, values: Mapping[str, Any]) -> "Settings":
        """The settings of a stored result. They were checked when it was made, and not again."""
        settings = cls(Path(), Path())
        vars(settings).update({n: tuple(v) if type(v) is list else v for n, v in values.items()})
        return settings

    def is_given(self, name: str) -> bool:
        """Whether the user has set an option, be it to its default."""
        return name in self.typed or name in self.from_file

    def for_task(self, task: str) -> "Settings":
        """The settings that hold for one task. Raises if they do not fit together."""
        if not self.tasks:
            return self
        overrides = dict(self.tasks.get(task, {}))
        if overrides.keys() & BASELINE_OPTIONS:
            overrides = {name: DEFAULTS[name] for name in BASELINE_OPTIONS} | overrides
        for name in overrides.keys() & set(ANALYSES):  # a task's own join those for every task
            overrides[name] = {**getattr(self, name), **overrides[name]}
        if overrides.get("exclude"):
            overrides["exclude"] = (*self.exclude, *overrides["exclude"])
        try:
            return replace(self, tasks={}, from_file=self.from_file | overrides.keys(), **overrides)
        except AppError as error:
            raise AppError(f"For task {task}: {error}", Exit.USAGE) from error

    def values(self, *groups: str) -> dict[str, Any]:
        """The options of some groups, as JSON and TOML can hold them."""
        names = [name for name, option in OPTIONS.items() if option.group in groups]
        values = {name: _plain(getattr(self, name)) for name in names}
        return values | (
            {"rename": _plain(self.rename)} if self.rename and "Epochs" in groups else {}
        )

    def result_values(self) -> dict[str, Any]:
        """The options that shape a result. Corrections count as input, by their content."""
        values = self.values(*RESULT_GROUPS)
        del values["corrections"], values["preset"]  # which has become other options by now
        return values


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Settings) if f.metadata}
DEFAULTS: dict[str, Any] = {f.name: f.default for f in fields(Settings) if f.metadata}


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


def help_text(name: str) -> str:
    """An option's help, with its default where that is a plain value."""
    option, default = OPTIONS[name], DEFAULTS[name]
    plain = option.value and default not in (None, ())
    return f"{option.help} Default: {default}." if plain else option.help
