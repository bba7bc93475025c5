"""What macOS and Windows do differently, as far as Linux can play it. ci/windows does the rest."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from bids_autoreject.derivatives.staging import staging
from bids_autoreject.formats import shell

from ..helpers import COMMAND, ONSETS, Dataset, add_pop, make_raw, tsv
from ..study import scores_of

LIKE_WINDOWS = """
import multiprocessing, os, sys
sys.modules["fcntl"] = None
multiprocessing.set_start_method("spawn", force=True)
if hasattr(os, "fork"):
    del os.fork
"""
STUDY = """
contrasts."Δ" = { "écoute" = 1, "休息" = -1 }
scores."Größe" = { channels = ["Pz"], window = [0.1, 0.3] }
"""


@pytest.mark.parametrize(
    "locale",
    [
        {"PYTHONIOENCODING": "cp437"},
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    ],
    ids=["an old console", "no encoding at all"],
)
def test_spawned_workers_without_fcntl_in_an_accented_folder(tmp_path, locale):
    ds = Dataset(tmp_path / "Mes données à José")
    events = tsv("onset trial_type", [(t, ["écoute", "休息"][i % 2]) for i, t in enumerate(ONSETS)])
    for label in ("01", "02"):
        ds.add(add_pop(make_raw(int(label)), "Cz", 5.1), f"sub-{label}_task-x", events=events)
    study = ds.write("code/étude.toml", STUDY)
    ds.run("--config", study)
    ds.run("--config", study, level="group")
    tables = {path: path.read_bytes() for path in ds.out.rglob("*.tsv")}
    shutil.rmtree(ds.out)

    # Every Python reads this file as it starts, so the workers lack fcntl too.
    (tmp_path / "sitecustomize.py").write_text(LIKE_WINDOWS)
    paths = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    details = {"env": os.environ | locale | {"PYTHONPATH": paths}, "errors": "replace"}
    assert "\\u4f11" in ds.command("--config", study, "--dry-run", **details)
    assert "2 run(s) cleaned" in ds.command("--config", study, "--nprocs", "2", **details)
    assert "2 already complete" in ds.command("--config", study, **details)
    ds.command("--config", study, level="group", **details)
    assert {path: path.read_bytes() for path in ds.out.rglob("*.tsv")} == tables
    assert set(scores_of(ds).condition) == {"écoute", "休息", "Δ"}
    assert "µV" in (ds.out / "group.html").read_text(encoding="utf-8")
    subprocess.run([*COMMAND, "--help"], capture_output=True, check=True, **details)


def test_a_second_job_waits_for_the_first(tmp_path):
    second = f"""
from pathlib import Path
from bids_autoreject.derivatives.staging import staging
print(flush=True)
with staging(Path({str(tmp_path)!r}), exclusive=True):
    pass
"""
    with staging(tmp_path, exclusive=True) as stage:
        process = subprocess.Popen([sys.executable, "-c", second], stdout=subprocess.PIPE)
        process.stdout.readline()
        time.sleep(0.5)
        assert process.poll() is None
        assert stage.folder.exists()
    assert process.wait() == 0


def test_a_command_is_quoted_as_windows_shells_expect(monkeypatch):
    monkeypatch.setattr(shell.sys, "platform", "win32")
    words = ["app", "C:\\data", "C:\\my data", "a&b", "it's $5"]
    assert shell.command_line(words) == """app C:\\data "C:\\my data" "a&b" 'it''s $5'"""
