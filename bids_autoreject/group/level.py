"""The group level in order: read and check, exclude and average, score, then tables and page."""

from dataclasses import replace
from pathlib import Path

from ..dataset.signal.opened import quiet_mne
from ..derivatives.folder import ignore_file
from ..derivatives.score_files import ScoreFile
from ..derivatives.staging import clearing_stages, staging
from ..errors import AppError, Exit
from ..execution.from_results import require_drawable, tell_idle_options
from ..execution.summary import in_brief, tell_verdicts
from ..formats.folders import require_writable
from ..notices import Notice, log, tell, warn, warnings_last
from ..options.selection import read_labels
from ..options.settings import Settings
from ..quality.task_verdicts import task_verdicts
from ..reports.design import mixed_designs
from ..reports.methods import citation
from ..reports.results import Results
from ..results.runs import by_participant
from .analysis import check_analysis
from .comparison import Cleaning, folder_names, read_others, unlike_trials, write_comparison
from .methods import group_methods
from .page import Study, group_page
from .people import People, read_people
from .publishing import ResultWatch, publish, watching
from .saved_settings import command_without_exclusions, recorded
from .score_tables import write_scores
from .source import read_cohort
from .tables import summary_tables
from .task_averages import (
    eye_warnings,
    group_warnings,
    included_families,
    included_participants,
    tell_of_averages,
)

_MOST_CAVEATS = 20


@quiet_mne()
def run_group_level(settings: Settings) -> Exit:
    """Summarise the results in the output folder."""
    with warnings_last(), watching(settings.output_dir) as watch:
        return _summarise(settings, watch)


def _summarise(settings: Settings, watch: ResultWatch) -> Exit:
    output = settings.output_dir
    if settings.reports_only:
        analysis, command = recorded(settings)
    else:
        analysis = settings
        command = command_without_exclusions(settings)
    everyone, chosen = read_cohort(settings, analysis)
    require_drawable(chosen.finished, ("_diagnostics.npz",))
    tell_idle_options(settings, chosen.finished, "at the group level")
    _tell_caveats(chosen.caveats())
    analyses = check_analysis(analysis, everyone, chosen)
    own = Cleaning(folder_names(analysis)[output.resolve()], output, analyses, everyone.finished)
    people, others = _people_and_others(own, analysis, is_redrawn=settings.reports_only)
    counts = f"{len(chosen.finished)} finished and {len(chosen.unfinished)} other run(s)"
    if settings.dry_run:
        require_writable(output / "logs")
        print(f"Would summarise {counts} in {output / 'group.html'}")
        return Exit.OK

    for line in mixed_designs(chosen.finished):
        warn(line)
    own = own.averaged(people)
    others = [other.averaged(People()) for other in others]
    tell_of_averages(own.task_averages)
    warnings = [
        *eye_warnings(own.task_averages),
        *group_warnings(own.task_averages, people),
        *(line for other in others for line in unlike_trials(own, other)),
    ]
    verdicts = task_verdicts(chosen.finished, chosen.unfinished)
    methods = group_methods(chosen, own.task_averages, verdicts)
    rerun = {
        "command": command,
        "excludes": read_labels(analysis.exclude, "sub"),
        "differsByTask": any(table.get("exclude") for table in analysis.tasks.values()),
    }
    with clearing_stages(output / "logs"), staging(output / "logs/group", exclusive=True) as stage:
        scores_folder = output if settings.reports_only else stage.folder
        if settings.reports_only:
            warnings += ScoreFile(output / "scores.tsv").warnings
        else:
            warnings += write_scores(
                analyses, included_families(own.task_averages), people, scores_folder
            )
        results = _results([own, *others], people, scores_folder, stage.folder)
        for line in warnings:
            warn(line)
        study = Study(chosen, [own, *others], people, results, warnings, verdicts)
        texts = {
            "logs/CITATION.md": citation(methods),
            "group.html": group_page(study, methods, rerun),
        }
        if settings.reports_only:
            for name, text in texts.items():
                stage.write(output / name, text)
        else:
            tables = summary_tables(everyone, chosen, included_participants(own.task_averages))
            publish(settings, own, ignore_file(output) | tables | texts, stage, watch)
    log.info("Summarised %s. Report: %s", counts, output / "group.html")
    tell_verdicts(in_brief(verdicts))
    return Exit.OK


def _people_and_others(
    own: Cleaning, analysis: Settings, *, is_redrawn: bool
) -> tuple[People, list[Cleaning]]:
    """What the analysis reads outside the output folder. A page can be redrawn without it."""
    present = list(by_participant(own.runs.values()))
    try:
        return read_people(analysis, present), read_others(own, analysis)
    except AppError as error:
        if not is_redrawn:
            raise
        warn(f"The page is without its groups and its comparison. {error}")
        return read_people(replace(analysis, group_by=None), present), []


def _results(
    cleanings: list[Cleaning], people: People, scores_folder: Path, scratch: Path
) -> Results:
    """The tables that the page shows. With several cleanings, comparison.tsv is made for it."""
    if len(cleanings) == 1:
        return Results(scores_folder)
    if not (scores_folder / "scores.tsv").exists():
        log.info(
            "notice: The study file has no scores, so --compare sets only averages side by side."
        )
        return Results(scores_folder)
    write_comparison(cleanings, scores_folder / "scores.tsv", people, scratch)
    return Results(scores_folder, scratch / "comparison.tsv")


def _tell_caveats(caveats: list[Notice]) -> None:
    for notice in caveats[:_MOST_CAVEATS]:
        tell(notice)
    if n_more := len(caveats[_MOST_CAVEATS:]):
        warn(f"The group report has {n_more} more such findings.")
