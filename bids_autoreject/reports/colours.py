"""The colour and the label of each condition, which are the same in every figure of a page."""

from collections import Counter
from collections.abc import Iterable

from ..core.arrays import by_key
from ..formats.names import natural, with_meaning
from ..results.runs import Finished, task_title

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#000000", "#8c6d31", "#6a3d9a", "#17becf", "#b2b200", "#8b0000"),
)
OTHERS = "#9aa0a6"
"""The colour of the conditions of a task beyond its commonest."""


def condition_colours(runs: Iterable[Finished]) -> dict[str, str]:
    """The colours of each task's commonest conditions.

    A name that two tasks share has one colour.
    """
    tasks: dict[str, Counter[str]] = {}
    for run in runs:
        counts = tasks.setdefault(task_title(run, "ses"), Counter())
        for name, tally in run.summary.conditions.items():
            counts[name] += sum(tally.values())
    colours: dict[str, str] = {}
    for counts in tasks.values():
        taken = {colours[name] for name in counts if name in colours}
        free = [colour for colour in PALETTE if colour not in taken]
        new = [name for name, _ in counts.most_common() if name not in colours][: len(free)]
        colours |= zip(sorted(new, key=natural), free, strict=False)
    return colours


def condition_labels(runs: Iterable[Finished]) -> dict[str, str]:
    """How a page names each bare code. One that means something else in another task stays bare."""
    labels = by_key(
        (name, with_meaning(name, run.design.levels if run.design else {}))
        for run in runs
        for name in run.summary.conditions
    )
    return {
        name: found[0]
        for name, found in labels.items()
        if len(set(found)) == 1 and found[0] != name
    }
