"""Say how each task would be read, and what would fail, without loading a signal or writing."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...cleaning.groups import Group, find_groups
from ...cleaning.model import require_donors, require_trials
from ...core.arrays import by_key
from ...dataset.design.roles import STIMULUS, Role
from ...dataset.layout import Recording
from ...dataset.plan import RunPlan
from ...errors import AppError, Exit, describe
from ...formats.names import natural, with_meaning
from ...notices import Notice, Notices, listing, printable
from ...options.settings import Settings
from ...pipeline import load
from ...pipeline.attempts import Fail, each
from ...pipeline.fit_groups import fit_groups
from ...pipeline.load import NO_CHANNELS
from ..memory import memory_budget, memory_needed, too_large
from ..resume.earlier import standing_runs
from ..resume.fingerprints import fingerprints_of
from ..survey import Survey
from .resolving import Resolved
from .study_file import study_file

_SAID_IN_FACTS = ("positions", "fixed-length", "already-epoched")
_MOST_VARIANTS, _MOST_NOTICES, _MOST_PROBLEMS = 2, 6, 4
_OPTIONS = {
    "events": "--conditions, --event-column, --tmin, --tmax, --onset-unit, --fixed-length",
    "blocks": "--fixed-length with --event-column or --conditions; --event-column alone for trials",
    "windows": "--fixed-length; --event-column or --conditions for trials",
    "stored": "--conditions, --event-column",
}


def forecast(
    plans: Mapping[str, RunPlan], settings: Settings, fail: Fail
) -> dict[str, list[Notice]]:
    """The notices on each run's channels; a run that cannot be fitted is given to ``fail``."""
    notices = {label: Notices() for label in plans}
    members: list[tuple[RunPlan, None, Group]] = []
    errors = {}
    for label, plan in plans.items():
        groups, _ = find_groups(plan.info, notices[label], plan.info.ch_names)
        if not groups:
            errors[label] = AppError(NO_CHANNELS)
        members += [(plan, None, group) for group in groups]
    for group, labels in fit_groups(members, settings) if settings.method != "none" else ():
        n_channels = max(len({*group.names} - {*plans[run].info["bads"]}) for run in labels)
        try:
            require_trials(sum(len(plans[run].cut) for run in labels), group.kind)
            if group.repairable and settings.n_interpolate:
                require_donors(settings.n_interpolate, n_channels, group.kind)
        except AppError as error:
            errors |= dict.fromkeys(labels, error)
    for label, problem in errors.items():
        fail(label, problem)
    return dict(notices)


def _facts(plan: RunPlan) -> dict[str, str]:
    """What is said of a run, by heading. Runs that are alike give the same words."""
    info, window, todo, design = plan.info, plan.window, plan.processing, plan.design
    span, length = f"{window.tmin:.4g} to {window.tmax:.4g} s", window.n_times / window.sfreq
    by = f"by {plan.event_column}" if plan.event_column else "in one condition"
    cuts = {
        "events": f"trials from {span} at the events of {design.source}, {by}",
        "blocks": f"windows of {length:g} s within the blocks of {design.source}, {by}",
        "windows": f"consecutive windows of {length:g} s",
        "stored": f"epochs as stored, {span}, {by}",
    }
    edges = f"high-pass {todo.l_freq or 'none'}, low-pass {todo.h_freq or 'none'}"
    return {
        "design": cuts[todo.cut],
        "why": design.why,
        "signal": f"{info['sfreq']:g} Hz; {edges}",
        "channels": listing(f"{n} {kind}" for kind, n in Counter(info.get_channel_types()).items()),
        "positions": plan.positions.source,
        "to change": _OPTIONS[todo.cut],
    }


@dataclass
class _Summary:
    """Counts over some runs. It keeps no plan, so a large dataset takes little memory."""

    runs: set[str] = field(default_factory=set)
    facts: dict[str, Counter[str]] = field(default_factory=dict)
    conditions: Counter[str] = field(default_factory=Counter)
    unrenamed: Counter[str] = field(default_factory=Counter)
    """The trials of the conditions that still have the source's name."""
    selected: int = 0
    roles: dict[str, Role] = field(default_factory=dict)
    cut_sources: set[str] = field(default_factory=set)
    levels: dict[str, str] = field(default_factory=dict)
    marked: Counter[str] = field(default_factory=Counter)
    notices: Counter[Notice] = field(default_factory=Counter)
    skipped: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    memory: int = 0
    complete: int = 0
    codes: set[Exit] = field(default_factory=set)
    """The exit codes of the problems."""

    def add(self, plan: RunPlan, notices: Iterable[Notice]) -> None:
        for heading, text in _facts(plan).items():
            self.facts.setdefault(heading, Counter())[text] += 1
        self.conditions.update(trial.event.condition for trial in plan.cut)
        events = (trial.event for trial in plan.cut)
        self.unrenamed.update(e.condition for e in events if e.source_name in (None, e.condition))
        self.selected += len(plan.trials)
        self.roles |= plan.design.cuttable_roles
        self.levels |= plan.design.levels
        self.cut_sources |= {trial.event.source_name or trial.event.condition for trial in plan.cut}
        self.marked.update(plan.info["bads"])
        self.notices.update([*plan.notices, *notices])

    def _variants(self, heading: str) -> list[tuple[str, str]]:
        counts = self.facts[heading]
        texts = [
            f"{text} ({n} runs)" if len(counts) > 1 else text for text, n in counts.most_common()
        ]
        more = f"; and {len(texts) - _MOST_VARIANTS} more" * (len(texts) > _MOST_VARIANTS)
        return [(heading, "; ".join(texts[:_MOST_VARIANTS]) + more)]

    def _notice_lines(self, *, everything: bool) -> list[tuple[str, str]]:
        """Warnings first. In brief, the commonest notice of each code stands for the others."""
        by_kind = by_key(
            (notice if everything else (notice.code, notice.level), notice)
            for notice, _ in self.notices.most_common()
            if everything or notice.level == "warning" or notice.code not in _SAID_IN_FACTS
        )
        lines = []
        for alike in sorted(by_kind.values(), key=lambda entry: entry[0].level != "warning"):
            first, count = alike[0], self.notices[alike[0]]
            where = f" ({count} of {len(self.runs)} runs)" * (count < len(self.runs))
            lines.append(
                ("warning" if first.level == "warning" else "notice", first.message + where)
            )
        return lines

    def _role_lines(self, most: int) -> list[tuple[str, str]]:
        """Each kind of row, those that are no plain stimuli first; nothing if all are."""
        is_plain = {
            n: role.role == STIMULUS and not role.is_doubtful for n, role in self.roles.items()
        }
        names = sorted(self.roles, key=lambda name: (is_plain[name], natural(name)))
        lines = [
            f"{with_meaning(name, self.levels)}: {self.roles[name]}; "
            + ("cut" if name in self.cut_sources else "not cut")
            for name in names[:most]
        ]
        lines += [f"and {len(names) - most} more"] if names[most:] else []
        return [] if all(is_plain.values()) else [("row", line) for line in lines]

    def lines(self, *, everything: bool) -> list[str]:
        rows = [row for name in ("design", "why") if self.facts for row in self._variants(name)]
        if self.facts:
            names = sorted(self.conditions, key=natural)
            rows += [
                ("events", f"{self.selected} selected, {self.conditions.total()} cut"),
                (
                    "conditions",
                    listing(
                        (f"{with_meaning(n, self.levels)} ({self.conditions[n]})" for n in names),
                        40 if everything else 10,
                    ),
                ),
                *self._role_lines(40 if everything else 12),
                *(
                    row
                    for name in ("signal", "channels", "positions")
                    for row in self._variants(name)
                ),
                *[("marked bad", listing(name for name, _ in self.marked.most_common()))]
                * bool(self.marked),
                *[("memory", f"each fit in about {self.memory / 1e9:.2f} GB of memory")]
                * bool(self.memory),
                *self._variants("to change"),
            ]
        if self.complete:
            rows.append(
                ("complete", f"{self.complete} run(s) have their result, and would be left")
            )
        lists = [
            (self._notice_lines(everything=everything), _MOST_NOTICES),
            ([("skipped", text) for text in self.skipped], 1),
            ([("problem", text) for text in self.problems], _MOST_PROBLEMS),
        ]
        for entries, most in lists:
            rows += entries if everything else entries[:most]
            if len(entries) > most and not everything:
                rows.append((entries[most][0], f"and {len(entries) - most} more, which -v shows"))
        return [printable(f"  {heading + ':':12}{text}") for heading, text in rows]


def _rehearse(survey: Survey, pool: dict[str, Recording], task: _Summary) -> None:
    """Add a pool of runs to its task's summary; with -v, print each of them too."""
    request = survey.request_for(pool)
    settings, summaries = request.settings, {label: _Summary({label}) for label in pool}
    task.runs |= set(pool)

    def fail(label: str, error: Exception) -> None:
        code = error.code if isinstance(error, AppError) else Exit.RECORDING_FAILED
        if label in complete:  # as when it is no longer downloaded, which its result outlives
            return
        for summary in (task, summaries[label]):
            lines = summary.skipped if code == Exit.NOTHING_SELECTED else summary.problems
            lines.append(f"{label}: {describe(error)}")
        task.codes.add(code)

    complete: set[str] = set()
    if any(map(survey.results_of, pool)):
        complete = standing_runs(
            survey, each(pool, lambda r: fingerprints_of(survey, pool[r]), fail)
        )
        task.complete += len(complete)
    plans = each(pool, lambda label: load.plan(pool[label], request), fail)
    needed, budget = memory_needed(list(plans.values()), settings), memory_budget(settings)
    task.memory = max(task.memory, needed)
    if plans and needed > budget:
        fail(next(iter(plans)), too_large(survey.job.label, needed, budget, Exit.RECORDING_FAILED))
    notices = forecast(plans, settings, fail)
    for label, plan in plans.items():
        for summary in (task, summaries[label]):
            summary.add(plan, notices.get(label, ()))
    for label in pool if settings.verbose else ():
        print(printable(label), *summaries[label].lines(everything=True), sep="\n")


def _write_study_file(
    path: Path, resolved: Resolved, tasks: dict[tuple[str, str], _Summary]
) -> None:
    designs, counts = dict[str, str](), dict[str, Counter[str]]()
    for (task, _), summary in tasks.items():
        counts[task] = counts.get(task, Counter()) + summary.unrenamed
        if summary.facts:
            (cut, _), (why, _) = (summary.facts[n].most_common(1)[0] for n in ("design", "why"))
            line = f"{len(summary.runs)} run(s). Cut into {cut}, because {why}."
            designs[task] = f"{designs.get(task, '')}{printable(line)}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(study_file(resolved, designs, counts), "utf-8")
    print(printable(f"Wrote {path}. Edit it, and run with --config."))


def dry_run(surveys: list[Survey], resolved: Resolved) -> Exit:
    """Print a summary of each task; the exit code says whether any run would fail."""
    tasks: dict[tuple[str, str], _Summary] = {}
    for survey in surveys:
        for pool in survey.pools():
            first = next(iter(pool.values()))
            _rehearse(survey, pool, tasks.setdefault((first.task, first.datatype), _Summary()))
    for name, datatype in sorted(tasks, key=lambda key: natural(" ".join(key))):
        task = tasks[name, datatype]
        people = {label.partition("_")[0] for label in task.runs}
        heading = (
            f"task-{name} ({datatype}): {len(task.runs)} run(s) of {len(people)} participant(s)"
        )
        chosen = [f"  {'chosen:':12}{choice}" for choice in resolved.reasons[name]]
        print(printable(heading), *task.lines(everything=False), *chosen, "", sep="\n")
    if path := surveys[0].settings.write_config:
        _write_study_file(path, resolved, tasks)
    codes = {code for task in tasks.values() for code in task.codes} - {Exit.NOTHING_SELECTED}
    if codes:  # an error that ends the command comes before the failure of a run
        return min(codes - {Exit.RECORDING_FAILED}, default=Exit.RECORDING_FAILED)
    has_work = any(task.facts or task.complete for task in tasks.values())
    return Exit.OK if has_work else Exit.NOTHING_SELECTED
