"""What becomes of a file that is written over, and of the scratch folders beside it."""

import os
import signal
import stat
from pathlib import Path

import pytest

from tests.execution.test_cluster import cluster
from tests.support.commands import COMMAND, bundled, contents, ok, process, refused, settings
from tests.support.processes import PATIENCE, started, wait_for_file

GBM = (bundled("gbm"), *settings(mu=1, sigma=1, y0=1))
# Each ends in an option, whose value changes what is written.
WRITERS = {
    "paths.csv": ("simulate", *GBM, "--until=1", "-o", "paths.csv", "--steps"),
    "values.svg": ("moments", *GBM, "--of=y", "--plot", "values.svg", "--at"),
    "series": ("moments", *GBM, "--of=y", "-o", "series", "--order"),
    "out/expansion.msgpack": ("run", bundled("gbm"), "--method=direct", "-o", "out", "-r"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_keeps_its_mode_and_a_read_only_one_is_refused(name):
    ok(*WRITERS[name], 1)
    first = Path(name).read_bytes()
    os.chmod(name, 0o600)
    ok(*WRITERS[name], 2)
    assert stat.S_IMODE(os.stat(name).st_mode) == 0o600
    assert Path(name).read_bytes() != first

    os.chmod(name, 0o444)
    before = contents(".")
    assert f"{name}: this file is read-only" in refused(*WRITERS[name], 3)
    assert contents(".") == before


def test_a_run_that_is_up_to_date_needs_no_right_to_write():
    job = (*WRITERS["out/expansion.msgpack"], 2)
    printed = ok(*job)
    os.chmod("out/expansion.msgpack", 0o444)
    assert ok(*job) == printed


LONG = ("simulate", *GBM, "--until=1", "--steps=3000", "--paths=30000")
OUTPUTS = ((), ("-o", "scratch/paths.npz"))


@pytest.fixture
def scratch(monkeypatch):
    os.mkdir("scratch")
    monkeypatch.setenv("TMPDIR", os.path.abspath("scratch"))


def stopped(number, *options):
    with started(*LONG, *options, start_new_session=True) as job:
        wait_for_file(job, "*/*/1.tiles", "scratch")
        os.killpg(job.pid, number)
        job.communicate(timeout=PATIENCE)
    return job.returncode


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_hang_up_leaves_nothing(scratch, output):
    assert stopped(signal.SIGHUP, *output) == 130
    assert os.listdir("scratch") == []


def test_nohup_still_protects_a_job(scratch):
    with started(*LONG, "--paths=5000", *OUTPUTS[1], command=("nohup", *COMMAND)) as job:
        wait_for_file(job, "*/*/*.tiles", "scratch")
        job.send_signal(signal.SIGHUP)
        job.communicate(timeout=PATIENCE)
    assert (job.returncode, os.listdir("scratch")) == (0, ["paths.npz"])


def test_workers_that_are_still_writing_leave_nothing(scratch):
    with cluster() as (address, *_):
        for output in OUTPUTS:
            assert stopped(signal.SIGTERM, "--scheduler", address, *output) == 130
            assert list(Path("scratch").glob("*stochexp*")) == []


@pytest.mark.parametrize("output", OUTPUTS)
def test_any_later_output_clears_what_a_killed_run_left(scratch, output):
    stopped(signal.SIGKILL, *output)
    assert len(os.listdir("scratch")) == 1
    assert process("models", "gbm", "-o", "scratch/gbm.yaml").returncode == 0
    assert os.listdir("scratch") == ["gbm.yaml"]
