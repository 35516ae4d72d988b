import pytest
import sympy

from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.functions import FUNCTIONS
from stochexp_cli.symbolic.printing import Printer
from stochexp_cli.symbolic.ring import simplify


def tidy(text):
    return simplify(parse(text, Scope()))


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("K*(1/K)", "1"),
        ("sqrt(2*D)^2", "2*D"),
        ("sqrt(y)*y/y^(3/2)", "1"),
        ("(1+m)/(1+m)", "1"),
        ("m/(1+m) + 1/(1+m)", "1"),
        ("1/(1+m)^2", "1/(1+2*m+m^2)"),
        ("1/(2*(y-a)^(3/2))", "(y-a)^(-3/2)/2"),
        ("1/(-(1+a)/(1+b))", "-(1+b)/(1+a)"),
        ("y^beta*y^(1-beta)", "y"),
        ("exp(a)*exp(-a)", "1"),
        ("exp(2*log(y))", "y^2"),
        ("sin(x)^2 + cos(x)^2", "1"),
        ("sqrt(8)", "2*sqrt(2)"),
        ("cos(pi/3) + log(1) + sin(0)", "1/2"),
    ],
)
def test_powers_of_one_base_combine(written, plain):
    assert tidy(written) == tidy(plain)


@pytest.mark.parametrize(
    ("left", "right"),
    [("sqrt(a^2)", "a"), ("sqrt(a*b)", "sqrt(a)*sqrt(b)"), ("(a^2)^b", "a^(2*b)")],
)
def test_what_is_false_for_negative_values_is_not_applied(left, right):
    assert tidy(left) != tidy(right)


@pytest.mark.parametrize("function", sorted(FUNCTIONS))
def test_each_function_has_sympys_value_and_derivative(function):
    y = sympy.Symbol("y", real=True)
    name = {"abs": "Abs"}.get(function, function.replace("arc", "a"))
    expected = getattr(sympy, name)(y**2 / 3)
    expr, point = parse(f"{function}(y^2/3)", Scope()), 2 if name == "acosh" else 0.75
    for _ in range(3):
        found = sympy.parse_expr(Printer("**")(expr), {"y": y})
        assert float(found.subs(y, point)) == pytest.approx(float(expected.subs(y, point)))
        expr, expected = derivative(expr, "y"), expected.diff(y)
