"""A Dask cluster of our own, on loopback."""

import os
import socket

import pytest
from distributed import Client, LocalCluster, Status

from ..helpers import cli, eeg_info, make_raw, read_tsv, results, tsv


@pytest.fixture
def cluster(tmp_path, request):
    """The command must run in a process of its own, where no client is set up for it."""
    n_workers, threads = getattr(request, "param", (2, 1))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path / "dask",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=threads, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def people(ds):
    for person in range(4):
        ds.add(make_raw(person), f"sub-{person}_task-x")


def sabotage(client, marker, always):
    """Make workers die in the middle of writing sub-2: once, or every time."""
    from distributed import WorkerPlugin

    class Saboteur(WorkerPlugin):
        def setup(self, worker):
            real = os.replace

            def replace(source, target):
                if "sub-2_task-x_desc-artifacts" in str(target) and (always or not marker.exists()):
                    with marker.open("a") as file:
                        file.write("x")
                    os._exit(1)
                real(source, target)

            os.replace = replace

    client.register_plugin(Saboteur())


def test_losing_a_worker_midway_gives_the_serial_result(ds, people, cluster, tmp_path):
    sabotage(cluster, tmp_path / "died", always=False)
    ds.command("--dask-scheduler", cluster.scheduler.address)
    assert (tmp_path / "died").read_text() == "x"
    assert cli(ds.root, tmp_path / "serial", "participant", "--nprocs", 1)[0] == 0
    assert results(ds.out) == results(tmp_path / "serial")


def test_a_study_file_and_the_preset_give_the_serial_result(ds, people, cluster, tmp_path):
    (study := tmp_path / "study.toml").write_text('[task.x.rename]\n"hand/left" = "a"\n')
    options = "--config", study, "--preset", "auto"
    ds.command(*options, "--dask-scheduler", cluster.scheduler.address)
    assert cli(ds.root, tmp_path / "serial", "participant", *options, "--nprocs", 1)[0] == 0
    assert results(ds.out) == results(tmp_path / "serial")
    assert set(ds.result("sub-3*").epochs.event_id) == {"hand/left", "b"}


@pytest.mark.parametrize("cluster", [(2, 1), (1, 2)], indirect=True)
def test_retries_are_bounded_and_blame_no_other_participant(ds, people, cluster, tmp_path):
    sabotage(cluster, tmp_path / "died", always=True)
    assert "died on every attempt" in ds.command(
        "--dask-scheduler", cluster.scheduler.address, code=65
    )
    assert len((tmp_path / "died").read_text()) == 4
    ds.run(level="group")
    assert list(read_tsv(ds.out / "runs.tsv").status) == [
        "finished",
        "finished",
        "failed",
        "finished",
    ]


def pause(dask_worker):
    """As Dask's monitor does at 80% of the memory, but for good."""
    dask_worker.memory_manager.memory_pause_fraction = False
    dask_worker.status = Status.paused


def test_a_paused_worker_gets_no_job(ds, people, cluster):
    cluster.run(pause, workers=list(cluster.nthreads())[:1])
    assert "4 run(s) cleaned" in ds.command(
        "--dask-scheduler", cluster.scheduler.address, timeout=300
    )


def test_a_job_is_moved_from_a_worker_that_pauses_as_it_arrives(ds, people, cluster):
    def pause_on_arrival(dask_worker):
        compute = dask_worker.stream_handlers["compute-task"]

        def paused_first(**message):
            dask_worker.memory_manager.memory_pause_fraction = False
            dask_worker.status = Status.paused
            compute(**message)

        dask_worker.stream_handlers["compute-task"] = paused_first

    cluster.run(pause_on_arrival, workers=list(cluster.nthreads())[:1])
    said = ds.command("--dask-scheduler", cluster.scheduler.address, timeout=300)
    assert "is moved" in said
    assert "4 run(s) cleaned" in said


def test_a_cluster_that_stays_paused_ends_the_command_with_the_cause(ds, people, cluster):
    cluster.run(pause)
    hurry = "from bids_autoreject.execution import cluster; cluster.PAUSED_SECONDS = 1"
    said = ds.command(
        "--dask-scheduler", cluster.scheduler.address, code=69, before=hurry, timeout=300
    )
    assert "waiting up to" in said
    assert "raise their memory limit" in said


def test_jobs_go_to_workers_with_the_memory_for_them_or_fail_with_the_cause(ds, people, cluster):
    def limit(addresses, dask_scheduler):
        for address in addresses:
            dask_scheduler.workers[address].memory_limit = 10**7

    small, large = cluster.nthreads()
    cluster.run_on_scheduler(limit, [small])
    options = "--dask-scheduler", cluster.scheduler.address, "--overwrite"
    assert "4 run(s) cleaned" in ds.command(*options, timeout=300)
    cluster.run_on_scheduler(limit, [large])
    assert "0.01 GB is allowed" in ds.command(*options, code=65, timeout=300)


def test_workers_that_cannot_see_the_data(ds, people, cluster):
    def blind(root):
        real = os.path.isdir
        os.path.isdir = lambda path: str(path) != root and real(path)

    cluster.run(blind, str(ds.root))
    assert "cannot see the dataset" in ds.command(
        "--dask-scheduler", cluster.scheduler.address, code=69
    )


def test_an_unreachable_scheduler(ds, people, monkeypatch):
    monkeypatch.setattr("bids_autoreject.execution.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "Cannot reach" in ds.run(
            "--dask-scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}", code=69
        )
    assert not ds.out.exists()


def test_without_dask_the_command_opens_no_socket(ds, people):
    watch = """
        import os, sys
        sys.addaudithook(lambda event, _: event == "socket.connect" and os._exit(1))
    """
    assert "4 run(s) cleaned" in ds.command(before=watch)


@pytest.mark.parametrize("cluster", [(1, 2)], indirect=True)
def test_relative_paths_mean_the_same_on_a_worker(ds, people, cluster, tmp_path):
    places = [[ch["ch_name"], *map(str, ch["loc"][:3])] for ch in eeg_info()["chs"]]
    files = {
        "cap.sfp": "\n".join(map(" ".join, places)),
        "labels.txt": "1\n2\n",
        "filter.json": '{"task": "x"}',
        "fixes.tsv": tsv("recording trial decision", [("sub-1_task-x", 3, "reject")]),
        "options.toml": 'montage = "cap.sfp"\nparticipant_label = "labels.txt"\n',
    }
    (here := tmp_path / "here").mkdir()
    for name, text in files.items():
        (here / name).write_text(text)
    shared = ["--bids-filter-file", "here/filter.json", "--corrections", "here/fixes.tsv"]
    ds.root, ds.out = "bids", "local"
    ds.command(*shared, "--config", "here/options.toml", cwd=tmp_path)
    ds.out = "remote"
    given = ["--montage", "here/cap.sfp", "--participant-label", "here/labels.txt"]
    ds.command(*shared, *given, "--dask-scheduler", cluster.scheduler.address, cwd=tmp_path)
    assert results(tmp_path / "remote") == results(tmp_path / "local")
    assert len(results(tmp_path / "remote")) == 24
