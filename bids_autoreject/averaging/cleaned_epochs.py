"""``read_cleaned_epochs``: a participant's runs as one ``mne.Epochs``."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..derivatives.folder import is_ours
from ..derivatives.saved_epochs import SavedEpochs
from ..derivatives.store import Store, participants_in
from ..errors import AppError
from ..formats.names import natural, same_label
from ..formats.tables import MISSING, to_number
from ..notices import Notices, listing
from ..results.runs import Finished, StoredRun
from .joining import joint_header, picks_for

_Labels = str | int | Sequence[str | int] | None
_Wanted = dict[str, list[str]]
_ARGUMENTS = {
    "datatype": "datatype",
    "ses": "session",
    "task": "task",
    "acq": "acquisition",
    "proc": "processing",
    "recording": "recording",
    "run": "run",
}


def _is_wanted(run: StoredRun, wanted: _Wanted) -> bool:
    return all(
        any(same_label(key, label, run.entity(key)) for label in labels)
        for key, labels in wanted.items()
    )


def _offered(runs: Sequence[Finished], key: str) -> list[str]:
    return sorted({run.entity(key) for run in runs}, key=natural)


def _chosen_runs(store: Store, wanted: _Wanted, notices: Notices) -> list[Finished]:
    finished, unfinished = store.results()
    runs = [run for run in finished if _is_wanted(run, wanted)]
    lacking = [run for run in unfinished if _is_wanted(run, wanted) and run.status != "skipped"]
    for run in lacking:
        notices.warn("unfinished", f"{run.label} is {run.status}: {run.message}")
    if not runs:
        offer = "; ".join(f"{_ARGUMENTS[key]} {listing(_offered(finished, key))}" for key in wanted)
        cause = notices[0].message if notices else f"It has {offer or 'none'}."
        raise AppError(
            f"{store.output} has no such run of sub-{store.label} that is finished. {cause}"
        )
    for key, argument in _ARGUMENTS.items():
        if key not in (*wanted, "run") and len(labels := _offered(runs, key)) > 1:
            raise AppError(
                f"sub-{store.label} has more than one {argument}: {listing(labels)}. Choose with "
                f"{argument}={labels[0]!r}, or give a list to join several."
            )
    notices.merge(r.outdated for r in runs if r.outdated and r.fault)
    return runs


def _event_ids(saved: list[SavedEpochs]) -> dict[str, int]:
    """Each condition keeps its code, unless another has it already."""
    codes: dict[str, int] = {}
    for saved_run in saved:
        for name, code in saved_run.epochs.event_id.items():
            if name not in codes and code in saved_run.epochs.events[:, 2]:
                codes[name] = max(codes.values()) + 1 if code in codes.values() else code
    return dict(sorted(codes.items(), key=lambda item: item[1]))


def _numbering(saved: list[SavedEpochs]) -> dict[str, Any]:
    """The events, selection and drop log of the runs laid end to end."""
    codes, events, selection, drop_log = _event_ids(saved), [], [], list[tuple[str, ...]]()
    start = 0
    for epochs in (saved_run.epochs for saved_run in saved):
        names = {code: name for name, code in epochs.event_id.items()}
        events += [(start + sample, 0, codes[names[code]]) for sample, _, code in epochs.events]
        start = events[-1][0] + len(epochs.times) + round(abs(epochs.tmin) * epochs.info["sfreq"])
        selection += (epochs.selection + len(drop_log)).tolist()
        drop_log += epochs.drop_log
    return {
        "events": np.array(events),
        "event_id": codes,
        "selection": selection,
        "drop_log": tuple(drop_log),
    }


def _metadata(saved: list[SavedEpochs]) -> pd.DataFrame:
    runs = [saved_run.run for saved_run in saved]
    varying = [key for key in _ARGUMENTS if key != "run" and len(_offered(runs, key)) > 1]
    ours = pd.DataFrame(
        {
            **{_ARGUMENTS[key]: saved_run.run.entity(key) for key in varying},
            "run": int(number) if (number := saved_run.run.entity("run")).isdecimal() else number,
            "trial": int(row["trial"]),
            "trial_type": condition,
            "status": row["status"],
            "onset": to_number(row["onset"]),
            "has_blink": {"true": True, "false": False}.get(row.get("has_blink", MISSING)),
        }
        for saved_run in saved
        for row, condition in zip(saved_run.rows, saved_run.conditions, strict=True)
    )
    tables = [
        pd.DataFrame(saved_run.epochs.metadata)
        .reset_index(drop=True)
        .reindex(range(len(saved_run.rows)))
        for saved_run in saved
    ]
    theirs = pd.concat(tables, ignore_index=True)
    for name in theirs:
        if name in ours and (
            name == "onset" or theirs[name].astype(str).equals(ours[name].astype(str))
        ):
            continue
        new = str(name)
        while new in ours:
            new = f"source_{new}"
        ours[new] = theirs[name]
    return ours


def _join(saved: list[SavedEpochs], notices: Notices) -> mne.BaseEpochs:
    info, first = joint_header(saved, notices), saved[0].epochs
    sizes = [len(saved_run.rows) for saved_run in saved]
    data = np.empty((sum(sizes), len(info.ch_names), len(first.times)))
    for saved_run, part in zip(saved, np.split(data, np.cumsum(sizes)[:-1]), strict=True):
        picks = picks_for(info, saved_run.info)
        saved_run.load().take(picks, axis=1, out=part, mode="clip")
    epochs = mne.EpochsArray(
        data, info, tmin=first.tmin, proj=False, metadata=_metadata(saved), **_numbering(saved)
    )
    epochs.baseline = first.baseline
    return epochs


def read_cleaned_epochs(
    output_dir: str | Path,
    subject: str,
    *,
    session: _Labels = None,
    task: _Labels = None,
    acquisition: _Labels = None,
    run: _Labels = None,
    processing: _Labels = None,
    recording: _Labels = None,
    datatype: _Labels = None,
) -> mne.BaseEpochs:
    """Read one participant's cleaned runs as one ``mne.Epochs``.

    Runs are joined by default. Sessions, tasks and the other entities are joined only if you list
    them; ``"n/a"`` selects the runs without that entity. It warns if something had to give way to
    join the runs, and raises a ``ValueError`` if they cannot be joined.

    Parameters
    ----------
    output_dir : str or Path
        The output folder of the command, of any release.
    subject : str
        The participant's label, with or without ``sub-``.
    session : str, list of str or None
        The sessions to read.
    task : str, list of str or None
        The tasks to read.
    acquisition : str, list of str or None
        The ``acq`` labels to read.
    run : str, list of str or None
        The runs to read. The default is all.
    processing : str, list of str or None
        The ``proc`` labels to read.
    recording : str, list of str or None
        The ``recording`` labels to read.
    datatype : str, list of str or None
        ``"eeg"``, ``"meg"`` or ``"ieeg"``.

    Returns
    -------
    epochs : mne.Epochs
        The kept trials, of shape (n_trials, n_channels, n_times). The metadata has ``run``,
        ``trial``, ``trial_type``, ``status``, ``onset``, ``has_blink`` and the columns of the
        source's events.

    Examples
    --------
    >>> from bids_autoreject import read_cleaned_epochs
    >>> epochs = read_cleaned_epochs("out", "01", task="faces")
    >>> fully_repaired = epochs["status != 'flagged'"]
    """
    output, label = Path(output_dir), str(subject).removeprefix("sub-")
    if not is_ours(output):
        raise AppError(f"{output} holds no results of bids_autoreject. Give its OUTPUT_DIR.")
    if label not in (present := participants_in(output)):
        raise AppError(f"{output} has no participant {label}. It has: {listing(present)}.")
    given = (datatype, session, task, acquisition, processing, recording, run)
    wanted = {
        key: [str(one).removeprefix(f"{key}-") for one in np.ravel(labels)]
        for key, labels in zip(_ARGUMENTS, given, strict=True)
        if labels is not None
    }
    notices = Notices()
    runs = _chosen_runs(Store(output, label), wanted, notices)
    if empty := [one.label for one in runs if not one.epochs_path]:
        notices.warn("all-rejected", f"Every trial was rejected in {listing(empty)}.")
    with mne.use_log_level("error"):
        if not (saved := SavedEpochs.open(runs)):
            raise AppError(f"{notices[-1].message} See the participant's report for why.")
        epochs = _join(saved, notices)
    for notice in notices:
        if notice.level == "warning":
            warnings.warn(notice.message, RuntimeWarning, stacklevel=2)
    return epochs
