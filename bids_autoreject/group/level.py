"""The group level in order: read and check, exclude and average, score, then tables and page."""

import os

from ..averaging.stored import replace_averages, with_other_contrasts
from ..dataset.signal.opened import quiet_mne
from ..derivatives.folder import SCORE_FILES, retract_group_files, update_ignored
from ..derivatives.staging import Stage, staging
from ..derivatives.store import Store
from ..errors import Exit
from ..execution.from_results import require_drawable, tell_idle_options
from ..execution.summary import in_brief, tell_verdicts
from ..formats.folders import require_writable
from ..notices import Notice, log, tell, warn
from ..options.selection import read_labels
from ..options.settings import Settings
from ..quality.task_verdicts import task_verdicts
from ..reports.design import mixed_designs
from ..reports.methods import citation
from ..reports.participant import update_contrasts
from ..results.runs import Finished, by_participant, families
from .analysis import check_analysis
from .cohort import Cohort
from .methods import group_methods
from .page import group_page
from .saved_settings import command_without_exclusions, recorded, save_record
from .score_tables import Scoring, write_scores
from .source import read_cohort
from .tables import summary_tables
from .task_averages import (
    TaskAverage,
    applicable,
    by_grand_average,
    grand_averages,
    included_families,
    included_participants,
    tell_of_averages,
    write_grand_averages,
)

_MOST_CAVEATS = 20


@quiet_mne()
def run_group_level(settings: Settings) -> Exit:
    """Summarise the results in the output folder."""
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
    scorings = check_analysis(analysis, everyone, chosen)
    counts = f"{len(chosen.finished)} finished and {len(chosen.unfinished)} other run(s)"
    if settings.dry_run:
        require_writable(output / "logs")
        print(f"Would summarise {counts} in {output / 'group.html'}")
        return Exit.OK

    for line in mixed_designs(chosen.finished):
        warn(line)
    task_averages = grand_averages(chosen.finished, everyone.finished, analysis)
    tell_of_averages(task_averages)
    verdicts = task_verdicts(chosen.finished, chosen.unfinished)
    methods = group_methods(chosen.finished, task_averages, scorings, verdicts)
    rerun = {"command": command, "excludes": read_labels(analysis.exclude, "sub")}
    files = {
        "group.html": group_page(chosen, task_averages, verdicts, methods, rerun, output),
        "logs/CITATION.md": citation(methods),
    }

    with staging(output / "logs") as stage:
        if not settings.reports_only:
            files |= summary_tables(everyone, chosen, included_participants(task_averages))
            write_numbers(settings, chosen, task_averages, scorings, stage)
        for name, text in files.items():
            stage.write(output / name, text)
    log.info("Summarised %s. Report: %s", counts, output / "group.html")
    tell_verdicts(in_brief(verdicts))
    return Exit.OK


def _update_contrasts(settings: Settings, runs: list[Finished]) -> None:
    """Bring those in each participant's averages and page into line with the study file."""
    contrasts = {
        run.family: asked
        for alike in by_grand_average(runs)
        for asked in [applicable(settings.for_task(alike[0].task).contrasts, alike)]
        for run in alike
    }
    for name, person_runs in by_participant(runs).items():
        changed = []
        for family in families(person_runs):
            if averages := with_other_contrasts(family, contrasts[family[0].family]):
                changed.append((family, averages))
        if changed:
            store = Store(settings.output_dir, name.removeprefix("sub-"))
            with staging(store.logs, exclusive=True) as stage:
                for family, averages in changed:
                    replace_averages(family, averages, stage)
                update_contrasts(store, changed, stage)


def write_numbers(
    settings: Settings,
    chosen: Cohort,
    task_averages: list[TaskAverage],
    scorings: list[Scoring],
    stage: Stage,
) -> None:
    """Replace the scores, contrasts and grand averages of any earlier command."""
    output = settings.output_dir
    update_ignored(output, stage)
    if not scorings and os.path.lexists(output / SCORE_FILES[0]):
        log.info(
            "notice: The earlier scores are removed, as no study file gives any. See --config."
        )
    # What an earlier command left would be silently wrong beside what is written from here on.
    retract_group_files(output)
    if scorings:
        write_scores(scorings, included_families(task_averages), output, stage)
        log.info("Wrote %s and trial_scores.tsv", output / "scores.tsv")
    _update_contrasts(settings, chosen.finished)
    write_grand_averages(task_averages, output, stage)
    save_record(settings, stage)


def _tell_caveats(caveats: list[Notice]) -> None:
    for notice in caveats[:_MOST_CAVEATS]:
        tell(notice)
    if n_more := len(caveats[_MOST_CAVEATS:]):
        warn(f"The group report has {n_more} more such findings.")
