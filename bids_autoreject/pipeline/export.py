"""The stage export: other forms of a result, made right after it or by a later command."""

from collections.abc import Mapping
from dataclasses import replace

import mne

from .. import private_mne
from ..cleaning.subtraction import Subtraction
from ..dataset.continuous import Continuous, load_continuous
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..dataset.workspace import Workspace
from ..derivatives.continuous import channels_to_mark, write_continuous
from ..derivatives.eeglab import write_eeglab
from ..derivatives.older import has_gated_eye_correction
from ..derivatives.operator import read_operator
from ..derivatives.sidecar import has_export
from ..derivatives.staging import Stage
from ..errors import AppError
from ..formats.text import require_fetched
from ..notices import Notice, listing
from ..options.settings import Settings
from ..results.names import FOR_EPOCHS, OPERATOR
from ..results.parts import TypeSummary
from ..results.runs import Finished
from .attempts import Fail, each
from .load import Request, plan
from .reference import named_electrodes


def _subtractions(run: Finished) -> list[Subtraction]:
    """What was taken out of the epochs."""
    if has_gated_eye_correction(run):
        raise AppError(
            "Its eyes were removed as release 0.2.0 did it, which cannot be repeated. Add "
            "--overwrite to clean it again."
        )
    require_fetched(paths := run.paths(OPERATOR))
    return [own for path in paths for own in read_operator(path).values()]


def _continuous(
    planned: RunPlan, run: Finished, settings: Settings, workspace: Workspace
) -> Continuous:
    subtractions, whole = _subtractions(run), load_continuous(planned, settings, workspace)
    raw, data = whole.raw, private_mne.samples(whole.raw)
    eeg = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=[])]
    verdicts = run.summary.channel_types.get("eeg", TypeSummary()).verdicts
    cap = [name for name in eeg if name not in verdicts]
    for subtraction in subtractions:
        for span in whole.spans:
            subtraction.from_signal(data[:, span], raw.ch_names, planned.window.n_times)
    if settings.eeg_reference and eeg:
        names = named_electrodes(planned, settings.eeg_reference)
        if bad := set(names) & set(channels_to_mark(run)):
            raise AppError(
                f"Its reference {min(bad)} is repaired in the epochs, but bad in the continuous "
                "run. Clean with another --eeg-reference, or none."
            )
        raw.set_eeg_reference(names or cap, ch_type="eeg")
    raw.info["bads"] = channels_to_mark(run)
    holes = [mark for n, own in whole.holes.items() if n not in raw.info["bads"] for mark in own]
    return replace(whole, marks=whole.marks + list(dict.fromkeys(holes)))


def export_pool(
    results: Mapping[str, Finished],
    recordings: Mapping[str, Recording],
    request: Request,
    stage: Stage,
    workspace: Workspace,
    fail: Fail,
) -> list[tuple[Finished, list[Notice]]]:
    """Write the exports that the results of one pool lack; return what there is to say of each."""
    settings, runs = request.settings, dict(results)
    said: dict[str, list[Notice]] = {label: [] for label in runs}

    def eeglab(label: str) -> None:
        require_fetched(runs[label].paths(*FOR_EPOCHS))
        runs[label] = write_eeglab(runs[label], stage, said[label])

    def continuous(label: str) -> None:
        run = runs[label]
        if run.processing.cut == "stored":
            said[label].append(Notice("export", "Stored epochs have no continuous run to export."))
            return
        planned = plan(recordings[label], request)
        whole = _continuous(planned, run, settings, workspace)
        runs[label] = write_continuous(run, whole, stage)
        if alike := [name for name in planned.codes if name.lower().startswith(("bad", "edge"))]:
            message = (
                f"In the continuous export, MNE takes {listing(alike)} for a mark on the signal. "
                "Use raw.annotations.rename() before you filter or cut it."
            )
            said[label].append(Notice("export", message, "warning"))

    for kind, step in {"eeglab": eeglab, "continuous": continuous}.items():
        if kind in settings.export:
            each([label for label, run in runs.items() if not has_export(run, kind)], step, fail)
    return [(runs[label], notices) for label, notices in said.items()]
