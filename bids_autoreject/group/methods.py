"""The methods text of a study: with who was left out and why, and how the scores were taken."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from ..formats.names import natural
from ..notices import counted, first_sentence, in_prose, listing
from ..quality.tallies import run_figures
from ..quality.task_verdicts import Verdict
from ..reports.methods import (
    Methods,
    interpolations,
    kept_by_condition,
    mean_and_range,
    methods,
    noun_of,
    removed_components,
)
from ..results.runs import (
    Finished,
    Unfinished,
    by_participant,
    families,
    name_in_average,
    participant_of,
    task_title,
)
from ..scores.arithmetic import RESAMPLES
from .cohort import Cohort
from .exclusion import BY_NAME
from .task_averages import TaskAverage


def _loss(runs: Sequence[Finished], whom: str) -> str:
    people = by_participant(runs)
    counts, noun = [run_figures(person_runs) for person_runs in people.values()], noun_of(runs[0])
    lost, kept = (
        [1 - figures["retention"] for figures in counts],
        [figures["n_kept"] for figures in counts],
    )
    if len(people) == 1:
        return f"In the one {whom}, {lost[0]:.1%} of the {noun}s were rejected, leaving {kept[0]}."
    return (
        f"In the {len(people)} {whom}s, a mean of {fmean(lost):.1%} of the {noun}s were rejected "
        f"(range {min(lost):.1%} to {max(lost):.1%}), leaving {mean_and_range(kept)}."
    )


def _why_left_out(name: str, average: TaskAverage, verdicts: Sequence[Verdict]) -> str:
    why = average.grand.left_out[name]
    if why != BY_NAME:
        cause = first_sentence(why).rstrip(".")
        if name in average.excluded:
            return f"because {cause}"
        return f"because the recording could not be averaged with the others ({cause})"
    person = name.partition(" ")[0]
    findings = [finding for v in verdicts if v.participant == person for finding in v.findings]
    if not findings:
        return "by the authors' decision"
    worst = first_sentence(findings[0].text).rstrip(".")
    return f"by the authors' decision (the quality check found: {worst[0].lower()}{worst[1:]})"


def _left_out(
    average: TaskAverage, names: Sequence[str], verdicts: Sequence[Verdict]
) -> dict[str, str]:
    """Why, by participant; or by session, unless all of someone's went for one reason."""
    reasons = {name: _why_left_out(name, average, verdicts) for name in names}
    sessions: dict[str, set[str | None]] = {}
    for run in average.runs:
        sessions.setdefault(participant_of(run), set()).add(reasons.get(name_in_average(run)))
    found = {}
    for name, why in reasons.items():
        person = name.partition(" ")[0]
        found[person if len(sessions[person]) == 1 else name] = why
    return found


def _exclusions(
    task_averages: Sequence[TaskAverage], verdicts: Sequence[Verdict], lacking: Sequence[Unfinished]
) -> Iterator[str]:
    """The sentences on who is not in one task's averages: over all sessions, and then of each."""
    if lacking:
        people = sorted(set(map(participant_of, lacking)), key=natural)
        runs = counted(len(lacking), "recording")
        yield f"No current result was available for {runs} ({listing(people, 6)})."
    for average in task_averages:
        told = task_averages[0].grand.left_out if average.session else {}
        names = [name for name in average.grand.left_out if name not in told]
        if reasons := _left_out(average, names, verdicts):
            of = f" of session {average.session}" if average.session else ""
            n_sessions = sum(" " in name for name in reasons)
            counts = {"participant": len(reasons) - n_sessions, "session": n_sessions}
            how_many = in_prose(counted(count, noun) for noun, count in counts.items() if count)
            verb = "was" if len(reasons) == 1 else "were"
            each = "; ".join(f"{name}, {why}" for name, why in reasons.items())
            yield f"From the group analysis{of}, {how_many} {verb} left out: {each}."
    if not any(average.grand.left_out for average in task_averages):
        yield f"No {'other ' if lacking else ''}participant was left out of the group analysis."


def _numbers(average: TaskAverage) -> Iterator[str]:
    analysis = average.analysis
    yield from analysis.chooser.queries.sentences()
    made = average.grand.averages.contrasts if average.grand.averages else {}
    for name, terms in analysis.contrasts.items():
        if not (analysis.measures or name in made):
            continue
        parts = in_prose(f"{term} by {weight:g}" for term, weight in terms.items())
        yield f"The contrast {name} weighted {parts}, within each participant."
    for name, measure in analysis.courses.items():
        yield f"The time course {name} was {measure.words()}."
    if analysis.measures:
        for name, measure in analysis.measures.items():
            yield f"The score {name} was {measure.words()}."
        if len(families(analysis.runs)) > len(by_participant(analysis.runs)):
            if analysis.pools_sessions:
                yield "Scores were taken from the pooled trials of each participant's sessions."
            else:
                yield "Scores were taken for each session."
        how = ""
        if any(measure.is_bootstrapped for measure in analysis.measures.values()):
            how = f", for latencies and peaks from {RESAMPLES} bootstrap resamples of the trials"
        yield f"Each score's standardised measurement error (Luck et al. 2021) was estimated{how}."


def group_methods(
    cohort: Cohort,
    task_averages: Sequence[TaskAverage],
    verdicts: Sequence[Verdict],
) -> Methods:
    """The methods text of the selected runs."""

    def results(task_runs: list[Finished]) -> list[str]:
        title = task_title(task_runs[0], "ses")
        of_task = [
            average for average in task_averages if task_title(average.runs[0], "ses") == title
        ]
        members = set(of_task[0].grand.members)
        finished = {run.label for run in task_runs}
        lacking = [
            run
            for run in cohort.unfinished
            if task_title(run, "ses") == title
            and run.status != "skipped"
            and run.label not in finished
        ]
        remaining = [run for run in task_runs if name_in_average(run) in members]
        whom = "participant" if len(remaining) == len(task_runs) else "remaining participant"
        kept = list(map(of_task[0].analysis.census.kept_in, by_participant(remaining).values()))
        return [
            *_exclusions(
                of_task, [verdict for verdict in verdicts if verdict.task == title], lacking
            ),
            *removed_components(remaining),
            *([_loss(remaining, whom)] if remaining else []),
            *kept_by_condition(kept, noun_of(task_runs[0])),
            *interpolations(remaining),
            *_numbers(of_task[0]),
        ]

    return methods(cohort.finished, results)
