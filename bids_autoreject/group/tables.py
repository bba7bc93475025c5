"""participants.tsv and runs.tsv."""

from collections import Counter
from typing import Any

from ..derivatives.staging import as_json, as_tsv
from ..formats.names import natural
from ..quality.tallies import run_figures, type_figures, type_worth
from ..quality.task_verdicts import Verdict, overall, task_verdicts
from ..results.runs import Finished, Unfinished, by_participant, participant_of
from .cohort import Cohort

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


_WORTH = {
    "worth": "How many times as many uncleaned trials would give as precise a {kind} average",
    "equivalent_trials": "How many uncleaned trials would give as precise a {kind} average",
    "sme_before": "Pointwise standard error of the {kind} average of all trials, uncleaned",
    "sme_after": "Pointwise standard error of the {kind} average of all kept trials",
}


_DECISION: dict[str, dict[str, Any]] = {
    "verdict": {
        "Description": "What is left after cleaning; the worst over the participant's tasks",
        "Levels": {
            "good": "Within every limit",
            "check": "Look at the report before keeping this participant",
            "poor": "Most studies would leave this participant out",
        },
    },
    "verdict_reason": {"Description": "The limits that the participant is beyond"},
    "included": {
        "Description": "Whether a grand average holds the participant",
        "Levels": {
            "true": "In at least one; for iEEG, which has none, not left out by an option",
            "false": "Left out of all, or not selected",
        },
    },
}


def _table(
    name: str,
    head: dict[str, str],
    rows: list[tuple[list[Any], list[Finished]]],
    tail: dict[str, dict[str, Any]],
) -> dict[str, str]:
    """A row has its cells for the ``head`` and then the ``tail``, and the runs for the rest."""
    kinds = sorted({kind for _, runs in rows for run in runs for kind in run.fits})
    columns: dict[str, dict[str, str]] = {
        key: {"Description": text} for key, text in (head | _COUNTS).items()
    }
    for kind in kinds:
        columns |= {
            f"{kind}_{key}": {"Description": text.format(kind=kind)}
            for key, text in _BY_TYPE.items()
        }
        columns[f"{kind}_threshold"]["Units"] = SI_UNITS.get(kind, "V")
    for kind in kinds:  # after the others, which scripts may know by their place
        for key, text in _WORTH.items():
            units = {"Units": SI_UNITS.get(kind, "V")} if key.startswith("sme") else {}
            columns[f"{kind}_{key}"] = {"Description": text.format(kind=kind), **units}
    columns |= tail
    lines = []
    for cells, runs in rows:
        start, end = cells[: len(head)], cells[len(head) :]
        figures = run_figures(runs) if runs else dict.fromkeys(_COUNTS)
        by_type = (value for kind in kinds for value in type_figures(runs, kind).values())
        worth = (value for kind in kinds for value in type_worth(runs, kind).values())
        values = *start, *(figures[key] for key in _COUNTS), *by_type, *worth, *end
        lines.append(values)
    return {
        f"{name}.tsv": as_tsv(list(columns), lines),
        f"{name}.json": as_json({"Description": f"Autoreject's figures for the {name}"} | columns),
    }


def summary_tables(everyone: Cohort, chosen: Cohort, included: set[str]) -> dict[str, str]:
    """participants.tsv, which BIDS wants complete, and runs.tsv of the ``chosen``."""
    people = by_participant(everyone.finished)
    failures = Counter(
        participant_of(r) for r in everyone.unfinished if r.status in ("failed", "unfinished")
    )
    names = sorted({*people, *map(participant_of, everyone.unfinished)}, key=natural)
    head = {
        "participant_id": "The participant",
        "n_runs": "Finished runs",
        "n_failed_runs": "Runs that failed or were stopped",
    }
    verdicts: dict[str, list[Verdict]] = {name: [] for name in names}
    for verdict in task_verdicts(everyone.finished, everyone.unfinished):
        verdicts[verdict.participant].append(verdict)
    rows = []
    for name in names:
        person_runs = people.get(name, [])
        decision = *overall(verdicts[name]), str(name in included).lower()
        rows.append(([name, len(person_runs), failures[name], *decision], person_runs))
    files = _table("participants", head, rows, _DECISION)

    def start(run: Finished | Unfinished) -> list[Any]:
        entities = run.source.entities
        state = (run.status, run.message) if isinstance(run, Unfinished) else ("finished", None)
        return [
            participant_of(run),
            *(entities.get(k) for k in ("ses", "task", "acq", "run")),
            run.source.datatype,
            run.label,
            *state,
        ]

    head = {
        "participant_id": "The participant",
        **{name: f"The {name} label" for name in ("session", "task", "acquisition", "run")},
        "datatype": "eeg, meg or ieeg",
        "recording": "The source recording",
        "status": "finished, failed, skipped, unfinished, missing or stale",
        "message": "Why the run has no result",
    }
    runs: list[Finished | Unfinished] = [*chosen.finished, *chosen.unfinished]
    runs.sort(key=lambda run: natural(run.label))
    return files | _table(
        "runs", head, [(start(run), [run] if isinstance(run, Finished) else []) for run in runs], {}
    )
