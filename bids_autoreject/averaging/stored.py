"""The files of averages: made from the saved epochs, stored beside them, and read back."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..derivatives.epochs_file import read_evoked_values
from ..derivatives.integrity import checksum, is_whole
from ..derivatives.older import upgraded_averages
from ..derivatives.saved_epochs import SavedEpochs
from ..derivatives.staging import Stage, as_json
from ..derivatives.store import remove_averages
from ..errors import AppError, describe
from ..formats.archive import read_archive, write_archive
from ..formats.records import OURS, DamagedRecordError, decoded, encoded
from ..formats.text import is_downloaded, is_placeholder, read_json
from ..formats.versions import FORMAT_VERSION
from ..notices import Concern, Notice, Notices
from ..options.analysis import Contrasts
from ..results.names import EVOKED, FOR_EPOCHS, SPECTRA
from ..results.runs import Finished, families
from .averages import Averages
from .choosing import Chooser, Queries
from .joining import joint_header, joint_traits
from .summing import compute_averages, has_spectra_too, is_spectral


@dataclass(frozen=True, kw_only=True)
class AveragesRecord:
    """What the sidecar of a participant's averages, or of a grand average, holds."""

    format_version: int = FORMAT_VERSION
    counts: Mapping[str, int]
    channel_counts: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    concerns: Sequence[Concern]
    notices: Sequence[Notice]
    size: int
    runs: Mapping[str, str] | None = None
    """The ``digest`` of each run in one participant's average, by label."""
    participants: Sequence[str] | None = None
    left_out: Mapping[str, str] | None = None
    contrasts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    spectra_size: int | None = None
    checksum: str | None = None
    spectra_checksum: str | None = None
    queries: Queries = field(default_factory=Queries)


def _digests(runs: Sequence[Finished]) -> dict[str, str]:
    return {run.label: run.digest for run in runs}


def _path(runs: Sequence[Finished]) -> Path:
    return Path(f"{runs[0].family}{SPECTRA if is_spectral(runs) else EVOKED}")


def _spectra_beside(path: Path) -> Path:
    return path.with_name(path.name.replace(EVOKED, SPECTRA))


def _epochs_files(runs: Sequence[Finished]) -> list[Path]:
    return [path for run in runs for path in run.paths(*FOR_EPOCHS)]


def _stored_files(runs: Sequence[Finished]) -> list[Path]:
    """A file of spectra has no header, and borrows that of the first epochs."""
    first = next((run.epochs_path for run in runs if run.epochs_path), None)
    return [_path(runs), first] if first and is_spectral(runs) else [_path(runs)]


def _are_fetched(paths: Iterable[Path]) -> bool:
    return not any(map(is_placeholder, paths))


def _still_joins(runs: Sequence[Finished], record: AveragesRecord) -> bool:
    """Format 2 joined runs under a laxer rule, and took FP1 and Fp1 for two channels."""
    if len(runs) == 1 or not _are_fetched(_epochs_files(runs)):
        return True
    joint_header(SavedEpochs.open(runs), notices := Notices())
    return notices == list(record.notices)


def _has_its_spectra(runs: Sequence[Finished], record: AveragesRecord) -> bool:
    """Release 0.2.0 stored none. Without the epochs to make them from, the rest must do."""
    if not has_spectra_too(runs) or not _are_fetched(_epochs_files(runs)):
        return True
    path = _spectra_beside(_path(runs))
    return is_whole(path, record.spectra_size or -1, record.spectra_checksum)


def _stored_record(runs: Sequence[Finished]) -> AveragesRecord | None:
    with suppress(AppError, OSError, KeyError, DamagedRecordError):
        stored = read_json(_path(runs).with_suffix(".json"))[OURS]
        return decoded(AveragesRecord, upgraded_averages(stored))
    return None


def _record(runs: Sequence[Finished]) -> AveragesRecord | None:
    """The record of the stored averages, if they are whole and are of just these runs."""
    record = _stored_record(runs)
    with suppress(AppError, OSError):
        is_of_these = record and record.runs == _digests(runs)
        if record and is_of_these and is_whole(_path(runs), record.size, record.checksum):
            is_current = record.format_version > 2 or _still_joins(runs, record)
            return record if is_current and _has_its_spectra(runs, record) else None
    return None


def _read(runs: Sequence[Finished], record: AveragesRecord) -> Averages:
    counts, notices = record.counts, Notices(record.notices)
    if is_spectral(runs):
        arrays = read_archive(_path(runs), "file of spectra")[1]
        axis, values = arrays["frequencies"], arrays["power"]
        info = mne.io.read_info(next(run.epochs_path for run in runs if run.epochs_path))
        info = mne.pick_info(info, [info.ch_names.index(name) for name in arrays["channels"]])
        info["bads"] = arrays["bad_channels"].tolist()
    else:
        first, values = read_evoked_values(_path(runs), len(counts))  # any contrasts come later
        info, axis = first.info, first.times
    by_condition = dict(zip(counts, values, strict=True))
    traits = joint_traits(runs, info, notices)
    averages = Averages(
        info,
        axis,
        by_condition,
        counts,
        traits,
        tuple(notices),
        is_spectral=is_spectral(runs),
        concerns=(*record.concerns, *notices.concerns),
        queries=record.queries,
    )
    if record.spectra_size and is_downloaded(path := _spectra_beside(_path(runs))):
        arrays = read_archive(path, "file of spectra")[1]
        power = dict(zip(counts, arrays["power"], strict=True))
        spectra = replace(averages, axis=arrays["frequencies"], values=power, is_spectral=True)
        averages = replace(averages, spectra=spectra)
    return averages.with_contrasts(record.contrasts)


def files_to_fetch(runs: Sequence[Finished]) -> list[Path]:
    """What ``averages_of`` lacks: nothing if it has either the stored averages or the epochs."""
    if _are_fetched(_epochs_files(runs)):
        return []
    return list(
        filter(is_placeholder, _stored_files(runs) if _record(runs) else _epochs_files(runs))
    )


def averages_of(runs: Sequence[Finished], chooser: Chooser | None = None) -> Averages | str:
    """A family's averages, from their file if it is current; or why there are none.

    Without a ``chooser``, they are of whichever trials the file has.
    """
    try:
        record = _record(runs)
        is_as_asked = record and (chooser is None or chooser.queries == record.queries)
        if record and is_as_asked and _are_fetched(_stored_files(runs)):
            return _read(runs, record)
        return compute_averages(runs, chooser or Chooser())
    except (ValueError, OSError) as error:  # an average is no reason to lose the other results
        return describe(error)


def _save_evokeds(averages: Averages, path: Path) -> None:
    evokeds = [
        mne.EvokedArray(values, averages.info, averages.axis[0], name, averages.counts[name])
        for name, values in averages.values.items()
    ]
    for name, contrast in averages.contrasts.items():
        evokeds.append(
            mne.EvokedArray(contrast.values, averages.info, averages.axis[0], name, contrast.nave)
        )
    if baseline := averages.traits.baseline:
        start = averages.axis[0] if baseline[0] is None else baseline[0]
        stop = averages.axis[-1] if baseline[1] is None else baseline[1]
        for evoked in evokeds:
            evoked.baseline = float(start), float(stop)
    for name, contrast in averages.contrasts.items():
        if contrast.errors is not None and contrast.count > 1:
            first, comment = averages.axis[0], f"{name} (standard error)"
            evokeds.append(
                mne.EvokedArray(
                    contrast.errors, averages.info, first, comment, contrast.nave, "standard_error"
                )
            )
    mne.write_evokeds(path, evokeds, overwrite=True)


def write_averages(averages: Averages, path: Path, stage: Stage, **about: Any) -> AveragesRecord:
    """Write the file, and then its sidecar, whose record also has the fields ``about``."""
    staged = stage.folder / path.name
    if averages.is_spectral:
        arrays = {
            "conditions": list(averages.values),
            "channels": averages.info.ch_names,
            "bad_channels": np.array(averages.info["bads"], str),
            "frequencies": averages.axis,
            "power": list(averages.values.values()),
        }
        if contrasts := averages.contrasts:
            arrays["contrasts"] = list(contrasts)
            arrays["contrast_power"] = [contrast.values for contrast in contrasts.values()]
            if errors := [
                contrast.errors for contrast in contrasts.values() if contrast.errors is not None
            ]:
                arrays["contrast_error"] = errors
        write_archive(staged, "file of spectra", {}, arrays, overwrite=True)
    else:
        _save_evokeds(averages, staged)
    spectra = None
    if averages.spectra:
        spectra = write_averages(averages.spectra, _spectra_beside(path), stage, **about)
    record = AveragesRecord(
        counts={name: averages.counts[name] for name in averages.values},
        channel_counts=averages.channel_counts,
        concerns=averages.concerns,
        notices=averages.notices,
        size=staged.stat().st_size,
        contrasts={name: contrast.weights for name, contrast in averages.contrasts.items()},
        spectra_size=spectra.size if spectra else None,
        checksum=checksum(staged),
        spectra_checksum=spectra.checksum if spectra else None,
        queries=averages.queries,
        **about,
    )
    what = "mean power spectrum" if averages.is_spectral else "evoked response"
    stage.withdraw(path.with_suffix(".json"))
    stage.publish(path.name, path)
    sidecar = {"Description": f"Each condition's {what}", OURS: encoded(record)}
    stage.write(path.with_suffix(".json"), as_json(sidecar))
    return record


def stored_analyses(runs: Sequence[Finished]) -> dict[Path, tuple[Contrasts, Queries]]:
    """The contrasts and queries that the group level has put into each family's averages."""
    records = {family[0].family: _stored_record(family) for family in families(runs)}
    return {family: (own.contrasts, own.queries) for family, own in records.items() if own}


def update_averages(
    runs: Sequence[Finished], stage: Stage, analyses: Mapping[Path, tuple[Contrasts, Queries]]
) -> list[tuple[str, list[Notice]]]:
    """Make those of a participant's averages that are not current; return each name and notices.

    They keep the ``analyses`` that they had, as far as the trials allow.
    """
    made = []
    for family in (family for family in families(runs) if not _record(family)):
        contrasts, queries = analyses.get(family[0].family, ({}, Queries()))
        averages, path = averages_of(family, Chooser(queries, family)), _path(family)
        if isinstance(averages, str) and queries:
            averages = averages_of(family)
        if _are_fetched(_epochs_files(family)):
            remove_averages(family[0])
        if isinstance(averages, str):
            made.append((path.name, [Notice("no-average", f"Not written. {averages}", "warning")]))
        else:
            replace_averages(family, averages.with_contrasts(contrasts), stage)
            made.append((path.name, list(averages.notices)))
    return made


def why_not_joined(runs: Sequence[Finished]) -> str | None:
    """Why a family has no averages, if it has none. Stored ones need not be read to know."""
    averages = None if _record(runs) else averages_of(runs)
    return averages if isinstance(averages, str) else None


def with_other_contrasts(
    runs: Sequence[Finished], asked: Contrasts, chooser: Chooser
) -> Averages | None:
    """A family's averages with these contrasts and trials; None if its file has just those."""
    record = _stored_record(runs)
    stored = (record.contrasts, record.queries) if record else ({}, Queries())
    if stored == (asked, chooser.queries) and (not any(stored) or _record(runs)):
        return None
    if isinstance(averages := averages_of(runs, chooser), str):
        # If the queries leave this family no trial, its file goes back to having them all.
        return with_other_contrasts(runs, {}, Chooser()) if chooser.queries else None
    averages = averages.with_contrasts(asked)
    possible = {name: contrast.weights for name, contrast in averages.contrasts.items()}
    is_stored = stored == (possible, chooser.queries) and (not any(stored) or _record(runs))
    return None if is_stored else averages


def replace_averages(runs: Sequence[Finished], averages: Averages, stage: Stage) -> None:
    """Store a family's averages."""
    write_averages(averages, _path(runs), stage, runs=_digests(runs))
