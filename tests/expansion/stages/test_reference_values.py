"""The paper's example, and counts from the OEIS and from FORM."""

import subprocess
from pathlib import Path

import pytest

from tests.support.commands import (
    COMMAND,
    EXPANSION,
    as_json,
    bundled,
    equation,
    expand,
    ok,
    terms_of,
    write,
)
from tests.support.expressions import count_monomials, same

# Ladroue and Papavasiliou, section 5
PRINTED_MEAN = (
    "a*t - a**2/2*t**2 + a**3/6*t**3 + (a**3*b**2/4 - a**4/24)*t**4 - 7*a**4*b**2/20*t**5"
    " + 61*a**5*b**2/360*t**6 + (17*a**5*b**4/140 - a**6*b**2/24)*t**7"
    " + (a**7*b**2/192 - 21*a**6*b**4/160)*t**8 + 157*a**7*b**4*t**9/3024"
    " + (43*a**7*b**6/1800 - 17*a**8*b**4/2800)*t**10 - a**8*b**6*t**11/100"
)
both_methods = pytest.mark.parametrize("method", ["staged", "direct"])


@both_methods
@pytest.mark.parametrize("model", ["paper", "paper_equation"])
def test_the_papers_example_from_zero(model, method):
    counts = [len(expand(bundled(model), "-r", r, "--method", method)) for r in (1, 2, 3, 4)]
    assert counts == [1, 3, 15, 676]
    mean = as_json("expect", EXPANSION)
    assert same(mean["values"]["y"], PRINTED_MEAN)
    assert (mean["kind"], mean["exact_through"]) == ("expectation", 4)


def test_the_papers_example_from_a_symbol(symbolic_run):
    terms = terms_of(symbolic_run / "expansion.msgpack")
    assert len(terms) == 10_710
    assert sum(map(count_monomials, terms.values())) == 59_419
    assert "2,277 X-monomials" in ok("verify", symbolic_run / "x-monomials.msgpack")
    assert expand(bundled("paper_equation_symbolic"), "-r", 4, "--method", "direct") == terms


def test_a_pipe_of_the_six_stages_gives_the_bytes_of_run(symbolic_run):
    stages = [
        ["picard-q", "--degree", "2", "--iterations", "4"],
        ["split-q", "-"],
        ["substitute", "-", "--model", bundled("paper_symbolic")],
        ["split-x", "-"],
        ["instantiate", "-"],
        ["expect", "-"],
    ]
    outputs = [b""]
    for stage in stages:
        done = subprocess.run(
            [*COMMAND, *stage, "-qo", "-"], input=outputs[-1], capture_output=True
        )
        assert (done.returncode, done.stderr) == (0, b"")
        outputs.append(done.stdout)
    assert outputs[-2] == (symbolic_run / "expansion.msgpack").read_bytes()
    assert outputs[-1] == (symbolic_run / "expectation.msgpack").read_bytes()


@pytest.mark.parametrize(
    ("method", "length", "words"),
    [("staged", 12, 5_918), ("direct", 14, 20_814), ("direct", 16, 72_950)],
)
def test_word_counts_found_by_form(method, length, words):
    size = ("-r", 5, "--max-length", length)
    ok("run", bundled("paper_symbolic"), *size, "--method", method, "-o", "out", "-j", 1)
    assert f" {words:,} words" in ok("verify", EXPANSION)


def q_monomials(*options):
    ok("picard-q", *options, "-o", "iterates")
    ok("split-q", "iterates", "-o", "monomials")
    return as_json("show", "monomials")["terms"]


def test_q_monomials_follow_oeis_a006894():
    assert [len(q_monomials("--degree", 2, "-r", r)) for r in range(1, 6)] == [1, 3, 10, 66, 2278]


def test_q_monomials_of_any_degree_are_the_rooted_trees():
    totals = [len(q_monomials("--degree", 20, "--max-length", n)) for n in range(1, 11)]
    new = [total - before for total, before in zip(totals, [0, *totals], strict=False)]
    assert new == [1, 1, 2, 4, 9, 20, 48, 115, 286, 719]


@both_methods
def test_tangent_numbers(method):
    model = equation("(1 + y^2)*dt", initial=0)
    terms = expand(model, "--max-length", 9, "--method", method)
    assert list(terms.values()) == ["1", "2", "16", "272", "7936"]  # OEIS A000182
    assert expand(model, "-r", 4, "--method", method)["y", (0,) * 9] == "4864"


def test_ornstein_uhlenbeck_with_the_papers_misprints_mended():
    terms = expand(equation("a*(1 - y)*dt + b*dW", initial=0), "-r", 3)
    assert {word: coefficient for (_, word), coefficient in terms.items()} == {
        (0,): "a",
        (1,): "b",
        (0, 0): "-a**2",
        (1, 0): "-a*b",
        (0, 0, 0): "a**3",
        (1, 0, 0): "a**2*b",
    }


@both_methods
def test_the_first_letter_is_innermost_and_scalars_multiply(method):
    model = write("initial: {x: 0, z: 0}\nequations:\n  dx: 2*dW\n  dz: 3*x*dt")
    assert expand(model, "-r", 2, "--method", method) == {("x", (1,)): "2", ("z", (1, 0)): "6"}


@both_methods
def test_twelve_drivers_are_in_natural_order(method):
    side = " + ".join(f"{i}*y*dW{i}" for i in range(12, 0, -1))
    terms = expand(equation(side, initial=1), "-r", 2, "--method", method)
    assert (len(terms), terms["y", (2, 11)], terms["y", (10,)]) == (12 + 144, "22", "10")


def test_q_rules_of_two_states_equal_their_equations():
    rules = """q_rules:
      x: {"Q[0,0]": "v0*j[0]", "Q[0,1]": "j[0]"}
      v:
        Q[0,0]: -k*x0*v0*j[0] + s*j[1]
        Q[1,0]: -k*v0*j[0]
        Q[0,1]: -k*x0*j[0]
        Q[1,1]: -k*j[0]
    """
    equations = "initial: {x: x0, v: v0}\nequations:\n  dx: v*dt\n  dv: -k*x*v*dt + s*dW"
    assert expand(write(rules), "-r", 3) == expand(write(equations), "-r", 3)


def test_truncation_prunes_before_the_words_exist():
    ok("run", bundled("paper_symbolic"), "-r", 40, "--max-order", 1, "-o", "out")
    assert len(as_json("show", "out/q-monomials.msgpack")["terms"]) == 2
    assert len(as_json("show", "out/x-monomials.msgpack")["terms"]) == 3
    assert Path("out/q-expansion.msgpack").stat().st_size < 1000
