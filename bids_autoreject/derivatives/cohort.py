"""All participants' results together, and the tables of the group level."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Any

from ..formats.names import natural
from ..options.selection import Selection
from .staging import as_json, as_tsv
from .store import Finished, Store, Unfinished, is_selected

SI_UNITS = {"mag": "T", "grad": "T/m"}
_COUNTS = {
    "n_trials": "Trials cut",
    "n_kept": "Trials kept: good, repaired or flagged",
    "n_good": "Trials kept as they were",
    "n_repaired": "Trials kept with every bad cell repaired",
    "n_flagged": "Trials kept with a bad cell unrepaired",
    "n_rejected": "Trials dropped",
    "n_skipped": "Selected events that were never cut",
    "retention": "Trials kept, as a share of those cut",
    "n_warnings": "Distinct warnings in the participant's report",
}
_BY_TYPE = {
    "threshold": "Median threshold of the {kind} channels",
    "bad_cells": "Share of the {kind} trial-channel cells that are bad",
    "n_bad_channels": "Number of {kind} channels that are noisy, flat or marked bad in a run",
    "bad_channels": "Names of those {kind} channels",
}


@dataclass(frozen=True)
class Cohort:
    """Finished runs, and those that failed, were skipped or stopped, or are missing."""

    finished: list[Finished]
    unfinished: list[Unfinished]

    @classmethod
    def read(cls, output: Path, labels: Iterable[str]) -> "Cohort":
        """Read the sidecars and records of these participants."""
        finished, unfinished = [], []
        for label in labels:
            own, records = Store(output, label).results()
            finished += own
            unfinished += records
        runs: list[Finished | Unfinished] = [*finished, *unfinished]
        for datatype in sorted({run.source["Datatype"] for run in runs}):
            unfinished += _missing([run for run in runs if run.source["Datatype"] == datatype])
        return cls(finished, unfinished)

    def with_unstarted(self, sources: Iterable[dict[str, Any]]) -> "Cohort":
        """Add recordings of participants who have neither a result nor a record."""
        message = "The participant level has not been run for this participant."
        added = [Unfinished(source, "missing", message) for source in sources]
        return Cohort(self.finished, self.unfinished + added)

    def selected(self, selection: Selection) -> "Cohort":
        """The part that the options select."""
        return Cohort(
            [r for r in self.finished if is_selected(selection, r)],
            [r for r in self.unfinished if is_selected(selection, r)],
        )


def participant_of(run: Finished | Unfinished) -> str:
    """``sub-<label>``."""
    return f"sub-{run.source['Entities']['sub']}"


def _missing(runs: Sequence[Finished | Unfinished]) -> list[Unfinished]:
    """Runs that most of these participants have, and another has no trace of."""
    labels, people = {run.label for run in runs}, dict.fromkeys(map(participant_of, runs))
    examples = {run.label.partition("_")[2]: run for run in runs}
    counts = Counter(label.partition("_")[2] for label in labels)
    return [
        Unfinished(
            examples[rest].source
            | {
                "Label": f"{person}_{rest}",
                "Entities": examples[rest].source["Entities"] | {"sub": person[4:]},
            },
            "missing",
            f"{count} of {len(people)} participants have this run; it was not recorded "
            "or not processed.",
        )
        for rest, count in counts.items()
        if count > len(people) / 2
        for person in people
        if f"{person}_{rest}" not in labels
    ]


def trial_counts(tallies: Iterable[dict[str, int]]) -> dict[str, Any]:
    """Sum tallies of statuses into the figures that tables and pages show."""
    total = Counter[str]()
    for tally in tallies:
        total.update(tally)
    kept = total["good"] + total["repaired"] + total["flagged"]
    cut = kept + total["rejected"]
    counts = {
        f"n_{status}": total[status]
        for status in ("good", "repaired", "flagged", "rejected", "skipped")
    }
    return {"n_trials": cut, "n_kept": kept, **counts, "retention": kept / cut if cut else None}


def by_condition(runs: Iterable[Finished]) -> dict[str, dict[str, Any]]:
    """``trial_counts`` of each condition."""
    tallies: dict[str, list[dict[str, int]]] = {}
    for run in runs:
        for name, tally in run.info["Summary"]["Conditions"].items():
            tallies.setdefault(name, []).append(tally)
    return {name: trial_counts(tallies[name]) for name in sorted(tallies, key=natural)}


def run_figures(runs: Sequence[Finished]) -> dict[str, Any]:
    """The counts of some runs."""
    warnings = {notice for run in runs for notice in run.notices if notice.level == "warning"}
    return trial_counts(run.info["Summary"]["Trials"] for run in runs) | {
        "n_warnings": len(warnings)
    }


def type_figures(runs: Sequence[Finished], kind: str) -> dict[str, Any]:
    """The figures of one channel type over some runs."""
    parts = [run.info["Summary"]["ChannelTypes"][kind] for run in runs if kind in run.info["Fits"]]
    if not parts:
        return dict.fromkeys(_BY_TYPE)
    thresholds = [part["MedianThreshold"] for part in parts if part["MedianThreshold"] is not None]
    bad = {
        name
        for part in parts
        for name, verdict in part.get("Verdicts", {}).items()
        if verdict != "unplaced"
    }
    return {
        "threshold": median(thresholds) if thresholds else None,
        "bad_cells": fmean(part["BadCells"] for part in parts),
        "n_bad_channels": len(bad),
        "bad_channels": ", ".join(sorted(bad, key=natural)),
    }


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    risky = isinstance(value, str) and value.lstrip(' "\t\r\n').startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def _table(
    name: str, head: dict[str, str], rows: list[tuple[list[Any], list[Finished]]]
) -> dict[str, str]:
    kinds = sorted({kind for _, runs in rows for run in runs for kind in run.info["Fits"]})
    columns: dict[str, dict[str, str]] = {
        key: {"Description": text} for key, text in (head | _COUNTS).items()
    }
    for kind in kinds:
        columns |= {
            f"{kind}_{key}": {"Description": text.format(kind=kind)}
            for key, text in _BY_TYPE.items()
        }
        columns[f"{kind}_threshold"]["Units"] = SI_UNITS.get(kind, "V")
    lines = []
    for start, runs in rows:
        figures = run_figures(runs) if runs else dict.fromkeys(_COUNTS)
        by_type = (value for kind in kinds for value in type_figures(runs, kind).values())
        lines.append(
            [_inert(value) for value in (*start, *(figures[key] for key in _COUNTS), *by_type)]
        )
    return {
        f"{name}.tsv": as_tsv(list(columns), lines),
        f"{name}.json": as_json({"Description": f"Autoreject's figures for the {name}"} | columns),
    }


def summary_tables(everyone: Cohort, chosen: Cohort) -> dict[str, str]:
    """participants.tsv, which BIDS wants complete, and runs.tsv of the ``chosen``."""
    people: dict[str, list[Finished]] = {}
    for run in everyone.finished:
        people.setdefault(participant_of(run), []).append(run)
    failures = Counter(
        participant_of(r) for r in everyone.unfinished if r.status in ("failed", "unfinished")
    )
    names = sorted({*people, *map(participant_of, everyone.unfinished)}, key=natural)
    head = {
        "participant_id": "The participant",
        "n_runs": "Finished runs",
        "n_failed_runs": "Runs that failed or were stopped",
    }
    files = _table(
        "participants",
        head,
        [([p, len(people.get(p, [])), failures[p]], people.get(p, [])) for p in names],
    )

    def start(run: Finished | Unfinished) -> list[Any]:
        entities = run.source["Entities"]
        state = (run.status, run.message) if isinstance(run, Unfinished) else ("finished", None)
        return [
            participant_of(run),
            *(entities.get(k) for k in ("ses", "task", "acq", "run")),
            run.source["Datatype"],
            run.label,
            *state,
        ]

    head = {
        "participant_id": "The participant",
        **{name: f"The {name} label" for name in ("session", "task", "acquisition", "run")},
        "datatype": "eeg, meg or ieeg",
        "recording": "The source recording",
        "status": "finished, failed, skipped, unfinished or missing",
        "message": "Why the run has no result",
    }
    runs: list[Finished | Unfinished] = [*chosen.finished, *chosen.unfinished]
    runs.sort(key=lambda run: natural(run.label))
    return files | _table(
        "runs", head, [(start(run), [run] if isinstance(run, Finished) else []) for run in runs]
    )
