"""The stage write: one run's derivatives."""

import glob
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..cleaning.decisions import Fit
from ..cleaning.model import GROSS_FACTOR
from ..core.search.consensus import kappa
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..formats.archive import write_archive
from ..formats.tables import MISSING, to_number
from ..formats.versions import FORMAT_VERSION, software_versions
from ..notices import Notices
from ..options.settings import Settings
from ..results.names import OPERATOR, SIDECAR, Stems
from ..results.parts import (
    DesignRecord,
    FitRecord,
    ManualDecision,
    MaxwellRecord,
    Origin,
    PresetChoice,
    Processing,
    RepairQuality,
    SourceFiles,
)
from ..results.runs import Finished, Record
from . import run_tables
from .fif import save_epochs, save_ica, stored_names
from .integrity import checksum
from .operator import write_operator
from .result import Result
from .sidecar import read_sidecar, sidecar_text
from .staging import Stage, as_json, as_tsv, writing
from .store import remove_result

_REQUIRED = {
    "eeg": ("EEGReference",),
    "ieeg": ("iEEGReference",),
    "meg": ("DewarPosition", "DigitizedLandmarks", "DigitizedHeadPoints"),
}
_CARRIED = ("Manufacturer", "EEGReference", "EEGPlacementScheme", "EEGGround", "TaskDescription")


def _values(texts: list[str], whole_column: set[str]) -> list[Any]:
    # A leading zero, or more digits than a float holds, makes it an identifier.
    if any(math.isnan(to_number(text)) or re.match(r"0\d|\d{16}", text) for text in whole_column):
        return [None if text == MISSING else text for text in texts]
    if all(re.fullmatch(r"-?\d{1,15}", text) for text in texts):
        return [int(text) for text in texts]
    return [None if text == MISSING else to_number(text) for text in texts]


def event_columns(plan: RunPlan, selection: Iterable[int]) -> dict[str, list[Any]]:
    """The events' columns for the trials at these places in ``plan.trials``; None where missing."""
    events, columns = [trial.event for trial in plan.cut], {}
    for name in dict.fromkeys(name for trial in plan.trials for name in trial.event.columns):
        every = {trial.event.columns.get(name, MISSING) for trial in plan.trials} - {MISSING}
        columns[name] = _values([event.columns.get(name, MISSING) for event in events], every)
    if any(event.source_name for event in events):
        columns["source_condition"] = [event.source_name for event in events]
    places = (place for place, trial in enumerate(plan.trials) if not trial.skipped)
    row_of = {place: row for row, place in enumerate(places)}
    rows = [row_of[place] for place in selection]
    return {name: [values[row] for row in rows] for name, values in columns.items()}


@dataclass(frozen=True)
class Destination:
    """The place where a run's files go, and what they replace."""

    stage: Stage
    stems: Stems
    inputs: dict[str, str | None]
    """The fingerprint of each run that it was pooled with, by which a later command resumes."""
    source_files: SourceFiles
    preset: Mapping[str, PresetChoice]
    replaces: list[Finished]


def describe_source(recording: Recording) -> Origin:
    """How results and records name their recording."""
    file = recording.path.relative_to(recording.root).as_posix()
    return Origin(recording.label, recording.entities, recording.datatype, file)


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


def _fit_record(fit: Fit, repair_quality: RepairQuality | None) -> FitRecord:
    model = fit.model
    record = FitRecord(
        fit.runs,
        fit.n_trials,
        fit.repairable,
        gross_factor=None if model.gross_limits is None else GROSS_FACTOR,
        ridge=model.ridge or None,
        residual_factor=model.refinement.factor if model.refinement else None,
        power_limit=model.pruning.limit if model.pruning else None,
        predicted_repair_error=repair_quality,
    )
    if model.consensus is None:
        return replace(record, threshold=model.thresholds[0]) if any(model.evidence) else record
    return replace(
        record,
        consensus=model.consensus,
        n_interpolate=model.n_interpolate,
        kappa=int(kappa(model.consensus, fit.n_channels)),
        consensus_grid=model.consensus_grid.tolist(),
        n_interpolate_grid=model.n_interpolate_grid.tolist(),
        loss=model.loss.mean(axis=-1).tolist(),
        folds=model.loss.shape[-1],
    )


def _maxwell_record(plan: RunPlan) -> MaxwellRecord | None:
    if (done := plan.maxwell) is None:
        return None
    history = plan.info["proc_history"][0]["max_info"]

    def source(path: Path | None, step: str) -> str | None:
        if path:
            return path.relative_to(plan.recording.root).as_posix()
        return "the recording's header" if history.get(step) else None

    return MaxwellRecord(
        done.method,
        plan.rebuilt,
        source(done.calibration, "sss_cal"),
        source(done.cross_talk, "sss_ctc"),
        done.frame,
        done.origin,
        done.destination_run,
        history["sss_info"]["nfree"],
    )


def _record(
    result: Result, settings: Settings, destination: Destination, names: list[str]
) -> Record:
    plan, decisions, measures = result.plan, result.decisions, result.measures
    window, design = plan.window, plan.design
    events_source = None if plan.processing.cut == "windows" else design.source
    return Record(
        format_version=FORMAT_VERSION,
        source=describe_source(plan.recording),
        settings=settings.result_values(),
        preset=destination.preset,
        processing=Processing(
            **vars(plan.processing),
            tmin=window.tmin,
            tmax=window.tmax,
            sfreq=window.sfreq,
            event_column=plan.event_column,
            positions=plan.positions.source,
        ),
        revisions=result.revisions,
        facts=result.facts,
        design=DesignRecord(
            design.kind,
            design.why,
            events_source,
            plan.event_column,
            design.onset_unit,
            {name: design.levels[name] for name in plan.codes if name in design.levels},
        ),
        event_codes=plan.codes,
        renamed_channels=stored_names(list(decisions.roles.names)),
        maxwell_filter=_maxwell_record(plan),
        eyes=result.subtracted.eyes,
        heart=result.subtracted.heart,
        ica=result.subtracted.ica,
        fits={k: _fit_record(fit, measures.repairs.get(k)) for k, fit in decisions.fits.items()},
        corrections=[ManualDecision(**applied) for applied in decisions.corrections],
        summary=replace(measures.summary, bridged=result.bridged),
        concerns=result.concerns,
        notices=result.notices,
        versions=software_versions(),
        inputs=destination.inputs,
        source_files=destination.source_files,
        files={name: (destination.stage.folder / name).stat().st_size for name in names},
        checksums={name: checksum(destination.stage.folder / name) for name in names},
    )


def _bids_fields(result: Result, settings: Settings) -> dict[str, Any]:
    plan, window = result.plan, result.plan.window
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
    if ica := result.subtracted.decomposition:
        names.append(f"{stems.data}_desc-autoreject_ica.fif")
        save_ica(ica, stage.folder / names[-1])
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
    sidecar = stems.data + SIDECAR
    record = _record(result, settings, destination, names)
    (stage.folder / sidecar).write_text(sidecar_text(_bids_fields(result, settings), record))
    written = read_sidecar(stage.folder / sidecar)
    assert written, "a new sidecar can be read"
    for earlier in destination.replaces:
        remove_result(earlier)
    # A kill while an earlier result was being removed leaves files that no sidecar lists.
    for orphan in folder.glob(f"{glob.escape(stems.data)}_desc-autoreject_*epo.fif"):
        orphan.unlink()
    # The sidecar is written last and removed first, so it vouches for the rest.
    for name in (*names, sidecar):
        stage.publish(name, folder / name)
    return replace(written, path=folder / sidecar)
