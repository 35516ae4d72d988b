"""The kernel writes and prints what the FLINT path does."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from unittest.mock import patch

import msgpack
import pytest

import stochexp_cli as sx
from stochexp_cli import limits
from stochexp_cli.execution.tasks import Task
from stochexp_cli.kernel.session import Session, Status
from tests.support.commands import (
    EXPANSION,
    bundled,
    contents,
    equation,
    invoke,
    ok,
    refused,
    write,
)
from tests.support.kernel import (
    WIDTHS,
    check_agreement,
    check_products,
    random_job,
    watched,
    without_kernel,
)


def stored_records():
    with open(EXPANSION, "rb") as file:
        return list(msgpack.Unpacker(file))[1:-1]


@pytest.mark.parametrize("seed", range(36))
def test_random_models_with_numbers_about_each_width(seed):
    calls = check_agreement(*random_job(seed))
    assert calls["walk_start"] and calls["walk_plant"] and not calls["declined"]


@pytest.mark.parametrize("seed", range(24))
def test_products_of_their_series(seed):
    assert check_products(seed)["walk_multiply"]


@pytest.mark.parametrize(
    "job",
    [
        "paper_symbolic -r 4 --max-length 8",
        "logistic --max-length 6",
        "lorenz -r 3",
        "heston --max-order 2.5",
        "heston --max-order 2.5 --basis ito",
        "sabr --max-length 3",
        "sir -r 3 --max-length 4",
        "pendulum --max-length 7",
        "double_well -r 3 --max-order 3 --basis ito",
    ],
)
def test_it_takes_all_the_work_of_the_bundled_models(job):
    model, *size = job.split()
    calls = check_agreement(bundled(model), *size)
    tasks = (
        "walk_start",
        "walk_plant",
        "merge_range",
        "merge_means",
        "spell_records",
        "check_words",
    )
    assert all(map(calls.get, tasks)) and not calls["declined"]


@pytest.mark.parametrize("below", [1, 3])
def test_the_numbers_on_either_side_of_each_width_are_exact(below):
    numbers = [s * (2**width + d) for width in WIDTHS for d in (-1, 0, 1) for s in (1, -1)]
    side = " + ".join(f"({n}/{below})*dW{i}" for i, n in enumerate(numbers, start=1))
    assert not check_agreement(equation(side), "-r", 1)["declined"]
    assert [Fraction(r[3][0]) for r in stored_records()] == [Fraction(n, below) for n in numbers]


@pytest.mark.parametrize(
    ("rate", "length", "declines"),
    [("-3", 90, False), ("(2^64 - 1)", 40, False), ("-2^64/7", 70, True), ("2^5000", 2, True)],
)
def test_a_growing_number_widens_until_it_is_handed_over(rate, length, declines):
    calls = check_agreement(equation(f"{rate}*y*dt", initial=1), "--max-length", length)
    top, _, bottom = rate.replace("^", "**").partition("/")
    exact = Fraction(eval(top), int(bottom or 1))
    expected = [[0, [0] * n, [[]], exact**n] for n in range(1, length + 1)]
    assert [[*r[:3], Fraction(r[3][0])] for r in stored_records()] == expected
    assert bool(calls["declined"]) == declines


@pytest.mark.parametrize(
    ("side", "size"),
    [
        (" + ".join(f"p{i}^3*y^{i % 3}*dt" for i in range(30)) + " + y*dW", "--max-length 2"),
        ("a^9999*b^300*y*dt + a^130*dW", "--max-length 8"),
        ("(a*y - a*y^2)*dt + (y - y^2)*dW", "--max-length 5"),
        ("y/(2^89 - 1)*dt + a*dW", "--max-length 3"),
        ("y^0.666666666666666666666667*dW", "--max-length 3"),
        ("σ*y^γ*dW + exp(-y)*log(y)*dt", "--max-length 3"),
        ("y/(1 + y^2)*dt + sqrt(1 + y^2)/(3 - 2*y)*dW", "--max-length 3"),
        ("pi*dt + (1/pi + y)*dW", "--max-length 3"),
        ("exp(1)*dt + (2^(1/3) + log(2)*y)*dW1 + sqrt(2)/3*dW2", "--max-length 3"),
        ("-y*dt + dW", "-r 3 --basis ito"),
        ("0*dt", "-r 2"),
    ],
    ids=lambda value: value[:20],
)
def test_unusual_models(side, size):
    check_agreement(equation(side), *size.split())


@pytest.mark.parametrize("basis", ["stratonovich", "ito"])
def test_generic_functions_and_drivers_in_the_fields(basis):
    functions = "functions: [a(y), b(t, y)]"
    model = equation("a(y)*dt + (b(t, y) + W)*dW", calculus="ito", more=functions)
    assert not check_agreement(model, "--max-order", 2, "--basis", basis)["declined"]


def test_a_state_with_no_words_and_words_that_cancel():
    model = """
initial: {u: 0, x: a, y: a, v: 0, z: 0}
equations: {du: u*dt, dx: x*dW, dy: y*dW, dv: (x - y)*dt, dz: -dt + (x - 1)*dW}
calculus: stratonovich
"""
    assert not check_agreement(write(model), "-r", 4)["declined"]
    assert {record[0] for record in stored_records()} == {1, 2, 4}


def test_an_exponent_that_outgrows_its_bits_is_handed_over(monkeypatch):
    monkeypatch.setattr("stochexp_cli.kernel.shape._WIDEST_EXPONENT", 2)
    assert check_agreement(equation("a*y*dt + b*y*dW"), "--max-length", 6)["declined"]


def test_a_record_past_the_limit_is_refused_as_without_it(monkeypatch):
    monkeypatch.setattr(limits, "RECORD_BYTES", 3000)
    monkeypatch.setattr("stochexp_cli.expansion.pipeline.planning._AMPLE_SHARDS", 0)
    job = ("run", equation("(a + b + c)*y*dt"), "-r", 30, "--method=direct", "-j1", "-o", "out")
    with watched() as calls:
        assert "one record would pass the limit" in refused(*job, "--no-limit")
    assert calls["declined"]


def test_a_long_walk_returns_to_python_where_signals_are_taken(monkeypatch):
    statuses, call = [], Session.call
    monkeypatch.setattr("stochexp_cli.kernel.session.BLOCK_BYTES", 1 << 30)
    monkeypatch.setattr(
        Session, "call", lambda *a: statuses.append((a[1], call(*a))) or statuses[-1][1]
    )
    job = (bundled("paper_symbolic"), "-r5", "--max-length=12", "-j1")
    ok("run", *job, "-o", "out")
    assert ("walk_next", Status.PAUSED) in statuses


def test_threads_share_no_walk():
    def text(name):
        return sx.expand(sx.example_model(name), max_length=7, jobs=1).render()

    names = ["logistic", "cir"] * 3
    with ThreadPoolExecutor(4) as pool:
        texts = list(pool.map(text, names))
    with without_kernel():
        assert texts == list(map(text, names[:2])) * 3


@pytest.mark.parametrize("method", ["staged", "direct"])
@pytest.mark.parametrize("order", [("", "1"), ("1", "")], ids=["kernel first", "flint first"])
def test_each_path_resumes_the_others_chunks(monkeypatch, method, order):
    monkeypatch.setattr("stochexp_cli.expansion.pipeline.steps._TREES_PER_PIECE", 200)
    monkeypatch.setattr("stochexp_cli.expansion.pipeline.planning._WORDS_PER_SHARD", 50)
    monkeypatch.setattr("stochexp_cli.execution.merge._RANGE_BYTES", 2000)
    job = ("run", bundled("paper_symbolic"), "-r4", "--max-length=9", "--method", method, "-j1")
    ok(*job, "-o", "whole")
    run = Task.run

    def interrupted(task):
        if task.chunk.match("merge*-2.chunk") or task.chunk.name == "direct-2.chunk":
            raise KeyboardInterrupt
        run(task)

    monkeypatch.setenv("STOCHEXP_NO_KERNEL", order[0])
    with patch.object(Task, "run", interrupted):
        assert invoke(*job, "-o", "out").exit_code == 130
    monkeypatch.setenv("STOCHEXP_NO_KERNEL", order[1])
    assert "resumed" in invoke(*job, "-o", "out").stderr
    assert contents("out") == contents("whole")
