"""Hold a task's ``where`` and ``subsets`` against its trials tables, and count what they leave."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ..averaging.choosing import Chooser, as_number
from ..dataset.design.links import NAMING_LINKS
from ..derivatives.saved_epochs import read_trials
from ..formats.tables import MISSING
from ..notices import did_you_mean, listing
from ..options.query import Column, Comparison, comparisons, parse
from ..quality.tallies import by_condition
from ..results.runs import Finished

# These hold names, which are text even if they are all codes, and may be compared as either.
_NAMES = ("trial_type", "source_condition", "previous_trial_type", "run", "session", *NAMING_LINKS)


@dataclass
class Census:
    """What the tables of a task's runs hold, as far as its queries care."""

    chooser: Chooser
    columns: dict[str, None] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    """A cell that is no number, for each column of a query that has one."""
    with_numbers: set[str] = field(default_factory=set)
    kept: dict[str, Counter[str]] = field(default_factory=dict)
    """The kept trials that meet ``where``, by run and by each condition that has a cut one."""
    in_subsets: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, chooser: Chooser) -> "Census":
        """Read the tables, if there is any query."""
        census = cls(chooser)
        named = {
            operand.name
            for _, text in census.queries()
            for comparison in comparisons(parse(text))
            for operand in (comparison.left, comparison.right)
            if isinstance(operand, Column)
        }
        for run in chooser.runs if chooser.queries else ():
            census._add(run, named)
        return census

    def _add(self, run: Finished, named: set[str]) -> None:
        cut = [row for row in read_trials(run) if row["status"] != "skipped"]
        rows = self.chooser.completed(run, cut)
        self.columns |= dict.fromkeys(name for row in rows for name in row)
        for name in named:
            for cell in sorted({row.get(name, MISSING) for row in rows} - {MISSING}):
                if np.isnan(as_number(cell)):
                    self.texts.setdefault(name, cell)
                else:
                    self.with_numbers.add(name)
        counts, subsets = self.chooser.masks(run, cut)
        is_kept = np.array([row["status"] != "rejected" for row in rows], bool)
        conditions = [row["trial_type"] for row in rows]
        self.kept[run.label] = Counter(dict.fromkeys(compress(conditions, counts), 0))
        self.kept[run.label].update(compress(conditions, counts & is_kept))
        self.in_subsets.update(
            {name: int((mask & is_kept).sum()) for name, mask in subsets.items()}
        )

    def queries(self) -> Iterator[tuple[tuple[str, ...], str]]:
        """Each query, after the keys that lead to it in the study file."""
        if where := self.chooser.queries.where:
            yield ("where",), where
        for name, text in self.chooser.queries.subsets.items():
            yield ("subsets", name), text

    def _misfit(self, comparison: Comparison) -> str | None:
        operands = comparison.left, comparison.right
        names = [operand.name for operand in operands if isinstance(operand, Column)]
        for name in (name for name in names if name not in self.columns):
            near = did_you_mean(name, self.columns) or "Put text in quotes. "
            return (
                f"there is no column {name!r}. {near}The columns are: {listing(self.columns, 60)}."
            )
        of_text = [name for name in names if name in self.texts]
        numeric = [n for n in names if n in self.with_numbers and n not in (*self.texts, *_NAMES)]
        if of_text and (numeric or any(isinstance(operand, float | bool) for operand in operands)):
            example = self.texts[of_text[0]]
            return f"{of_text[0]} holds text, such as {example!r}, so compare it with quoted text."
        if numeric and any(isinstance(operand, str) for operand in operands):
            return f"{numeric[0]} holds numbers, or true and false, so compare it without quotes."
        return None

    def misfit(self, text: str) -> str | None:
        """Why a query does not fit these tables, if it does not."""
        return next(filter(None, map(self._misfit, comparisons(parse(text)))), None)

    def kept_in(self, runs: Sequence[Finished]) -> Mapping[str, int]:
        """The trials that are kept and count in some of the runs, by condition."""
        if not self.chooser.queries.where:
            return {name: counts["n_kept"] for name, counts in by_condition(runs).items()}
        total = Counter[str]()
        for run in runs:
            total.update(self.kept[run.label])
        return total
