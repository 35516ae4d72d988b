"""Real processes, really killed."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.commands import bundled, contents, process
from tests.support.processes import JOBS, PATIENCE, is_gone, started, wait_for_file, wait_until

OPTIONS = ("-o", "out", "--jobs", "2")
A_SHARD = ".*/*/direct-2.chunk"


def resume(method, undisturbed):
    """Whatever is visible must be whole, and the same command must finish the job."""
    visible = {name: data for name, data in contents("out").items() if name[0] != "."}
    assert visible.items() < undisturbed(method).items()
    result = process(*JOBS[method], *OPTIONS, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    assert contents("out") == undisturbed(method)
    return result.stderr


@pytest.mark.parametrize(
    ("method", "moment", "number", "reused"),
    [
        ("direct", ".*/lock", signal.SIGKILL, ""),
        ("direct", A_SHARD, signal.SIGKILL, "direct: resumed"),
        ("direct", A_SHARD, signal.SIGINT, "direct: resumed"),
        ("direct", A_SHARD, signal.SIGTERM, "direct: resumed"),
        ("direct", "expansion.msgpack", signal.SIGKILL, "words (up to date)"),
        ("staged", "x-polynomials.msgpack", signal.SIGTERM, "X-polynomials (up to date)"),
        ("staged", ".*/*/instantiate-*.chunk", signal.SIGKILL, "instantiate: resumed"),
    ],
)
def test_a_stopped_run_resumes_to_the_same_bytes(undisturbed, method, moment, number, reused):
    with started(*JOBS[method], *OPTIONS, start_new_session=True) as job:
        wait_for_file(job, moment)
        workers = psutil.Process(job.pid).children()
        # A terminal sends Ctrl-C to the workers too.
        (os.killpg if number == signal.SIGINT else os.kill)(job.pid, number)
        output, errors = job.communicate(timeout=PATIENCE)
    assert (job.returncode, output) == (-number if number == signal.SIGKILL else 130, "")
    assert "Traceback" not in errors
    wait_until(lambda: all(map(is_gone, workers)))
    assert reused in resume(method, undisturbed)


# Python discards an exception raised in a fork hook or a finaliser.
DELICATE_MOMENTS = {
    "as a worker is forked": "os.register_at_fork(after_in_parent=lambda: stop(signal.SIGTERM))",
    "in a new worker": "os.register_at_fork(after_in_child=lambda: stop(signal.SIGINT))",
    "in a finaliser": """
def on_lock(event, _):
    if event.startswith("fcntl.") and not sent:
        weakref.finalize(set(), stop, signal.SIGTERM)
sys.addaudithook(on_lock)
""",
}
HOOKED_COMMAND = """
import os, signal, sys, weakref
from stochexp_cli.__main__ import main
sent = []
def stop(number):
    sent.append(number)
    os.killpg(0, number)
{hook}
main()
"""


@pytest.mark.parametrize("hook", DELICATE_MOMENTS.values(), ids=list(DELICATE_MOMENTS))
def test_a_signal_at_a_delicate_moment_is_not_lost(hook):
    command = (sys.executable, "-c", HOOKED_COMMAND.format(hook=hook))
    with started(*JOBS["direct"], *OPTIONS, command=command, start_new_session=True) as job:
        output, errors = job.communicate(timeout=PATIENCE)
    assert (job.returncode, output, errors.count("\n")) == (130, "", 1)
    assert "interrupted" in errors


def test_a_dead_worker_ends_the_run_with_advice(undisturbed):
    with started(*JOBS["direct"], *OPTIONS) as job:
        wait_for_file(job, A_SHARD)
        workers = psutil.Process(job.pid).children()
        workers[-1].kill()
        _, errors = job.communicate(timeout=PATIENCE)
    assert (job.returncode, errors.count("\n")) == (1, 1)
    assert "a worker process died" in errors
    wait_until(lambda: all(map(is_gone, workers)))
    assert "resumed" in resume("direct", undisturbed)


@pytest.mark.parametrize("room", [100_000, 8_000_000], ids=["in a chunk", "in the output"])
def test_a_failing_write_loses_nothing(undisturbed, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    result = process(*JOBS["direct"], *OPTIONS, preexec_fn=limit, timeout=PATIENCE)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "Make room" in result.stderr
    assert not list(Path("out").rglob("*.partial"))
    assert "resumed" in resume("direct", undisturbed) or room < 1_000_000


def test_a_damaged_chunk_is_made_again(undisturbed):
    with started(*JOBS["direct"], *OPTIONS) as job:
        wait_for_file(job, A_SHARD)
        job.terminate()
        job.wait(PATIENCE)
    (chunk,) = Path("out").glob(A_SHARD)
    chunk.write_bytes(b"\1" + chunk.read_bytes()[1:])
    assert "direct: " in resume("direct", undisturbed)


def test_a_second_run_is_told_who_holds_the_output_until_it_dies():
    other = ("run", bundled("gbm"), "-r", 2, "-o", "out")
    with started(*JOBS["direct"], "-o", "out", "--jobs", "1") as job:
        wait_for_file(job, A_SHARD)
        job.send_signal(signal.SIGSTOP)
        second = process(*other, timeout=PATIENCE)
        assert (second.returncode, second.stdout) == (1, "")
        assert f"process {job.pid} on " in second.stderr
    assert process(*other).returncode == 0
    assert process(*other[:-1], "fresh").returncode == 0
    assert contents("out") == contents("fresh")


def test_the_other_method_clears_the_chunks_of_a_stopped_stage():
    with started(*JOBS["staged"], *OPTIONS) as job:
        wait_for_file(job, ".x-monomials*/*/*.chunk")
    assert process("run", bundled("gbm"), "-r2", "--method=direct", "-o", "out").returncode == 0
    assert not list(Path("out").glob(".*"))


def test_the_next_run_clears_what_a_killed_pipe_left():
    Path("temporary").mkdir()
    environment = {**os.environ, "TMPDIR": os.path.abspath("temporary")}
    with started("show", "-", env=environment, stdin=subprocess.PIPE) as job:
        wait_for_file(job, "*/*.partial", "temporary")
    assert process("moments", bundled("gbm"), "--of=y", "--order=1", env=environment).stdout
    assert os.listdir("temporary") == []
