"""The dataset's participants.tsv: its columns for the tables, and the groups of ``--group-by``."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from ..core.arrays import by_key
from ..derivatives.saved_epochs import read_trials
from ..errors import AppError, Exit
from ..formats.names import natural
from ..formats.tables import MISSING, read_table
from ..formats.text import composed
from ..notices import Notices, did_you_mean, listing, warn
from ..options.settings import Settings
from ..quality.diagnostics import REPAIRED
from ..quality.tallies import run_figures
from ..reports.page import read_diagnostics
from ..results.runs import Finished

_MOST_GROUPS, _SIGNIFICANT = 24, 0.05
LOST, REPAIRS, BLINKS, GAIN = "trials lost", "cells repaired", "trials with a blink", "gain"
_LEAST_DIFFERENCE = {LOST: 0.05, REPAIRS: 0.03, BLINKS: 0.15, GAIN: 0.05}


@dataclass(frozen=True)
class People:
    """What the dataset says of each participant, by ``sub-<label>``."""

    columns: Sequence[str] = ()
    rows: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    group_by: str | None = None

    def cells(self, person: str) -> list[str]:
        """A participant's cell in each column."""
        return [self.rows.get(person, {}).get(column, MISSING) for column in self.columns]

    def group_of(self, person: str) -> str | None:
        """A participant's group, if they have one."""
        value = self.rows.get(person, {}).get(self.group_by or "", MISSING)
        return None if value == MISSING else value

    def groups(self, people: Collection[str]) -> dict[str, list[str]]:
        """The ``people`` in each group. Someone without a group is left out."""
        found = by_key((group, person) for person in people if (group := self.group_of(person)))
        return {group: found[group] for group in sorted(found, key=natural)}


def group_label(value: str) -> str:
    """A group as a file's name can have it: without accents, and other scripts by their codes."""
    letters = unicodedata.normalize("NFKD", re.sub("^-", "minus", value))
    kept = (letter for letter in letters if letter.isalnum() or letter == "+")
    return "".join(letter if letter.isascii() else f"u{ord(letter):x}" for letter in kept)[:100]


def _read(settings: Settings) -> People:
    path = settings.bids_dir / "participants.tsv"
    table = read_table(path, Notices(), ["participant_id"])
    columns = {composed(n): cells for n, cells in table.columns.items() if n != "participant_id"}
    rows: dict[str, dict[str, str]] = {}
    for index, name in enumerate(table.get("participant_id")):
        person = f"sub-{name.removeprefix('sub-')}"
        row = {
            column: " ".join(composed(cells[index]).split()) for column, cells in columns.items()
        }
        if name != MISSING and rows.setdefault(person, row) != row:
            # As a table with a row for each session does.
            rows[person] = {
                c: cell if rows[person][c] == cell else MISSING for c, cell in row.items()
            }
    return People(list(columns), rows)


def _checked_groups(people: People, present: Sequence[str]) -> None:
    column, groups = people.group_by, people.groups(present)
    if absent := [person for person in present if person not in people.rows]:
        warn(f"participants.tsv has no row for {listing(absent)}, who are in no group. Add them.")
    if unknown := [p for p in present if p in people.rows and not people.group_of(p)]:
        warn(f"participants.tsv has no one {column} for {listing(unknown)}, who are in no group.")
    labels = by_key((group_label(group).lower(), group) for group in groups)
    cause = None
    if not 0 < len(groups) <= _MOST_GROUPS:
        cause = (
            f"{len(groups)} values, where 1 to {_MOST_GROUPS} are possible. Choose another column"
        )
    elif alike := next((names for label, names in labels.items() if names[1:] or not label), None):
        values = listing(map(repr, alike))
        cause = f"the values {values}, which file names cannot tell apart. Respell them"
    if cause:
        raise AppError(f"--group-by {column}: participants.tsv has {cause}.", Exit.USAGE)


def read_people(settings: Settings, present: Sequence[str]) -> People:
    """Read the table, and hold ``--group-by`` against it and against those who are ``present``."""
    wanted = settings.group_by
    if not wanted and not os.path.lexists(settings.bids_dir / "participants.tsv"):
        return People()
    try:
        people = _read(settings)
    except AppError as error:
        if wanted:
            raise AppError(f"--group-by {wanted}: {error}", Exit.NO_INPUT) from error
        warn(f"The scores lack the columns of participants.tsv: {error}")
        return People()
    if not wanted:
        return people
    alike = [column for column in people.columns if column.lower() == composed(wanted).lower()]
    if not alike:
        raise AppError(
            f"--group-by {wanted}: {settings.bids_dir / 'participants.tsv'} has no such column. "
            f"{did_you_mean(wanted, people.columns)}It has: {listing(people.columns, 40)}.",
            Exit.USAGE,
        )
    people = People(people.columns, people.rows, wanted if wanted in alike else alike[0])
    _checked_groups(people, present)
    return people


def cleaning_figures(runs: Sequence[Finished]) -> dict[str, float]:
    """The shares of a participant's trials and cells that the cleaning, or the eyes, touched."""
    cells, blinks = [], []
    for run in runs:
        arrays = read_diagnostics(run, "/cells", "status")
        is_kept = arrays["status"] != "rejected"
        cells += [(arrays[f"{kind}/cells"][is_kept] == REPAIRED).ravel() for kind in run.fits]
        blinks += [row.get("has_blink", MISSING) for row in read_trials(run)]
    figures = {LOST: 1 - run_figures(runs)["retention"]}
    if (repaired := np.concatenate(cells)).size:
        figures[REPAIRS] = float(repaired.mean())
    if known := [cell == "true" for cell in blinks if cell != MISSING]:
        figures[BLINKS] = fmean(known)
    return figures


def uneven_groups(people: People, figure: str, values: Mapping[str, float]) -> Iterator[str]:
    """Say so if a figure of each participant differs between groups, beyond chance and by much."""
    from scipy.stats import ttest_ind

    known = {person: value for person, value in values.items() if np.isfinite(value)}
    groups = {name: [known[p] for p in own] for name, own in people.groups(known).items()}
    if len(groups) < 2:
        return
    least, *_, most = sorted(groups, key=lambda name: fmean(groups[name]))
    low, high = groups[least], groups[most]
    difference = (fmean(high) - fmean(low)) / _LEAST_DIFFERENCE[figure]
    # Among two or three people no test can tell, so there a large difference is enough.
    is_sure = difference > 3 if min(len(low), len(high)) < 4 else False
    if difference > 1 and (is_sure or ttest_ind(low, high, equal_var=False).pvalue < _SIGNIFICANT):
        yield (
            f"the groups differ in {figure}: {fmean(high):.0%} in {most}, and {fmean(low):.0%} in "
            f"{least}. That can pass for an effect, so see whether yours holds with --compare."
        )
