"""Text and JSON, and --set."""

import subprocess
from pathlib import Path

import pytest

from stochexp_cli.artifacts.artifact import read_artifact
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.results.formats import long_mean
from stochexp_cli.results.formats.text import series
from tests.support.commands import (
    COMMAND,
    EXPANSION,
    EXPECTATION,
    as_json,
    bundled,
    equation,
    ok,
    refused,
    settings,
    terms_of,
    write,
)
from tests.support.expressions import same


def shown(file, *options):
    return [line.strip() for line in ok("show", file, *options).splitlines() if line[0] != "#"]


def test_each_stage_reads_as_in_the_paper():
    ok("run", bundled("paper"), "-r", 2, "-o", "out")
    assert shown("out/q-expansion.msgpack") == [
        "Y(1) = Q0",
        "Y(2) = Q0 + Y(1) ▷ Q1 + (Y(1)^2) ▷ Q2",
    ]
    assert shown("out/q-monomials.msgpack")[1:] == ["+Q0", "+Q0 ▷ Q1", "+(Q0^2) ▷ Q2"]
    assert shown("out/x-polynomials.msgpack")[-1] == "+((a J[0])^2) ▷ (b J[1])"
    assert shown("out/x-monomials.msgpack")[-1] == "+a^2*b (J[0]^2) ▷ J[1]"
    assert shown(EXPANSION) == ["y(t) - y(0) =", "+a J[0]", "-a^2 J[0,0]", "+2*a^2*b J[0,0,1]"]
    assert "text and json" in refused("show", "out/q-monomials.msgpack", "--format", "latex")


def test_a_series_is_grouped_by_powers_and_marked_where_exactness_ends():
    ok("run", bundled("paper"), "-r", 3, "-o", "out")
    lines = shown(EXPECTATION)
    assert lines[3] == "+a^3/6 * t^3"
    assert lines[4].startswith("# Exact through t^3")
    assert lines[5] == "+a^3*b^2/4 * t^4"


def test_json_has_the_promised_keys():
    ok("run", equation("a*(1 - y)*dt + b*dW", initial=0), "-r", 2, "-o", "out")
    result = as_json("show", EXPANSION)
    assert (result["kind"], result["basis"]) == ("expansion", "stratonovich")
    assert {"state": "y", "word": [1, 0], "coefficient": "-a*b"} in result["terms"]
    mean = {"kind": "expectation", "values": {"y": "a*t - a**2*t**2/2"}, "exact_through": 2}
    assert mean.items() <= as_json("show", EXPECTATION).items()


def test_set_puts_in_some_names_or_all():
    ok("run", bundled("logistic"), "-r", 2, "-o", "out")
    mean = as_json("show", EXPECTATION)["values"]["y"]
    partly = as_json("show", EXPECTATION, *settings(K="2*r", t=0.1))["values"]["y"]
    assert same(partly, mean.replace("K", "(2*r)").replace("t", "(1/10)"))
    assert terms_of(EXPANSION, *settings(sigma=0)).keys() == {
        ("y", (0,) * length) for length in (1, 2, 3)
    }


def test_a_number_comes_with_its_decimal():
    text = ok("run", equation("sqrt(a)*dt"), "-r", 1, "-o", "out", *settings(a=2, t="1/2"))
    assert "= sqrt(2)/2 ≈ 0.707106781186548" in text


@pytest.mark.parametrize("file", [EXPANSION, EXPECTATION, "out/x-monomials.msgpack"])
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("sigam=1", "Did you mean 'sigma'"),
        ("K=0", "1/K is undefined or not smooth there: division by zero"),
        ("K", "NAME=VALUE"),
        ("K=0,5", "0.5"),
        ("K=y", "is a state"),
        ("K=__import__('os')", "unexpected"),
    ],
)
def test_bad_settings(file, setting, cause):
    ok("run", bundled("logistic"), "-r", 2, "-o", "out")
    assert cause in refused("show", file, "--set", setting)


def test_set_refuses_a_singular_point_that_has_cancelled_out_of_the_result():
    ok("run", equation("-abs(y)*dt + dW"), "--max-order", 2, "-o", "out")
    assert "not smooth" in refused("show", EXPECTATION, *settings(y0=0))
    assert as_json("show", EXPECTATION, *settings(y0=-1))["values"]["y"] == "-t - t**2/2"
    ok("moments", equation("sqrt(D)*dW"), "--of=abs(y)", "--of=var(y)", "--order=2", "-o", "stored")
    assert "not smooth" in refused("show", "stored", *settings(y0=0))
    assert "sqrt(D)" in refused("show", "stored", *settings(D=-1))
    ok("moments", bundled("cir"), "--of=y", "--order=1", "-o", "stored")
    assert as_json("show", "stored", *settings(y0=0))["values"]["y"] == "k*t*theta"


def test_a_name_that_the_model_fixes_keeps_its_value_inside_a_setting():
    model = equation("a*y*dt + b*y*dW", 1, "ito", "parameters: {a: , b: 2}")
    martingale = ("moments", model, "--of=y^2", "--order=1", *settings(a="-b^2/2"))
    assert as_json(*martingale)["values"] == {"y^2": "1"}
    ok("run", model, "--max-order", 1, "-o", "out")
    assert as_json("show", EXPECTATION, *settings(a="b^2", t="b"))["values"] == {"y": "8"}
    assert "value 2 beforehand" in refused("show", EXPECTATION, *settings(b=3))


def test_set_cannot_make_an_impossible_correlation():
    ok("run", bundled("heston"), "--max-order", 2, "-o", "out")
    assert "semi-definite" in refused("show", EXPECTATION, *settings(rho=2))


@pytest.mark.parametrize("name", ["text", "json", "latex", "mathematica", "csv", "python", "c"])
def test_a_tiny_coefficient_stays_exact(name):
    ok("run", write("initial: 1\nequations:\n  dy: 1/10^20*y*dt"), "-r", 4, "-o", "out")
    assert str(10**80) in ok("show", EXPANSION, "--format", name)
    assert str(24 * 10**80) in ok("show", EXPECTATION, "--format", name)


def test_show_into_head_ends_quietly(symbolic_run):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "show", symbolic_run / "expansion.msgpack"], **pipes) as show:
        assert show.stdout.readline().startswith(b"#")
        show.stdout.close()
        assert (show.stderr.read(), show.wait()) == (b"", 0)


@pytest.mark.parametrize("side", ["(a - b*y/3)*dt + (y^2 - 2^70*c)*dW", "-y^2*dt", "(1 - a)*dt"])
def test_a_mean_spelled_from_its_records_is_the_printers(side):
    ok("run", equation(side), "--max-length", 5, "-o", "out")
    artifact = read_artifact(Path("out/expectation.msgpack"))
    assert list(long_mean.lines(artifact)) == list(series(SeriesView(artifact, {})))
