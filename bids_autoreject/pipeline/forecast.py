"""What the stage decide will find and refuse, as far as the plans alone show it."""

from collections.abc import Mapping

from ..cleaning.groups import Group, find_groups
from ..cleaning.model import require_donors, require_trials
from ..dataset.plan import RunPlan
from ..errors import AppError
from ..notices import Notice, Notices
from ..options.settings import Settings
from .attempts import Fail
from .fit_groups import fit_groups
from .load import NO_CHANNELS


def forecast(
    plans: Mapping[str, RunPlan], settings: Settings, fail: Fail
) -> dict[str, list[Notice]]:
    """The notices on each run's channels; a run that cannot be fitted is given to ``fail``."""
    notices = {label: Notices() for label in plans}
    members: list[tuple[RunPlan, None, Group]] = []
    errors = {}
    for label, plan in plans.items():
        groups, _ = find_groups(plan.info, notices[label], plan.info.ch_names)
        if not groups:
            errors[label] = AppError(NO_CHANNELS)
        members += [(plan, None, group) for group in groups]
    for group, labels in fit_groups(members, settings):
        n_channels = max(len({*group.names} - {*plans[run].info["bads"]}) for run in labels)
        try:
            require_trials(sum(len(plans[run].cut) for run in labels), group.kind)
            if group.repairable and settings.n_interpolate:
                require_donors(settings.n_interpolate, n_channels, group.kind)
        except AppError as error:
            errors |= dict.fromkeys(labels, error)
    for label, problem in errors.items():
        fail(label, problem)
    return dict(notices)
