"""The decisions that an output folder already has, which every later command carries on."""

from contextlib import suppress
from os.path import lexists

from ...derivatives.saved_epochs import trial_onsets
from ...derivatives.staging import Stage
from ...derivatives.store import Store
from ...errors import AppError
from ...results.runs import Finished
from .corrections import Correction, Corrections, combined, with_onsets
from .tables import read_saved, saved_table


def _onsets(run: Finished) -> dict[int, float]:
    with suppress(AppError):  # a damaged result is made again, and its decisions are still good
        return trial_onsets(run)
    return {}


def saved_corrections(store: Store, results: list[Finished]) -> Corrections:
    """The corrections in the results, and in the participant's table, which outlives a result.

    Results of formats 1 and 2 have no such table.
    """
    found = read_saved(store.corrections) if lexists(store.corrections) else {}
    for run in (run for run in results if run.corrections):
        applied = [Correction(**vars(record), saved=True) for record in run.corrections]
        found[run.label] = combined(with_onsets(applied, _onsets(run)), found.get(run.label, []))
    return found


def with_given(saved: Corrections, given: Corrections, results: list[Finished]) -> Corrections:
    """What holds once the ``given`` lines are added. Other recordings keep what they have."""
    present, found = {run.label: run for run in results}, dict(saved)
    for label, lines in given.items():
        lines = with_onsets(lines, _onsets(present[label]) if label in present else {})
        carried_on = combined(saved.get(label, []), [line for line in lines if line.saved])
        found[label] = combined(carried_on, [line for line in lines if not line.saved])
    return found


def save_corrections(corrections: Corrections, store: Store, stage: Stage) -> None:
    """Write the participant's table, or remove it once all is withdrawn."""
    if any(corrections.values()):
        stage.write(store.corrections, saved_table(corrections))
    else:
        store.corrections.unlink(missing_ok=True)
