"""Smooth fields, time and correlation, against the operators L0 and Lj applied with sympy."""

from pathlib import Path

import pytest

from tests.support.commands import EXPANSION, bundled, contents, equation, expand, ok, refused
from tests.support.expressions import at_a_point, in_sympy, same
from tests.support.systems import System

RHO = [["1", "rho"], ["rho", "1"]]
# name: (states and their initial values, fields, calculus, correlation, order)
SYSTEMS = {
    "cir": ("y=y0", [["k*(theta-y)", "sigma*sqrt(y)"]], "ito", [["1"]], 2.5),
    "heston": (
        "x=x0 v=v0",
        [["mu-v/2", "sqrt(v)", "0"], ["k*(theta-v)", "0", "sigma*sqrt(v)"]],
        "ito",
        RHO,
        2,
    ),
    "sabr": ("F=F0 u=u0", [["0", "u*F**beta", "0"], ["0", "0", "nu*u"]], "ito", RHO, 1.5),
    "pendulum": (
        "x=x0 v=0",
        [["v", "0"], ["-gamma*v-sin(x)+A*cos(omega*t)", "sigma"]],
        "stratonovich",
        [["1"]],
        4,
    ),
    "time in the noise": ("y=2", [["t*y", "exp(-k*t)*y**2"]], "ito", [["1"]], 2.5),
    "quotient": ("y=y0", [["r*y/(K+y)", "y/(1+m)"]], "ito", [["1"]], 2),
    "logarithm": ("y=y0", [["-y*log(y/K)", "sqrt(2*D)*y**(3/2)"]], "ito", [["1"]], 2),
    "hyperbolic": ("y=a", [["tanh(y)", "cosh(y)"]], "stratonovich", [["1"]], 2),
    "state in an exponent": ("y=1/2", [["a**y+tan(y)", "y**y"]], "stratonovich", [["1"]], 1.5),
    "root of a sum": ("y=y0", [["atan(y)", "sqrt(1+y**2)"]], "ito", [["1"]], 2),
}


def system_of(start, fields, calculus, correlation):
    states, initial = zip(*(map(in_sympy, pair.split("=")) for pair in start.split()), strict=True)
    rows = [[list(map(in_sympy, row)) for row in table] for table in (fields, correlation)]
    return System(states, initial, rows[0], calculus, rows[1])


@pytest.mark.parametrize("basis", ["stratonovich", "ito"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_coefficients_are_those_of_the_operators(name, basis):
    *parts, order = SYSTEMS[name]
    system, options = system_of(*parts), ("--max-order", order, "--basis", basis)
    terms, true = expand(system.file(), *options), system.taylor(basis, order)
    values = {key: value for key, c in true.items() if abs(value := at_a_point(c)) > 1e-30}
    assert terms.keys() == values.keys()  # so no zero is left unrecognised
    for key, value in values.items():
        assert abs(at_a_point(in_sympy(terms[key])) - value) < 1e-30, key
    ok("run", system.file(), *options, "--method", "direct", "-o", "direct")
    assert contents("direct")["expansion.msgpack"] == Path(EXPANSION).read_bytes()


def test_the_published_scheme_of_order_one_and_a_half():
    # The derivatives of a and b at 0 are a1, a2, b1 and b2.
    side = "(a + a1*y + a2*y^2/2)*dt + (b + b1*y + b2*y^2/2)*dW"
    terms = expand(equation(side, 0, "ito"), "--basis", "ito", "--max-order", 2)
    published = {
        (0,): "a",
        (1,): "b",
        (1, 1): "b*b1",
        (1, 0): "a1*b",
        (0, 1): "a*b1 + b**2*b2/2",
        (0, 0): "a*a1 + b**2*a2/2",
        (1, 1, 1): "b*(b*b2 + b1**2)",
    }
    assert all(same(terms["y", word], value) for word, value in published.items())


def test_j111_in_ito_integrals():
    rules = equation("y*dW", initial=1)
    assert expand(rules, "-r", 3, "--basis", "ito") == {
        ("y", (1,)): "1",
        ("y", (1, 1)): "1",
        ("y", (0,)): "1/2",
        ("y", (1, 1, 1)): "1",
        ("y", (0, 1)): "1/2",
        ("y", (1, 0)): "1/2",
    }


def test_cir_is_tidy_and_its_zero_vanishes():
    terms = expand(bundled("cir"), "--basis", "ito", "--max-order", 1.5)
    assert (terms["y", (1,)], terms["y", (1, 1)]) == ("sigma*sqrt(y0)", "sigma**2/2")
    assert ("y", (1, 1, 1)) not in terms


def test_a_length_limit_in_the_ito_basis_gives_final_coefficients():
    short = expand(bundled("logistic"), "--basis", "ito", "--max-length", 2)
    deep = expand(bundled("logistic"), "--basis", "ito", "--max-order", 3)
    assert short == {key: c for key, c in deep.items() if len(key[1]) <= 2}


def test_cut_off_ito_coefficients_are_marked():
    ok("run", bundled("logistic"), "-r", 2, "--basis", "ito", "-o", "out")
    lines = ok("show", EXPANSION).splitlines()
    assert any(line.endswith("I[0,0]  # not final") for line in lines)
    assert any(line.endswith("I[1,1]") for line in lines)


def test_a_smooth_field_needs_a_truncation():
    message = refused("run", bundled("cir"), "-r", 2, "-o", "out")
    assert "sqrt(y)" in message
    assert "--max-length" in message


@pytest.mark.parametrize("term", ["sqrt(y)", "log(y)", "1/y", "y^beta", "sqrt(y^2)", "y^(3/2)"])
def test_a_field_that_is_not_smooth_at_the_start_is_named(term):
    message = refused("run", equation(f"dt + {term}*dW", 0), "--max-length", 3, "-o", "out")
    assert f"line 4: the term {term} is not smooth at the initial value y = 0" in message
