"""Every use of a private MNE name, so that an MNE upgrade has one place to break."""

import copy
import struct
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .core.arrays import Floats, Ints, Singles, blocks, thread_map

_SAMPLES_AT_ONCE = 1 << 18
_EEGLAB_TURN = threading.Lock()


def coil_points(info: mne.Info, picks: Ints) -> tuple[Floats, Floats, Floats, Ints]:
    """Integration points of MEG coils in head coordinates: places, normals, weights, starts."""
    from mne.forward._make_forward import _create_meg_coils

    to_head = info["dev_head_t"] or mne.Transform("meg", "head")
    coils = _create_meg_coils([info["chs"][pick] for pick in picks], "normal", to_head)
    places, normals, weights = (
        np.concatenate([c[k] for c in coils]) for k in ("rmag", "cosmag", "w")
    )
    return places, normals, weights, np.cumsum([0, *(len(coil["w"]) for coil in coils[:-1])])


def compensation(info: mne.Info) -> Floats | None:
    """The matrix that takes uncompensated CTF fields to the recording's grade, if it is known."""
    from mne._fiff.compensator import make_compensator

    if not info["comps"] or not info.compensation_grade:
        return None
    return np.asarray(make_compensator(info, 0, info.compensation_grade))


def samples(loaded: mne.BaseEpochs | mne.io.BaseRaw) -> Floats:
    """The samples themselves, to change in place; ``get_data`` does not promise a view."""
    data: Floats = loaded._data
    return data


def stored_numbers(raw: mne.io.BaseRaw) -> tuple[Callable[[int, int], Singles], Floats] | None:
    """A FIF file's reader and each channel's factor, if single precision holds its numbers.

    Their product is what ``get_data`` gives, to the last bit.
    """
    is_plain = not raw.preload and raw._comp is None and raw._projector is None
    if not (isinstance(raw, mne.io.Raw) and is_plain and raw.orig_format in ("short", "single")):
        return None
    unscaled = copy.copy(raw)
    unscaled._cals = np.ones(raw._cals.shape, np.float32)

    def read(start: int, stop: int) -> Singles:
        block = np.zeros((raw.info["nchan"], stop - start), np.float32)
        unscaled._read_segment(start, stop, data_buffer=block)
        return block

    return read, np.array(raw._cals, float).ravel()


@contextmanager
def without_samples(loaded: mne.BaseEpochs | mne.io.BaseRaw) -> Iterator[Floats]:
    """Set the samples aside, so that MNE changes the header alone, and copies nothing large."""
    data = samples(loaded)
    loaded._data = np.empty((*data.shape[:-1], 0))
    try:
        yield data
    finally:
        loaded._data = data


def drop_in_place(epochs: mne.BaseEpochs, reasons: Any) -> None:
    """Drop each trial that has a reason, as ``epochs.drop`` does but without copying the others."""
    selection, kept = epochs.selection, np.flatnonzero(reasons == "")
    with without_samples(epochs) as data:
        for reason in sorted(set(reasons.tolist()) - {""}):
            epochs.drop(np.isin(epochs.selection, selection[reasons == reason]), reason)
    for new, old in enumerate(kept):
        if new != old:
            data[new] = data[old]
    epochs._data = data[: len(kept)]


def _matrix_tag(shape: tuple[int, ...]) -> tuple[bytes, bytes]:
    """What comes before and after the samples of epochs in a FIF file."""
    kind = FIFF.FIFF_EPOCH, FIFF.FIFFT_FLOAT | FIFF.FIFFT_MATRIX
    size = 4 * (int(np.prod(shape)) + 4)
    return struct.pack(">4i", *kind, size, 0), struct.pack(">4i", *shape[::-1], 3)


def _with_records(
    epochs: mne.BaseEpochs, metadata: Mapping[str, list[Any]], rows: Ints
) -> mne.BaseEpochs:
    """A view whose metadata is in the form that MNE saves, which spares importing pandas."""
    view, index = copy.copy(epochs), "level_0" if "index" in metadata else "index"
    records = [
        {index: place} | {name: values[row] for name, values in metadata.items()}
        for place, row in zip(epochs.selection.tolist(), rows, strict=True)
    ]
    view._metadata = records if metadata else None
    return view


def _write_samples(file: IO[bytes], trials: Floats, factors: Floats, n_jobs: int) -> None:
    """One thread converts some trials while another writes."""
    start, size, turn = file.tell(), 4 * trials[0].size, threading.Lock()

    def write(some: slice) -> None:
        stored = np.multiply(trials[some], factors, out=np.empty(trials[some].shape, ">f4"))
        with turn:
            file.seek(start + size * some.start)
            file.write(stored.data)

    thread_map(write, blocks(len(trials), 1 + 2 * _SAMPLES_AT_ONCE // trials[0].size), n_jobs)
    file.seek(start + size * len(trials))


def save_in_pieces(
    epochs: mne.BaseEpochs,
    metadata: Mapping[str, list[Any]],
    path: Path,
    part_bytes: int,
    n_jobs: int,
) -> list[Path]:
    """Save as ``epochs.save`` does, without its two copies. A part has up to ``part_bytes``.

    MNE writes each file without samples, and they are then put in their place.
    """
    from mne.epochs import _make_split_fnames, _save_split

    factors = np.array([[1 / (ch["cal"] * ch.get("scale", 1.0))] for ch in epochs.info["chs"]])
    with without_samples(epochs) as data:
        n_parts = len(blocks(len(data), max(part_bytes // (4 * data[0].size), 1)))
        paths: list[Path] = _make_split_fnames(str(path), n_parts, "bids")
        for index, rows in enumerate(np.array_split(np.arange(len(data)), n_parts)):
            part = epochs[rows] if n_parts > 1 else epochs
            part.event_id = epochs.event_id
            _save_split(_with_records(part, metadata, rows), paths, index, n_parts, "single", True)
            empty = b"".join(_matrix_tag((len(rows), data.shape[1], 0)))
            before, after = paths[index].read_bytes().split(empty)
            start, end = _matrix_tag((len(rows), *data.shape[1:]))
            with paths[index].open("wb") as file:
                file.write(before + start)
                _write_samples(file, data[rows[0] : rows[-1] + 1], factors, n_jobs)
                file.write(end + after)
    return paths


def update_info(info: mne.Info, **values: Any) -> None:
    """Set fields that MNE locks, after doing the processing that they describe."""
    with info._unlock():
        info.update(values)


def unscaled_units(raw: mne.io.BaseRaw) -> dict[str, str]:
    """The EDF or BDF channels whose unit MNE did not know and took for volts, with that unit."""
    extras = raw._raw_extras[0]
    return {
        name: raw._orig_units.get(name, "")
        for name, factor in zip(raw.ch_names, extras["units"], strict=True)
        if factor == 1 and raw._orig_units.get(name) != "V"
    }


def recorded_filters(raw: mne.io.BaseRaw) -> dict[str, tuple[float, float]]:
    """The high-pass and low-pass of each EDF or BDF channel; NaN where its header has none."""
    from mne.io.edf.edf import _prefilter_float

    extras = raw._raw_extras[0]
    edges = (np.asarray(extras[key])[extras["sel"]] for key in ("highpass", "lowpass"))
    return {
        name: (_prefilter_float(high), _prefilter_float(low))
        for name, high, low in zip(raw.ch_names, *edges, strict=True)
    }


@contextmanager
def mending_eeglab(mend: Callable[[Any], None]) -> Iterator[None]:
    """Let ``mend`` change an EEGLAB file's structure before MNE's readers look at it.

    Its ``chanlocs``, ``event`` and ``epoch`` are then lists of dictionaries.
    """
    from mne.io.eeglab import eeglab

    def mended(*arguments: Any, **keywords: Any) -> Any:
        content = load(*arguments, **keywords)
        for name, key in (("chanlocs", "labels"), ("event", "latency"), ("epoch", "")):
            rows = content.get(name, [])
            if isinstance(rows, dict):  # a column for each field, unless there is one row
                is_one = key in rows and not isinstance(rows[key], list | np.ndarray)
                rows = [rows] if is_one or not rows else eeglab._dol_to_lod(rows)
            content[name] = [row for row in rows if isinstance(row, dict)]
        mend(content)
        if content.nbchan == 1:  # for which MNE expects no list
            content.chanlocs = np.array(content.chanlocs)
        return content

    with _EEGLAB_TURN:
        load, eeglab._check_load_mat = eeglab._check_load_mat, mended
        try:
            yield
        finally:
            eeglab._check_load_mat = load


def edf_annotations(lists: bytes) -> mne.Annotations:
    """Parse the content of an EDF+ or BDF+ annotation signal."""
    from mne.io.edf.edf import _read_annotations_edf

    samples = np.frombuffer(lists + b"\0" * (len(lists) % 2), "<u2")
    try:
        lists.decode()
    except UnicodeDecodeError:
        return _read_annotations_edf(samples, encoding="latin1")
    return _read_annotations_edf(samples)


def set_channel_types(info: mne.Info, changes: dict[str, str]) -> None:
    """Retype channels. MNE refuses for a channel in a projector, so take it out of those first."""
    projectors = info["projs"]
    for projector in projectors:
        data = projector["data"]
        keep = [index for index, name in enumerate(data["col_names"]) if name not in changes]
        names = [data["col_names"][index] for index in keep]
        data.update(col_names=names, ncol=len(keep), data=data["data"][:, keep])
    update_info(info, projs=[projector for projector in projectors if projector["data"]["ncol"]])
    if changes:
        info.set_channel_types(changes, on_unit_change="ignore")


def ctf_triggered_trials(folder: Path) -> int:
    """How many trials a CTF folder has if they were cut around triggers, and 0 otherwise."""
    from mne.io.ctf.res4 import _read_res4

    header = _read_res4(str(folder))
    return int(header["no_trials"]) if header["pre_trig_pts"] > 0 else 0


@contextmanager
def remembering_sss_bases() -> Iterator[None]:
    """Let one search for bad sensors reuse its basis for each set of good sensors.

    MNE would work it out anew for every piece, which is most of the search's time. The head must
    keep one position throughout.
    """
    from mne.preprocessing import maxwell

    known: dict[bytes, Any] = {}

    def remembered(*arguments: Any, **keywords: Any) -> Any:
        if (key := keywords["good_mask"].tobytes()) not in known:
            known[key] = decompose(*arguments, **keywords)
        return copy.deepcopy(known[key])

    decompose, maxwell._get_decomp = maxwell._get_decomp, remembered
    try:
        yield
    finally:
        maxwell._get_decomp = decompose
