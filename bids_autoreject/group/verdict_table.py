"""The group page's table of verdicts: how each participant compares, and who is included."""

from collections.abc import Sequence
from statistics import median
from typing import Any
from urllib.parse import quote

from ..quality import verdicts as limits
from ..quality.tallies import by_condition, run_figures
from ..quality.task_verdicts import Verdict
from ..quality.units import display_unit
from ..results.runs import families, task_title
from .task_averages import TaskAverage


def _error(verdict: Verdict) -> tuple[float, str] | None:
    """The error of the noisiest session, in the first channel type."""
    kind = next((kind for run in verdict.runs for kind in run.fits), None)
    found = (
        [limits.largest_error(family, kind) for family in families(verdict.runs)] if kind else []
    )
    errors = [error[0] for error in found if error]
    return (max(errors), display_unit(kind)[0]) if kind and errors else None


def _inclusion(verdict: Verdict, left_out: dict[str, str], members: set[str]) -> str:
    reasons = {
        name: why for name, why in left_out.items() if name.split()[0] == verdict.participant
    }
    if verdict.participant not in members:
        return "no" + "".join(f": {why}" for why in list(reasons.values())[:1])
    return "yes" + "".join(f", without {name.split()[-1]}" for name in reasons)


def verdict_rows(
    verdicts: Sequence[Verdict], task_averages: Sequence[TaskAverage]
) -> dict[str, list[Any]]:
    """The verdict table of each task: a row for each participant, the worst first."""
    of_task = {task_title(s.runs[0], "ses"): s.grand for s in task_averages if not s.session}
    members = {
        task: {name.split()[0] for name in reasons.members} for task, reasons in of_task.items()
    }
    tasks: dict[str, list[Any]] = {}
    for verdict in sorted(verdicts, key=lambda verdict: -limits.LEVELS.index(verdict.level)):
        left_out = dict(of_task[verdict.task].left_out) if verdict.task in of_task else {}
        error, unit = _error(verdict) or (None, "")
        kept = [counts["n_kept"] for counts in by_condition(verdict.runs).values()]
        tasks.setdefault(verdict.task, []).append(
            {
                "verdict": verdict,
                "rank": limits.LEVELS.index(verdict.level),
                "link": quote(f"{verdict.participant}.html"),
                "retention": run_figures(verdict.runs)["retention"],
                "fewest": min(kept, default=None),
                "error": error,
                "unit": unit,
                "included": _inclusion(verdict, left_out, members.get(verdict.task, set())),
            }
        )
    for rows in tasks.values():
        for key in ("retention", "fewest", "error"):
            known = [row[key] for row in rows if row[key] is not None]
            usual = median(known) if len(known) > 2 else None
            for row in rows:
                row[f"usual_{key}"] = usual
    return dict(sorted(tasks.items()))
