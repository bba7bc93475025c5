"""The files of averages: made from the saved epochs, stored beside them, and read back."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..core.arrays import Floats, blocks
from ..errors import AppError, describe
from ..formats.archive import read_archive, write_archive
from ..formats.names import natural
from ..formats.text import is_placeholder, read_json
from ..formats.versions import FORMAT_VERSION
from ..notices import Notice, Notices
from ..quality.agreement import treatment
from ..quality.averages import Averages, power_spectra
from .joining import Saved, averaged_channels, joint_header, joint_traits, picks_for
from .names import EVOKED, FOR_EPOCHS, SPECTRA
from .runs import Finished, has_size
from .staging import Stage, as_json

_SAMPLES_AT_ONCE = 1 << 21


def families(runs: Iterable[Finished]) -> list[list[Finished]]:
    """The runs in the sets that are averaged together: those that differ only in their number."""
    found: dict[Path, list[Finished]] = {}
    for run in runs:
        found.setdefault(run.family, []).append(run)
    return list(found.values())


def _is_spectral(runs: Sequence[Finished]) -> bool:
    return bool(treatment(runs[0])["kind of epoch"] == "windows")


def _run_sums(own: Saved, *, spectral: bool) -> tuple[Floats, dict[str, Floats]]:
    """The axis, and each condition's sum over the run, which is read a few trials at a time."""
    epochs, conditions, sums = own.epochs, own.conditions, dict[str, Floats]()
    axis, at_once = epochs.times, 1 + _SAMPLES_AT_ONCE // (len(epochs.ch_names) * len(epochs.times))
    for part in blocks(len(conditions), at_once):
        trials = epochs.get_data(item=part)
        if spectral:
            axis, trials = power_spectra(own.projected(trials), epochs.info["sfreq"])
        for name, trial in zip(conditions[part], trials, strict=True):
            if name in sums:
                sums[name] += trial
            else:
                sums[name] = trial.copy()
    if not spectral:
        sums = dict(zip(sums, own.projected(np.array(list(sums.values()))), strict=True))
    return axis, sums


def _compute(runs: Sequence[Finished]) -> Averages:
    if not (saved := Saved.open(runs)):
        raise AppError("Every trial was rejected.")
    notices = Notices()
    info = averaged_channels(joint_header(saved, notices))
    counts, totals = Counter[str](), dict[str, Floats]()
    for own in saved:
        axis, sums = _run_sums(own, spectral=_is_spectral(runs))
        picks = picks_for(info, own.epochs.info)
        counts.update(own.conditions)
        for name, total in sums.items():
            totals[name] = totals.get(name, 0) + total[picks]
    values = {name: totals[name] / counts[name] for name in sorted(totals, key=natural)}
    traits = joint_traits(runs, info, notices)
    return Averages(info, axis, values, dict(counts), traits, tuple(notices))


def _fingerprints(runs: Sequence[Finished]) -> dict[str, str]:
    keys = ("Inputs", "Settings", "Versions", "Summary")
    texts = {run.label: json.dumps([run.info[key] for key in keys]) for run in runs}
    return {label: hashlib.sha256(text.encode()).hexdigest()[:24] for label, text in texts.items()}


def _path(runs: Sequence[Finished]) -> Path:
    return Path(f"{runs[0].family}{SPECTRA if _is_spectral(runs) else EVOKED}")


def _epochs_files(runs: Sequence[Finished]) -> list[Path]:
    return [path for run in runs for path in run.files(*FOR_EPOCHS)]


def _stored_files(runs: Sequence[Finished]) -> list[Path]:
    """A file of spectra has no header, and borrows that of the first epochs."""
    first = next((run.epochs_path for run in runs if run.epochs_path), None)
    return [_path(runs), first] if first and _is_spectral(runs) else [_path(runs)]


def _are_fetched(paths: Iterable[Path]) -> bool:
    return not any(map(is_placeholder, paths))


def _still_joins(runs: Sequence[Finished], record: dict[str, Any]) -> bool:
    """Format 2 joined runs under a laxer rule, and took FP1 and Fp1 for two channels."""
    if len(runs) == 1 or not _are_fetched(_epochs_files(runs)):
        return True
    joint_header(Saved.open(runs), notices := Notices())
    return [asdict(notice) for notice in notices] == list(record["Notices"])


def _record(runs: Sequence[Finished]) -> dict[str, Any] | None:
    """The sidecar's record, if the stored averages are whole and are of just these runs."""
    path = _path(runs)
    with suppress(AppError, OSError, KeyError):
        record: dict[str, Any] = read_json(path.with_suffix(".json"))["Autoreject"]
        if record["Runs"] == _fingerprints(runs) and has_size(path, record["Size"]):
            return record if record["FormatVersion"] > 2 or _still_joins(runs, record) else None
    return None


def _read(runs: Sequence[Finished], record: dict[str, Any]) -> Averages:
    counts, notices = record["Counts"], Notices(Notice(**entry) for entry in record["Notices"])
    if _is_spectral(runs):
        arrays = read_archive(_path(runs), "file of spectra")[1]
        axis, values = arrays["frequencies"], arrays["power"]
        info = mne.io.read_info(next(run.epochs_path for run in runs if run.epochs_path))
        info = mne.pick_info(info, [info.ch_names.index(name) for name in arrays["channels"]])
        info["bads"] = arrays["bad_channels"].tolist()
    else:
        evokeds = mne.read_evokeds(_path(runs), proj=False)
        info, axis, values = evokeds[0].info, evokeds[0].times, [own.data for own in evokeds]
    by_condition = dict(zip(counts, values, strict=True))
    traits = joint_traits(runs, info, notices)
    return Averages(info, axis, by_condition, counts, traits, tuple(notices))


def files_to_fetch(runs: Sequence[Finished]) -> list[Path]:
    """What ``averages_of`` lacks: nothing if it has either the stored averages or the epochs."""
    if _are_fetched(_epochs_files(runs)):
        return []
    return list(
        filter(is_placeholder, _stored_files(runs) if _record(runs) else _epochs_files(runs))
    )


def averages_of(runs: Sequence[Finished]) -> Averages | str:
    """A family's averages, from their file if it is current; or why there are none."""
    try:
        record = _record(runs)
        if record and _are_fetched(_stored_files(runs)):
            return _read(runs, record)
        return _compute(runs)
    except (ValueError, OSError) as error:  # an average is no reason to lose the other results
        return describe(error)


def _save_evokeds(averages: Averages, path: Path) -> None:
    evokeds = [
        mne.EvokedArray(values, averages.info, averages.axis[0], name, averages.counts[name])
        for name, values in averages.values.items()
    ]
    for evoked in evokeds if (baseline := averages.traits.treatment["baseline"]) else ():
        start, stop = baseline
        edges = (
            averages.axis[0] if start is None else start,
            averages.axis[-1] if stop is None else stop,
        )
        evoked.baseline = tuple(map(float, edges))
    mne.write_evokeds(path, evokeds, overwrite=True)


def write_averages(averages: Averages, path: Path, stage: Stage, about: Mapping[str, Any]) -> None:
    """Write the file, and then its sidecar, which also holds ``about``."""
    staged = stage.folder / path.name
    if averages.is_spectral:
        arrays = {
            "conditions": list(averages.values),
            "channels": averages.info.ch_names,
            "bad_channels": np.array(averages.info["bads"], str),
            "frequencies": averages.axis,
            "power": list(averages.values.values()),
        }
        write_archive(staged, "file of spectra", {}, arrays, overwrite=True)
    else:
        _save_evokeds(averages, staged)
    record = {
        "FormatVersion": FORMAT_VERSION,
        "Counts": {name: averages.counts[name] for name in averages.values},
        "Notices": [asdict(notice) for notice in averages.notices],
        "Size": staged.stat().st_size,
        **about,
    }
    what = "mean power spectrum" if averages.is_spectral else "evoked response"
    path.with_suffix(".json").unlink(missing_ok=True)
    stage.publish(path.name, path)
    sidecar = {"Description": f"Each condition's {what}", "Autoreject": record}
    stage.write(path.with_suffix(".json"), as_json(sidecar))


def update_averages(runs: Sequence[Finished], stage: Stage) -> list[tuple[str, list[Notice]]]:
    """Make those of a participant's averages that are not current; return each name and notices."""
    made = []
    for family in (own for own in families(runs) if not _record(own)):
        averages, path = averages_of(family), _path(family)
        if _are_fetched(_epochs_files(family)):
            family[0].remove_averages()
        if isinstance(averages, str):
            made.append((path.name, [Notice("no-average", f"Not written. {averages}", "warning")]))
        else:
            write_averages(averages, path, stage, {"Runs": _fingerprints(family)})
            made.append((path.name, list(averages.notices)))
    return made
