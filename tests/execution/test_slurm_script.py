"""docs/slurm.sh against a stand-in for sbatch; ci/slurm runs it on a real Slurm."""

import os
import subprocess
import sys
from pathlib import Path

from ..helpers import read_tsv

SCRIPT = Path(__file__).parents[2] / "docs/slurm.sh"


def test_the_job_runs_without_cpus_per_task(ds, tmp_path):
    ds.add()
    (sbatch := tmp_path / "sbatch").write_text("#!/bin/sh\nSLURM_ARRAY_TASK_ID=1 bash && echo 1\n")
    sbatch.chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["bash", SCRIPT, ds.root, ds.out], cwd=tmp_path, env={"PATH": path}, check=True)
    assert list(read_tsv(ds.out / "runs.tsv").status) == ["finished"]
