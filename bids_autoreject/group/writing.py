"""Write the group level's numbers, and bring the participants' contrasts into line with them."""

import os

from ..averaging.stored import replace_averages, with_other_contrasts
from ..derivatives.folder import SCORE_FILES, retract_group_files, update_ignored
from ..derivatives.staging import Stage, staging
from ..derivatives.store import Store
from ..notices import Notice, log, printable, warn
from ..options.settings import Settings
from ..reports.participant import update_contrasts
from ..results.runs import Finished, by_participant, families
from .cohort import Cohort
from .saved_settings import save_record
from .score_tables import Scoring, write_scores
from .task_averages import TaskAverage, included_families, write_grand_averages


def _update_contrasts(settings: Settings, runs: list[Finished]) -> None:
    """Bring those in each participant's averages and page into line with the study file."""
    for name, person_runs in by_participant(runs).items():
        changed = []
        for family in families(person_runs):
            asked = settings.for_task(family[0].task).contrasts
            if averages := with_other_contrasts(family, asked):
                changed.append((family, averages))
        if changed:
            store = Store(settings.output_dir, name.removeprefix("sub-"))
            with staging(store.logs, exclusive=True) as stage:
                for family, averages in changed:
                    replace_averages(family, averages, stage)
                update_contrasts(store, changed, stage)


def _tell_of_score(whose: str, notice: Notice) -> None:
    if notice.level == "warning":
        warn(f"{whose}: {notice.message}")
    else:
        log.info("notice: %s", printable(f"{whose}: {notice.message}"))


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
        write_scores(scorings, included_families(task_averages), output, stage, _tell_of_score)
        log.info("Wrote %s and trial_scores.tsv", output / "scores.tsv")
    _update_contrasts(settings, chosen.finished)
    write_grand_averages(task_averages, output, stage)
    save_record(settings, stage)
