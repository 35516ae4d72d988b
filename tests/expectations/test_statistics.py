"""Statistics as series, decimals, and the warning on a series that has not settled."""

import json
from collections import defaultdict
from itertools import permutations
from math import factorial

import numpy as np
import pytest
import sympy
from sympy import exp, sqrt

import stochexp_cli as sx
from tests.support.commands import (
    EXPECTATION,
    as_json,
    bundled,
    equation,
    invoke,
    ok,
    refused,
    settings,
)
from tests.support.expressions import in_sympy, same
from tests.support.laws import model

t, s = sympy.symbols("t s")
LOGNORMAL = model("y: 1", "dy: y*dW")
SPREAD = exp(t) - 1


def series(system, label, order, **options):
    return sx.moments(system, label, order=order, **options)[label]


@pytest.mark.parametrize(
    ("label", "exact"),
    [
        ("kurt(y)", exp(4 * t) + 2 * exp(3 * t) + 3 * exp(2 * t) - 3),
        ("cumulant(y, 3)", SPREAD**2 * (exp(t) + 2)),
        ("corr(y, log(y))", sqrt(t / SPREAD)),
        ("E[(y - E[y])^2]/t", SPREAD / t),
        ("var(y)/mean(y^2) + y", SPREAD / exp(t) + 1),
    ],
)
def test_statistics_with_a_power_series(label, exact):
    expected = sympy.series(exact, t, 0, 4).removeO()
    assert same(series(LOGNORMAL, label, 3), expected)
    rounded = series(LOGNORMAL, label, 3, digits=20)
    assert abs((rounded - expected).subs(t, 1)) < 1e-18


@pytest.mark.parametrize(
    ("label", "exact"),
    [
        ("std(y)", sqrt(SPREAD)),
        ("skew(y)", (exp(t) + 2) * sqrt(SPREAD)),
        ("std(y)/mean(y)", sqrt(SPREAD)),
    ],
)
def test_statistics_without_one_are_right_through_the_order(label, exact):
    small = sympy.Rational(1, 10**8)
    assert abs((series(LOGNORMAL, label, 3) - exact).subs(t, small).evalf(60)) < small**3
    assert same(sx.moments(LOGNORMAL, label, closed_form=True)[label] ** 2, exact**2)
    assert sx.moments(LOGNORMAL, label, at=2)[label] == pytest.approx(float(exact.subs(t, 2)))
    assert ", where\n" in sx.moments(LOGNORMAL, label, order=3).render()


def test_autocovariances():
    assert series(model("x: 0", "dx: dW"), "autocov(x, s)", 3) == t
    decaying = model("x: 0", "dx: -x*dt + dW")
    assert same(series(decaying, "autocov(x, s)", 2), (t - t**2) * exp(-s))
    assert same(series(decaying, "autocov(x, s)", 2, set={"s": 2}), (t - t**2) * exp(-2))
    with pytest.warns(sx.StochexpWarning, match="short lag only"):
        cubic = series(model("x: 1", "dx: -x^3*dt + dW"), "autocov(x, s)", 1)
    assert same(cubic, t * (1 - 3 * s))


def test_iterated_integrals_of_the_states():
    system = model("x: 1, y: 0", "dx: dW", "dy: x*dt")
    assert series(system, "sig(x, x, t)", 3) == t**2 / 4
    assert same(series(system, "sig(x, y) + sig(y, x)", 3), series(system, "(x - 1)*y", 3))
    paper = sx.example_model("paper").set(a=1, b=2)
    iterate = sx.moments(paper, "2*sig(y, y)", iterations=3)["2*sig(y, y)"]
    assert iterate.subs(t, sympy.Rational(1, 4)) == sympy.Rational(9369043, 183500800)


def test_a_models_own_names_win():
    system = model("y: 1", "dy: (std + E + inf)*dt")
    assert series(system, "std(y + 1)", 0) == 2 * sympy.Symbol("std")
    assert series(system.set(t="inf", E=0, std=0), "y", 1) == 1 + sympy.Symbol("inf") ** 2


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("corr(y)", "corr(A, B)"),
        ("cumulant(y, 1/2)", "whole number"),
        ("var(std(y))", "not other statistics"),
        ("autocov(y, y)", "the lag"),
        ("autocov(y*s, s)", "unknown name 's'"),
        ("sin(y - mean(y))", "cannot share"),
        ("sig(y^2)", "letters of sig"),
        ("1/var(t)", "is 0 through"),
    ],
)
def test_refusals(label, cause):
    assert cause in refused("moments", equation("dW", 1), "--of", label, "--order", 1)


def test_digits_agree_with_the_exact_series():
    drift = "tanh(x) - x/(1 - exp(-x)) + atan(y)*log(2 + x) + asinh(y)^2 + x^y"
    system = model(
        "x: 1/3, y: 1/2", f"dx: ({drift})*dt + cos(y)*dW1", "dy: (t - acos(x))*dt + sqrt(x)*dW2"
    )
    exact, rounded = (series(system, "cov(x, y)", 2, digits=digits) for digits in (None, 30))
    assert abs((exact - rounded).subs(t, 1).evalf(40)) < 1e-29


def kuramoto_generator(modes, rates, coupling, noise):
    """Applied to a sum of exp(i k.x), which is given as a coefficient for each k."""
    image, unit = defaultdict(complex), np.eye(len(rates), dtype=int)
    for k, c in modes.items():
        image[k] += c * (1j * np.dot(k, rates) - noise**2 / 2 * np.dot(k, k))
        for i, j in permutations(range(len(rates)), 2):
            image[tuple(k + unit[j] - unit[i])] += c * coupling * (k[i] - k[j]) / 2
    return image


def test_kuramotos_series():
    phases, names = (0, 0.5, 1.1, 1.8, 2.6), [f"x{i}" for i in range(1, 6)]
    rows = (
        f"d{x}: ({0.8 + i / 10:.1f} + 0.4*({' + '.join(f'sin({y} - {x})' for y in names)}))*dt + "
        f"0.3*dW{i}"
        for i, x in enumerate(names)
    )
    system = model(", ".join(map("{}: {}".format, names, phases)), *rows)
    found = sympy.Poly(series(system, "x1", 6, digits=12), t).all_coeffs()[::-1]
    # The drift of x1, in Fourier modes.
    modes, unit, expected = {(0,) * 5: 0.8}, np.eye(5, dtype=int), [0]
    for other in unit[1:]:
        modes |= {tuple(other - unit[0]): 0.4 / 2j, tuple(unit[0] - other): -0.4 / 2j}
    for power in range(1, 7):
        at_start = sum(c * np.exp(1j * np.dot(k, phases)) for k, c in modes.items())
        expected.append(at_start.real / factorial(power))
        modes = kuramoto_generator(modes, 0.8 + np.arange(5) / 10, 0.4, 0.3)
    assert list(map(float, found)) == pytest.approx(expected, abs=1e-11)


def test_digits_on_stored_results():
    ok("run", equation("sqrt(2)*a*dt + y*dW/3", 1), "-r", 2, "-o", "out")
    assert "+1.4142*a J[0]\n  +0.33333 J[1]" in ok("show", "out/expansion.msgpack", "--digits", 5)
    ok(
        "moments",
        equation("sin(y)*dt + dW", 1),
        "--of=y",
        "--order=1",
        "--digits=4",
        "-o",
        "stored",
    )
    assert "+0.8415 * t" in ok("show", "stored")
    assert "+0.841470984807897 * t" in ok("show", "stored", "--digits", 15)
    assert "digits only" in refused("show", "stored", "--digits", 100)


@pytest.mark.parametrize("order", [1, 2, 3, 5, 8, 20])
def test_a_series_is_quiet_only_where_it_is_near_the_truth(order):
    system, outcomes = equation("-y*dt + dW", 0), set()
    for time in ("0.0001", "0.01", "0.3", "1", "3", "10"):
        done = invoke(
            "moments", system, "--of=var(y)", "--order", order, f"--set=t={time}", "--format=json"
        )
        result = json.loads(done.stdout)
        miss = abs(
            in_sympy(result["values"]["var(y)"]) / ((1 - exp(-2 * sympy.Rational(time))) / 2) - 1
        )
        quiet = result["settled"]["var(y)"]
        assert quiet == ("--at" not in done.stderr)
        assert miss < 2e-3 if quiet else miss > 3e-4
        outcomes.add(quiet)
    assert outcomes == {True, False}


def test_every_command_warns():
    job = ("run", bundled("paper"), "-r", 4, "-o", "out")
    ok(*job)
    ok("moments", bundled("paper"), "--of=y", "--order=4", "-o", "stored")
    for command in (
        job,
        ("expect", "out/expansion.msgpack"),
        ("show", EXPECTATION),
        ("show", "stored"),
    ):
        early, late = (invoke(*command, *settings(a=1, b=0.5, t=time)) for time in (0.1, 3))
        assert "settled" not in early.stderr + early.stdout
        assert late.stderr.count("--at 3") == 1
        assert "has not settled" in late.stdout and "Exact" not in late.stdout
        assert "--closed-form" in refused(*command, "--set", "t=inf")
    assert as_json("show", "stored", "--set", "t=3")["settled"] == {"y": None}
    with pytest.warns(sx.StochexpWarning, match="not settled"):
        sx.expand(sx.example_model("paper").set(a=1, b=0.5, t=3), iterations=3)["y"].expect()


def test_small_last_terms_are_not_trusted():
    late = ("moments", equation("t^9*dt + dW", 1), "--of=y", "--order=4", "--set=t=2")
    assert as_json(*late)["settled"] == {"y": False}
    kinked = ("moments", equation("dW", 1), "--of=abs(y)", "--order=4")
    verdicts = [as_json(*kinked, f"--set=t={time}")["settled"]["abs(y)"] for time in (0.01, 1)]
    assert verdicts == [True, False]
