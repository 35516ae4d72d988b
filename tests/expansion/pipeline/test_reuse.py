import os
from pathlib import Path

import pytest

from tests.support.commands import EXPANSION, bundled, contents, equation, invoke, ok, refused


def stamps():
    return {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path("out").iterdir()
    }


def test_a_repeated_run_writes_nothing():
    job = ("run", bundled("paper"), "-r", 3, "-o", "out")
    printed, before = ok(*job), stamps()
    again = invoke(*job)
    assert (again.stdout, again.stderr.count("up to date"), stamps()) == (printed, 6, before)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"side": "2*a*dt + y^2*dW"}, "-r 3"),
        ({"initial": "1"}, "-r 3"),
        ({"calculus": "ito"}, "-r 3"),
        ({"more": "parameters: {a: 2, y0: }"}, "-r 3"),
        ({}, "-r 2"),
        ({}, "-r 3 --max-length 4"),
        ({}, "-r 3 --max-order 2"),
        ({}, "-r 3 --basis ito"),
    ],
)
def test_a_change_never_meets_a_stale_result(change, options):
    model = {"side": "a*dt + y^2*dW"}
    ok("run", equation(**model), "-r", 3, "-o", "out")
    before = contents("out")
    for folder in ("out", "fresh"):
        ok("run", equation(**model | change), *options.split(), "-o", folder)
    assert before != contents("out") == contents("fresh")


def test_the_two_methods_share_their_results():
    ok("run", bundled("paper"), "-r", 3, "-o", "out")
    same_job = contents("out")
    ok("run", bundled("paper"), "-r", 3, "-o", "out", "--method", "direct")
    assert contents("out") == same_job


def test_a_damaged_artifact_is_made_again():
    job = ("run", bundled("paper"), "-r", 3, "-o", "out")
    ok(*job)
    whole = contents("out")
    os.truncate(EXPANSION, 500)
    ok(*job)
    assert contents("out") == whole


def test_other_peoples_files_are_never_touched():
    Path("out").mkdir()
    for name in ("notes.txt", "mine.partial", "expansion.msgpack"):
        Path("out", name).write_text("mine")
    job, before = ("run", bundled("paper"), "-r", 2, "-o", "out"), contents("out")
    assert "did not write this" in refused(*job)
    assert contents("out") == before
    os.rename(EXPANSION, "out/moved.msgpack")
    ok(*job)
    assert list(contents("out").values()).count(b"mine") == 3


def test_an_input_is_never_overwritten():
    model = equation("a*dt")
    ok("picard-q", "--model", model, "-r", 2, "-o", "iterates")
    before = contents(".")
    assert "did not write this" in refused("picard-q", "--model", model, "-r", 2, "-o", model)
    assert "also an input" in refused("split-q", "iterates", "-o", "iterates")
    assert "would be lost" in refused("models", "gbm", "-o", model)
    assert contents(".") == before
