"""Whom ``--exclude`` and ``--min-trials`` leave out. A verdict alone leaves out nobody."""

from collections import Counter
from collections.abc import Mapping

from ..formats.names import natural
from ..notices import listing
from ..options.selection import read_labels
from ..results.runs import Finished, by_participant, name_in_average, participant_of
from .queries import Census
from .task_analysis import TaskAnalysis

BY_NAME = "named with --exclude."


def named(exclude: tuple[str, ...]) -> list[str]:
    """The labels of ``--exclude``, as ``name_in_average`` writes them."""
    return [f"sub-{label}".replace("_", " ") for label in read_labels(exclude, "sub")]


def _kept_trials(people: Mapping[str, list[Finished]], census: Census) -> dict[str, dict[str, int]]:
    """The kept trials by participant and condition; 0 for one that someone should have had.

    That is one which at least half of those have who share all of this participant's conditions. So
    someone who made no errors lacks the error trials, but one group does not lack another's.
    """
    kept = {person: dict(census.kept_in(runs)) for person, runs in people.items()}
    designs, lacking = Counter(map(frozenset, kept.values())), {}
    for of_design in designs:
        alike = {other: count for other, count in designs.items() if of_design <= other}
        having = Counter[str]()
        for other, count in alike.items():
            having.update(dict.fromkeys(other - of_design, count))
        lacking[of_design] = [
            name for name, count in having.items() if 2 * count >= sum(alike.values())
        ]
    return {p: counts | dict.fromkeys(lacking[frozenset(counts)], 0) for p, counts in kept.items()}


def excluded(analysis: TaskAnalysis) -> dict[str, str]:
    """Why each is left out of the average of the analysed runs, by ``name_in_average``.

    A participant's trials are counted over all the sessions in it.
    """
    runs, settings = analysis.runs, analysis.settings
    names = set(named(settings.exclude))
    reasons = {
        name_in_average(run): BY_NAME
        for run in runs
        if names & {participant_of(run), name_in_average(run)}
    }
    people = by_participant(run for run in runs if name_in_average(run) not in reasons)
    if least := settings.min_trials:
        for person, kept in _kept_trials(people, analysis.census).items():
            few = [
                f"{name} has {kept[name]}"
                for name in sorted(kept, key=natural)
                if kept[name] < least
            ]
            if few:
                why = f"fewer than {least} trials were kept in a condition ({listing(few, 4)})."
                reasons |= dict.fromkeys(map(name_in_average, people[person]), why)
    return reasons
