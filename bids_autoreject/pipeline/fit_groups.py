"""Which runs of a pool are taken together."""

from collections.abc import Iterable

from ..cleaning.groups import Group
from ..dataset.plan import RunPlan
from ..dataset.sensors.references import Reference
from ..options.settings import Settings
from ..results.parts import Facts


def _by_reference(runs: dict[str, RunPlan]) -> list[list[str]]:
    """Sets in which no two are surely on different references."""
    sets: list[dict[str, Reference]] = []
    for label, plan in runs.items():
        described = Reference.described(plan.sidecar.get("EEGReference"))
        fitting = (known for known in sets if not any(map(described.is_surely_not, known.values())))
        if (home := next(fitting, None)) is None:
            sets.append(home := {})
        home[label] = described
    return [list(known) for known in sets]


def fit_groups(
    members: Iterable[tuple[RunPlan, Facts | None, Group | None]], settings: Settings
) -> list[tuple[Group, list[str]]]:
    """Each group, with the labels of the runs that have just those channels and the same times.

    A member comes with the facts of its loading, once it is loaded. Another unit or reference gives
    other sizes, to which one threshold cannot be fitted.
    """
    found: dict[tuple[Group, float, int, int, bool], dict[str, RunPlan]] = {}
    for plan, facts, group in members:
        if group:
            is_implausible = facts is not None and facts.implausible_scale
            key = group, *plan.window.shape, is_implausible
            found.setdefault(key, {})[plan.recording.label] = plan
    result = []
    for (group, *_), runs in found.items():
        on_recorded_reference = group.kind == "eeg" and not settings.eeg_reference
        sets = _by_reference(runs) if on_recorded_reference else [list(runs)]
        result += [(group, labels) for labels in sets]
    return result
