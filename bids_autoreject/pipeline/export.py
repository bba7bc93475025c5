"""The stage export: other forms of a result, made right after it or by a later command."""

from collections.abc import Mapping
from dataclasses import replace

import mne
import numpy as np

from .. import private_mne
from ..cleaning.eyes import Eyes, subtract_eyes_along
from ..core.arrays import Floats, blocks
from ..core.common_mode import common_mode
from ..dataset.continuous import Continuous, load_continuous
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..dataset.workspace import Workspace
from ..derivatives.continuous import channels_to_mark, write_continuous
from ..derivatives.eeglab import write_eeglab
from ..derivatives.names import FOR_EPOCHS
from ..derivatives.runs import Finished
from ..derivatives.staging import Stage
from ..errors import AppError
from ..formats.text import require_fetched
from ..notices import Notice, listing
from ..options.settings import Settings
from .attempts import Fail, each
from .correct import correct
from .load import Request, load, plan
from .reference import named_electrodes


def _raise(_: str, error: Exception) -> None:
    raise error


def _learn_eyes(
    plans: Mapping[str, RunPlan], settings: Settings, workspace: Workspace
) -> dict[str, tuple[Eyes, ...]]:
    """Learn again what the epochs were corrected with, from the runs that were pooled for it."""
    workspace = workspace.for_pool(plans.values())
    loaded = {label: load(own, settings, workspace) for label, own in plans.items()}
    corrected = correct(loaded, settings, workspace.means, _raise)
    return {label: own.found for label, own in corrected.items()}


def _remove_common_mode(data: Floats, info: mne.Info, cap: list[int]) -> None:
    """As from the epochs that the eyes were learned on. The final reference undoes it."""
    good = mne.pick_types(info, eeg=True)
    for times in blocks(data.shape[1], 10_000):
        data[good, times] -= common_mode(data[:, times], np.isin(np.arange(len(data)), cap))


def _continuous(
    planned: RunPlan,
    run: Finished,
    eyes: tuple[Eyes, ...],
    settings: Settings,
    workspace: Workspace,
) -> Continuous:
    whole = load_continuous(planned, settings, workspace)
    raw, data = whole.raw, private_mne.samples(whole.raw)
    eeg = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=[])]
    verdicts = run.info["Summary"]["ChannelTypes"].get("eeg", {}).get("Verdicts", {})
    cap = [name for name in eeg if name not in verdicts]
    referenced = bool(settings.eeg_reference and eeg)
    if referenced and any(own.correction for own in eyes):
        _remove_common_mode(data, raw.info, [raw.ch_names.index(name) for name in cap])
    for own in eyes:
        for span in whole.spans:
            subtract_eyes_along(own, data[:, span], raw.info)
    if referenced:
        names = named_electrodes(planned, settings.eeg_reference)
        if bad := set(names) & set(channels_to_mark(run)):
            raise AppError(
                f"Its reference {min(bad)} is repaired in the epochs, but bad in the continuous "
                "run. Clean with another --eeg-reference, or none."
            )
        raw.set_eeg_reference(names or cap, ch_type="eeg")
    raw.info["bads"] = channels_to_mark(run)
    holes = [mark for n, own in whole.holes.items() if n not in raw.info["bads"] for mark in own]
    return replace(whole, marks=whole.marks + holes)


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
    eyes: dict[str, tuple[Eyes, ...]] = {}

    def eeglab(label: str) -> None:
        require_fetched(runs[label].files(*FOR_EPOCHS))
        runs[label] = write_eeglab(runs[label], stage, said[label])

    def continuous(label: str) -> None:
        run = runs[label]
        if run.info["Processing"]["cut"] == "stored":
            said[label].append(Notice("export", "Stored epochs have no continuous run to export."))
            return
        if settings.eye_artifacts == "remove" and label not in eyes:
            plans = {other: plan(recordings[other], request) for other in run.info["Inputs"]}
            eyes.update(_learn_eyes(plans, settings, workspace))
        planned = plan(recordings[label], request)
        whole = _continuous(planned, run, eyes.get(label, ()), settings, workspace)
        runs[label] = write_continuous(run, whole, stage)
        if alike := [name for name in planned.codes if name.lower().startswith(("bad", "edge"))]:
            message = (
                f"In the continuous export, MNE takes {listing(alike)} for a mark on the signal. "
                "Use raw.annotations.rename() before you filter or cut it."
            )
            said[label].append(Notice("export", message, "warning"))

    for kind, step in {"eeglab": eeglab, "continuous": continuous}.items():
        if kind in settings.export:
            each([label for label, run in runs.items() if not run.has_export(kind)], step, fail)
    return [(runs[label], notices) for label, notices in said.items()]
