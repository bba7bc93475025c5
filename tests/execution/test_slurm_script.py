"""docs/slurm.sh against a stand-in for sbatch; ci/slurm runs it on a real Slurm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ..helpers import Dataset, make_raw, read_tsv

SCRIPT = Path(__file__).parents[2] / "docs/slurm.sh"
# It runs an array's tasks one after another, and has a MaxArraySize of 3.
SBATCH = r"""#!/bin/bash
last=$(echo "$@" | sed -n 's/.*--array=1-\([0-9]*\).*/\1/p')
[ "${last:-1}" -lt 3 ] || exit 1
job=$(cat)
for task in $(seq "${last:-1}"); do SLURM_ARRAY_TASK_ID=$task bash -c "$job" >> jobs.log 2>&1; done
echo 1
"""
STUDY = """
exclude = ["2"]
[task.x.scores.early]
measure = "mean"
channels = ["Cz"]
window = [0.1, 0.2]
"""


@pytest.fixture
def submit(ds, tmp_path):
    for person in (1, 2, 3):
        ds.add(make_raw(person), f"sub-{person}_task-x")
    for name, text in (("sbatch", SBATCH), ("scontrol", "#!/bin/sh\necho 'MaxArraySize   = 3'")):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])

    def submit(dataset, *options, **variables):
        environment = os.environ | {"PATH": path} | variables
        words = ["bash", SCRIPT, dataset.root, dataset.out, *options]
        subprocess.run(words, cwd=tmp_path, env=environment, check=True)
        return (tmp_path / "jobs.log").read_text()

    return submit


def test_several_arrays_give_the_study_that_the_two_commands_give(ds, submit, tmp_path):
    (study := tmp_path / "my study.toml").write_text(STUDY)
    log = submit(ds, "--config", study.name, "--export", "eeglab", "--tmax", "0.4")
    assert "warning: --" not in log
    by_jobs, ds.out = ds.out, tmp_path / "plain"
    ds.run("--config", study, "--tmax", 0.4)
    ds.run("--config", study, level="group")
    for name in ("participants.tsv", "scores.tsv", "runs.tsv"):
        assert (by_jobs / name).read_text() == (ds.out / name).read_text()
    assert list(read_tsv(by_jobs / "participants.tsv").included) == [True, False, True]


def test_only_the_participants_that_are_asked_for_get_a_job(ds, submit):
    submit(ds, "--participant_label", "sub-3", "1", "--tmax", "0.4")
    assert sorted(page.stem for page in ds.out.glob("*.html")) == ["group", "sub-1", "sub-3"]


def test_each_job_fetches_and_drops_its_files(ds, submit, datalad, tmp_path):
    datalad("create", "--force", ds.root)
    datalad("save", "-d", ds.root)
    clone = Dataset(tmp_path / "my clone")
    shutil.rmtree(clone.root)
    datalad("clone", ds.root, clone.root)
    log = submit(clone, FETCH="yes")
    assert list(read_tsv(clone.out / "runs.tsv").status) == ["finished"] * 3
    assert "cleaned, 0 already complete" in log
    # The first recording, from which the task's design comes, is the only one to stay.
    assert [path.exists() for path in sorted(clone.root.glob("sub-*/eeg/*.fif"))] == [
        True,
        False,
        False,
    ]
    (tmp_path / "jobs.log").unlink()
    again = submit(clone, FETCH="yes")
    assert "get(ok)" not in again
    assert again.count("1 already complete") == 3
