"""What becomes of a file that is written over, and of the scratch folders beside it."""

import os
import stat
from pathlib import Path

import pytest

from tests.support.commands import bundled, contents, ok, refused, settings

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
