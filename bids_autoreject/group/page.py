"""group.html."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from statistics import median
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np

from ..formats.names import natural
from ..notices import Notice, listing
from ..options.selection import read_labels
from ..options.settings import flag
from ..quality import verdicts as limits
from ..quality.precision import WORSE
from ..quality.tallies import by_condition, run_figures, type_figures, type_worth
from ..quality.task_verdicts import Verdict
from ..quality.units import TYPE_NAMES, display_unit
from ..reports.averages import averages_view, contrasts_view
from ..reports.colours import PALETTE, condition_colours
from ..reports.design import mixed_designs
from ..reports.methods import Methods
from ..reports.page import render
from ..reports.results import Results
from ..reports.verdicts import limits_in_words
from ..results.runs import STALE, Finished, families, name_in_average, participant_of, task_title
from .cohort import Cohort
from .comparison import Cleaning
from .freshness import DOUBTFUL
from .grand_average import GrandAverage
from .people import People
from .sensors import Sensors
from .task_averages import TaskAverage

# For each figure: which side is bad, and the least distance from the median that counts.
_OUTLIERS = {
    "retention": (-1, 0.1),
    "threshold": (0, np.log(2)),
    "bad_cells": (1, 0.1),
    "n_bad_channels": (1, 2.5),
}
_ROBUST_SIGMAS, _LOW_RETENTION, _CONDITIONS_DRAWN = 3, 0.75, 30
_INTRACRANIAL = ("ecog", "seeg", "dbs")


@dataclass(frozen=True)
class Study:
    """What the page is of. The first of the ``cleanings`` is the output folder's own."""

    cohort: Cohort
    cleanings: Sequence[Cleaning]
    people: People
    results: Results
    warnings: Sequence[str]
    verdicts: Sequence[Verdict]

    @cached_property
    def levels(self) -> dict[tuple[str, str], str]:
        """The verdict of each participant in each task."""
        return {(verdict.participant, verdict.task): verdict.level for verdict in self.verdicts}

    @cached_property
    def _n_figures(self) -> Counter[str]:
        examples = (family[0] for family in families(self.cohort.finished))
        return Counter(participant_of(run) for run in examples for _ in run.fits)

    def link(self, run: Finished, kind: str | None = None) -> str:
        """The address of a participant's page, which then opens at a run's figures."""
        person = participant_of(run)
        asked = {"task": task_title(run, "ses"), "session": run.session, "kind": kind}
        query = urlencode({key: value for key, value in asked.items() if value})
        return quote(f"{person}.html") + (f"?{query}" if self._n_figures[person] > 1 else "")


def _error(verdict: Verdict) -> tuple[float, str] | None:
    """The error of the noisiest session, in the first channel type."""
    kind = next((kind for run in verdict.runs for kind in run.fits), None)
    found = (
        [limits.largest_error(family, kind) for family in families(verdict.runs)] if kind else []
    )
    errors = [error[0] for error in found if error]
    return (max(errors), display_unit(kind)[0]) if kind and errors else None


def _inclusion(verdict: Verdict, left_out: dict[str, str], members: set[str]) -> str:
    reasons = {
        name: why for name, why in left_out.items() if name.split()[0] == verdict.participant
    }
    if verdict.participant not in members:
        return "no" + "".join(f": {why}" for why in list(reasons.values())[:1])
    return "yes" + "".join(f", without {name.split()[-1]}" for name in reasons)


def _badness(verdict: Verdict) -> tuple[int, float]:
    return limits.LEVELS.index(verdict.level), -(run_figures(verdict.runs)["retention"] or 0)


def verdict_rows(study: Study) -> dict[str, list[Any]]:
    """The verdict table of each task: a row for each participant, the worst first."""
    task_averages = study.cleanings[0].task_averages
    named = {
        task_title(analysis.runs[0], "ses"): set(read_labels(analysis.settings.exclude, "sub"))
        for analysis in study.cleanings[0].analyses
    }
    of_task = {task_title(s.runs[0], "ses"): s.grand for s in task_averages if not s.session}
    members = {
        task: {name.split()[0] for name in reasons.members} for task, reasons in of_task.items()
    }
    tasks: dict[str, list[Any]] = {}
    for verdict in sorted(study.verdicts, key=_badness, reverse=True):
        left_out = dict(of_task[verdict.task].left_out) if verdict.task in of_task else {}
        error, unit = _error(verdict) or (None, "")
        kept = [counts["n_kept"] for counts in by_condition(verdict.runs).values()]
        tasks.setdefault(verdict.task, []).append(
            {
                "verdict": verdict,
                "rank": limits.LEVELS.index(verdict.level),
                "link": study.link(verdict.runs[0])
                if verdict.runs
                else quote(f"{verdict.participant}.html"),
                "is_named": verdict.participant[4:] in named.get(verdict.task, ()),
                "has_windows": any(run.processing.has_windows for run in verdict.runs),
                "retention": run_figures(verdict.runs)["retention"],
                "fewest": min(kept, default=None),
                "error": error,
                "unit": unit,
                "included": _inclusion(verdict, left_out, members.get(verdict.task, set())),
            }
        )
    for rows in tasks.values():
        for key in ("retention", "fewest", "error"):
            known = [row[key] for row in rows if row[key] is not None]
            usual = median(known) if len(known) > 2 else None
            for row in rows:
                row[f"usual_{key}"] = usual
    return dict(sorted(tasks.items()))


def _mark_outliers(rows: list[dict[str, Any]]) -> None:
    for key, (side, least) in _OUTLIERS.items():
        known = [row for row in rows if row[key] is not None]
        if len(known) < 3:
            continue
        values = np.array([row[key] for row in known], float)
        values = np.log(np.maximum(values, 1e-30)) if key == "threshold" else values
        distance = values - np.median(values)
        limit = max(_ROBUST_SIGMAS * 1.4826 * float(np.median(np.abs(distance))), least)
        for row, far in zip(
            known, (side * distance if side else np.abs(distance)) > limit, strict=True
        ):
            if far:
                row["outliers"].append(key)
    for row in rows:
        if row["retention"] < _LOW_RETENTION and "retention" not in row["outliers"]:
            row["outliers"].append("retention")
        if row["worth"] and row["worth"] < WORSE:
            row["outliers"].append("worth")


def _of_task(cleaning: Cleaning, title: str) -> list[TaskAverage]:
    return [
        average for average in cleaning.task_averages if task_title(average.runs[0], "ses") == title
    ]


def _panel(
    title: str,
    kind: str,
    people: dict[tuple[str, str], list[Finished]],
    study: Study,
    colours: Mapping[str, str],
) -> dict[str, Any]:
    of_task = _of_task(study.cleanings[0], title)
    # The sensors' figures are averages too, and so hold whom the grand average holds.
    averaged = {
        name for average in of_task if not average.session for name in average.grand.members
    }
    (unit, scale), sensors = display_unit(kind), Sensors(kind)
    rows, conditions = [], defaultdict[str, list[tuple[int, float]]](list)
    for index, ((person, _), runs) in enumerate(people.items()):
        row = run_figures(runs) | type_figures(runs, kind) | type_worth(runs, kind)
        row |= {
            "name": name_in_average(runs[0]),
            "link": study.link(runs[0], kind),
            "level": study.levels[person, title],
            "n_runs": len(runs),
            "outliers": [],
        }
        row["threshold"] = row["threshold"] and row["threshold"] * scale
        rows.append(row)
        for name, counts in by_condition(runs).items():
            if counts["n_trials"]:
                conditions[name].append((index, counts["retention"]))
        if kind not in _INTRACRANIAL and row["name"] in averaged:
            sensors.add(runs)
    _mark_outliers(rows)
    common = sorted(
        sorted(conditions, key=lambda name: -len(conditions[name]))[:_CONDITIONS_DRAWN], key=natural
    )
    return {
        "title": f"{title} · {TYPE_NAMES[kind]}",
        "task": title,
        "hasWindows": of_task[0].runs[0].processing.has_windows,
        "unit": unit,
        "rows": rows,
        "conditions": [[name, conditions[name]] for name in common],
        "nConditions": len(conditions),
        "sensors": sensors.figures(),
        "averages": _grand_views(study, title, kind, colours),
        "results": study.results.of_group(of_task[0].runs[0], study.people.group_of),
    }


def _mixed_settings(runs: list[Finished]) -> list[str]:
    """The settings, and the releases, that differ between runs of one task."""
    seen: dict[tuple[str, str], dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for run in runs:
        values = {flag(name): value for name, value in run.settings.items()}
        values["the release"] = run.versions["bids_autoreject"]
        for name, value in values.items():
            shown = "the default" if value in (None, []) else json.dumps(value, ensure_ascii=False)
            seen[task_title(run, "ses"), name][shown][participant_of(run)] = None
    return [
        f"{title}: {name} is "
        + "; ".join(f"{value} for {listing(people, 5)}" for value, people in values.items())
        + "."
        for (title, name), values in seen.items()
        if len(values) > 1
    ]


def _outdated(runs: list[Finished]) -> list[tuple[Notice, str]]:
    people: dict[Notice, dict[str, None]] = defaultdict(dict)
    for run in runs:
        if run.outdated:
            people[run.outdated][participant_of(run)] = None
    return [(notice, listing(names)) for notice, names in people.items()]


def _side_by_side(
    grands: Mapping[str, GrandAverage], kind: str, colours: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The averages of each group, or of each cleaning, in colours of their own."""
    return [
        averages_view(grand.averages, kind, colours, len(grands))
        | {
            "name": name,
            "colour": colour,
            "contrasts": contrasts_view(grand.averages, kind, len(grands)),
        }
        for (name, grand), colour in zip(grands.items(), cycle(PALETTE))
        if grand.averages
    ]


def _grand_views(
    study: Study, title: str, kind: str, colours: Mapping[str, str]
) -> list[dict[str, Any]]:
    views = []
    for average in _of_task(study.cleanings[0], title):
        if average.runs[0].source.datatype == "ieeg":
            return [{"why": "Intracranial contacts do not correspond between participants."}]
        cleanings = {
            cleaning.name: alike.grand
            for cleaning in (study.cleanings if len(study.cleanings) > 1 else ())
            for alike in _of_task(cleaning, title)
            if alike.session == average.session
        }
        views.append(
            averages_view(average.grand.averages or "No participant has one.", kind, colours)
            | {
                "title": f"ses-{average.session}" if average.session else "all",
                "leftOut": average.grand.left_out,
                "contrasts": contrasts_view(average.grand.averages or "", kind),
                "groups": _side_by_side(average.groups, kind, colours),
                "cleanings": _side_by_side(cleanings, kind, colours),
            }
        )
    return views


def group_page(study: Study, methods: Methods, rerun: Mapping[str, Any]) -> str:
    """The page of a study. ``rerun`` has the ``command`` to run, and whom it ``excludes``."""
    cohort = study.cohort
    output = study.cleanings[0].folder
    colours = condition_colours(cohort.finished)
    grouped: dict[tuple[str, str], dict[tuple[str, str], list[Finished]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for run in cohort.finished:
        for kind in run.fits:
            grouped[task_title(run, "ses"), kind][
                participant_of(run), run.source.entities.get("ses", "")
            ].append(run)
    panels = [
        _panel(title, kind, people, study, colours)
        for (title, kind), people in sorted(
            grouped.items(), key=lambda item: natural(" ".join(item[0]))
        )
    ]
    unfinished = [
        {
            "run": run,
            "link": quote(page)
            if (output / (page := f"{participant_of(run)}.html")).exists()
            else None,
        }
        for run in sorted(cohort.unfinished, key=lambda run: natural(run.label))
        if run.status != "skipped"
    ]
    skipped = [run.label for run in cohort.unfinished if run.status == "skipped"]
    return render(
        "group.html",
        {"panels": panels, "rerun": rerun},
        cohort.finished,
        panels=panels,
        n_participants=len({participant_of(run) for run in cohort.finished}),
        n_runs=len(cohort.finished),
        total=run_figures(cohort.finished),
        unfinished=unfinished,
        skipped=skipped and listing(skipped),
        caveats=[n for n in cohort.caveats() if n.code in (STALE, DOUBTFUL)],
        warnings=study.warnings,
        group_by=study.people.group_by,
        outdated=_outdated(cohort.finished),
        mixed_designs=mixed_designs(cohort.finished),
        mixed=_mixed_settings(cohort.finished),
        mark_only=any(run.options.mark_only for run in cohort.finished),
        methods=methods,
        verdicts=verdict_rows(study),
        levels=Counter(study.levels.values()),
        limits=limits_in_words(cohort.finished),
    )
