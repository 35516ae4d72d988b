"""Files of format version 2, as 1.1.0 wrote them. They must never be rewritten."""

import pytest
import sympy
from sympy import exp

import stochexp_cli as sx
from tests.support.commands import ROOT, ok
from tests.support.expressions import same

STORED = ROOT / "tests" / "artifacts" / "version2"
k, theta, sigma, y0, y_0, t = sympy.symbols("k theta sigma y0 y_0 t")


def test_they_are_whole():
    assert ok("verify", *sorted(STORED.glob("*.msgpack"))).count(": ok: ") == 3


def test_a_closed_form_and_its_source():
    decay = exp(-k * t)
    variance = sigma**2 * (1 - decay) / k * (y0 * decay + theta * (1 - decay) / 2)
    assert same(sx.read(STORED / "closed.msgpack")["std(y)"] ** 2, variance)
    assert same(sx.read(STORED / "closed.msgpack", set={"k": 0})["std(y)"] ** 2, sigma**2 * y0 * t)


def test_a_rounded_formula_in_parts():
    spread = sx.read(STORED / "decimals.msgpack")["std(y)"]
    assert float(spread.subs(t, 1)) == pytest.approx(1.5**0.5)


def test_generic_functions():
    b = sympy.Function("b")(y_0)
    assert sx.read(STORED / "generic.msgpack")["y"][1, 1] == b * b.diff(y_0)
