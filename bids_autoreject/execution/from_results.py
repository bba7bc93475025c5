"""What the group level and ``--reports-only`` share, as both work from the results alone."""

from collections.abc import Collection, Sequence

from ..averaging.stored import files_to_fetch
from ..dataset.signal.opened import quiet_mne
from ..derivatives.folder import is_ours
from ..derivatives.staging import staging
from ..derivatives.store import Store, participants_in
from ..errors import AppError, Exit
from ..formats.text import require_fetched
from ..notices import listing, log, warn
from ..options.selection import Selection
from ..options.settings import DRY_RUN_FILES, OPTIONS, RESULT_GROUPS, Settings, flag
from ..reports.participant import report
from ..results.names import FOR_PAGES
from ..results.runs import Finished, families
from .resume.rules import changed_options

_SHAPING = [name for name, option in OPTIONS.items() if option.group in RESULT_GROUPS]
_ACTING = (
    "corrections",
    "export",
    "dask_scheduler",
    "overwrite",
    "stop_on_first_crash",
    *DRY_RUN_FILES,
)


def tell_idle_options(settings: Settings, runs: Sequence[Finished], where: str) -> None:
    """Warn where the results are not what the options say.

    One study file, or one list of options, often serves both levels. That needs no warning.
    """
    unmet = set()
    for run in runs:
        asked = {*settings.typed, *settings.from_file, *settings.tasks.get(run.task, {})}
        asked |= {"rename"} if settings.rename else set()
        unmet |= asked & changed_options(run.settings, settings.for_task(run.task)).keys()
    unmet |= settings.typed & {"corrections", "export"}
    if unmet:
        names = [flag(name) for name in OPTIONS if name in unmet] + sorted(unmet & {"rename"})
        warn(
            f"{listing(names)} can have no effect "
            f"{where}, which shows the results as they were made. To change them, give that to "
            "the participant level."
        )
    if idle := settings.typed & {*_SHAPING, *_ACTING} - unmet:
        names = [flag(name) for name in OPTIONS if name in idle]
        log.info("notice: %s can have no effect %s.", listing(names), where)


def present_participants(
    settings: Settings, selection: Selection, others: Collection[str] = ()
) -> list[str]:
    """The labels in the output folder. Raises if one that is selected is not among them."""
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


def require_drawable(runs: list[Finished], endings: tuple[str, ...]) -> None:
    """Raise unless all is fetched: a page of what happens to be there would replace a full one."""
    with quiet_mne():
        for_averages = [path for family in families(runs) for path in files_to_fetch(family)]
    require_fetched([*(path for run in runs for path in run.paths(*endings)), *for_averages])


def rebuild_participant_reports(settings: Settings) -> Exit:
    """``--reports-only`` at the participant level."""
    selection = Selection.of(settings)
    present = present_participants(settings, selection)
    stores = [Store(settings.output_dir, label) for label in selection.participants() or present]
    runs = [run for store in stores for run in store.results()[0]]
    require_drawable(runs, FOR_PAGES)
    tell_idle_options(settings, runs, "with --reports-only")
    for store in stores:
        with staging(store.logs, exclusive=True) as stage:
            report(store, stage)
        log.info("Wrote %s", store.report)
    return Exit.OK
