"""Which runs make each grand average, and its file at the top of the output folder."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import mne

from ..averaging.agreement import all_treatments, unlike_treatments
from ..averaging.averages import Averages
from ..averaging.choosing import Chooser
from ..averaging.stored import averages_of, write_averages
from ..cleaning.eyes_and_heart import BLINKS_STAY
from ..core.arrays import by_key
from ..dataset.design.spellings import spelling_warnings
from ..derivatives.staging import Stage
from ..formats.names import natural
from ..notices import listing, log, warn
from ..quality.eye_outcome import EYES_DIFFER
from ..results.names import EVOKED, SIDECAR, SPECTRA
from ..results.runs import Finished, by_participant, families, name_in_average
from .exclusion import excluded
from .grand_average import GrandAverage, grand_average
from .people import People, cleaning_figures, group_label, uneven_groups
from .task_analysis import TaskAnalysis, applicable, task_stem


@dataclass(frozen=True)
class TaskAverage:
    """A task's grand average, over all sessions or over one."""

    stem: str
    session: str | None
    runs: Sequence[Finished]
    grand: GrandAverage
    """The average over participants. For iEEG it has members, but no averages."""
    excluded: Mapping[str, str]
    """Why the options leave someone out, for those of ``grand.left_out`` whom they do."""
    analysis: TaskAnalysis
    groups: Mapping[str, GrandAverage]
    """The average over those of its members who are in each group of ``--group-by``."""


def _readers(
    runs: Sequence[Finished], chooser: Chooser
) -> dict[str, dict[str, Callable[[], Averages | str]]]:
    """What reads the averages of each session of each participant."""
    return {
        person: {
            name_in_average(alike[0]): partial(averages_of, alike, chooser)
            for alike in families(theirs)
        }
        for person, theirs in by_participant(runs).items()
    }


def _task_average(
    stem: str,
    session: str | None,
    runs: Sequence[Finished],
    analysis: TaskAnalysis,
    exclusions: Mapping[str, str],
    people: People,
) -> TaskAverage:
    reasons = {name: exclusions[name] for name in map(name_in_average, runs) if name in exclusions}
    remaining = [run for run in runs if name_in_average(run) not in reasons]
    groups = {}
    if runs[0].source.datatype == "ieeg":  # contacts do not correspond between participants
        grand = GrandAverage(None, list(dict.fromkeys(map(name_in_average, remaining))), {})
    else:
        known = {
            *analysis.chooser.queries.subsets,
            *(c for r in runs for c in r.summary.conditions),
        }
        contrasts = applicable(analysis.contrasts, known)
        grand = grand_average(_readers(remaining, analysis.chooser), contrasts)
        members = set(grand.members)
        readers = _readers(
            [r for r in remaining if name_in_average(r) in members], analysis.chooser
        )
        for group, own in people.groups(readers).items():
            groups[group] = grand_average({person: readers[person] for person in own}, contrasts)
    grand = replace(grand, left_out={**reasons, **grand.left_out})
    return TaskAverage(stem, session, runs, grand, reasons, analysis, groups)


def grand_averages(
    analyses: Sequence[TaskAnalysis], everyone: Sequence[Finished], people: People
) -> list[TaskAverage]:
    """The grand averages of the runs that are analysed."""
    kinds = {(task_stem(run), run.source.datatype) for run in everyone}
    task_averages = []
    for analysis in analyses:
        runs = analysis.runs
        stem, datatype = task_stem(runs[0]), runs[0].source.datatype
        is_shared = {(stem, "eeg"), (stem, "meg")} <= kinds
        name = f"{stem}_datatype-{datatype}" if is_shared else stem
        exclusions = excluded(analysis)
        task_averages.append(_task_average(name, None, runs, analysis, exclusions, people))
        sessions = sorted({run.session for run in runs if run.session}, key=natural)
        for session in sessions if len(sessions) > 1 else ():
            of_session = [run for run in runs if run.session == session]
            task_averages.append(
                _task_average(
                    f"{name}_ses-{session}", session, of_session, analysis, exclusions, people
                )
            )
    return task_averages


def included_families(task_averages: Sequence[TaskAverage]) -> set[Path]:
    """The families that their task's grand average holds, which is what "included" means."""
    return {
        run.family
        for average in task_averages
        if not average.session
        for members in [set(average.grand.members)]
        for run in average.runs
        if name_in_average(run) in members
    }


def included_participants(task_averages: Sequence[TaskAverage]) -> set[str]:
    """The participants who are included in some task."""
    overall = (average for average in task_averages if not average.session)
    return {name.partition(" ")[0] for average in overall for name in average.grand.members}


def write_grand_averages(task_averages: Sequence[TaskAverage], output: Path, stage: Stage) -> None:
    """Write the grand averages at the top of the output folder."""
    for average in task_averages:
        of_groups = {f"_group-{group_label(name)}": own for name, own in average.groups.items()}
        for entity, grand in {"": average.grand, **of_groups}.items():
            if averages := grand.averages:
                path = output / (
                    average.stem + entity + (SPECTRA if averages.is_spectral else EVOKED)
                )
                write_averages(
                    averages, path, stage, participants=grand.members, left_out=grand.left_out
                )


def write_pooled_averages(task_averages: Sequence[TaskAverage], output: Path, stage: Stage) -> None:
    """Write each person's average over their included sessions, where ``sessions`` is ``pool``."""
    for average in (average for average in task_averages if not average.session):
        if not (analysis := average.analysis).pools_sessions:
            continue
        members = set(average.grand.members)
        included = (run for run in average.runs if name_in_average(run) in members)
        for person, runs in by_participant(included).items():
            folder = output / person / runs[0].source.datatype
            if any(folder.glob(f"*{SIDECAR}")):  # runs without a session have their averages there
                continue
            pooled = grand_average(_readers(runs, analysis.chooser), {})
            for name, why in pooled.left_out.items():
                warn(f"{name} is left out of the pooled average of {average.stem}: {why}")
            if averages := pooled.averages:
                stem = re.sub("_ses-[^_]+", "", runs[0].family.name)
                path = folder / (stem + (SPECTRA if averages.is_spectral else EVOKED))
                averages = _of_one_person(averages, pooled.trials).with_contrasts(
                    analysis.contrasts
                )
                write_averages(averages, path, stage, participants=pooled.members)


def _of_one_person(averages: Averages, trials: Mapping[str, int]) -> Averages:
    """A grand average of one, with the counts of trials in place of those of people."""
    spectra = averages.spectra and _of_one_person(averages.spectra, trials)
    return replace(averages, counts=trials, channel_counts={}, spectra=spectra)


def _tell_of_treatments(average: TaskAverage) -> None:
    """Warn of what differs among intracranial results, which meet in the scores alone."""
    members = set(average.grand.members)
    no_header = mne.create_info(1, 1.0)
    each = {
        run.label: all_treatments(run, no_header)
        for run in average.runs
        if name_in_average(run) in members
    }
    first = next(iter(each), "")
    pairs = ((str(d), label) for label in each for d in unlike_treatments(each[label], each[first]))
    for text, labels in by_key(pairs).items():
        warn(f"{listing(labels, 4)}: unlike {first} in {text}")


def tell_of_averages(task_averages: Sequence[TaskAverage]) -> None:
    """Log who is in no grand average, and the warnings of each."""
    for average in task_averages:
        for name, why in average.grand.left_out.items():
            line = f"{name} is left out of the grand average of {average.stem}: {why}"
            if name in average.excluded:  # as was asked for
                log.info("%s", line)
            elif not average.session:
                warn(line)
        if not average.grand.members and not average.session:
            warn(f"Nobody is left for the grand average of {average.stem}.")
        if not average.session and any(run.options.mark_only for run in average.runs):
            warn(
                f"With --mark-only, the averages of {average.stem} hold the rejected trials too. "
                "Scores rest on the kept ones, but nothing in them is repaired."
            )
        if average.runs[0].source.datatype == "ieeg" and not average.session:
            _tell_of_treatments(average)
        if not average.session:
            for line in spelling_warnings(
                {n for run in average.runs for n in run.summary.conditions}
            ):
                warn(f"{average.stem}: {line}")
        averages = None if average.session else average.grand.averages
        for notice in averages.notices if averages else ():
            if notice.level == "warning":
                warn(f"In the grand average of {average.stem}: {notice.message}")


def eye_warnings(task_averages: Sequence[TaskAverage]) -> Iterator[str]:
    """A line for each task and each way in which the eyes are in its included participants."""
    troubles = {
        BLINKS_STAY: "blinks stay, or could not be looked for, though their removal was asked for",
        EYES_DIFFER: "the cleaned conditions differ where the eyes show",
    }
    for average in (average for average in task_averages if not average.session):
        members = set(average.grand.members)
        people = by_participant(run for run in average.runs if name_in_average(run) in members)
        for kind, trouble in troubles.items():
            concerned = [
                person
                for person, runs in people.items()
                if any(concern.kind == kind for run in runs for concern in run.concerns)
            ]
            if concerned:
                yield (
                    f"{average.stem}: in {len(concerned)} of the {len(people)} included, "
                    f"{trouble}: {listing(concerned)}. Look at their frontal channels, as that can "
                    "pass for an effect."
                )


def group_warnings(task_averages: Sequence[TaskAverage], people: People) -> Iterator[str]:
    """A line for each task and each way in which the cleaning met its groups differently."""
    for average in (a for a in task_averages if people.group_by and not a.session):
        members = set(average.grand.members)
        included = by_participant(run for run in average.runs if name_in_average(run) in members)
        figures = by_key(
            (figure, (person, value))
            for person, runs in included.items()
            for figure, value in cleaning_figures(runs).items()
        )
        for figure, values in figures.items():
            yield from (
                f"{average.stem}: {line}" for line in uneven_groups(people, figure, dict(values))
            )
