"""The stage write: one run's derivatives."""

import glob
import json
from dataclasses import asdict, dataclass, replace
from typing import Any
from urllib.parse import quote

from ..cleaning.decisions import Fit
from ..cleaning.model import GROSS_FACTOR
from ..core.search.consensus import kappa
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..formats.archive import write_archive
from ..formats.versions import FORMAT_VERSION, software_versions
from ..notices import Notices
from ..options.settings import Settings
from . import run_tables
from .fif import save_epochs, stored_names
from .metadata import event_columns
from .names import OPERATOR, SIDECAR, Stems
from .operator import write_operator
from .result import Result
from .runs import Finished
from .staging import Stage, as_json, as_tsv, writing

_REQUIRED = {
    "eeg": ("EEGReference",),
    "ieeg": ("iEEGReference",),
    "meg": ("DewarPosition", "DigitizedLandmarks", "DigitizedHeadPoints"),
}
_CARRIED = ("Manufacturer", "EEGReference", "EEGPlacementScheme", "EEGGround", "TaskDescription")


@dataclass(frozen=True)
class Destination:
    """Where a run's files go, and what they replace."""

    stage: Stage
    stems: Stems
    inputs: dict[str, str | None]
    """The fingerprint of each run that it was pooled with, by which a later command resumes."""
    replaces: list[Finished]


def describe_source(recording: Recording) -> dict[str, Any]:
    """How results and records name their recording."""
    return {
        "Label": recording.label,
        "Entities": recording.entities,
        "Datatype": recording.datatype,
        "File": recording.path.relative_to(recording.root).as_posix(),
    }


def _common(result: Result, description: str) -> dict[str, Any]:
    recording = result.plan.recording
    sources = [
        f"bids:raw:{quote(part.relative_to(recording.root).as_posix(), '/+')}"
        for part in recording.parts
    ]
    return {
        "Description": description,
        "Sources": sources,
        "TaskName": str(result.plan.sidecar.get("TaskName", recording.task)),
    }


def _fit_record(fit: Fit, repair_error: object) -> dict[str, Any]:
    model = fit.model
    record: dict[str, Any] = {
        "Runs": fit.runs,
        "Trials": fit.n_trials,
        "Repairable": fit.repairable,
    }
    if model.consensus is None:
        record["Threshold"] = model.thresholds[0]
    else:
        record |= {
            "Consensus": model.consensus,
            "NInterpolate": model.n_interpolate,
            "Kappa": kappa(model.consensus, fit.n_channels),
            "ConsensusGrid": model.consensus_grid,
            "NInterpolateGrid": model.n_interpolate_grid,
            "Loss": model.loss.mean(axis=-1),
            "Folds": model.loss.shape[-1],
        }
    optional = {
        "GrossFactor": None if model.gross_limits is None else GROSS_FACTOR,
        "Ridge": model.ridge,
        "ResidualFactor": model.refinement and model.refinement.factor,
        "PowerLimit": model.pruning and model.pruning.limit,
        "PredictedRepairError": repair_error,
    }
    return record | {key: value for key, value in optional.items() if value}


def _maxwell_record(plan: RunPlan) -> dict[str, Any] | None:
    if (done := plan.maxwell) is None:
        return None
    root, files = (
        plan.recording.root,
        {"Calibration": done.calibration, "Crosstalk": done.cross_talk},
    )
    return {
        "Method": done.method,
        "BadChannels": plan.rebuilt,
        **{key: path and path.relative_to(root).as_posix() for key, path in files.items()},
        "Frame": done.frame,
        "Origin": done.origin,
        "HeadPositionOf": done.destination_run,
        "Rank": plan.info["proc_history"][0]["max_info"]["sss_info"]["nfree"],
    }


def _sidecar(
    result: Result, settings: Settings, inputs: dict[str, str | None], files: dict[str, int]
) -> dict[str, Any]:
    plan, window, decisions = result.plan, result.plan.window, result.decisions
    errors = result.measures.repair_errors
    required = ("PowerLineFrequency", "SoftwareFilters", *_REQUIRED[plan.recording.datatype])
    done = (
        "Epochs with autoreject's decisions marked, not applied"
        if settings.mark_only
        else "Epochs cleaned with autoreject"
    )
    document = _common(result, done)
    document |= {key: plan.sidecar.get(key, "n/a") for key in required}
    document |= {key: plan.sidecar[key] for key in _CARRIED if key in plan.sidecar}
    edges = {"HighPassEdge": plan.processing.l_freq, "LowPassEdge": plan.processing.h_freq}
    if any(edges.values()):
        earlier = (
            document["SoftwareFilters"] if isinstance(document["SoftwareFilters"], dict) else {}
        )
        ours = {
            "Method": "MNE's default zero-phase FIR",
            **{k: v or "n/a" for k, v in edges.items()},
        }
        document["SoftwareFilters"] = earlier | {"bids_autoreject": ours}
    if settings.eeg_reference and "eeg" in result.epochs.get_channel_types():
        document["EEGReference"] = ", ".join(settings.eeg_reference)
    return document | {
        "SamplingFrequency": window.sfreq,
        "RecordingType": "epoched",
        "EpochLength": window.n_times / window.sfreq,
        "Autoreject": {
            "FormatVersion": FORMAT_VERSION,
            "Source": describe_source(plan.recording),
            "Settings": settings.result_values(),
            "Processing": asdict(plan.processing)
            | {
                "tmin": window.tmin,
                "tmax": window.tmax,
                "sfreq": window.sfreq,
                "event_column": plan.event_column,
                "positions": plan.positions.source,
            },
            "Design": {
                "Kind": plan.design.kind,
                "Why": plan.design.why,
                "Source": None if plan.processing.cut == "windows" else plan.design.source,
                "Column": plan.event_column,
                "OnsetUnit": plan.design.onset_unit,
            },
            "EventCodes": plan.codes,
            "RenamedChannels": stored_names(list(decisions.roles.names)),
            "MaxwellFilter": _maxwell_record(plan),
            "Eyes": result.subtracted.eyes,
            "Heart": result.subtracted.heart,
            "Fits": {
                kind: _fit_record(fit, errors.get(kind)) for kind, fit in decisions.fits.items()
            },
            "Corrections": decisions.corrections,
            "Summary": {**result.measures.summary, "Bridged": result.bridged},
            "Notices": [asdict(notice) for notice in result.notices],
            "Versions": software_versions(),
            "Inputs": inputs,
            "Files": files,
        },
    }


def _stage_files(
    result: Result, settings: Settings, stems: Stems, stage: Stage, notices: Notices, n_jobs: int
) -> list[str]:
    applied = not settings.mark_only
    tables = {
        f"{stems.channels}_desc-autoreject_channels": (
            "Each channel's threshold and verdict",
            run_tables.channel_table(result),
        ),
        f"{stems.events}_desc-autoreject_events": (
            "What became of each selected event",
            run_tables.trial_table(result, applied=applied),
        ),
        f"{stems.events}_desc-artifacts_events": (
            "Each bad trial-channel cell",
            run_tables.artifact_table(result, applied=applied),
        ),
    }
    diagnostics = f"{stems.data}_desc-autoreject_diagnostics"
    texts = {
        f"{diagnostics}.json": as_json(
            _common(result, "The arrays that the reports are drawn from")
        )
    }
    for name, (description, (columns, rows)) in tables.items():
        texts[f"{name}.tsv"] = as_tsv(list(columns), rows)
        texts[f"{name}.json"] = as_json(
            _common(result, description) | {k: v for k, v in columns.items() if v}
        )
    for name, text in texts.items():
        (stage.folder / name).write_bytes(text.encode(errors="backslashreplace"))
    write_archive(
        stage.folder / f"{diagnostics}.npz",
        "diagnostics file",
        {},
        result.arrays,
        overwrite=True,
    )
    names = [*texts, f"{diagnostics}.npz"]
    if subtractions := result.subtracted.subtractions:
        names.append(stems.data + OPERATOR)
        write_operator(stage.folder / names[-1], subtractions)
    if applied and result.decisions.dropped.all():
        return names
    target = stage.folder / f"{stems.data}_desc-autoreject_epo.fif"
    metadata = event_columns(result.plan, result.epochs.selection)
    saved = save_epochs(result.epochs, metadata, target, notices, n_jobs)
    return [*(path.name for path in saved), *names]


def write(
    result: Result, settings: Settings, destination: Destination, n_jobs: int = 1
) -> Finished:
    """Stage every file, and only then replace the old result: a full disk loses nothing."""
    with writing(destination.stage.folder.parent):
        return _write(result, settings, destination, n_jobs)


def _write(result: Result, settings: Settings, destination: Destination, n_jobs: int) -> Finished:
    recording, stage, stems = result.plan.recording, destination.stage, destination.stems
    folder = settings.output_dir / recording.path.parent.relative_to(recording.root)
    notices = Notices(result.notices)
    names = _stage_files(result, settings, stems, stage, notices, n_jobs)
    result = replace(result, notices=tuple(notices))
    sizes = {name: (stage.folder / name).stat().st_size for name in names}
    sidecar = stems.data + SIDECAR
    text = as_json(_sidecar(result, settings, destination.inputs, sizes))
    (stage.folder / sidecar).write_text(text)
    for earlier in destination.replaces:
        earlier.remove()
    # A kill while an earlier result was being removed leaves files that no sidecar lists.
    for orphan in folder.glob(f"{glob.escape(stems.data)}_desc-autoreject_*epo.fif"):
        orphan.unlink()
    for name in (*names, sidecar):
        stage.publish(name, folder / name)
    return Finished.of(folder / sidecar, json.loads(text))
