"""The stage export: other forms of a result, made right after it or by a later command."""

from collections.abc import Mapping
from dataclasses import replace

from ..dataset.continuous import Continuous, load_continuous
from ..dataset.layout import Recording
from ..dataset.plan import RunPlan
from ..dataset.workspace import Workspace
from ..derivatives.continuous import channels_to_mark, write_continuous
from ..derivatives.eeglab import write_eeglab
from ..derivatives.integrity import has_export
from ..derivatives.staging import Stage
from ..formats.text import require_fetched
from ..notices import Notice, listing
from ..options.settings import Settings
from ..results.names import FOR_EPOCHS
from ..results.runs import Finished
from .attempts import Fail, each
from .load import Request, plan
from .steps import STEPS, ready_to_filter


def _continuous(
    planned: RunPlan, run: Finished, settings: Settings, workspace: Workspace
) -> Continuous:
    whole = load_continuous(ready_to_filter(planned, workspace.n_jobs), settings, workspace)
    for step in STEPS:
        step.after_filter(whole, planned, run)
    bads = whole.raw.info["bads"] = channels_to_mark(run)
    holes = [mark for name, marks in whole.holes.items() if name not in bads for mark in marks]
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
