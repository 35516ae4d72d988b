"""Long decimal exponents, against the same model with a symbolic exponent in sympy."""

import pytest
import sympy

from tests.support.commands import as_json, equation, expand
from tests.support.expressions import in_sympy

LONG = "0.666666666666666666666667"
MODELS = [
    ("0", "y^0.66667", "0.04"),
    ("0", f"y^{LONG}", "y0"),
    ("y^1.23457 - sqrt(y)", "y^0.66667", "2"),
    ("y^(1/97)", "y^(1/89)", "y0"),
    ("1/(1 + y^2.66667)", "y^0.000000000000000000001", "3"),
    ("1/(1 + y^2.37)", "y^0.37", "0.3"),
    ("exp(-y/1237)", "(1 + y)^0.002 + (1 + y)^0.005", "y0"),
]
Y = sympy.Symbol("y")


def value(expr):
    return float(expr.xreplace({sympy.Symbol("y0"): sympy.Float(1.3, 40)}))


def in_floats(text):
    return sympy.sympify(text.replace("^", "**")).evalf(40)


def printed(text):
    """Exact roots of integers are slow in sympy, so the text is evaluated in floats."""
    return eval(text, {"y0": 1.3, "sqrt": sympy.sqrt, "exp": sympy.exp, "t": sympy.Symbol("t")})


@pytest.mark.parametrize(("drift", "noise", "start"), MODELS)
def test_moments(drift, noise, start):
    model = equation(f"({drift})*dt + ({noise})*dW", start, "ito")
    found = as_json("moments", model, "--of", "y^2", "--order", 3)["values"]["y^2"]
    a, b, term, expected = in_floats(drift), in_floats(noise), Y**2, []
    for k in range(4):
        expected.append(value(term.subs(Y, in_floats(start))))
        term = (a * term.diff(Y) + b**2 * term.diff(Y, 2) / 2) / (k + 1)
    series = sympy.Poly(printed(found), sympy.Symbol("t")).all_coeffs()[::-1]
    assert list(map(float, series)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["staged", "direct"])
@pytest.mark.parametrize(("drift", "noise", "start"), MODELS)
def test_expansions(drift, noise, start, method):
    model = equation(f"({drift})*dt + ({noise})*dW", start)
    terms = expand(model, "--max-length", 3, "--method", method)
    fields = in_floats(drift), in_floats(noise)
    assert ("y", (1, 1, 1)) in terms
    for (_, word), coefficient in terms.items():
        expected = Y
        for letter in reversed(word):
            expected = fields[letter] * expected.diff(Y)
        assert float(printed(coefficient)) == pytest.approx(
            value(expected.subs(Y, in_floats(start))), rel=1e-9
        )


def test_multiples_of_one_long_exponent_combine():
    terms = expand(equation("y^0.66667*dW", calculus="ito"), "--max-order", 1, "--basis", "ito")
    assert terms.keys() == {("y", (1,)), ("y", (1, 1))}
    assert in_sympy(terms["y", (1, 1)]) == in_sympy("66667*y0**(16667/50000)/100000")
