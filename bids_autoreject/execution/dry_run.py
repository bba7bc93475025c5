"""Say what would be done with each recording, without loading a signal or writing a file."""

from collections import Counter

from ..cleaning.groups import find_groups
from ..dataset.plan import RunPlan
from ..errors import AppError, Exit, describe
from ..notices import Notices, listing
from ..pipeline import load
from .memory import memory_needed
from .survey import Survey


def _describe(plan: RunPlan) -> list[str]:
    info, window, todo = plan.info, plan.window, plan.processing
    notices = Notices(plan.notices)
    find_groups(info, notices, info.ch_names)
    conditions = Counter(trial.event.condition for trial in plan.cut)
    by = {
        "events": f"at events, by {plan.event_column or 'no column'}",
        "windows": "fixed-length windows",
        "blocks": "windows within blocks",
        "stored": "as stored",
    }
    return [
        (
            f"signal:     {plan.opened.clock.duration:g} s at {info['sfreq']:g} Hz; high-pass "
            f"{todo.l_freq or 'none'}, low-pass {todo.h_freq or 'none'}"
        ),
        f"events:     {len(plan.trials)} selected, {len(plan.cut)} cut ({by[todo.cut]}), "
        f"{window.tmin:.4g} to {window.tmax:.4g} s",
        f"conditions: {listing((f'{name} ({count})' for name, count in conditions.items()), 40)}",
        "channels:   "
        f"{listing(f'{n} {kind}' for kind, n in Counter(info.get_channel_types()).items())}; "
        f"marked bad: {listing(info['bads'])}",
        f"positions:  {plan.positions.source}",
        *(f"{'warning:' if n.level == 'warning' else 'notice:':12}{n.message}" for n in notices),
    ]


def dry_run(surveys: list[Survey]) -> Exit:
    """Print the plans; the exit code says whether any run has a problem."""
    code = Exit.OK
    for survey in surveys:
        for pool in survey.pools():
            plans = []
            for recording in pool.values():
                try:
                    plans.append(load.plan(recording, survey.request))
                    lines = _describe(plans[-1])
                except Exception as error:  # every problem is listed, not just the first
                    if isinstance(error, AppError) and error.code == Exit.NOTHING_SELECTED:
                        lines = [f"skipped:    {error}"]
                    else:
                        code, lines = Exit.RECORDING_FAILED, [f"problem:    {describe(error)}"]
                print(recording.path.relative_to(recording.root), *lines, sep="\n  ")
            if plans:
                print(
                    f"-> one fit on {len(plans)} run(s), in about "
                    f"{memory_needed(plans, survey.settings) / 1e9:.1f} GB of memory\n"
                )
    return code
