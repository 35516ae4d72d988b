"""Artifacts written in format version 1 stay readable, and later stages still take them."""

from pathlib import Path

import pytest
import sympy

from tests.support.commands import as_json, ok, terms_of
from tests.support.expressions import at_a_point, in_sympy, same
from tests.support.systems import System

STORED = Path(__file__).parent / "version1"
CHAIN = [
    ("q-expansion", ["split-q"]),
    ("q-monomials", ["substitute", "--model", STORED / "model.yaml"]),
    ("x-polynomials", ["split-x"]),
    ("x-monomials", ["instantiate"]),
]
SYSTEM = System(
    sympy.symbols("x v"),
    [0, in_sympy("v0")],
    [
        list(map(in_sympy, ["10**30*t + sin(pi*a)/(1 + K)", "v**β", "0"])),
        list(map(in_sympy, ["-v/K", "0", "sqrt(2*v)"])),
    ],
    "stratonovich",
    [[1, in_sympy("rho")], [in_sympy("rho"), 1]],
)


def check_expansion(file, basis):
    terms = terms_of(file)
    true = {key: value for key, value in SYSTEM.taylor(basis, 1.5).items() if value != 0}
    assert terms.keys() <= true.keys()
    for key, value in true.items():
        assert abs(at_a_point(in_sympy(terms.get(key, "0")) - value)) < 1e-30, key


def test_every_kind_verifies_and_shows():
    files = sorted(STORED.glob("*.msgpack"))
    assert ok("verify", *files).count(": ok: ") == 8
    assert len({as_json("show", file)["kind"] for file in files}) == 7


@pytest.mark.parametrize("first", range(len(CHAIN)))
def test_the_chain_goes_on_from_each_stored_stage(first):
    file = STORED / f"{CHAIN[first][0]}.msgpack"
    for kind, command in CHAIN[first:]:
        ok(*command, file, "-o", file := f"after-{kind}")
    check_expansion(file, "stratonovich")


def test_expansions():
    check_expansion(STORED / "expansion.msgpack", "stratonovich")
    check_expansion(STORED / "ito.msgpack", "ito")


def test_series():
    x, v = SYSTEM.states
    mean = as_json("show", STORED / "expectation.msgpack")["values"]
    assert same(mean["x"], SYSTEM.true_mean(x, 1))
    assert same(mean["v"], SYSTEM.true_mean(v, 1) - SYSTEM.at_start(v))
    moments = as_json("show", STORED / "moments.msgpack")["values"]
    assert same(moments["var(v)"], "2*v0*t")
    assert same(moments["cov(x, v)"], "rho*v0**β*sqrt(2*v0)*t")
    assert same(moments["exp(x)"], SYSTEM.true_mean(sympy.exp(x), 1))
