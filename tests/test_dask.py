"""A Dask cluster of our own, on loopback."""

import os
import socket

import pytest
from distributed import Client, LocalCluster

from .helpers import cli, make_raw, read_tsv, results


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


def test_workers_that_cannot_see_the_data(ds, people, cluster):
    def blind(root):
        real = os.path.isdir
        os.path.isdir = lambda path: str(path) != root and real(path)

    cluster.run(blind, str(ds.root))
    assert "cannot see the dataset" in ds.command(
        "--dask-scheduler", cluster.scheduler.address, code=69
    )


def test_an_unreachable_scheduler(ds, people, monkeypatch):
    monkeypatch.setattr("bids_autoreject.pipeline.cluster.CONNECT_SECONDS", 1)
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
