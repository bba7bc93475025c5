"""Signal files as amplifiers write them, which MNE's exporters cannot."""

import edfio
import numpy as np
from scipy.io import savemat

from .helpers import eeg_info

NEW_EPOCH = 1 << 16


def write_edf(path, raw, others=(), annotations=(), status=None, pause=(), filters=None):
    """EDF or BDF in records of 1 s, without those in ``pause``.

    ``others`` are (label, µV) at any rate, and ``annotations`` are (onset, text).
    ``filters`` gives a label's field of prefiltering.
    """
    bdf, seconds = path.suffix == ".bdf", round(raw.duration)
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(
            values,
            len(values) / seconds,
            label=label,
            physical_dimension="uV",
            prefiltering=filters(label) if filters else "",
        )
        for label, values in [*zip(raw.ch_names, raw.get_data() * 1e6, strict=True), *others]
    ]
    if status is not None:
        limits = (-(2**23), 2**23 - 1) if bdf else (-(2**15), 2**15 - 1)
        rate = len(status) / seconds
        signals.append(signal(status.astype(float), rate, label="Status", physical_range=limits))
    marks = [edfio.EdfAnnotation(onset, None, text) for onset, text in annotations]
    kind(signals, annotations=marks, data_record_duration=1).write(path)
    if pause:
        content = path.read_bytes()
        size = int(content[184:192])
        header = content[:196] + b"D" + content[197:236] + b"%-8d" % (seconds - len(pause))
        records = np.frombuffer(content[size:], np.uint8).reshape(seconds, -1)
        path.write_bytes(header + content[244:size] + np.delete(records, pause, 0).tobytes())


def write_eeglab(path, raw, events=(), unplaced=(), **fields):
    """One file with an EEG structure. An event is (onset, type), and its type may be a number."""
    placed = eeg_info([name for name in raw.ch_names if name not in unplaced])
    places = {ch["ch_name"]: 1000 * ch["loc"][[1, 0, 2]] * [1, -1, 1] for ch in placed["chs"]}
    locations = [(name, *places.get(name, [[]] * 3)) for name in raw.ch_names]
    latencies = [(kind, 1 + onset * raw.info["sfreq"]) for onset, kind in events]
    content = {
        "data": (raw.get_data() * 1e6).astype("f4"),
        "nbchan": len(raw.ch_names),
        "pnts": raw.n_times,
        "trials": 1,
        "srate": raw.info["sfreq"],
        "chanlocs": np.array(locations, [(name, object) for name in ("labels", "X", "Y", "Z")]),
        "event": np.array(latencies, [("type", object), ("latency", object)]) if events else [],
    }
    savemat(path, {"EEG": content | fields}, appendmat=False)


def copy_vendor_files(data, vendor, ds, stem):
    """Put a MEG vendor's real recording into a dataset, under BIDS names."""
    source, person = data / "meg" / vendor, stem.partition("_")[0]
    files = {
        "neuromag": {"test_move_anon_erm_raw.fif": f"{stem}_meg.fif"},
        "bti": {
            f"test_{a}_linux": f"{stem}_meg/{b}"
            for a, b in (("pdf", "c,rfDC"), ("config", "config"), ("hs", "hs_file"))
        },
        "ctf": {
            (name := f"{p.parent.name}/{p.name}"): name.replace("somMDYO-18av", f"{stem}_meg")
            for p in source.glob("*.ds/*")
        },
        "kit": {
            "test.sqd": f"{stem}_meg.sqd",
            "test_mrk.sqd": f"{stem}_markers.sqd",
            "test_elp.txt": f"{person}_acq-ELP_headshape.txt",
            "test_hsp.txt": f"{person}_acq-HSP_headshape.txt",
        },
    }[vendor]
    for theirs, ours in files.items():
        ds.write(f"{person}/meg/{ours}", (source / theirs).read_bytes())
