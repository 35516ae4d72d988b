"""The public names: what they take, return and raise."""

import os
import re
import tracemalloc
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

import stochexp_cli as sx
from tests.support.commands import EXPANSION, ROOT, as_json, bundled, ok, refused, terms_of
from tests.support.expressions import same

VERSION1 = ROOT / "tests" / "artifacts" / "version1"


def test_names_that_sympy_reserves_are_plain_symbols():
    model = sx.parse_model("initial: {S: N}\nequations: {dS: beta*lambda*I*dt + E*gamma*dW}")
    beta, lambda_, i, e, gamma = map(sympy.Symbol, ("beta", "lambda", "I", "E", "gamma"))
    assert dict(sx.expand(model, iterations=1)["S"]) == {(0,): beta * lambda_ * i, (1,): e * gamma}
    assert sx.moments(model, "var(S)", order=2)["var(S)"] == (e * gamma) ** 2 * sympy.Symbol("t")


@pytest.mark.parametrize("tenth", [0.1, "0.1", Fraction(1, 10), Decimal("0.1"), sympy.Float(0.1)])
def test_values_are_exact(tenth):
    model = sx.example_model("paper")
    assert model.set(a=tenth).values == {"a": sympy.Rational(1, 10)}
    assert model.parameters == ("a", "b")


def test_values_can_be_expressions_in_turn():
    c = sympy.Symbol("c")
    model = sx.example_model("paper").set({"a": sympy.sqrt(c) * sympy.pi})
    assert sx.expand(model.set(c=4), iterations=1)["y"][0] == 2 * sympy.pi
    with pytest.raises(sx.StochexpError, match="depend on each other"):
        model.set(c="a")


@pytest.mark.parametrize(
    ("call", "line"),
    [
        (lambda m: sx.expand(m), "run -o out"),
        (lambda m: sx.expand(m, iterations=0), "run -o out -r 0"),
        (lambda m: sx.expand(m, max_order="1,5"), "run -o out --max-order 1,5"),
        (lambda m: sx.expand(m, iterations=9, method="staged"), "run -o out -r 9"),
        (lambda m: sx.moments(m, "z", order=1), "moments --of z --order 1"),
        (lambda m: sx.moments(m, "y"), "moments --of y"),
        (lambda m: m.set(c=1), "moments --of y --order 1 --set c=1"),
    ],
)
def test_errors_are_the_commands(call, line):
    with pytest.raises(sx.StochexpError) as raised:
        call(sx.load_model(bundled("paper")))
    assert refused(*line.split(), bundled("paper")) == f"Error: {raised.value}\n"


@pytest.mark.parametrize("name", ["expansion", "ito", "expectation", "moments"])
def test_version_1_files_open_with_their_json_keys_as_attributes(name):
    file = VERSION1 / f"{name}.msgpack"
    result, printed = sx.read(file), as_json("show", file)
    for key, value in printed.items():
        held = getattr(result, key)
        if key == "terms":
            for term, expected in zip(held, value, strict=True):
                assert same(term["coefficient"], expected["coefficient"])
                assert result[expected["state"]][expected["word"]] == term["coefficient"]
        elif key in ("values", "set"):
            assert all(same(held[label], text) for label, text in value.items())
        else:
            assert (list(held) if isinstance(held, tuple) else held) == value
    assert result.render("latex") == ok("show", file, "--format", "latex")


def test_out_holds_what_run_writes_and_a_result_outlives_it():
    expansion = sx.expand(sx.example_model("lorenz"), max_length=5, out="out")
    expected = terms_of(EXPANSION)
    assert len(os.listdir("out")) == 6
    Path(EXPANSION).unlink()
    assert [(s, word) for s in expansion for word in expansion[s]] == list(expected)
    assert sum(len(expansion[state]) for state in expansion) == len(expected)
    assert all(word in expansion[state] for state, word in expected)


def test_reading_holds_no_words(symbolic_run, monkeypatch):
    monkeypatch.setattr("stochexp_cli.artifacts.held._IN_MEMORY_BYTES", 0)
    file = symbolic_run / "expansion.msgpack"
    y = sx.read(file)["y"]
    tracemalloc.start()
    count = sum(1 for _ in y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == len(y) == 10_710
    assert peak < file.stat().st_size / 1.5
    assert len(sx.read(file, set={"y0": 0})["y"]) == 676


def test_a_notebook_gets_short_latex(symbolic_run):
    model, long = sx.example_model("heston"), sx.read(symbolic_run / "expansion.msgpack")
    for shown in (model, long, long["y"], sx.moments(model, "x^4", order=8)):
        text = shown._repr_latex_()
        assert len(text) < 4000 and len(repr(shown)) < 1100
        assert text.count("{") == text.count("}") and text.count("Bigl") == text.count("Bigr")
        assert ("\\cdots" in text) == (shown is not model)
    assert "\\sigma \\sqrt{v}\\,dW_{2}" in model._repr_latex_()


def test_the_manual_lists_the_public_names():
    section = (ROOT / "docs" / "python.md").read_text("utf-8").partition("## The public names")[2]
    listed = re.findall(r"^\| `(\w+)", section.partition("\n## ")[0], re.M)
    assert sorted(listed) == sorted(sx.__all__)
    assert all(getattr(sx, name).__doc__ for name in listed)
    assert (ROOT / "stochexp_cli" / "py.typed").exists()
