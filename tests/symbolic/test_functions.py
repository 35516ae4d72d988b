"""Every entry in the tables of functions, against sympy."""

from math import factorial

import numpy as np
import pytest
import sympy

import stochexp_cli as sx
from stochexp_cli.symbolic.functions import ATOMIC, FORMULAS, sqrt
from tests.support.commands import equation, refused
from tests.support.equations import model

Y, T = sympy.symbols("y t")


@pytest.mark.parametrize("name", ATOMIC)
def test_its_derivatives_series_and_value(name):
    """For dy = dW, the mean of f(y) is the sum of f^(2k)(y0) (t/2)^k / k!."""
    start, function = sympy.Rational(3 if name == "acosh" else 1, 2), getattr(sympy, name)(Y)
    expected = [
        float(function.diff(Y, 2 * k).subs(Y, start)) / (2**k * factorial(k)) for k in range(4)
    ]
    for digits in (None, 15):  # by the symbolic slope, and by FLINT's series
        series = sx.moments(model("dy: dW", f"y: {start}"), f"{name}(y)", order=3, digits=digits)
        found = [float(series[f"{name}(y)"].coeff(T, k)) for k in range(4)]
        assert found == pytest.approx(expected, rel=1e-13)
    step = sx.simulate(model(f"dy: {name}(y)*dt", f"y: {start}"), until=0.01, steps=1, weak=1)
    assert step["y"][0, 1] == pytest.approx(float(start) + expected[0] / 100, rel=1e-14)


@pytest.mark.parametrize("name", ATOMIC)
def test_its_parity_and_its_spelling(name):
    function, entry = getattr(sympy, name), ATOMIC[name]
    assert entry.parity == {function(Y): 1, -function(Y): -1}.get(function(-Y), 0)
    assert f"{entry.mathematica}[y]" == sympy.mathematica_code(function(Y))
    assert sympy.latex(function(Y), inv_trig_style="full").startswith(entry.latex) or (
        entry.latex == f"\\operatorname{{arc{name[1:]}}}"
    )


def test_one_entry_adds_a_function_of_two_arguments(monkeypatch):
    monkeypatch.setitem(FORMULAS, "hypot", lambda a, b: sqrt(a * a + b * b))
    system = model("dy: hypot(1, y)*dt", "y: 0")
    assert sx.moments(system, "y", order=3)["y"] == T + T**3 / 6
    assert sx.moments(system, "hypot(y, 1)", at=1)["hypot(y, 1)"] == pytest.approx(np.cosh(1))
    assert "takes 2 arguments, not 1" in refused("plan", equation("hypot(y)*dt"), "-r", 1)
