"""max, min, sign, if and comparisons, against Python's own."""

import random
from math import log, sqrt

import numpy as np
import pytest
import sympy

import stochexp_cli as sx
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import exact_number
from stochexp_cli.symbolic.printing import in_python, show
from tests.support.commands import equation, refused
from tests.support.laws import model

CASES = {
    "max(x - 1, 0)": lambda x, y: max(x - 1, 0),
    "min(x, y, 1)^2": lambda x, y: min(x, y, 1) ** 2,
    "sign(x - y)": lambda x, y: np.sign(x - y),
    "if(0 < x <= 2 and y < 0, x, y)": lambda x, y: x if 0 < x <= 2 and y < 0 else y,
    "if(x ≥ 1 or y > 1 and x < 0, 2, 3)": lambda x, y: 2 if x >= 1 or (y > 1 and x < 0) else 3,
    "if(((x >= 1) or y > 1) and (x + 1)*y < 0, 2, 3)": lambda x, y: (
        2 if (x >= 1 or y > 1) and (x + 1) * y < 0 else 3
    ),
    "if(x > 0, log(x), 7)": lambda x, y: log(x) if x > 0 else 7,
    "if(x > 0, if(sqrt(x) > 1, 1/x, 2), y)": lambda x, y: (1 / x if x > 1 else 2) if x > 0 else y,
    "sqrt(max(x, 0))/max(y, 1)": lambda x, y: sqrt(max(x, 0)) / max(y, 1),
}


@pytest.mark.parametrize("text", CASES)
def test_values_on_and_off_the_switches(text):
    expr, source = parse(text, Scope()), random.Random(0)
    forms = [expr, parse(show(expr), Scope())]
    for _ in range(40):
        x, y = (source.randint(-4, 5) / 2 for _ in range(2))
        point = Substitution({"x": exact_number(x), "y": exact_number(y)})
        with np.errstate(all="ignore"):
            found = Numeric(forms, ["x", "y"])(np.float64(x), np.float64(y))
        assert [*found, to_float(point(expr))] == pytest.approx([CASES[text](x, y)] * 3)


def test_sympy_reads_what_is_printed_for_python():
    expr = sympy.sympify(in_python(parse("if(x >= 1, 2, 3)", Scope())))
    assert [expr.subs("x", x) for x in (0, 1, 2)] == [3, 2, 2]


def test_a_models_own_name_wins():
    system = sx.parse_model(
        "parameters: {sign: 2, max: 3, K: max(4, 5)}\ninitial: {P: min(1, 2)}\n"
        "equations:\n  dP: (sign(1 + 1) + max(1 + 1) + K)*dt"
    )
    assert sx.moments(system, "P", at=1)["P"] == pytest.approx([1 + 4 + 6 + 5])


@pytest.mark.parametrize(
    ("side", "cause"),
    [
        ("Heaviside(t - 1)*dt", "if(x > 0, 1, 0)"),
        ("(1 if t < 0.5 else 2)*dt", "if(t < 1/2, A, B)"),
        ("(y > 1)*dt", "if(t < 1/2, A, B)"),
        ("if(y, 1, 2)*dt", "expected a comparison"),
        ("if(y == 1, 1, 2)*dt", "Compare with"),
        ("max(y - 1,500, 0)*dt", "inside a number"),
        ("max(y)*dt", "max(A, B)"),
        ("P(y > 1)*dt", "belongs in --of"),
        ("max(y - 1, 0)*dt", "cannot be told"),
        ("max(y, a)*dt", "Give its symbols values"),
    ],
)
def test_refusals(side, cause):
    assert cause in refused("moments", equation(side, 1), "--of=y", "--order=2")


def test_a_series_and_an_expansion_take_the_starting_branch():
    branched = model("y: 2", "dy: if(t > 0, max(y, 1), 5)*dt + min(y, 1)*dW")
    smooth = model("y: 2", "dy: y*dt + dW")
    with pytest.warns(sx.StochexpWarning, match="ignores the others"):
        found = sx.moments(branched, "max(y, 0)^2", order=3)["max(y, 0)^2"]
    assert found == sx.moments(smooth, "y^2", order=3)["y^2"]
    with pytest.warns(sx.StochexpWarning, match="ignores the others"):
        words = dict(sx.expand(branched, max_length=3)["y"].items())
    assert words == dict(sx.expand(smooth, max_length=3)["y"].items())


def test_noise_that_jumps_has_only_itos_reading():
    text = "calculus: stratonovich\ninitial: 1\nequations:\n  dy: {}*dW"
    assert sx.parse_model(text.format("max(y, 1)*if(t < 1, 1, 2)")).states == ("y",)
    with pytest.raises(sx.StochexpError, match="may jump"):
        sx.parse_model(text.format("if(y > 0, 1, 2)"))


def test_generated_code_takes_the_right_branch():
    code = sx.scheme(model("y: 0", "dy: if(y > 0, log(y), 3)*dt"), strong=0.5).render("python")
    scope = {}
    exec(code, scope)
    with np.errstate(all="ignore"):
        following = scope["step"](0, 0.1, {"y": np.array([-1.0, 2.0])}, {})
    assert following["y"] == pytest.approx([-0.7, 2 + 0.1 * log(2)])
