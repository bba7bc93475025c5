"""Which runs of a pool are taken together."""

from collections.abc import Iterable

from ..cleaning.groups import Group
from ..dataset.plan import RunPlan


def cohorts(members: Iterable[tuple[str, RunPlan, Group | None]]) -> list[tuple[Group, list[str]]]:
    """Each group, with the labels of the runs that have just those channels and the same times."""
    found: dict[tuple[Group, float, int, int], list[str]] = {}
    for label, plan, group in members:
        if group:
            found.setdefault((group, *plan.window.shape), []).append(label)
    return [(group, labels) for (group, *_), labels in found.items()]
