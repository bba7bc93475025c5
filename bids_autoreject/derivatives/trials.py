"""Read a run's trials table back."""

import csv

from ..errors import AppError
from ..formats.tables import MISSING, read_table, to_number
from ..notices import Notices
from ..results.runs import Finished


def read_trials(run: Finished) -> list[dict[str, str]]:
    """The rows of the trials table that are trials, and not marks for a continuous export."""
    needed = ["onset", "trial_type", "trial", "status", "epoch_index"]
    table = read_table(run.file("autoreject_events.tsv"), Notices(), needed)
    rows = ({name: cells[i] for name, cells in table.columns.items()} for i in range(len(table)))
    return [row for row in rows if row["trial"] != MISSING]


def kept_trials(run: Finished, n_epochs: int) -> list[dict[str, str]]:
    """The row of each saved epoch. Raises unless the table has just ``n_epochs``, in order."""
    rows = [row for row in read_trials(run) if row["epoch_index"] != MISSING]
    if [int(row["epoch_index"]) for row in rows] != list(range(n_epochs)):
        raise AppError(
            f"{run.epochs_path} does not match its trials table. Run the participant level "
            "again with --overwrite."
        )
    return rows


def trial_columns(run: Finished) -> list[str]:
    """The header of the trials table."""
    with run.file("autoreject_events.tsv").open(encoding="utf-8", errors="replace") as file:
        return next(csv.reader(file, delimiter="\t"))


def trial_onsets(run: Finished) -> dict[int, float]:
    """The onset of each trial, by its number."""
    return {int(row["trial"]): to_number(row["onset"]) for row in read_trials(run)}
