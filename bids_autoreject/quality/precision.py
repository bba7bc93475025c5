"""How precise each condition's average is, and from that what the cleaning was worth.

The standard error of one sample of an average is the standard deviation over trials, over the root
of their number. Channels and samples are combined as a root mean square. The stored keys and the
released columns call this ``SME``, but it is not Luck's error of a score: ``scores.py`` has that.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import private_mne
from ..cleaning.decisions import RunDecisions
from ..core.arrays import Bools, Floats, thread_map
from ..dataset.cutting import LoadedRun
from ..notices import Notice
from ..results.parts import Precision

WORSE = 0.9
_WORTH_A_THREAD = 50_000

Spread = Mapping[str, tuple[int, Floats]]
"""The number of trials, and each channel's variance over them or NaN, by condition."""


Shift = tuple[Bools, Floats]
"""Some channels, and a signal (trials, times) to think of as subtracted from them."""


def _variances(samples: Floats, rows: Iterable[int], broken: Bools, less: Shift | None) -> Floats:
    """Each channel's variance.

    Broken cells are left out, as a dead channel would pass for a precise one.
    """
    total, (squares, counts) = np.zeros(samples.shape[1:]), np.zeros((2, samples.shape[1]))
    with np.errstate(all="ignore"):
        for row in rows:
            trial = samples[row] - np.outer(less[0], less[1][row]) if less else samples[row]
            powers = np.vecdot(trial, trial)
            usable = np.isfinite(powers) & ~broken[row]
            total += trial if usable.all() else np.where(usable[:, None], trial, 0)
            squares += np.where(usable, powers, 0)
            counts += usable
        deviations = np.maximum(squares - np.vecdot(total, total) / counts, 0)
        return np.where(counts > 1, deviations / (counts - 1) / samples.shape[2], np.nan)


def spread(
    run: LoadedRun, n_jobs: int, dropped: Bools | None = None, less: Shift | None = None
) -> Spread:
    """The spread of the run's samples as they now are, while they still hold every cut trial."""
    samples, broken = private_mne.samples(run.epochs), run.flat | run.non_finite
    rows: dict[str, list[int]] = {}
    for row, trial in enumerate(run.plan.cut):
        condition_rows = rows.setdefault(trial.event.condition, [])
        if dropped is None or not dropped[row]:
            condition_rows.append(row)
    # Small trials would only have the threads queue for the interpreter.
    threads = n_jobs if samples[0].size > _WORTH_A_THREAD else 1
    found = thread_map(
        lambda chosen: _variances(samples, chosen, broken, less), rows.values(), threads
    )
    return {name: (len(rows[name]), variance) for name, variance in zip(rows, found, strict=True)}


def _errors(count: int, variances: Floats) -> tuple[float | None, float | None]:
    """The standard error of an average over all channels, and at the median one."""
    if not len(known := variances[np.isfinite(variances)]):
        return None, None
    return math.sqrt(known.mean() / count), math.sqrt(np.median(known) / count)


def precision(
    before: Spread, after: Spread, decisions: RunDecisions
) -> dict[str, dict[str, Precision]]:
    """The precision by channel type and condition, over the channels that were good throughout."""
    roles, found = decisions.roles, dict[str, dict[str, Precision]]()
    for group in roles.groups:
        good = roles.columns([n for n in group.names if n not in (*roles.marked, *roles.set_aside)])
        found[group.kind] = {}
        for name, (n_cut, uncleaned) in before.items():
            n_kept, cleaned = after[name]
            found[group.kind][name] = Precision(
                n_cut, _errors(n_cut, uncleaned[good])[0], n_kept, *_errors(n_kept, cleaned[good])
            )
    return found


def channel_variances(spread: Spread, n_channels: int) -> Floats:
    """(2, channels): the squared deviations within the conditions, and their degrees of freedom.

    Both add up over runs.
    """
    sums = np.zeros((2, n_channels))
    for count, variances in spread.values():
        freedom = np.where(np.isfinite(variances), count - 1, 0)
        sums += [freedom * np.nan_to_num(variances), freedom]
    return sums


def _pooled_error(parts: list[tuple[int, float | None]]) -> float | None:
    """The error of the average of all trials, from each part's number of trials and error."""
    known = [(count, error) for count, error in parts if error is not None]
    if not known:
        return None
    squares = sum((count - 1) * count * error**2 for count, error in known)
    variance = squares / sum(count - 1 for count, _ in known)
    return math.sqrt(variance / sum(count for count, _ in parts))


def typical_error(parts: Iterable[Precision]) -> float | None:
    """The cleaned average's error at the median channel; for release 0.2.0, over all channels."""
    return _pooled_error([(part.trials_after, part.sme_median) for part in parts])


def worth_figures(parts: Iterable[Precision]) -> dict[str, Any]:
    """The errors of some conditions and runs, and their worth.

    ``worth`` times the uncleaned trials would be as precise.
    """
    parts = list(parts)
    before = _pooled_error([(part.trials_before, part.sme_before) for part in parts])
    after = _pooled_error([(part.trials_after, part.sme_after) for part in parts])
    worth = (before / after) ** 2 if before and after else None
    return {
        "worth": worth,
        "equivalent_trials": worth and round(worth * sum(p.trials_before for p in parts)),
        "sme_before": before,
        "sme_after": after,
    }


def precision_warnings(by_type: Mapping[str, Mapping[str, Precision]]) -> list[Notice]:
    """Warn where the cleaning made a run's averages less precise."""
    return [
        Notice(
            "less-precise",
            f"Cleaning made the {kind} averages less precise, as if {1 - worth:.0%} of the trials "
            "were lost. Look at what was rejected and repaired.",
            "warning",
        )
        for kind, conditions in by_type.items()
        if (worth := worth_figures(conditions.values())["worth"]) and worth < WORSE
    ]
