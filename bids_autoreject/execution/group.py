"""What is done from the derivatives alone: the group level, and rebuilding pages."""

import logging
from collections.abc import Collection, Iterator
from typing import Any

from ..dataset.index import select
from ..dataset.layout import Participant, participant_labels
from ..dataset.signal.opened import quiet_mne
from ..derivatives.averages import families, files_to_fetch
from ..derivatives.cohort import Cohort
from ..derivatives.folder import is_ours, is_source, update_ignored
from ..derivatives.grand_averages import grand_averages, write_grand_averages
from ..derivatives.group_tables import summary_tables
from ..derivatives.names import FOR_PAGES
from ..derivatives.runs import Finished
from ..derivatives.staging import staging
from ..derivatives.store import Store, participants_in
from ..derivatives.writer import describe_source
from ..errors import AppError, Exit
from ..formats.text import require_fetched
from ..notices import listing
from ..options.selection import Selection
from ..options.settings import Settings
from ..reports.design import mixed_designs
from ..reports.group import group_page
from ..reports.methods import citation
from ..reports.participant import report
from .progress import warn

log = logging.getLogger("bids_autoreject")


def _participants(
    settings: Settings, selection: Selection, others: Collection[str] = ()
) -> list[str]:
    output = settings.output_dir
    present = participants_in(output) if is_ours(output) else []
    if not present:
        raise AppError(
            f"{output} holds no results of bids_autoreject. Run the participant level first.",
            Exit.NO_INPUT,
        )
    if unknown := [label for label in selection.participants() if label not in (*present, *others)]:
        raise AppError(
            f"{output} has no results for participant {listing(unknown)}. It has: "
            f"{listing(present)}.",
            Exit.NOTHING_SELECTED,
        )
    return present


def _require_drawable(runs: list[Finished], endings: tuple[str, ...]) -> None:
    """A summary of whatever happens to be downloaded would replace a complete one."""
    with quiet_mne():
        for_averages = [path for family in families(runs) for path in files_to_fetch(family)]
    require_fetched([*(path for run in runs for path in run.files(*endings)), *for_averages])


def rebuild_participant_reports(settings: Settings) -> Exit:
    """``--reports-only`` at the participant level."""
    selection = Selection.of(settings)
    present = _participants(settings, selection)
    stores = [Store(settings.output_dir, label) for label in selection.participants() or present]
    _require_drawable([run for store in stores for run in store.results()[0]], FOR_PAGES)
    for store in stores:
        with staging(store.logs, own=True) as stage:
            report(store, stage)
        log.info("Wrote %s", store.report)
    return Exit.OK


def _expected_runs(participants: list[Participant], cohort: Cohort) -> Iterator[dict[str, Any]]:
    """Their recordings of the tasks that others were run on, or else all that they have."""
    tasks = {run.source["Entities"].get("task") for run in cohort.finished}
    for participant in participants:
        alike = [recording for recording in participant.recordings if recording.task in tasks]
        yield from map(describe_source, alike or participant.recordings)


def run_group_level(settings: Settings) -> Exit:
    """Summarise the results in the output folder."""
    output, selection = settings.output_dir, select(settings, warn, may_save=False)
    if not settings.bids_dir.is_dir() and not output.is_dir():
        raise AppError(
            f"Neither {settings.bids_dir} nor {output} exists. Check the paths.", Exit.NO_INPUT
        )
    known = participant_labels(settings.bids_dir) if is_source(settings.bids_dir, output) else []
    started = _participants(settings, selection, known)
    everyone = Cohort.read(output, started)
    unstarted = [Participant(settings.bids_dir, label) for label in known if label not in started]
    everyone = everyone.with_unstarted(_expected_runs(unstarted, everyone))
    chosen = everyone.selected(selection)
    if not chosen.finished and all(run.status == "missing" for run in chosen.unfinished):
        raise AppError(
            f"No result in {output} matches the selection. Widen it.", Exit.NOTHING_SELECTED
        )
    counts = f"{len(chosen.finished)} finished and {len(chosen.unfinished)} other run(s)"
    _require_drawable(chosen.finished, ("_diagnostics.npz",))
    if settings.dry_run:
        print(f"Would summarise {counts} in {output / 'group.html'}")
        return Exit.OK
    for line in mixed_designs(chosen.finished):
        warn(line)
    with quiet_mne():
        studies = grand_averages(chosen.finished, everyone.finished)
    for study in (study for study in studies if not study.session):
        for name, why in study.grand.left_out.items():
            warn(f"{name} is left out of the grand average of {study.stem}: {why}")
        for notice in study.grand.averages.notices if study.grand.averages else ():
            if notice.level == "warning":
                warn(f"In the grand average of {study.stem}: {notice.message}")
    files = {
        "group.html": group_page(chosen, studies, output),
        "logs/CITATION.md": citation(everyone.finished, fitted=False),
    }
    if not settings.reports_only:
        files |= summary_tables(everyone, chosen)
    with staging(output / "logs") as stage, quiet_mne():
        if not settings.reports_only:
            update_ignored(output, stage)
            write_grand_averages(studies, output, stage)
        for name, text in files.items():
            stage.write(output / name, text)
    log.info("Summarised %s. Report: %s", counts, output / "group.html")
    return Exit.OK
