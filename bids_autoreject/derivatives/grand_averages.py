"""Which runs make each grand average, and its file at the top of the output folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..formats.names import natural
from ..quality.averages import Averages, GrandAverage, grand_average
from .averages import averages_of, families, write_averages
from .cohort import participant_of
from .folder import retract_grand_averages
from .names import EVOKED, SPECTRA
from .runs import Finished
from .staging import Stage


@dataclass(frozen=True)
class Study:
    """A task's grand average, over all sessions or over one."""

    stem: str
    session: str | None
    example: Finished
    grand: GrandAverage


def _task_stem(run: Finished) -> str:
    entities = {"task": "none"} | run.source["Entities"]
    return "_".join(f"{k}-{v}" for k, v in entities.items() if k not in ("sub", "ses", "run"))


def _session(run: Finished) -> str:
    return str(run.source["Entities"].get("ses", ""))


def name_in_average(run: Finished) -> str:
    """``sub-01``, or ``sub-01 ses-a``."""
    return f"{participant_of(run)} ses-{ses}" if (ses := _session(run)) else participant_of(run)


def _participants(runs: Sequence[Finished]) -> dict[str, dict[str, Callable[[], Averages | str]]]:
    readers: dict[str, dict[str, Callable[[], Averages | str]]] = {}
    for family in families(runs):
        sessions = readers.setdefault(participant_of(family[0]), {})
        sessions[name_in_average(family[0])] = partial(averages_of, family)
    return readers


def grand_averages(chosen: Sequence[Finished], everyone: Sequence[Finished]) -> list[Study]:
    """Those of the ``chosen`` runs. Intracranial contacts do not correspond, and have none."""
    kinds = {(_task_stem(run), run.source["Datatype"]) for run in everyone}
    tasks: dict[str, list[Finished]] = {}
    for run in (run for run in chosen if run.source["Datatype"] != "ieeg"):
        stem = _task_stem(run)
        shared = {(stem, "eeg"), (stem, "meg")} <= kinds
        tasks.setdefault(stem + f"_datatype-{run.source['Datatype']}" * shared, []).append(run)
    studies = []
    for stem, runs in tasks.items():
        studies.append(Study(stem, None, runs[0], grand_average(_participants(runs))))
        sessions = sorted({_session(run) for run in runs} - {""}, key=natural)
        for session in sessions if len(sessions) > 1 else ():
            own = [run for run in runs if _session(run) == session]
            grand = grand_average(_participants(own))
            studies.append(Study(f"{stem}_ses-{session}", session, own[0], grand))
    return studies


def write_grand_averages(studies: Sequence[Study], output: Path, stage: Stage) -> None:
    """Replace all that the folder has, which may be of another selection."""
    retract_grand_averages(output)
    for study in studies:
        if averages := study.grand.averages:
            path = output / (study.stem + (SPECTRA if averages.is_spectral else EVOKED))
            about = {"Participants": study.grand.members, "LeftOut": study.grand.left_out}
            write_averages(averages, path, stage, about)
