"""A job long enough to interrupt, and ways to watch it."""

import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from stochexp_cli.kernel.library import is_available
from tests.support.commands import COMMAND, bundled

_DEEP = ("run", bundled("paper_symbolic"), "-r", "5", "--max-length")
JOBS = {
    "direct": (*_DEEP, "19" if is_available() else "17", "--method=direct"),
    "staged": (*_DEEP, "14" if is_available() else "13"),
}
# Only so that a hang fails the test instead of blocking it.
PATIENCE = 120


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.003)
    return result


def wait_for_file(job, pattern, folder="out"):
    def appeared():
        assert job.poll() is None, f"the job ended before it wrote {pattern}"
        with suppress(OSError):  # a folder can vanish as it is listed
            return any(Path(folder).glob(pattern))

    wait_until(appeared)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(*arguments, command=COMMAND, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*command, *arguments], **streams | options) as job:
        try:
            yield job
        finally:
            job.kill()
