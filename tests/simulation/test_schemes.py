"""What `scheme` prints, and the code that it writes."""

import ctypes
import inspect
import shutil
import subprocess

import numpy as np
import pytest
import sympy

import stochexp_cli as sx
from tests.results.conftest import AWKWARD
from tests.support.commands import as_json, bundled, expand, ok, refused, write
from tests.support.equations import model, model_text, module_of
from tests.support.expressions import same

COMMUTING = model_text("dx: a*x*dW1 + b*x*dW2; dy: -y*dt + y*dW2", "x: 1, y: 1", rho="rho")


def terms(*arguments):
    found = as_json("scheme", *arguments)["terms"]
    return {(term["state"], tuple(term["word"])): term["coefficient"] for term in found}


def test_order_one_and_a_half_is_the_published_scheme():
    """Kloeden and Platen, (10.4.1)."""
    y = sympy.Symbol("y")
    a, b = sympy.sin(y), 1 + y**3
    published = {
        (0,): a,
        (1,): b,
        (1, 1): b * b.diff(y),
        (1, 0): a.diff(y) * b,
        (0, 1): a * b.diff(y) + b**2 * b.diff(y, 2) / 2,
        (0, 0): a * a.diff(y) + b**2 * a.diff(y, 2) / 2,
        (1, 1, 1): b * (b * b.diff(y, 2) + b.diff(y) ** 2),
    }
    ours = sx.scheme(model(f"dy: {a}*dt + ({b})*dW", "y: 3"), strong="3/2")["y"]
    assert {word: value.expand() for word, value in ours.items()} == {
        word: value.expand() for word, value in published.items()
    }


def test_generic_functions():
    text = (
        "calculus: ito\nfunctions: [a(y), b(y), h(t)]\nequations: {dy: (a(y) + h(t))*dt + b(y)*dW}"
    )
    scheme, (t, y) = sx.scheme(sx.parse_model(text), strong=1.5), sympy.symbols("t y")
    a, b, h = sympy.Function("a")(y), sympy.Function("b")(y), sympy.Function("h")(t)
    expected = (a + h) * a.diff(y) + b**2 * a.diff(y, 2) / 2 + h.diff(t)
    assert (scheme["y"][0, 0] - expected).expand() == 0
    assert "y(t + tau) = y\n" in scheme.render()
    assert "  +b(y)*b'(y) I[1,1]\n" in scheme.render()
    assert r"b'\left(y\right)\,I^{(1,1)}" in scheme.render("latex")
    for language in ("python", "c"):
        assert "formula" in refused("scheme", write(text), "--strong=1", "--format", language)


def test_a_driver_used_as_a_value_is_carried():
    """The integral of W dW is (W^2 - t)/2, which order 1 gets exactly."""
    equations = model("dy: W*dW", "y: 0")
    assert sx.scheme(equations, strong=1).states == ("y", "W")
    run = sx.simulate(equations, until=1, steps=5, paths=3)
    assert list(run) == ["t", "y", "W"]
    assert np.allclose(run["y"], (run["W"] ** 2 - run.t) / 2)


def test_the_coefficients_are_those_of_the_ito_expansion():
    """The stages reach them by another road: Picard's iteration, and a change of basis."""
    text = model_text("dx: y*dt + x*y*dW1; dy: -x*dt + x^2*dW2", "x: p, y: q", "stratonovich", "r")
    expansion = expand(write(text), "--basis", "ito", "--max-order", 2)
    scheme = terms("model.yaml", "--strong", 2)
    assert scheme.keys() == expansion.keys()
    for key, value in scheme.items():
        assert same(value.replace("x", "p").replace("y", "q"), expansion[key]), key


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("--strong=0.5", "0 1"),
        ("--strong=1", "0 1 11"),
        ("--strong=1.5", "0 1 11 00 01 10 111"),
        ("--strong=2", "0 1 11 00 01 10 111 011 101 110 1111"),
        ("--weak=1", "0 1"),
        ("--weak=2", "0 1 11 00 01 10"),
    ],
)
def test_which_words_an_order_keeps(order, words):
    found = terms(write(model_text("dy: exp(y)*dt + sin(y)*dW", "y: 1")), order)
    assert {"".join(map(str, word)) for _, word in found} == set(words.split())


def test_commuting_noises_need_no_areas():
    result = as_json("scheme", write(COMMUTING), "--strong", 1)
    assert (result["levy_areas"], result["words"]) == (False, [[1], [2], [1, 1], [2, 2]])
    text = ok("scheme", "model.yaml", "--strong", 1)
    assert "  +a*b*x (I[1]*I[2] - h*rho)\n" in text
    assert "needs no Levy areas" in text and "corr(W1, W2) = rho" in text
    hidden = model("dx: sin(x)^2*dW1 + (1 - cos(x)^2)*dW2", "x: 1")
    assert not sx.scheme(hidden, strong=2).levy_areas
    assert as_json("scheme", bundled("heston"), "--strong", 1)["levy_areas"]


def test_a_merged_step_is_the_sum_over_all_words():
    """On integrals that satisfy Itô's product rule, as those of a non-commuting model do."""
    values = {"a": 0.3, "b": -0.5, "rho": 0.4}
    scheme = sx.scheme(sx.parse_model(COMMUTING), strong=1.5)
    general = model("dx: y^2*dt + sin(y)*dW1 + x*y*dW2; dy: x^2*dW1 + x*dW2", "x: 0, y: 0", rho=0.4)
    drawn = module_of(sx.scheme(general, strong=1.5))["draw"](np.random.default_rng(0), 0.1, 5)
    drawn |= {(0,): 0.1, (0, 0): 0.005}
    stepped = module_of(scheme)["step"](0, 0.1, {"x": 2, "y": 3}, drawn, **values)
    point = {sympy.Symbol(name): value for name, value in {**values, "x": 2, "y": 3}.items()}
    for state, start in (("x", 2), ("y", 3)):
        total = sum(float(c.subs(point)) * drawn[word] for word, c in scheme[state].items())
        assert stepped[state] == pytest.approx(start + total, rel=1e-12)


def test_signatures():
    code = module_of(sx.scheme(sx.example_model("heston"), strong=1))
    assert str(inspect.signature(code["step"])) == (
        "(t, h, state, integrals, k, mu, rho, sigma, theta)"
    )
    assert str(inspect.signature(code["draw"])) == "(rng, h, size, rho)"
    integrals = code["draw"](np.random.default_rng(0), 0.01, (2, 3), -0.5)
    state = code["step"](0, 0.01, {"x": 0, "v": -1e-3}, integrals, 1, 0, -0.5, 1, 0.04)
    assert np.isfinite(state["v"]).all() and state["v"].shape == (2, 3)


def test_names_that_the_scheme_uses_itself():
    equations = model("dy: (h + state*y + tau*max + rng)*dt + dW1 + y*dW2", "y: 1", rho="size")
    scheme = sx.scheme(equations, strong=0.5)
    assert "y(t + Delta) = y\n" in scheme.render()
    code = module_of(scheme)
    zero = {word: 0 * v for word, v in code["draw"](np.random.default_rng(), 1, 1, size_=0).items()}
    named = {"h_": 1, "state_": 2, "tau": 3, "max": 4, "rng_": 5, "size_": 0}
    assert code["step"](0, 0.5, {"y": 10}, zero, **named)["y"] == 10 + 0.5 * (1 + 20 + 12 + 5)


class Replay:
    """Stands in for a generator, and gives these normals in turn."""

    def __init__(self, normals):
        self.left = list(normals)

    def standard_normal(self, size):
        return self.left.pop(0)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(
    ("text", "order"),
    [
        (AWKWARD, {"strong": 1}),
        (
            model_text("dx: sqrt(v)*dW1; dv: (t - v)*dt + s*v^g*dW2", "x: 0, v: 1", rho="r"),
            {"strong": 1.5},
        ),
        (COMMUTING, {"weak": 2}),
        (model_text("dy: sin(y)*dt + cos(t*y)*dW", "y: 0"), {"strong": 2}),
        (model_text("dy: -y*dt", "y: 0"), {"weak": 3}),
    ],
    ids=range(5),
)
def test_c_and_python_agree(text, order):
    scheme, random = sx.scheme(sx.parse_model(text), **order), np.random.default_rng(0)
    write(scheme.render("c"), "scheme.c")
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -shared -fPIC"
    subprocess.run(["cc", *flags.split(), "scheme.c", "-o", "scheme.so", "-lm"], check=True)
    library, code, real = (
        ctypes.CDLL(shutil.move("scheme.so", f"./{id(scheme)}.so")),
        module_of(scheme),
        ctypes.c_double,
    )
    values = dict(zip(scheme.parameters, random.uniform(0.3, 0.9, 20), strict=False))
    correlated = [values[name] for name in ("r", "rho") if name in values]

    library.normal_count.restype = ctypes.c_long
    normals = random.standard_normal(library.normal_count(real(0.003)))
    integrals, replay = (real * (len(code["WORDS"]) + 1))(), Replay(normals)
    library.draw((real * len(normals))(*normals), real(0.003), *map(real, correlated), integrals)
    drawn = code["draw"](replay, 0.003, (), *correlated)
    assert not replay.left
    assert integrals[:-1] == pytest.approx(list(drawn.values()), rel=1e-9)

    start = dict(zip(scheme.states, (0.7, 0.4), strict=False))
    state = (real * len(start))(*start.values())
    library.step(real(0.2), real(0.003), state, integrals, *map(real, values.values()), state)
    expected = code["step"](0.2, 0.003, start, drawn, *values.values())
    assert list(state) == pytest.approx(list(expected.values()), rel=1e-12)
    assert expected != start


def test_latex_and_the_notebook():
    scheme = sx.scheme(sx.example_model("cir"), strong=1)
    for text in (scheme.render("latex"), scheme._repr_latex_()):
        assert r"y(t + h) &\approx y + " in text
        assert r"\frac{\sigma^{2}}{2}\,I^{(1,1)}" in text
    awkward = sx.scheme(sx.parse_model(AWKWARD), strong=1).render("latex").splitlines()
    assert all(line[0] == "%" for line in awkward if "rot13" in line or "SystemExit" in line)


def test_attributes_are_the_keys_of_the_json():
    scheme = sx.scheme(sx.example_model("heston").set(k="1/3"), weak=2, digits=3)
    printed = as_json("scheme", bundled("heston"), "--weak=2", "--set=k=1/3", "--digits=3")
    assert all(hasattr(scheme, key) for key in printed)
    assert len(scheme.terms) == len(printed["terms"])
    assert "-0.333*v" in [term["coefficient"] for term in printed["terms"] if term["word"] == [0]][
        1
    ].replace("- ", "-")


def test_an_order_that_cannot_be_drawn_is_printed_but_not_run():
    job = ("scheme", bundled("heston"), "--strong", 2)
    assert "too costly to draw" in ok(*job)
    assert "do not commute" in refused(*job, "--format", "python")
    assert "cannot be drawn" in refused(*job, "--format", "c")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "either --strong or --weak"),
        (("--strong=1", "--weak=1"), "either --strong or --weak"),
        (("--strong=1.2",), "0.5, 1, 1.5"),
        (("--strong=0",), "0.5, 1, 1.5"),
        (("--strong=1e9999999",), "0.5, 1, 1.5"),
        (("--weak=1.5",), "1, 2"),
        (("--weak=1", "--set=t=1"), "no symbol 't'"),
    ],
)
def test_refusals(options, cause):
    assert cause in refused("scheme", bundled("gbm"), *options)


def test_an_order_far_out_of_reach_is_refused_before_its_terms_are_made():
    assert "at the rate at which its terms grow" in refused("scheme", bundled("cir"), "--strong=50")
