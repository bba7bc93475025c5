"""``--compare``: the same analysis of other cleanings, and how their trials differ."""

import csv
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ..derivatives.folder import is_ours, source_name
from ..derivatives.saved_epochs import read_trials
from ..derivatives.staging import as_json
from ..errors import AppError, Exit
from ..execution.from_results import require_drawable
from ..formats.names import natural
from ..formats.records import OURS
from ..formats.tables import shielded, to_number
from ..formats.text import read_json
from ..notices import held_back, listing
from ..options.settings import Settings
from ..results.runs import Finished, name_in_average
from .analysis import check_analysis
from .people import People
from .score_tables import write_scores
from .source import read_cohort
from .task_analysis import TaskAnalysis, task_stem
from .task_averages import TaskAverage, grand_averages, included_families

_SAME_ONSET = 0.011
"""Seconds. Another sampling rate may move an onset a little."""


@dataclass(frozen=True)
class Cleaning:
    """An output folder, with the analysis as it applies there."""

    name: str
    folder: Path
    analyses: Sequence[TaskAnalysis]
    everyone: Sequence[Finished]
    task_averages: Sequence[TaskAverage] = ()

    @property
    def runs(self) -> dict[str, Finished]:
        """The runs that are analysed, by label."""
        return {run.label: run for analysis in self.analyses for run in analysis.runs}

    def averaged(self, people: People) -> "Cleaning":
        """The same, with its grand averages."""
        return replace(self, task_averages=grand_averages(self.analyses, self.everyone, people))


def folder_names(settings: Settings) -> dict[Path, str]:
    """The output folder and those to compare, named by the ends of their paths that differ."""
    folders = list(dict.fromkeys(f.resolve() for f in (settings.output_dir, *settings.compare)))
    depth = 1
    while len({folder.parts[-depth:] for folder in folders}) < len(folders):
        depth += 1
    return {folder: "/".join(folder.parts[-depth:]) for folder in folders}


def _signal_sizes(run: Finished) -> dict[str, int]:
    files = run.source_files.signal if run.source_files else {}
    return {path: stamp[0] for path, stamp in files.items() if stamp}


def _has_other_signal(run: Finished, other: Finished) -> bool:
    ours, theirs = _signal_sizes(run), _signal_sizes(other)
    return any(ours[path] != theirs[path] for path in ours.keys() & theirs.keys())


def _read_other(folder: Path, name: str, own: Cleaning, settings: Settings) -> Cleaning:
    if not is_ours(folder):
        raise AppError("it is no output folder of bids_autoreject. Check the path.", Exit.NO_INPUT)
    if len({source_name(folder), source_name(own.folder)} - {None}) > 1:
        cause = f"it holds the results of another dataset, {source_name(folder)!r}"
        raise AppError(f"{cause}. Give another cleaning of this one.", Exit.USAGE)
    own_runs = own.runs
    tasks = {run.task for run in own_runs.values()}
    there = replace(
        settings,
        output_dir=folder,
        corrections=(),
        tasks={task: table for task, table in settings.tasks.items() if task in tasks},
    )
    everyone, chosen = read_cohort(there, there)
    stems = set(map(task_stem, own_runs.values()))
    chosen = replace(chosen, finished=[run for run in chosen.finished if task_stem(run) in stems])
    shared = [run for run in chosen.finished if run.label in own_runs]
    if all(_has_other_signal(run, own_runs[run.label]) for run in shared):
        raise AppError(
            f"it has no current result of any recording that {own.folder} has. If it is of this "
            "dataset, run the participant level there again.",
            Exit.USAGE,
        )
    require_drawable(chosen.finished, ("_diagnostics.npz", "autoreject_events.tsv"))
    return Cleaning(name, folder, check_analysis(there, everyone, chosen), everyone.finished)


def read_others(own: Cleaning, settings: Settings) -> list[Cleaning]:
    """The cleanings to compare with. Raises for a folder that is none of this dataset."""
    names = folder_names(settings)
    if settings.compare and len(names) == 1:
        raise AppError("--compare names the output folder itself. Name another.", Exit.USAGE)
    others = []
    for folder, name in list(names.items())[1:]:
        try:
            # What a folder has to say of itself belongs to its own group level.
            with held_back(logging.INFO), held_back(logging.WARNING):
                others.append(_read_other(folder, name, own, settings))
        except AppError as error:
            raise AppError(f"--compare {folder}: {error}", error.code) from error
    return others


def _has_other_trials(run: Finished, other: Finished) -> bool:
    ours, theirs = (
        [row for row in read_trials(result) if row["status"] != "skipped"]
        for result in (run, other)
    )
    return len(ours) != len(theirs) or any(
        a["trial_type"] != b["trial_type"]
        or abs(to_number(a["onset"]) - to_number(b["onset"])) > _SAME_ONSET
        for a, b in zip(ours, theirs, strict=True)
    )


def _has_other_window(run: Finished, other: Finished) -> bool:
    ours, theirs = run.processing, other.processing
    return max(abs(ours.tmin - theirs.tmin), abs(ours.tmax - theirs.tmax)) > _SAME_ONSET


def _included(cleaning: Cleaning) -> set[str]:
    families = included_families(cleaning.task_averages)
    runs = (run for run in cleaning.runs.values() if run.family in families)
    return {f"{name_in_average(run)} task-{run.task}" for run in runs}


def unlike_trials(own: Cleaning, other: Cleaning) -> Iterator[str]:
    """A line for each way in which two cleanings do not rest on the same trials."""
    ours, theirs = own.runs, other.runs
    shared = ours.keys() & theirs.keys()
    found = {
        f"only {own.name} has a current result of": ours.keys() - shared,
        f"only {other.name} has a current result of": theirs.keys() - shared,
        "the recording has changed in": {
            k for k in shared if _has_other_signal(ours[k], theirs[k])
        },
        "other trials were cut, or named otherwise, in": {
            label for label in shared if _has_other_trials(ours[label], theirs[label])
        },
        "the epochs have another window in": {
            label for label in shared if _has_other_window(ours[label], theirs[label])
        },
        "only one of the two includes": _included(own) ^ _included(other),
    }
    for trouble, names in found.items():
        if names:
            yield (
                f"--compare {other.name}: {trouble} {listing(sorted(names, key=natural), 4)}. A "
                "difference may come from that, and not from the cleaning."
            )


def _raw_rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file, delimiter="\t")


def write_comparison(
    cleanings: Sequence[Cleaning], own_scores: Path, people: People, folder: Path
) -> None:
    """Write comparison.tsv: the first cleaning's scores, made already, and the others'."""
    about = read_json(own_scores.with_suffix(".json"))
    ours = about.pop(OURS) | {
        "Cleanings": {cleaning.name: str(cleaning.folder) for cleaning in cleanings}
    }
    about["cleaning"] = {"Description": "The name of the output folder that the row is of"}
    (folder / "comparison.json").write_text(as_json(about | {OURS: ours}), "utf-8")
    with (
        (folder / "comparison.tsv").open("w", -1, "utf-8", "backslashreplace", "") as file,
        held_back(logging.INFO),
        held_back(logging.WARNING),
    ):
        columns = list(map(shielded, about))
        table = csv.DictWriter(file, columns, "NA", "ignore", delimiter="\t", lineterminator="\n")
        table.writeheader()
        for cleaning in cleanings:
            with TemporaryDirectory(dir=folder) as scratch:
                path = own_scores
                if cleaning is not cleanings[0]:
                    path = Path(scratch, "scores.tsv")
                    included = included_families(cleaning.task_averages)
                    write_scores(cleaning.analyses, included, people, path.parent, ["scores"])
                if path.exists():
                    name = {"cleaning": shielded(cleaning.name)}
                    table.writerows(row | name for row in _raw_rows(path))
