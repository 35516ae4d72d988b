"""Generic functions, against Kloeden and Platen's operators L0 and L1 applied by sympy."""

import pickle

import pytest
import sympy
from sympy import Function, symbols

import stochexp_cli as sx
from stochexp_cli.artifacts.artifact import open_artifact
from tests.support.commands import EXPANSION, expand, ok, refused, terms_of, write

SCALAR = "calculus: ito\nfunctions: [a(y), b(y)]\ninitial: y0\nequations:\n  dy: a(y)*dt + b*dW\n"
PAIR = (
    "calculus: stratonovich\nfunctions: [f(x, v), g(t, x)]\ninitial: {x: x0, v: 1}\n"
    "equations:\n  dx: v*dW\n  dv: f(x, v)*dt + g(t, x^2)*dW\n"
)
t, x, v, y, x0, y0 = symbols("t x v y x0 y0")
a, b, f, g = map(Function, "abfg")


def ito_operator(letter, h):
    return b(y) * h.diff(y) if letter else a(y) * h.diff(y) + b(y) ** 2 * h.diff(y, 2) / 2


@pytest.mark.parametrize("method", ["staged", "direct"])
def test_the_ito_taylor_expansion(method):
    series = sx.expand(sx.parse_model(SCALAR), max_order=2, basis="ito", method=method)["y"]
    assert len(series) == 11
    for word, coefficient in series.items():
        expected = y
        for letter in reversed(word):
            expected = ito_operator(letter, expected)
        assert sympy.expand(coefficient - expected.subs(y, y0)) == 0


def test_moments():
    found = sx.moments(sx.parse_model(SCALAR), "a(y)", order=2)["a(y)"]
    once = ito_operator(0, a(y))
    expected = a(y) + once * t + ito_operator(0, once) * t**2 / 2
    assert sympy.expand(found - expected.subs(y, y0)) == 0


def test_a_function_of_time():
    text = "functions: [theta(t)]\ninitial: 0\nequations:\n  dr: theta_t*dt + dW"
    theta = Function("theta")
    mean = sx.moments(sx.parse_model(text), "r", order=2)["r"]
    assert mean == theta(0) * t + theta(t).diff(t).subs(t, 0) * t**2 / 2


FORMULAS = {"f(x,v)": "k*v/(1 + x^2)", "g(s,u)": "exp(s)*sin(u)"}
WRITTEN_OUT = PAIR.replace("functions: [f(x, v), g(t, x)]", "definitions:").replace(
    "definitions:", "definitions:" + "".join(f"\n  {k}: {text}" for k, text in FORMULAS.items())
)


@pytest.mark.parametrize("method", ["staged", "direct"])
def test_a_formula_on_a_stored_result_gives_that_models_result(method):
    options = [f"--set={key}={text}" for key, text in FORMULAS.items()]
    expected = expand(write(WRITTEN_OUT), "--max-length", 3, "--method", method)
    ok("run", write(PAIR), "--max-length", 3, "--method", method, "-o", "out", *options)
    found = terms_of(EXPANSION, *options)
    assert found.keys() == expected.keys()
    point = {"k": 2, "x0": sympy.Rational(1, 3)}
    for key, text in found.items():
        assert sympy.sympify(f"{text} - ({expected[key]})").subs(point).expand() == 0
    # The JSON is sympy's own syntax, in which the formulas can be put in too.
    k = symbols("k")
    lambdas = {
        f: sympy.Lambda((x, v), k * v / (1 + x**2)),
        g: sympy.Lambda((t, x), sympy.exp(t) * sympy.sin(x)),
    }
    for key, text in terms_of(EXPANSION).items():
        value = sympy.sympify(text).subs(lambdas).doit() - sympy.sympify(expected.get(key, 0))
        assert value.subs(point).expand() == 0


def test_a_formula_on_a_model():
    given = pickle.loads(pickle.dumps(sx.parse_model(SCALAR).set({a(x): -x}, b="s")))
    assert (given.functions, given.parameters) == ((), ("s", "y0"))
    assert sx.moments(given.set(s=2), "var(y)", order=2)["var(y)"] == 4 * t - 4 * t**2


def test_derivatives_print_as_a_reader_expects():
    ok("run", write(SCALAR), "--max-order", 2, "--basis", "ito", "-o", "out")
    assert "b(y0)*b'(y0) I[1,1]" in ok("show", EXPANSION)
    assert r"b''\left(y_{0}\right)" in ok("show", EXPANSION, "--format", "latex")
    assert "Derivative[1][b][y0]" in ok("show", EXPANSION, "--format", "mathematica")
    with open_artifact(EXPANSION) as artifact:
        assert artifact.header.value["version"] == 2
    ok("run", write(PAIR), "--max-length", 3, "-o", "out")
    assert "f_x(x0, 1)" in ok("show", EXPANSION)
    assert r"\partial_{v} f" in ok("show", EXPANSION, "--format", "latex")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("a(y)=t*y", "cannot depend on t"),
        ("a(y,t)=y", "the function is a(y)"),
        ("a(u)=u*y", "the function is a(y)"),
        ("c(y)=y", "no symbol 'c(y)'"),
        ("y0=b", "which is a function"),
    ],
)
def test_bad_formulas(setting, cause):
    ok("run", write(SCALAR), "--max-length", 2, "-o", "out")
    assert cause in refused("show", EXPANSION, "--set", setting)


def test_numbers_need_a_formula():
    message = refused("simulate", write(SCALAR), "--until", 1, "--steps", 2, "--set", "y0=1")
    assert "a formula is needed for the function a" in message
