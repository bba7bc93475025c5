"""The filtered run as BIDS continuous data, beside its epochs.

By its name, the run's trials and channels tables are its sidecars, and ``read_raw_bids`` takes
marks from those alone. So what is bad in the continuous run is added to them.
"""

import mmap
import re
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from ..cleaning import geometry
from ..dataset.continuous import Continuous
from ..dataset.signal.timeline import Mark
from ..formats.records import OURS, versioned
from ..formats.tables import MISSING, read_our_table, to_number, unshielded
from ..formats.text import read_json
from ..results.runs import Finished
from .integrity import verified
from .saved_epochs import read_trials
from .sidecar import add_export
from .staging import Stage, as_json, as_tsv, writing

REJECTED = "BAD_autoreject_rejected"
_PART_BYTES = 2**31
_ONLY_HERE = "bad in the continuous export, but repaired in the epochs"


def channels_to_mark(run: Finished) -> list[str]:
    """The channels that are bad in the continuous run, where nothing is repaired."""
    table = read_our_table(verified(run, "_channels.tsv")[0], ["name", "status", "verdict"])
    columns = map(table.get, ("name", "status", "verdict", "status_description"))
    return [
        name
        for name, status, verdict, remark in zip(*columns, strict=True)
        if status == "bad"
        or (verdict in ("marked", "flat", "noisy") and "declared reference" not in remark)
    ]


def _cells(path: Path) -> tuple[list[str], list[list[str]]]:
    """One of our own tables, as it is written."""
    header, *rows = (line.split("\t") for line in path.read_text("utf-8").split("\n") if line)
    return header, rows


def _marked_channels(run: Finished, bads: list[str]) -> str:
    header, rows = _cells(run.file("_channels.tsv"))
    status, remark = header.index("status"), header.index("status_description")
    for row in rows:
        if unshielded(row[0]) in bads and row[status] == "good":
            earlier = "" if row[remark] == MISSING else f"{row[remark]}; "
            row[status], row[remark] = "bad", earlier + _ONLY_HERE
    return "".join("\t".join(row) + "\n" for row in (header, *rows))


def _marked_trials(run: Finished, marks: list[Mark]) -> str:
    header, rows = _cells(verified(run, "autoreject_events.tsv")[0])
    rows = [row for row in rows if row[header.index("trial")] != MISSING]
    added = [[mark.onset, mark.duration, mark.name, *[None] * (len(header) - 3)] for mark in marks]
    rows += [line.split("\t") for line in as_tsv(header, added).splitlines()[1:]]
    rows.sort(key=lambda row: float("inf") if row[0] == MISSING else float(row[0]))
    return "".join("\t".join(row) + "\n" for row in (header, *rows))


def _trial_marks(run: Finished) -> tuple[list[Mark], list[Mark]]:
    """The events, and the epochs that were rejected."""
    done, events, rejected = run.processing, [], []
    length = done.seconds
    for row in read_trials(run):
        if MISSING not in (row["onset"], row["trial_type"]):
            onset, duration = to_number(row["onset"]), to_number(row["duration"])
            events.append(Mark(onset, duration if duration > 0 else 0, row["trial_type"]))
            if row["status"] == "rejected":
                start = round(onset * done.sfreq) / done.sfreq + done.tmin
                rejected.append(Mark(round(start, 9), length, REJECTED))
    return events, rejected


def _add_markers(path: Path, events: list[Mark], bad: list[Mark], raw: mne.io.BaseRaw) -> None:
    """pybv writes conditions as numbers, and cannot write BrainVision's type for a bad span."""
    sfreq, text = raw.info["sfreq"], path.read_text("utf-8").rstrip("\n") + "\n"
    typed = [(mark, "Stimulus") for mark in events]
    typed += [(mark, "New Segment" if "EDGE" in mark.name else "Bad Interval") for mark in bad]
    inside = [pair for pair in typed if 0 <= round(pair[0].onset * sfreq) < raw.n_times]
    inside.sort(key=lambda pair: pair[0].onset)
    for number, (mark, kind) in enumerate(inside, text.count("\nMk") + 1):
        name = "" if kind == "New Segment" else mark.name.replace(",", r"\1")
        start, size = round(mark.onset * sfreq) + 1, max(round(mark.duration * sfreq), 1)
        text += f"Mk{number}={kind},{name},{start},{size},0\n"
    path.write_text(text, "utf-8")


def _scalp_montage(info: mne.Info) -> Any:
    """Made anew, as mne-bids refuses one without landmarks, and MNE then supplies them."""
    picks = mne.pick_types(info, eeg=True, exclude=[])
    picks = picks[geometry.placed(info, picks)]
    places = {info.ch_names[pick]: info["chs"][pick]["loc"][:3] for pick in picks}
    return mne.channels.make_dig_montage(places, coord_frame="head") if places else None


def _write_brainvision(run: Finished, raw: mne.io.BaseRaw, root: Path) -> Path:
    """Write a dataset of this one run with mne-bids; return its folder."""
    import mne_bids

    datatype = run.source.datatype
    path = mne_bids.get_bids_path_from_fname(f"{run.stem}_desc-autoreject_{datatype}", check=False)
    path.update(root=root, datatype=datatype)
    raw.set_montage(_scalp_montage(raw.info) if datatype == "eeg" else None, on_missing="ignore")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, overwrite=True)
    return Path(path.directory)


def _put_split_before_desc(parts: list[Path]) -> None:
    """MNE names a part ``desc-x_split-01``, which BIDS refuses, and the parts name each other.

    The right names are just as long, so each link is changed where it stands.
    """
    right = [re.sub(r"(_desc-\w+)(_split-\d+)", r"\2\1", part.name) for part in parts]
    for index, part in enumerate(parts):
        with part.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
            for other, find in ((index - 1, content.find), (index + 1, content.rfind)):
                if 0 <= other < len(parts) and (at := find(parts[other].name.encode(), 0)) >= 0:
                    link = right[other].encode()
                    content[at : at + len(link)] = link
        part.rename(part.with_name(right[index]))
    mne.io.read_raw_fif(parts[0].with_name(right[0]))  # which raises if a link leads nowhere


def _write_fif(run: Finished, raw: mne.io.BaseRaw, folder: Path) -> Path:
    """Write FIF without mne-bids, which cannot write KIT sensors that are not in KIT's own file."""
    folder.mkdir()
    name, points = f"{run.stem}_desc-autoreject_meg", {p["kind"] for p in raw.info["dig"] or ()}
    parts = raw.save(folder / f"{name}.fif", split_size=_PART_BYTES, split_naming="bids")
    if len(parts) > 1:
        _put_split_before_desc(parts)
    sidecar = {
        "SamplingFrequency": raw.info["sfreq"],
        "PowerLineFrequency": raw.info["line_freq"] or MISSING,
        "RecordingDuration": raw.times[-1],
        "RecordingType": "continuous",
        "DewarPosition": MISSING,
        "SoftwareFilters": MISSING,
        "DigitizedLandmarks": FIFF.FIFFV_POINT_CARDINAL in points,
        "DigitizedHeadPoints": FIFF.FIFFV_POINT_EXTRA in points,
    }
    (folder / f"{name}.json").write_text(as_json(sidecar))
    return folder


def _sidecar(run: Finished, of_signal: dict[str, Any]) -> dict[str, Any]:
    ours = read_json(run.path)
    for key in (OURS, "EpochLength", "RecordingType", "SamplingFrequency"):
        del ours[key]
    ours = {key: value for key, value in ours.items() if value != MISSING}
    return (
        of_signal
        | ours
        | {
            "Description": "The filtered run. What is bad is marked, and nothing is repaired",
            OURS: versioned({}),
        }
    )


def _stage_positions(run: Finished, folder: Path, stage: Stage) -> tuple[list[str], list[str]]:
    """The electrodes under the run's own name, and the coordinate system that runs share."""
    of_run, shared = [], []
    events_stem = run.file("autoreject_events.tsv").name.partition("_desc-")[0]
    about = {"Sources": read_json(run.path)["Sources"]}
    for table in folder.glob("*_electrodes.tsv"):
        space = "".join(f"_{part}" for part in table.name.split("_") if part.startswith("space-"))
        name = f"{events_stem}{space}_electrodes"
        table.rename(stage.folder / f"{name}.tsv")
        sidecar = {"Description": "The positions in the header of the epochs", **about}
        (stage.folder / f"{name}.json").write_text(as_json(sidecar | {"SpatialReference": "orig"}))
        of_run += [f"{name}.tsv", f"{name}.json"]
    for path in folder.glob("*_coordsystem.json") if of_run else ():
        path.rename(stage.folder / path.name)
        shared.append(path.name)
    return of_run, shared


def write_continuous(run: Finished, whole: Continuous, stage: Stage) -> Finished:
    """Export a run."""
    raw, datatype = whole.raw, run.source.datatype
    events, rejected = _trial_marks(run)
    bad = [*whole.marks, *rejected]
    if datatype == "meg":
        onsets, durations, names = zip(
            *((m.onset, m.duration, m.name) for m in events + bad), strict=True
        )
        raw.set_annotations(mne.Annotations(onsets, durations, names))
    with writing(stage.folder.parent):
        write_signal = _write_fif if datatype == "meg" else _write_brainvision
        folder = write_signal(run, raw, stage.folder / run.stem)
        for path in folder.glob("*.vmrk"):
            _add_markers(path, events, bad, raw)
        for path in folder.glob(f"*_{datatype}.json"):
            path.write_text(as_json(_sidecar(run, read_json(path))))
        signal = [
            path.rename(stage.folder / path.name).name for path in folder.glob(f"*_{datatype}.*")
        ]
        positions, shared = _stage_positions(run, folder, stage) if datatype != "meg" else ([], [])
        for name in shared:
            stage.publish(name, run.path.with_name(name))
        tables = {
            run.file("autoreject_events.tsv"): _marked_trials(run, bad),
            run.file("_channels.tsv"): _marked_channels(run, raw.info["bads"]),
        }
        return add_export(run, "continuous", signal + positions, stage, tables)
