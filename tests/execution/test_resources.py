"""The budgets of CPUs and memory, and jobs that share an output folder."""

import gc
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bids_autoreject.derivatives.folder import prepare_output
from bids_autoreject.derivatives.staging import staging
from bids_autoreject.options import resources

from ..helpers import COMMAND, cli, events_table, make_raw, results, validator_errors


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "250000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "5000",
            },
        ),
        (
            "2:cpu,cpuacct:/docker/x\n1:memory:/",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "5000",
            },
        ),
    ],
)
def test_defaults_respect_affinity_and_cgroups(tmp_path, monkeypatch, own, limits):
    for name, text in (limits | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    assert (resources.available_cpus(), resources.available_memory()) == (3, 5000)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(2))
    assert resources.available_cpus() == 2


@pytest.mark.parametrize(
    ("people", "options", "most_workers", "most_threads"),
    [
        (1, "--nprocs 4", 1, 4),
        (3, "--n_cpus 2", 2, 2),
        (2, "--nprocs 5", 2, 5),
        (3, "--nprocs 3 --mem-gb 0.5", 1, 3),
        (3, "--nprocs 3 --mem-gb 0.8", 2, 3),
    ],
)
def test_workers_and_threads_share_one_budget(
    ds, tmp_path, people, options, most_workers, most_threads
):
    for person in range(people):
        ds.add(stem=f"sub-{person}_task-x")
    (diary := tmp_path / "diary").touch()
    watch = f"""
        import os, pathlib, time
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        from threadpoolctl import threadpool_info
        from bids_autoreject.cleaning import model
        diary, real = pathlib.Path({str(diary)!r}), model.local_thresholds

        def watched(*arguments, n_jobs, **options):
            threads = n_jobs * max(pool["num_threads"] for pool in threadpool_info())
            with diary.open("a", buffering=1) as file:
                print(threads, file=file)
                # Wait for the company that is allowed, and a moment more for any that is not.
                for _ in range(600):
                    if len(diary.read_text().split()) >= {most_workers}:
                        break
                    time.sleep(0.1)
                time.sleep(0.5)
                print(-threads, file=file)
            return real(*arguments, n_jobs=n_jobs, **options)

        model.local_thresholds = watched
    """
    ds.command(*options.split(), before=watch)
    steps = [int(word) for word in diary.read_text().split()]
    assert max(sum(steps[:end]) for end in range(len(steps))) == most_threads
    assert (
        max(sum(1 if step > 0 else -1 for step in steps[:end]) for end in range(len(steps)))
        == most_workers
    )


def test_eight_processes_on_one_empty_folder_give_the_serial_result(ds, tmp_path):
    jobs = [("1", "x"), ("1", "y"), ("1", "y"), *((person, "x") for person in "23456")]
    for seed, (person, task) in enumerate(jobs):
        ds.add(make_raw(seed), f"sub-{person}_task-{task}")
    processes = [
        subprocess.Popen(
            [
                *COMMAND,
                ds.root,
                ds.out,
                "participant",
                "--participant-label",
                person,
                "--task-id",
                task,
            ]
        )
        for person, task in jobs
    ]
    assert [process.wait() for process in processes] == [0] * 8
    assert cli(ds.root, serial := tmp_path / "serial", "participant", "--nprocs", 1)[0] == 0
    assert results(ds.out) == results(serial)
    assert {p.relative_to(ds.out) for p in ds.out.rglob("*")} == {
        p.relative_to(serial) for p in serial.rglob("*")
    }
    assert all(f"task-{task}" in (ds.out / "sub-1.html").read_text() for task in "xy")
    assert not validator_errors(ds.out)


BROKEN_LOCKS = {
    "ineffective": "import fcntl; fcntl.flock = lambda *_: None",
    "refused": """
        import errno, fcntl
        def refuse(*_):
            raise OSError(errno.ENOSYS, "Function not implemented")
        fcntl.flock = refuse
    """,
}


@pytest.mark.parametrize("lock", BROKEN_LOCKS)
def test_jobs_on_different_participants_need_no_lock(ds, tmp_path, lock):
    for person in range(4):
        ds.add(make_raw(person), f"sub-{person}_task-x")

    def job(person):
        ds.command("--participant-label", person, before=BROKEN_LOCKS[lock])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(job, range(4)))
    assert cli(ds.root, tmp_path / "serial", "participant")[0] == 0
    assert results(ds.out) == results(tmp_path / "serial")


def test_many_writers_of_the_shared_files_never_collide(ds, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)

    def write(turn):
        prepare_output(ds.root, ds.out)
        with staging(ds.out / "logs") as stage:
            stage.write(ds.out / "logs/CITATION.md", str(turn % 10) * 9999)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(200)))
    assert len(set((ds.out / "logs/CITATION.md").read_text())) == 1
    assert os.listdir(ds.out / "logs") == ["CITATION.md"]


@pytest.mark.parametrize("threaded", [False, True])
def test_no_process_with_threads_is_forked(ds, tmp_path, threaded):
    """A caller's script, even one without a guard around its work, is not run again either."""
    for person in range(2):
        ds.add(stem=f"sub-{person}_task-x")
    lines = [
        "import os, psutil, threading",
        "print('started', flush=True)",
        "count = lambda: print(psutil.Process().num_threads(), flush=True)",
        "os.register_at_fork(before=count)",
        "threading.Thread(target=threading.Event().wait, daemon=True).start()" * threaded,
        "from bids_autoreject.cli.main import run",
        "run()",
    ]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    words = [sys.executable, script, ds.root, ds.out, "participant"]
    printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["started", *["1", "1"] * (not threaded)]
    assert len(results(ds.out)) == 24


def test_a_caller_keeps_its_environment_and_its_garbage_collector(ds, monkeypatch):
    ds.add()
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    before = dict(os.environ)
    ds.run()
    assert dict(os.environ) == before
    assert gc.isenabled()
    assert not gc.get_freeze_count()


def test_the_memory_estimate_counts_a_file_that_is_read_whole(ds):
    estimates = {}
    for extension in (".fif", ".set"):
        path = ds.add(make_raw(sfreq=1000, seconds=400), extension=extension)
        text = ds.run("--mem-gb", 0.1, code=64)
        estimates[extension] = float(re.search(r"estimated ([\d.]+) GB", text)[1]) * 1e9
        path.unlink()
    assert estimates[".set"] - estimates[".fif"] > 0.6 * 4 * 19 * 400_000  # rounded to 10 MB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux uses temporary files")
def test_epochs_that_go_to_disk_are_not_counted_as_memory(ds):
    ds.add(make_raw(seconds=3000), events=events_table(range(1, 2000)))

    def estimate(seconds):
        text = ds.run("--tmax", seconds, "--mem-gb", 0.1, "--nprocs", 2, code=64)
        return float(re.search(r"estimated ([\d.]+) GB", text)[1])

    # The epochs take 0.9, 3 and 27 GB.
    assert estimate(30) > max(estimate(100), 1.3)
    assert estimate(900) < 2.5


def test_a_long_temporary_folder_is_no_obstacle_to_a_caller_with_threads(ds, tmp_path):
    ds.add()
    (temporary := tmp_path / ("x" * 90)).mkdir()
    thread = (
        "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"
    )
    ds.command(before=thread, env=os.environ | {"TMPDIR": str(temporary)})
    assert len(ds.result().cut) == 30
