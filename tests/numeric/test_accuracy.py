"""Floating-point values, against the typed formula and its derivatives in high precision."""

import ctypes
import pickle
import shutil
import subprocess
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.ring import simplify
from tests.support.commands import EXPANSION, equation, ok, write

pytestmark = pytest.mark.filterwarnings("error")
Y, K = sympy.symbols("y k")
NEAR_ZERO = [0, 1e-300, 1e-12, -1e-7, 1e-3, 0.3, -1.9, 2.1, 40, -40]
CASES = [
    ("y^8/(1 + y^8)", [1e-6, 0.01, 0.7, 1e6]),
    ("1e-14 + 3*y^4/(k^4 + y^4)", [1e-6, 0.01, 50]),
    ("y^k/(2^k + y^k)", [1e-9, 0.01, 50]),
    ("y^2.5/(1 + y^2.5)", [1e-9, 0.01, 50]),
    ("y^4/(1 + y^4)*y^2/(3 + y^2)", [1e-4, 0.01, 50]),
    ("1/((1 + y)*(2 + y))", [1e-4, 1e9]),
    ("k*(y - 1)^8", [1.001, 0.99]),
    ("1e-30 + (y - 1)^8", [1.001, 0.99]),
    ("(y - 1000*k)^3 + 1e-9*sin(k)", [1500.001, 0]),
    ("1/(1 + (y - 1e6)^2)", [1e6 + 0.1, 0]),
    ("exp(-(y - 100)^2)", [100.1, 97]),
    ("exp(y)/(1 + exp(y))", [-50, 0.3, 50, 800]),
    ("y/(1 - exp(-y))", NEAR_ZERO),
    ("y*exp(y)/(exp(y) - 1)", NEAR_ZERO),
    ("0.1*(y + 40)/(1 - exp(-(y + 40)/10))*(1 - k) - 4*exp(-y/18)", [-40, -40 + 1e-9, -65, 20]),
    ("(y - 2*k)/(exp((y - 2*k)/k) - 1)", [3, 3 + 1e-9, 1, 9]),
    ("1/(1 + exp((1900 - y)/2))", [1890, 1901, 100, 1905]),
    ("k/(1 + exp(1000*k - y))", [1501, 1490, 0]),
]


def exact(text, order, points):
    formula = sympy.sympify(text.replace("^", "**"), rational=True).diff(Y, order)
    beside = (sympy.Rational(point) + sympy.Rational(1, 10**40) for point in points)
    function = sympy.lambdify((Y, K), formula, "mpmath")
    with mpmath.workdps(1500):
        return [float(function(mpmath.mpf(y.p) / y.q, mpmath.mpf(1.5))) for y in beside]


@pytest.mark.parametrize(("text", "points"), CASES)
def test_values_and_derivatives(text, points):
    expr = parse(text, Scope())
    for order in range(3):
        function = pickle.loads(pickle.dumps(Numeric([expr, simplify(expr)], ["y", "k"])))
        expected = pytest.approx(exact(text, order, points), rel=1e-11, abs=1e-38)
        # exp(800) overflows on the way to a right value.
        with np.errstate(over="ignore" if 800 in points else "warn"):
            for values in function(np.array(points, float), 1.5):
                assert list(values) == expected
            assert [function(float(point), 1.5)[1] for point in points] == expected
        expr = derivative(expr, "y")


@pytest.mark.parametrize(("text", "points"), [CASES[0], CASES[12]])
def test_generated_code(text, points):
    ok("run", equation(f"{text}*dt"), "--max-length", 2, "-o", "out")
    first, second = np.array(exact(text, 0, points)), np.array(exact(text, 1, points))
    expected = pytest.approx(first + 1000 * first * second, rel=1e-13, abs=0)
    module = {}
    exec(ok("show", EXPANSION, "--format", "python"), module)
    assert module["expansion"](points, {(0,): 1, (0, 0): 1000})["y"] == expected
    if shutil.which("cc"):
        source = write(ok("show", EXPANSION, "--format", "c"), "code.c")
        subprocess.run(["cc", "-shared", "-fPIC", source, "-o", "code.so", "-lm"], check=True)
        library, found = ctypes.CDLL(str(Path("code.so").resolve())), []
        for point in points:
            out = (ctypes.c_double * 1)()
            library.expansion(ctypes.c_double(point), (ctypes.c_double * 2)(1, 1000), out)
            found.append(out[0])
        assert np.array(found) == expected


@pytest.mark.parametrize("width", [0.1, 0.5])
def test_pulses_in_time(width):
    pulses = f"exp(-((t - 7.3)/{width})^2) + 2*exp(-((t - 7.31)/{width})^2)"
    t = np.array([0, 7.29, 7.305, 20])
    typed = eval(pulses.replace("^", "**"), {"t": t, "exp": np.exp})
    assert Numeric([parse(pulses, Scope())], ["t"])(t)[0] == pytest.approx(typed, rel=1e-11)


def test_derivatives_of_generic_functions_are_arguments():
    ok("run", equation("k*b(y)*dW", more="functions: [b(y)]"), "--max-length", 2, "-o", "out")
    module = {}
    exec(ok("show", EXPANSION, "--format", "python"), module)
    value = module["expansion"](k=2, y0=0, b=3, b_y=5, integrals={(1,): 1, (1, 1): 10})
    assert value == {"y": 2 * 3 + 4 * 3 * 5 * 10}
    assert "/* p_b_y is b'(y0) */" in ok("show", EXPANSION, "--format", "c")


PARTS = ["y", "k", "2", "1/(1 + y)", "1/(k + y^2)", "exp(y)", "1/(1 - exp(-y))", "(1 + y)^(-3/2)"]
FORMULAS = st.recursive(
    st.sampled_from([*PARTS, "1/(2 + exp(y))", "sqrt(y)", "exp(-k*y)", "1/(exp(k*y) - 1)", "y^k"]),
    lambda part: st.builds("({} {} {})".format, part, st.sampled_from("+-**"), part),
    max_leaves=7,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(FORMULAS)
def test_rearranging_keeps_the_value(text):
    expr, y = parse(text, Scope()), np.array([0.4, 1.7, 3.1])
    typed = eval(text.replace("^", "**"), {"y": y, "k": 1.5, "exp": np.exp, "sqrt": np.sqrt})
    for values in Numeric([expr, simplify(expr)], ["y", "k"])(y, 1.5):
        assert np.allclose(values, typed, rtol=1e-9, atol=1e-9)
