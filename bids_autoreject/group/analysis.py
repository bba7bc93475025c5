"""Hold the exclusions, contrasts and scores against the results, before anything is written."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ..averaging.contrasts import conditions_of
from ..derivatives.epochs_file import Headers
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError, Exit
from ..execution.preflight.mistakes import check_task_tables
from ..formats.names import natural
from ..formats.text import require_fetched
from ..notices import did_you_mean, listing, log, printable, warn
from ..options.config import read_config
from ..options.settings import FOR_THE_GROUP, Settings, pools_sessions
from ..options.typed_text import place_of
from ..results.names import FOR_EPOCHS
from ..results.runs import Finished, Unfinished, families, name_in_average, participant_of
from ..scores.measures import Measure, MisfitError, Score
from .cohort import Cohort
from .exclusion import named
from .score_tables import Scoring
from .scoring import measure_for
from .task_averages import applicable, by_grand_average

_Misfits = dict[tuple[str, str], dict[str, AppError | None]]
"""What is wrong with each contrast and score, by table and name and then by task; or None."""


def _is_the_tasks_own(settings: Settings, task: str, table: str, name: str) -> bool:
    return name in settings.tasks.get(task, {}).get(table, {})


def _mistake(settings: Settings, task: str, keys: tuple[str, ...], message: str) -> AppError:
    place = ("task", task) * _is_the_tasks_own(settings, task, *keys[:2]) + keys
    where = f"{place_of(settings.config, *place)}: " if settings.config else ""
    what = keys[0].removesuffix("s")
    return AppError(printable(f"{where}{what} {keys[1]} of task {task}: {message}"), Exit.USAGE)


def _check_tasks(settings: Settings, everyone: Cohort) -> None:
    """A task that is yet to be cleaned may have its table, but a mistyped one would go unseen."""
    tasks = {run.task for run in (*everyone.finished, *everyone.unfinished)}
    lacking = {
        task: table
        for task, table in settings.tasks.items()
        if task not in tasks and table.keys() & set(FOR_THE_GROUP)
    }
    if lacking and everyone.in_dataset:
        check_task_tables(replace(settings, tasks=lacking))
        warn(f"Task {listing(lacking)} has no results yet, and so no contrasts or scores.")
    elif lacking:
        task, known = min(lacking), sorted({run.task for run in everyone.finished})
        where = f"{place_of(settings.config, 'task', task)}: " if settings.config else ""
        fix = did_you_mean(task, known).strip() or f"It has: {listing(known)}."
        raise AppError(f"{where}{settings.output_dir} has no task {task}. {fix}", Exit.USAGE)


def _check_names(settings: Settings, everyone: Cohort) -> None:
    runs: list[Finished | Unfinished] = [*everyone.finished, *everyone.unfinished]
    in_dataset = (f"sub-{label}" for label in everyone.in_dataset)
    people = sorted({*map(participant_of, runs), *in_dataset}, key=natural)
    known = {*people, *map(name_in_average, runs)}
    for layer in (settings, *map(settings.for_task, settings.tasks)):
        if unknown := [
            name.replace(" ", "_") for name in named(layer.exclude) if name not in known
        ]:
            raise AppError(
                f"--exclude names {listing(unknown)}, but {settings.output_dir} has no such "
                f"participant or session. It has: {listing(people)}.",
                Exit.USAGE,
            )


def _tell_overruled_names(settings: Settings) -> None:
    """The command line overrules the study file, which here would bring someone back unseen."""
    if "exclude" not in settings.typed or not settings.config:
        return
    in_file = read_config(settings.config)
    tables = [in_file, *in_file.get("tasks", {}).values()]
    labels = {name for table in tables for name in named(table.get("exclude", ()))}
    if back := sorted(labels - set(named(settings.exclude)), key=natural):
        warn(
            f"--exclude takes the place of every exclude in {settings.config}, so {listing(back)} "
            "is not left out. To keep both, name everyone in the file alone."
        )


def _contrast_misfits(settings: Settings, runs: Sequence[Finished], misfits: _Misfits) -> None:
    task = runs[0].task
    of_task = settings.for_task(task)
    known = sorted({c for run in runs for c in run.summary.conditions}, key=natural)
    for name, weights in of_task.contrasts.items():
        if name in known:
            message = "a condition has that name already. Give the contrast another."
            raise _mistake(settings, task, ("contrasts", name), message)
        misfit = None
        for term in [term for term in weights if not conditions_of(term, known)][:1]:
            fix = did_you_mean(term, [*known, *(tag for c in known for tag in c.split("/"))])
            if conditions_of(term, of_task.rename):
                fix = "New names take effect once the participant level is run with this file. "
            fix += f"The conditions are: {listing(known, 60)}."
            message = f"there is no condition {term!r}. {fix}"
            misfit = _mistake(settings, task, ("contrasts", name), message)
        misfits.setdefault(("contrasts", name), {})[task] = misfit


def _examples(runs: Sequence[Finished]) -> Iterator[list[SavedEpochs]]:
    """The epochs of the first family with each set of channels and times."""
    headers, seen = Headers(), set()
    for family in families(runs):
        if saved := SavedEpochs.open(family, headers):
            kind = tuple(saved[0].info.ch_names), repr(family[0].processing)
            if kind not in seen:
                seen.add(kind)
                yield saved


def _first_measures(
    scores: Mapping[str, Score], runs: Sequence[Finished]
) -> dict[str, Measure | MisfitError]:
    """Each score for the first who can have it, else what is wrong; none if nobody has a trial."""
    found: dict[str, Measure | MisfitError] = {}
    for saved in _examples(runs) if scores else ():
        for name in (name for name in scores if not isinstance(found.get(name), Measure)):
            try:
                found[name] = measure_for(saved, scores[name])
            except MisfitError as error:
                found.setdefault(name, error)
        if all(isinstance(measure, Measure) for measure in found.values()):
            break
    return found


def _scoring(settings: Settings, runs: Sequence[Finished], misfits: _Misfits) -> Scoring:
    task, of_task, measures = runs[0].task, settings.for_task(runs[0].task), {}
    if of_task.scores:
        require_fetched(path for run in runs for path in run.paths(*FOR_EPOCHS))
    scores = {name: Score(**keys) for name, keys in of_task.scores.items()}
    for name, found in _first_measures(scores, runs).items():
        by_task = misfits.setdefault(("scores", name), {})
        if isinstance(found, MisfitError):
            error = _mistake(settings, task, ("scores", name, found.key), str(found))
            by_task.setdefault(task, error)  # the task's other kind of recording may have it
        else:
            by_task[task], measures[name] = None, found
            for text in found.warnings():
                warn(f"Score {name} of task {task}: {text}")
    return Scoring(runs, measures, applicable(of_task.contrasts, runs), pools_sessions(of_task))


def _settle(settings: Settings, misfits: _Misfits) -> None:
    """What a task's table asks must fit that task. What the top level asks must fit some task."""
    for (table, name), by_task in misfits.items():
        general = [t for t in by_task if not _is_the_tasks_own(settings, t, table, name)]
        for task, error in by_task.items():
            if error and (task not in general or all(by_task[other] for other in general)):
                raise error
            if error:
                log.info("notice: %s It is left out for this task.", error)


def check_analysis(settings: Settings, everyone: Cohort, chosen: Cohort) -> list[Scoring]:
    """Refuse an analysis that does not fit the results; return what there is to score."""
    _check_tasks(settings, everyone)
    _check_names(settings, everyone)
    _tell_overruled_names(settings)
    misfits: _Misfits = {}
    for task in dict.fromkeys(run.task for run in chosen.finished):
        runs = [run for run in everyone.finished if run.task == task]
        _contrast_misfits(settings, runs, misfits)
    scorings = [_scoring(settings, runs, misfits) for runs in by_grand_average(chosen.finished)]
    _settle(settings, misfits)
    return [scoring for scoring in scorings if scoring.measures]
