"""``clean_raw``: the command on one recording, by way of a BIDS dataset that lasts for the call."""

import csv
import io
import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
import tomli_w

from ..averaging.cleaned_epochs import read_cleaned_epochs
from ..dataset.layout import Participant, Recording
from ..derivatives.integrity import checksum
from ..derivatives.staging import as_json
from ..errors import AppError, Exit
from ..execution.level import run_participant_level
from ..notices import did_you_mean, held_back, listing
from ..options.analysis import READERS
from ..options.settings import FOR_THE_GROUP, OPTIONS, Settings
from .parser import make_settings

_NOT_FOR_ONE_CALL = ("dry_run", "reports_only", "dask_scheduler", "session_label", "run_id")
_EventId = Mapping[str, int] | Sequence[int] | int | None


def _as_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(_as_toml, value))
    if isinstance(value, np.generic):
        return value.item()
    return "none" if value is None else os.fspath(value) if isinstance(value, Path) else value


def _study(options: Mapping[str, Any], *, has_output: bool) -> dict[str, Any]:
    """The options as a study file has them. As in MNE, None is no filter and no baseline."""
    known = [name for name in (*OPTIONS, *READERS, "rename") if name not in _NOT_FOR_ONE_CALL]
    for name in options:
        if name not in known:
            raise TypeError(
                f"clean_raw has no option {name!r}. {did_you_mean(name, known)}".strip()
            )
        if name in (*FOR_THE_GROUP, "export") and not has_output:
            raise AppError(f"{name} only changes what is written. Give an output too.", Exit.USAGE)
    study = {
        name: _as_toml(value)
        for name, value in options.items()
        if value is not None or name in ("l_freq", "h_freq")
    }
    if "baseline" in options and options["baseline"] is None:
        study["no_baseline"] = True
    return study


def _in_dataset(path: Path) -> Recording | None:
    """The recording at a path, if that lies in a BIDS dataset."""
    for folder in path.parents:
        if folder.name.startswith("sub-") and (folder.parent / "dataset_description.json").exists():
            recordings = Participant(folder.parent, folder.name[4:]).recordings
            return next((recording for recording in recordings if recording.path == path), None)
    return None


def _named_events(
    raw: mne.io.BaseRaw, events: Any, event_id: _EventId
) -> tuple[np.ndarray, dict[str, int]]:
    """The events that ``event_id`` selects, and the code of each name."""
    if event_id is not None and not isinstance(event_id, Mapping):
        event_id = {str(code): int(code) for code in np.ravel(event_id)}
    if events is None and set(event_id or ()) & set(raw.annotations.description):
        events = mne.events_from_annotations(raw, dict(event_id or {}), regexp=None)[0]
    elif events is None and "stim" in raw.get_channel_types():
        events = mne.find_events(raw, shortest_event=1)
    elif events is None:
        found = listing(dict.fromkeys(raw.annotations.description))
        raise AppError(f"event_id names no annotation, and there are no events. They are: {found}.")
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or not np.issubdtype(events.dtype, np.integer):
        raise AppError(f"events must be whole numbers of shape (n_events, 3), got {events.shape}.")
    codes = dict(event_id or {str(code): code for code in np.unique(events[:, 2]).tolist()})
    if len(set(codes.values())) < len(codes):
        raise AppError("event_id gives one code to several names. Give each its own.")
    if not np.isin(events[:, 2], list(codes.values())).any():
        raise AppError(f"No event has any of the codes in event_id: {listing(codes.values())}.")
    return events[np.isin(events[:, 2], list(codes.values()))], codes


def _write_dataset(
    root: Path, raw: mne.io.BaseRaw, study: Mapping[str, Any], rows: list[tuple[float, int, str]]
) -> Recording:
    types = set(raw.get_channel_types())
    is_intracranial = types & {"ecog", "seeg", "dbs"}
    datatype = "meg" if types & {"mag", "grad"} else "ieeg" if is_intracranial else "eeg"
    label, task = str(study.get("participant_label", "01")), str(study.get("task_id", "recording"))
    if not (label + task).isalnum():
        raise AppError("participant_label and task_id must each be letters and digits.", Exit.USAGE)
    (folder := root / f"sub-{label}" / datatype).mkdir(parents=True)
    (root / "dataset_description.json").write_text(as_json({"Name": "clean_raw"}))
    stem = folder / f"sub-{label}_task-{task}"
    for part in raw.save(f"{stem}_{datatype}.fif", fmt="double", split_naming="bids"):
        # Resuming goes by a file's time. So it tells the same recording from another.
        stamp = int(checksum(part), 16) % 2**31
        os.utime(part, (stamp, stamp))
    if rows:
        with open(f"{stem}_events.tsv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter="\t").writerows([("onset", "duration", "trial_type"), *rows])
    return Participant(root, label).recordings[0]


def _settings(recording: Recording, output: Path, study: dict[str, Any], scratch: Path) -> Settings:
    study = study | {"participant_label": recording.entities["sub"], "task_id": recording.task}
    study["task"] = {recording.task: {"recordings": [recording.label.partition("_")[2]]}}
    for name in study.keys() & {"corrections", "montage", "compare"}:  # not from the scratch folder
        paths = np.ravel(study[name]).tolist()
        study[name] = [os.path.abspath(path) if os.path.exists(path) else path for path in paths]
    (config := scratch / "study.toml").write_text(tomli_w.dumps(study), "utf-8")
    given = {"BIDS_DIR": recording.root, "OUTPUT_DIR": output, "LEVEL": "participant"}
    return make_settings(given | {"config": config})[0]


def _run(settings: Settings, *, with_group: bool) -> list[str]:
    """Run the levels in silence, and return their warnings."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stderr(io.StringIO()))  # which is no terminal, so has no bar
        levels = logging.INFO, logging.WARNING, logging.ERROR
        _, warned, errors = (stack.enter_context(held_back(level)) for level in levels)
        if run_participant_level(settings, "bids_autoreject.clean_raw"):
            raise AppError(" ".join(record.getMessage() for record in errors))
        if with_group:
            from ..group.level import run_group_level

            run_group_level(settings)
    return [record.getMessage().rpartition("warning: ")[2] for record in warned]


def clean_raw(
    raw: "mne.io.BaseRaw | str | Path",
    *,
    events: Any = None,
    event_id: _EventId = None,
    output: str | Path | None = None,
    **options: Any,
) -> mne.BaseEpochs:
    """Filter, cut and clean one recording, just as the command does.

    What the command warns of is a ``RuntimeWarning``, and what it refuses is a ``ValueError``.

    Parameters
    ----------
    raw : mne.io.Raw, str or Path
        The recording, which is not changed. A file in a BIDS dataset is read with its sidecars,
        unless you give ``events`` or ``event_id``.
    events : array of shape (n_events, 3) or None
        MNE's events. By default they are the annotations or the triggers, and without any the
        recording is cut into windows.
    event_id : dict, int, list of int or None
        The events to cut, as for ``mne.Epochs``. Without ``events``, the names are those of
        annotations, or else the codes are those of the trigger channel.
    output : str, Path or None
        A folder for the report and the tables. It holds one recording for each
        ``participant_label`` and ``task_id``; to replace that, add ``overwrite=True``.
    **options : dict
        The keys of the study file, such as ``preset="auto"`` or ``tmax=0.8``. As in MNE, None
        switches off ``l_freq``, ``h_freq`` or ``baseline``. The preset also reads ``task_id``.

    Returns
    -------
    epochs : mne.Epochs
        The kept trials, as ``read_cleaned_epochs`` gives them, with the codes of ``event_id``.

    Examples
    --------
    >>> from bids_autoreject import clean_raw
    >>> epochs = clean_raw(raw, preset="auto", tmax=0.8)
    """
    study = _study(options, has_output=output is not None)
    codes: dict[str, int] = {}
    has_events = events is not None or event_id is not None
    with TemporaryDirectory() as folder, mne.use_log_level("error"):
        scratch, recording = Path(folder).resolve(), None
        if isinstance(raw, str | os.PathLike):
            recording = None if has_events else _in_dataset(Path(os.path.abspath(raw)))
            raw = raw if recording else mne.io.read_raw(raw)
        if not recording:
            if not isinstance(raw, mne.io.BaseRaw):
                raise TypeError(f"raw must be an mne.io.Raw or a path, got {type(raw).__name__}.")
            rows = []
            if has_events:
                events, codes = _named_events(raw, events, event_id)
                names = {code: name for name, code in codes.items()}
                onsets = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
                rows = [
                    (t, 0, names[c]) for t, c in zip(onsets.tolist(), events[:, 2], strict=True)
                ]
                study = {"conditions": list(dict.fromkeys(row[2] for row in rows))} | study
            recording = _write_dataset(scratch / "bids", raw, study, rows)
        try:
            settings = _settings(recording, Path(output or scratch / "out"), study, scratch)
            warned = _run(settings, with_group=bool(study.keys() & set(FOR_THE_GROUP)))
        except AppError as error:  # the user has seen no study file
            message = re.sub(
                rf"{re.escape(str(scratch))}\S*study.toml(, line \d+)?: ", "", str(error)
            )
            raise AppError(message, error.code) from None
        entities = {"session": "ses", "acquisition": "acq", "run": "run", "task": "task"}
        wanted = {name: recording.entities.get(key, "n/a") for name, key in entities.items()}
        epochs = read_cleaned_epochs(
            settings.output_dir, recording.entities["sub"], datatype=recording.datatype, **wanted
        )
    for text in dict.fromkeys(warned):
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    if codes and epochs.event_id.keys() <= codes.keys():
        given = {code: codes[name] for name, code in epochs.event_id.items()}
        epochs.events[:, 2] = [given[code] for code in epochs.events[:, 2]]
        epochs.event_id = {name: codes[name] for name in epochs.event_id}
    return epochs
