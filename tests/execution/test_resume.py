"""Reruns, kills, dead workers and full disks."""

import os
import resource
import signal
import subprocess
import time

import psutil
import pytest

from ..helpers import COMMAND, ONSETS, cli, events_table, make_raw, read_tsv, results, snapshot


@pytest.fixture
def paths(ds):
    return [
        ds.add(make_raw(3 * person + run), f"sub-0{person}_task-x_run-{run}")
        for person in (1, 2)
        for run in (1, 2)
    ]


def files(ds):
    return {
        path: stamp
        for path, stamp in snapshot(ds.out).items()
        if path.is_file() and path.name != ".lock"
    }


def undisturbed(ds, *options):
    out = ds.out.with_name("undisturbed")
    cli(ds.root, out, "participant", *options)
    return results(out)


def test_a_rerun_touches_nothing_even_beside_a_run_that_always_fails(ds, paths):
    paths[0].write_bytes(b"junk" * 99)
    ds.run(code=65)
    ds.run(level="group")
    before = files(ds)
    assert "0 run(s) cleaned, 3 already complete" in ds.run("--nprocs", 1, code=65)
    assert files(ds) == before


@pytest.mark.parametrize(
    "change", ["signal", "events", "new run", "lost file", "cut file", "mended run"]
)
def test_a_rerun_redoes_the_fit_that_a_change_touches(ds, paths, change):
    if change == "mended run":
        paths[0].write_bytes(b"")
    ds.run(code=65 if change == "mended run" else 0)
    ds.run(level="group")
    epochs = next(ds.out.rglob("sub-01*run-2*.fif"))
    {
        "events": lambda: ds.beside(paths[0], "events.tsv", events_table(ONSETS + 0.1)),
        "new run": lambda: ds.add(stem="sub-01_task-x_run-3"),
        "lost file": epochs.unlink,
        "cut file": lambda: epochs.write_bytes(b"x"),
    }.get(change, lambda: ds.add(make_raw(99), "sub-01_task-x_run-1"))()
    assert "2 already complete" in ds.run()
    assert results(ds.out) == undisturbed(ds)
    assert not (ds.out / "group.html").exists()
    assert not list(ds.out.rglob("*_status.json"))


def test_results_outlive_a_dropped_or_damaged_input(ds, paths):
    ds.run()
    before = results(ds.out)
    paths[0].unlink()
    paths[0].symlink_to("nowhere")
    assert "4 already complete" in ds.run()
    assert results(ds.out) == before
    paths[2].write_bytes(b"")
    assert "earlier result is left in place" in ds.run(code=65)
    assert results(ds.out).keys() == before.keys()


def test_other_settings_need_overwrite_which_leaves_nothing_stale(ds, paths):
    ds.run()
    before = files(ds)
    assert "--tmax was 0.5" in ds.run("--tmax", 0.3, code=73)
    assert "also pooled" in ds.run("--run-id", 1, code=73)
    assert files(ds) == before
    paths[0].unlink()
    paths[2].write_bytes(b"")
    ds.run("--consensus", 0, "--overwrite", code=65)
    assert results(ds.out) == undisturbed(ds, "--consensus", 0)


def test_stop_on_first_crash(ds, paths):
    paths[0].write_bytes(b"")
    ds.run("--stop-on-first-crash", "--nprocs", 1, code=65)
    assert not results(ds.out)


@pytest.mark.parametrize("moment", range(1, 34, 2))
def test_a_rerun_after_a_kill_at_any_file_gives_the_undisturbed_result(ds, paths, moment):
    ds.run("--participant-label", "01", "--tmax", 0.3)
    old, new = results(ds.out), undisturbed(ds, "--participant-label", "01")
    kill = f"""
        import itertools, os, signal, sys
        parent, calls = os.getpid(), itertools.count(1)

        def hook(event, details):
            in_worker = event in ("os.rename", "os.remove") and os.getpid() != parent
            if in_worker and "sub-01_" in str(details[0]) and next(calls) == {moment * 1.2 // 1}:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)
    """
    text = ds.command("--participant-label", "01", "--overwrite", before=kill, code=65)
    assert "worker process died" in text
    assert all(
        content in (old.get(name), new.get(name)) for name, content in results(ds.out).items()
    )
    ds.run("--participant-label", "01", "--overwrite")
    assert results(ds.out) == new
    assert not list(ds.out.rglob(".staging*"))


def test_a_dead_worker_fails_its_participant_alone_and_is_recorded(ds, paths):
    crash = """
        import os, sys

        def hook(event, details):
            if event == "open" and str(details[0]).endswith("sub-01_task-x_run-2_eeg.fif"):
                os._exit(9)

        sys.addaudithook(hook)
    """
    ds.command(before=crash, code=65)
    ds.run(level="group")
    assert list(read_tsv(ds.out / "runs.tsv").status) == [
        "failed",
        "failed",
        "finished",
        "finished",
    ]
    assert "worker process died" in (ds.out / "sub-01.html").read_text()
    ds.run()
    assert results(ds.out) == undisturbed(ds)


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_a_signal_ends_the_command_and_its_workers(ds, paths, number, code):
    slow = ["--threshold-search", "bayes", "--nprocs", "2", "--verbose"]
    reset = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    process = psutil.Popen(
        [*COMMAND, ds.root, ds.out, "participant", *slow],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=reset,
    )
    next(line for line in process.stderr if "trials cut" in line)
    workers = process.children()
    process.send_signal(number)
    assert process.wait(60) == code
    assert "Traceback" not in process.stderr.read()
    while any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers):
        time.sleep(0.05)
    assert not results(ds.out)
    ds.run()
    assert results(ds.out) == undisturbed(ds)


def test_a_full_disk_keeps_the_earlier_result(ds, paths):
    ds.run()
    before = results(ds.out)
    full = """
        import errno, sys

        def hook(event, details):
            if event == "open" and str(details[0]).endswith("_epo.fif") and "w" in details[1]:
                raise OSError(errno.ENOSPC, "No space left on device")

        sys.addaudithook(hook)
    """
    assert "No space left" in ds.command("--overwrite", "--tmax", 0.3, before=full, code=74)
    assert results(ds.out) == before


def limited(ds, limit, size, *options):
    return subprocess.run(
        [*COMMAND, ds.root, ds.out, "participant", *options],
        preexec_fn=lambda: resource.setrlimit(limit, (size, size)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.parametrize("size", [20_000, 100_000, 1_000_000])
def test_a_real_write_failure_ends_with_its_code_and_a_rerun_completes(ds, paths, size):
    done = limited(ds, resource.RLIMIT_FSIZE, size)
    assert (done.returncode, "Traceback" in done.stderr) == (74, False), done.stderr
    assert results(ds.out).items() <= undisturbed(ds).items()
    ds.run()
    assert results(ds.out) == undisturbed(ds)
    assert (ds.out / "sub-01.html").read_text().endswith("</html>")


def test_oversized_input_is_refused_under_a_memory_cap(ds):
    ds.add(make_raw(seconds=2000), "sub-01_task-x", events=events_table(range(1000)))
    with ds.beside(ds.add(stem="sub-02_task-x"), "events.tsv", "").open("wb") as file:
        file.truncate(5 * 2**30)
    ds.beside(ds.add(stem="sub-03_task-x"), "eeg.json", "[" * 10**6)
    done = limited(ds, resource.RLIMIT_AS, 2 * 2**30, "--tmax", "900")
    assert done.returncode == 65
    for words in ("sub-01 needs an estimated", "over the limit of 64 MiB", "nested deeper"):
        assert words in done.stderr


def test_a_moved_dataset_resumes_but_a_namesake_elsewhere_is_refused(ds, paths):
    ds.run()
    ds.root = ds.root.rename(ds.root.with_name("moved"))
    assert "4 already complete" in ds.run()
    ds.root = ds.root.rename(ds.root.with_name("namesake"))
    ds.add(make_raw(99), "sub-01_task-x_run-1")
    assert "a dataset in another place" in ds.run(code=73)


def test_a_damaged_result_shows_as_failed_until_it_is_redone(ds, paths):
    ds.run()
    next(ds.out.rglob("sub-01*run-1*_epo.json")).write_text("{")
    next(ds.out.rglob("sub-02*run-2*.fif")).unlink()
    ds.run(level="group")
    assert list(read_tsv(ds.out / "runs.tsv").status) == [
        "failed",
        "finished",
        "finished",
        "failed",
    ]
    ds.run()
    assert results(ds.out) == undisturbed(ds)
