"""The whole of ``--preset auto``, beside mne-bids-pipeline with ICA and autoreject."""

import csv
import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import mne_bids

from .recordings import data_folder
from .tools import Row, command, quietly, seconds, taking_turns

_PEER = "mne-bids-pipeline==1.10.1"
_ROOT = Path(__file__).parents[1]
_RUNS = 3, 4, 7, 8, 11, 12
_CONDITIONS = {"T0": "rest", "T1": "left", "T2": "right"}
_STEPS = "preprocessing,sensor/make_evoked"


def _peer() -> Path:
    """Its command. It needs VTK and Jupyter, so it has an environment of its own, with our MNE."""
    uv, folder = str(Path(sys.executable).with_name("uv")), _ROOT / "build/mne-bids-pipeline"
    quietly([uv, "venv", "--allow-existing", "--python", sys.executable, str(folder)])
    options = "--compile-bytecode", "--constraint", str(_ROOT / "requirements-dev.lock")
    quietly([uv, "pip", "install", "--python", str(folder), *options, _PEER])
    return folder / "bin/mne_bids_pipeline"


def _dataset(root: Path) -> Path:
    """eegbci's sub-001, with the channel types and ``trial_type`` that the peer needs."""
    for run in _RUNS:
        stem = data_folder() / f"eegbci/sub-001/eeg/sub-001_task-motion_run-{run}"
        raw = mne.io.read_raw_edf(f"{stem}_eeg.edf", preload=True)
        mne.datasets.eegbci.standardize(raw)
        with open(f"{stem}_events.tsv") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        onsets = [float(row["onset"]) for row in rows]
        names = [_CONDITIONS[row["value"][-2:]] for row in rows]
        raw.set_montage("colin27_1005").set_annotations(mne.Annotations(onsets, 0, names))
        path = mne_bids.BIDSPath("001", task="motion", run=f"{run:02}", datatype="eeg", root=root)
        mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
    return root


def _configuration(bids: Path, output: Path, done: dict[str, float]) -> str:
    """Our window and band. What we do not do either is off, and its ICA is kept small."""
    values = {
        "bids_root": str(bids),
        "deriv_root": str(output),
        "task": "motion",
        "ch_types": ["eeg"],
        "conditions": list(_CONDITIONS.values()),
        "l_freq": done["l_freq"],
        "h_freq": done["h_freq"],
        "epochs_tmin": done["tmin"],
        "epochs_tmax": done["tmax"],
        "eog_channels": ["Fp1", "Fp2"],
        "spatial_filter": "ica",
        "ica_n_components": 30,
        "ica_use_ecg_detection": False,
        "reject": "autoreject_local",
        "decode": False,
        "run_source_estimation": False,
        "n_jobs": 2,
    }
    return "".join(f"{name} = {value!r}\n" for name, value in values.items())


def peer_pipeline() -> Iterator[Row]:
    """Each from the raw files to its averages and its report, on two CPUs."""
    peer = str(_peer())
    with TemporaryDirectory() as scratch:
        bids, out = _dataset(Path(scratch, "bids")), Path(scratch, "out")
        argv = command(bids, out, "participant", "--preset", "auto", "--nprocs", 2)
        (with_ica,) = taking_turns([[*argv, "--ica", "eye"]], out, 1)
        (ours,) = taking_turns([argv], out, 3)
        done = json.loads(next(out.rglob("*_epo.json")).read_text())["Autoreject"]["Processing"]
        (config := Path(scratch, "config.py")).write_text(
            _configuration(bids, peers := Path(scratch, "peer"), done)
        )
        theirs = seconds(partial(quietly, [peer, str(config), "--steps", _STEPS]))
        if not all(any(peers.rglob(name)) for name in ("*_ave.fif", "*_report.html")):
            raise RuntimeError("mne-bids-pipeline left no average or no report.")
    yield (
        f"--preset auto on {len(_RUNS)} runs of eegbci, against mne-bids-pipeline",
        f"{ours:.1f} s against {theirs:.0f} s",
        f"{theirs / ours:.0f} times faster",
    )
    yield (
        "The same with --ica eye",
        f"{with_ica:.1f} s against {theirs:.0f} s",
        f"{theirs / with_ica:.1f} times faster",
    )
