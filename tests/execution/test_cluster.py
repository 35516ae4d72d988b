"""A real Dask scheduler and two workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import dask.config
import pytest
from distributed import Client, get_task_stream

from tests.support.commands import bundled, contents, invoke, process, refused, settings, write
from tests.support.processes import JOBS, PATIENCE, started, wait_for_file, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def scheduler_address():
    with suppress(OSError, ValueError):
        return json.loads(Path("scheduler.json").read_text())["address"]


@contextmanager
def cluster():
    with ExitStack() as stack:

        def dask(*arguments):
            silent = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
            environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": os.getcwd()}
            command = (sys.executable, "-m", "dask")
            return stack.enter_context(
                started(*arguments, *LOOPBACK, command=command, env=environment, **silent)
            )

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_until(scheduler_address)
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
        yield address, scheduler, workers


def test_a_cluster_gives_the_same_bytes_and_outlives_its_workers(undisturbed, monkeypatch):
    with cluster() as (address, scheduler, workers):
        values = settings(sigma=10, rho=28, beta=3, epsilon=1, x0=1, y0=1, z0=1)
        job = ("moments", bundled("lorenz"), "--of=var(x)", "--at=1", *values)
        with Client(address) as client, get_task_stream(client) as tasks:
            shared = process(*job, "--scheduler", address, timeout=PATIENCE)
        assert tasks.data and shared.stdout == process(*job, "--jobs=1").stdout

        result = process(*JOBS["staged"], "-o", "staged", "--scheduler", address, timeout=PATIENCE)
        assert result.returncode == 0, result.stderr
        assert contents("staged") == undisturbed("staged")

        check_paused_workers(address, undisturbed, monkeypatch)

        with started(*JOBS["direct"], "-o", "out", "--scheduler", address) as job:
            wait_for_file(job, ".*/*/direct-2.chunk")
            workers[0].kill()
            _, errors = job.communicate(timeout=PATIENCE)
        assert job.returncode == 0, errors
        assert contents("out") == undisturbed("direct")

        with started(*JOBS["direct"], "-o", "lost", "--scheduler", address) as job:
            wait_for_file(job, ".*/*/direct-2.chunk", "lost")
            scheduler.kill()
            _, errors = job.communicate(timeout=PATIENCE)
        assert job.returncode == 1
        assert errors.startswith("Error: lost the Dask scheduler")


def limit_memory(client, worker, size):
    """The worker's own monitor then pauses it, if it is past that limit."""

    def set_limit(dask_worker):
        dask_worker.memory_manager.memory_limit = size

    client.run(set_limit, workers=[worker])
    status = "paused" if size == 1 else "running"
    wait_until(lambda: client.scheduler_info()["workers"][worker]["status"] == status)


def check_paused_workers(address, undisturbed, monkeypatch):
    with Client(address) as client:
        first, second = client.nthreads()
        with started(*JOBS["direct"], "-o", "half", "--scheduler", address) as job:
            wait_for_file(job, ".*/*/direct-2.chunk", "half")
            limit_memory(client, first, 1)
            _, errors = job.communicate(timeout=PATIENCE)
        assert job.returncode == 0, errors
        assert contents("half") == undisturbed("direct")

        limit_memory(client, second, 1)
        monkeypatch.setattr("stochexp_cli.execution.cluster._STALL_NOTICE_SECONDS", 0)
        monkeypatch.setattr("stochexp_cli.execution.cluster._STALL_SECONDS", 2)
        result = invoke("run", bundled("paper"), "-r", 2, "-o", "none", "--scheduler", address)
        assert result.exit_code == 1
        assert f"Waiting for the Dask worker {min(first, second)} and 1 more" in result.stderr
        assert "nothing could run" in result.stderr
        for worker in (first, second):
            limit_memory(client, worker, 1 << 40)


@pytest.mark.parametrize(
    ("ca_file", "cause"), [("absent.pem", "cannot be read"), ("client.pem", "cannot load")]
)
def test_a_tls_file_that_cannot_be_used_is_named(ca_file, cause):
    files = {"ca-file": ca_file, "client.cert": write("no certificate", "client.pem")}
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tls://127.0.0.1:{reserved.getsockname()[1]}"
        with dask.config.set({f"distributed.comm.tls.{key}": path for key, path in files.items()}):
            message = refused("run", bundled("paper"), "-r", 2, "-o", "out", "--scheduler", address)
    assert ca_file in message and cause in message


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        job = ("run", bundled("paper"), "-r", 2, "-o", "out", "--scheduler", address)
        result = process(*job, timeout=PATIENCE)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"cannot reach a Dask scheduler at {address}" in result.stderr
    assert os.listdir() == []
