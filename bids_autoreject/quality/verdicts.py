"""May this participant be kept? A verdict from what is left after cleaning.

No limit looks at an average or at a difference between averages, so excluding by the verdict cannot
select for an effect. docs/verdicts.md has each limit with its source.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..dataset.design.design import are_averaged
from ..formats.names import natural
from ..notices import counted, in_prose, listing
from ..results.runs import Finished
from .precision import typical_error
from .tallies import by_condition, precision_parts, run_figures
from .units import TYPE_NAMES, display_unit
from .warnings import HEAVY_LOSS

GOOD, CHECK, POOR = LEVELS = ("good", "check", "poor")

# Each pair of limits is that for `check`, and that for `poor`.
LOST_SHARE = HEAVY_LOSS, 0.5
LEAST_TRIALS = 20, 6
LEAST_SECONDS = 60, 20
BAD_CHANNEL_SHARE = 0.15, 0.3
ERROR = {"eeg": (5, 20), "mag": (150, 600), "grad": (40, 160)}
"""The limits on the error of an average at the median channel, in ``display_unit``."""
WINDOW_NOISE = 20
"""Windows are not averaged, so their standard deviation is held against so many times ``ERROR``."""
_RARE = 0.05
"""A condition with a smaller share of the trials was rare by design, or is a stray mark."""


@dataclass(frozen=True)
class Finding:
    """One reason for a verdict, as a sentence."""

    level: str
    text: str


def worst(levels: Sequence[str]) -> str:
    """The worst of some verdicts."""
    return max(levels, key=LEVELS.index, default=GOOD)


def _over(value: float, limits: tuple[float, float]) -> str:
    return LEVELS[sum(value > limit for limit in limits)]


def _under(value: float, limits: tuple[float, float]) -> str:
    return LEVELS[sum(value < limit for limit in limits)]


def _are_windows(runs: Sequence[Finished]) -> bool:
    return not are_averaged(runs[0].processing.cut, runs[0].task)


def _loss(runs: Sequence[Finished]) -> Iterator[Finding]:
    counts, noun = run_figures(runs), "windows" if _are_windows(runs) else "trials"
    marked = sum(run.summary.marked or 0 for run in runs)
    total, fate = counts["n_trials"] + marked, "rejected or marked bad" if marked else "rejected"
    share = (counts["n_rejected"] + marked) / max(total, 1)
    yield Finding(_over(share, LOST_SHARE), f"{share:.0%} of the {total} {noun} were {fate}.")
    emptied = [run for run in runs if not run_figures([run])["n_kept"]]
    if emptied and len(emptied) < len(runs):
        numbers = in_prose(run.number for run in emptied)
        noun = "Runs" if len(emptied) > 1 else "Run"
        yield Finding(CHECK, f"{noun} {numbers} lost every trial.")


def _rare_conditions(conditions: Mapping[str, Mapping[str, Any]]) -> set[str]:
    total = sum(counts["n_trials"] for counts in conditions.values())
    return {name for name, counts in conditions.items() if counts["n_trials"] < _RARE * total}


def _few_trials(runs: Sequence[Finished]) -> Iterator[Finding]:
    conditions, done = by_condition(runs), runs[0].processing
    each, limits, unit = 1.0, LEAST_TRIALS, "trials"
    if _are_windows(runs):
        each, limits, unit = done.seconds, LEAST_SECONDS, "seconds"
    rare, short = _rare_conditions(conditions), dict[str, list[str]]()
    for name, counts in conditions.items():
        left = round(each * counts["n_kept"])
        level = _under(left, limits)
        if name in rare and _under(each * counts["n_trials"], limits) == POOR:
            level = CHECK  # the recording is not to blame
        short.setdefault(level, []).append(f"{name} has {left}")
    for level, limit in zip((CHECK, POOR), limits, strict=True):
        if level in short:
            few = listing(short[level], 4)
            yield Finding(level, f"Fewer than {limit} {unit} are left in a condition: {few}.")


def largest_error(runs: Sequence[Finished], kind: str) -> tuple[float, str] | None:
    """The standard error of the least precise condition in ``display_unit``, and its name.

    For windows it is their standard deviation. Rare conditions count only if there are no others.
    """
    conditions, errors = by_condition(runs), {}
    for name, parts in precision_parts(runs, kind).items():
        if error := typical_error(parts):
            root = conditions[name]["n_kept"] ** 0.5 if _are_windows(runs) else 1
            errors[name] = error * root * display_unit(kind)[1]
    common = errors.keys() - _rare_conditions(conditions) or errors.keys()
    return max(((errors[name], name) for name in common), default=None)


def _kinds(runs: Sequence[Finished]) -> list[str]:
    return list(dict.fromkeys(kind for run in runs for kind in run.fits))


def _noise(runs: Sequence[Finished]) -> Iterator[Finding]:
    for kind in _kinds(runs):
        if kind not in ERROR or not (largest := largest_error(runs, kind)):
            continue
        (error, name), unit = largest, display_unit(kind)[0]
        at = f"{error:.3g} {unit} at the median {TYPE_NAMES[kind].removesuffix('s')} channel"
        if _are_windows(runs):
            text = f"The signal is noisy: in {name}, its standard deviation is {at}."
            yield Finding(_over(error / WINDOW_NOISE, ERROR[kind]), text)
        else:
            text = f"The average of {name} is noisy: its standard error is {at}."
            yield Finding(_over(error, ERROR[kind]), text)


def _share_of_channels(runs: Sequence[Finished], kind: str, names: list[set[str]]) -> float:
    """``names`` has some for each run, and a run counts by its trials."""
    total = weights = 0.0
    for run, run_names in zip(runs, names, strict=True):
        part, weight = run.summary.channel_types[kind], run_figures([run])["n_trials"]
        # Channels that were marked bad or set aside were not examined, and flat ones may have been.
        unseen = sum(verdict == "marked" for verdict in part.verdicts.values())
        n_channels = part.channels or max((part.examined or 0) + unseen, len(run_names), 1)
        total, weights = total + weight * len(run_names) / n_channels, weights + weight
    return total / weights


def _bad_channels(runs: Sequence[Finished]) -> Iterator[Finding]:
    for kind in _kinds(runs):
        with_type = [run for run in runs if kind in run.fits]
        bad = [run.summary.channel_types[kind].bad_channels for run in with_type]
        share, names = (
            _share_of_channels(with_type, kind, bad),
            sorted(set().union(*bad), key=natural),
        )
        yield Finding(
            _over(share, BAD_CHANNEL_SHARE),
            f"{share:.0%} of the {TYPE_NAMES[kind].removesuffix('s')} channels are bad (noisy, "
            f"flat or marked bad): {listing(names, 8)}.",
        )


def _bridges(runs: Sequence[Finished]) -> Iterator[Finding]:
    with_eeg = [run for run in runs if "eeg" in run.fits]
    by_run = [run.summary.bridged or [] for run in with_eeg]
    if pairs := dict.fromkeys(" with ".join(pair) for found in by_run for pair in found):
        joined = [{name for pair in found for name in pair} for found in by_run]
        yield Finding(
            worst([CHECK, _over(_share_of_channels(with_eeg, "eeg", joined), BAD_CHANNEL_SHARE)]),
            f"Electrodes are bridged, and so record one signal: {listing(pairs, 4)}.",
        )


def _concerns(runs: Sequence[Finished]) -> Iterator[Finding]:
    """Each kind of concern once, as runs that were fitted apart give it figures of their own."""
    first: dict[str, str] = {}
    for concern in (concern for run in runs for concern in run.all_concerns):
        first.setdefault(concern.kind, concern.text)
    return (Finding(CHECK, text) for text in first.values())


def findings(runs: Sequence[Finished]) -> list[Finding]:
    """Every limit that these runs, which are averaged together, are beyond."""
    checks = _loss, _few_trials, _noise, _bad_channels, _bridges, _concerns
    return [found for check in checks for found in check(runs) if found.level != GOOD]


def unjudged(runs: Sequence[Finished]) -> list[str]:
    """What could not be looked at, so that `good` is not taken for more than it says."""
    has_eeg = "eeg" in _kinds(runs)
    lacking = {
        "the noise that is left": not any(
            kind in ERROR and largest_error(runs, kind) for kind in _kinds(runs)
        ),
        "bridged electrodes": has_eeg and any(r.summary.bridged is None for r in runs),
        "blinks and gaze": not any(run.eyes for run in runs),
    }
    return [what for what, lacks in lacking.items() if lacks]


def describe_failures(n_failed: int, n_finished: int) -> Finding:
    """The finding on runs that failed or were stopped."""
    verb = "has" if n_failed == 1 else "have"
    return Finding(CHECK if n_finished else POOR, f"{counted(n_failed, 'run')} {verb} no result.")
