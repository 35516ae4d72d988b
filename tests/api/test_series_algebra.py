"""The algebra of series, against its axioms, Itô's formula and the generator's moments."""

import pickle

import numpy as np
import pytest
import sympy

import stochexp_cli as sx
from tests.support.commands import as_json, bundled
from tests.support.expressions import same

a, b, t, rho = sympy.symbols("a b t rho")
PAIR = """
calculus: ito
initial: {x: 1, v: 2}
correlation: [[1, rho], [rho, 1]]
equations:
  dx: a*v*dt + x*dW1
  dv: -x*v*dt + b*dW2 + v*dW1
"""
NOISE = "correlation: [[1, rho], [rho, 1]]\nequations: {dx: dW1, dv: dW2}"
BASES = ("stratonovich", "ito")


def pair(basis, text=PAIR, **size):
    expansion = sx.expand(sx.parse_model(text), basis=basis, **size)
    return expansion["x"], expansion["v"]


def test_the_papers_third_iterate():
    y = sx.expand(sx.example_model("paper"), iterations=3)["y"]
    assert (y[0], y[0, 0], y[(0, 0, 1)], y[1, 1, 1]) == (a, -(a**2), 2 * a**2 * b, 0)
    assert (len(y), (1, 1, 1) in y, (0,) in y) == (15, False, True)
    values = {a: 1, b: 2, t: sympy.Rational(1, 4)}
    assert y.expect().subs(values) == sympy.Rational(1727, 7680)
    assert (y * y).expect().subs(values) == sympy.Rational(9369043, 183500800)


def test_the_mean_is_the_commands():
    printed = as_json("run", bundled("paper"), "-r", 4, "-o", "out")
    y = sx.read("out/expansion.msgpack")["y"]
    assert same(y.expect(), printed["values"]["y"])
    assert y.exact_through == printed["exact_through"]


def test_itos_rule_holds_the_correlation():
    x, v = pair("ito", NOISE, iterations=1)
    assert dict(x * v) == {(0,): rho, (1, 2): 1, (2, 1): 1}
    assert dict(x.half_shuffle(v)) == {(1, 2): 1}
    for basis in BASES:
        x, v = pair(basis, NOISE, iterations=1)
        assert same((x**2 * v**2).expect(), (1 + 2 * rho**2) * t**2)


@pytest.mark.parametrize("basis", BASES)
def test_axioms(basis):
    x, v = pair(basis, max_length=3)
    w = 2 - v / 3
    assert x * v == v * x
    assert (x * v) * w == x * (v * w)
    assert x * (v + w) == x * v + x * w
    assert x.half_shuffle(v.half_shuffle(x)) == (x * v).half_shuffle(x)
    assert (x * v == x.half_shuffle(v) + v.half_shuffle(x)) == (basis == "stratonovich")
    assert np.float64(0.5) * x == a * x / (2 * a) == x * "1/2"


@pytest.mark.parametrize("size", [{"max_length": 3}, {"max_order": 2}], ids=str)
def test_a_cut_product_is_the_expansion_of_the_product(size):
    # The equation of p = x*v, by Itô's formula.
    more = "  dp: (a*v^2 - x^2*v + x*v + rho*b*x)*dt + 2*x*v*dW1 + b*x*dW2"
    for basis in BASES:
        whole = sx.expand(sx.parse_model(PAIR + more), basis=basis, **size)
        assert (whole["x"] + 1) * (whole["v"] + 2) - 2 == whole["p"]


def test_a_product_keeps_the_tighter_cut():
    (short, _), (_, long) = pair("ito", max_length=2), pair("ito", max_order=2)
    product = short * long
    assert (product.max_length, product.max_order, max(map(len, product))) == (2, 2, 2)
    with pytest.raises(sx.StochexpError, match="past the truncation"):
        product[1, 1, 1]
    assert product.get((1, 1, 1)) is None


@pytest.mark.parametrize("basis", BASES)
def test_the_product_of_whole_iterates_is_whole(basis):
    x, v = pair(basis, iterations=2)
    expected = sx.moments(sx.parse_model(PAIR), "(x - 1)*(v - 2)", iterations=2)
    assert same((x * v).expect(), *expected.values.values())


def test_what_cannot_be_mixed():
    x, _ = pair("ito", max_length=2)
    uncorrelated = PAIR.replace("rho", "0")
    for other, cause in (
        (pair("stratonovich", max_length=2)[0], "one basis"),
        (pair("ito", PAIR.replace("W2", "W3"), max_length=2)[0], "different drivers"),
        (pair("ito", uncorrelated, max_length=2)[0], "different correlations"),
        (t, "cannot hold t"),
        (float("nan"), "not a real number"),
    ):
        with pytest.raises(sx.StochexpError, match=cause):
            x + other


def test_a_model_pickles_with_its_values():
    model = pickle.loads(pickle.dumps(sx.parse_model(PAIR).set(a="2*b")))
    assert sx.expand(model, max_length=1)["x"][0] == 4 * b - sympy.Rational(1, 2)


def test_a_product_pickles():
    model = sx.parse_model("calculus: ito\ninitial: {y: 1}\nequations:\n  dy: a*y*dW")
    y = sx.expand(model, max_order=2)["y"]
    square = y * y
    copied = pickle.loads(pickle.dumps(square))
    assert copied == square and copied * y == y**3
