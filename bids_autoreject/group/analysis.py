"""Hold the exclusions, contrasts and scores against the results, before anything is written."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..averaging.choosing import Chooser, Queries
from ..averaging.contrasts import conditions_of
from ..derivatives.epochs_file import Headers
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError, Exit
from ..execution.preflight.mistakes import check_task_tables
from ..formats.names import natural
from ..formats.text import require_fetched
from ..notices import did_you_mean, listing, log, printable, warn
from ..options.config import read_config
from ..options.settings import FOR_THE_GROUP, Settings
from ..options.typed_text import place_of
from ..results.names import FOR_EPOCHS
from ..results.runs import Finished, Unfinished, families, name_in_average, participant_of
from ..scores.measure import Measure, MisfitError, Score
from ..scores.measures import MEASURES
from ..scores.rhythms import PowerCourse
from .cohort import Cohort
from .exclusion import named
from .queries import Census
from .scoring import measure_for
from .task_analysis import TaskAnalysis, applicable, by_grand_average

_Misfits = dict[tuple[str, ...], dict[str, AppError | None]]
"""What is wrong with each contrast and score, by table and name and then by task; or None."""


def _is_the_tasks_own(settings: Settings, task: str, table: str, *name: str) -> bool:
    own = settings.tasks.get(task, {})
    return table in own and (not name or name[0] in own[table])


def _mistake(settings: Settings, task: str, keys: tuple[str, ...], message: str) -> AppError:
    place = ("task", task) * _is_the_tasks_own(settings, task, *keys[:2]) + keys
    where = f"{place_of(settings.config, *place)}: " if settings.config else ""
    what = " ".join([keys[0].removesuffix("s").replace("_", " "), *keys[1:2]])
    return AppError(printable(f"{where}{what} of task {task}: {message}"), Exit.USAGE)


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
    for table in ("subsets", "contrasts"):
        for name in (name for name in getattr(of_task, table) if name in known):
            message = f"a condition or subset has that name already. Give the {table[:-1]} another."
            raise _mistake(settings, task, (table, name), message)
        known += of_task.subsets if table == "subsets" else ()
    for name, weights in of_task.contrasts.items():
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


def _measures(
    settings: Settings, table: str, runs: Sequence[Finished], misfits: _Misfits
) -> dict[str, Measure]:
    """The scores or time courses of a ``table``, each for the first participant who can have it."""
    task = runs[0].task
    scores = {name: Score(**keys) for name, keys in getattr(settings.for_task(task), table).items()}
    found: dict[str, Measure] = {}
    for saved in _examples(runs) if scores else ():
        for name in (name for name in scores if name not in found):
            by_task = misfits.setdefault((table, name), {})
            kind = MEASURES[scores[name].measure] if table == "scores" else PowerCourse
            try:
                found[name], by_task[task] = measure_for(saved, kind, scores[name]), None
            except MisfitError as error:  # someone else, or another kind of recording, may have it
                by_task.setdefault(
                    task, _mistake(settings, task, (table, name, error.key), str(error))
                )
        if len(found) == len(scores):
            break
    for name, measure in found.items():
        for text in measure.warnings():
            warn(f"Score {name} of task {task}: {text}")
    return {name: found[name] for name in scores if name in found}


def _census(settings: Settings, runs: Sequence[Finished], misfits: _Misfits) -> Census:
    """The trials that the queries leave. One that does not fit these runs is left out."""
    task, of_task = runs[0].task, settings.for_task(runs[0].task)
    census = Census.of(Chooser(Queries(of_task.where, of_task.subsets), runs))
    unfit = set()
    for keys, text in census.queries():
        message = census.misfit(text)
        error = _mistake(settings, task, keys, message) if message else None
        by_task = misfits.setdefault(keys, {})
        by_task[task] = error and by_task.get(task, error)  # another kind of recording may fit it
        unfit |= {keys} if error else set()
    if unfit:
        subsets = {n: text for n, text in of_task.subsets.items() if ("subsets", n) not in unfit}
        where = None if ("where",) in unfit else of_task.where
        census = Census.of(Chooser(Queries(where, subsets), runs))
    for name in (name for name in census.chooser.queries.subsets if not census.in_subsets[name]):
        warn(f"The subset {name} of task {task} selects no trial. Check its query.")
    return census


def _task_analysis(settings: Settings, runs: Sequence[Finished], misfits: _Misfits) -> TaskAnalysis:
    of_task = settings.for_task(runs[0].task)
    if of_task.scores or of_task.time_courses or of_task.where or of_task.subsets:
        require_fetched(path for run in runs for path in run.paths(*FOR_EPOCHS))
    measures, courses = (_measures(settings, t, runs, misfits) for t in ("scores", "time_courses"))
    census = _census(settings, runs, misfits)
    known = {*census.chooser.queries.subsets, *(c for run in runs for c in run.summary.conditions)}
    return TaskAnalysis(
        runs, of_task, census, measures, courses, applicable(of_task.contrasts, known)
    )


def _settle(settings: Settings, misfits: _Misfits) -> None:
    """What a task's table asks must fit that task. What the top level asks must fit some task."""
    for keys, by_task in misfits.items():
        general = [t for t in by_task if not _is_the_tasks_own(settings, t, *keys)]
        for task, error in by_task.items():
            if error and (task not in general or all(by_task[other] for other in general)):
                raise error
            if error:
                log.info("notice: %s It is left out for this task.", error)


def check_analysis(settings: Settings, everyone: Cohort, chosen: Cohort) -> list[TaskAnalysis]:
    """Refuse an analysis that does not fit the results; return what applies to each task."""
    _check_tasks(settings, everyone)
    _check_names(settings, everyone)
    _tell_overruled_names(settings)
    misfits: _Misfits = {}
    for task in dict.fromkeys(run.task for run in chosen.finished):
        runs = [run for run in everyone.finished if run.task == task]
        _contrast_misfits(settings, runs, misfits)
    analyses = [
        _task_analysis(settings, runs, misfits) for runs in by_grand_average(chosen.finished)
    ]
    _settle(settings, misfits)
    return analyses
