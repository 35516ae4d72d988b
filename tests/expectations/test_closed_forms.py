"""Closed forms, against textbooks, a peer, matrix exponentials and the generator's series."""

import random

import numpy as np
import pytest
import sympy
from sympy import Rational, cos, exp, sqrt

import stochexp_cli as sx
from tests.support.commands import as_json, bundled, equation, ok, refused, settings
from tests.support.expressions import in_sympy, same
from tests.support.laws import heston_cumulants, linear_law, model

k, theta, sigma, y0, mu, t, s, g, w = sympy.symbols("k theta sigma y0 mu t s g w")
OSCILLATOR = model("x: 1, v: 0", "dx: v*dt", "dv: (-g*v - w^2*x)*dt + dW")


def closed(system, label, **options):
    return sx.moments(system, label, closed_form=True, **options)[label]


def test_textbook_formulas():
    gbm, cir = sx.example_model("gbm"), sx.example_model("cir")
    assert same(closed(gbm, "var(y)"), y0**2 * exp(2 * mu * t) * (exp(sigma**2 * t) - 1))
    assert same(closed(gbm, "1/y"), exp((sigma**2 - mu) * t) / y0)
    decay = exp(-k * t)
    variance = (
        sigma**2 * y0 / k * (decay - decay**2) + theta * sigma**2 / (2 * k) * (1 - decay) ** 2
    )
    assert same(closed(cir, "var(y)"), variance)
    assert same(closed(cir, "autocov(y, s)"), variance * exp(-k * s))
    assert closed(model("x: 0", "dx: dW"), "autocov(x, s)") == t
    assert closed(model("x: 0", "dx: dW"), "cos(x)") == exp(-t / 2)


def test_hestons_cumulants():
    values = {"v0": 0.0175, "k": 1.5768, "theta": 0.0398, "sigma": 0.5751, "rho": -0.5711}
    labels = [f"cumulant(x, {n})" for n in range(1, 5)]
    result = sx.moments(sx.example_model("heston"), labels, closed_form=True)
    values |= {"mu": 0, "x0": 0}
    point = {sympy.Symbol(name): Rational(str(value)) for name, value in values.items()} | {t: 1}
    expected = heston_cumulants(1, **values)
    assert [float(result[label].subs(point)) for label in labels] == pytest.approx(
        expected, rel=1e-13
    )


def test_heston_from_a_stationary_variance():
    from ajdmom.mdl_1fsv.mom import m

    values = {"mu": 0.125, "k": 0.1, "theta": 0.25, "sigma": 0.1, "rho": -0.7}
    system = sx.example_model("heston").set(values, x0=0, t=1)
    expected = m(4, values | {"h": 1, "sigma_v": 0.1})
    assert float(closed(system, "x^4", stationary="v")) == pytest.approx(expected, rel=1e-8)
    series = sx.moments(system, "x^4", order=14, stationary="v")["x^4"]
    assert float(series) == pytest.approx(expected, rel=1e-8)


MODELS = {
    "jacobi": ("y: 1/3", "dy: a*(b - y)*dt + sqrt(y*(1 - y))*dW"),
    "repeated": ("y: 1, x: 2", "dy: (x - a*y)*dt", "dx: -a*x*dt + b*dW"),
    "zero rates": ("y: 0, x: 1", "dy: x^2*dt + x*dW1", "dx: a*dt + dW2"),
    "undamped": ("y: 1, x: 0", "dy: x*dt", "dx: -a^2*y*dt + b*dW"),
    "resonant": ("y: 1, x: 0", "dy: x*dt", "dx: (sin(t) - y)*dt + b*dW"),
    "forced": ("y: 1, x: 0", "dy: x*dt", "dx: (cos(3*t) - a*x - 2*y)*dt + dW"),
    "compartments": ("y: 4, x: 1", "dy: (b*x - (a + 1)*y)*dt + sqrt(y)*dW", "dx: (a*y - b*x)*dt"),
    "fractions": ("y: sqrt(2)", "dy: (pi - y/(1 + a))*dt + sqrt(b)*exp(-t)*dW"),
    "rotation": ("y: 1, x: 0", "dy: -y/2*dt - x*dW", "dx: -x/2*dt + y*dW"),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_closed_form_has_the_generators_series(name):
    system, point = (
        model(*MODELS[name]),
        {"a": Rational(3, 7), "b": Rational(2, 5), "t": Rational(1, 20)},
    )
    point = {sympy.Symbol(key): value for key, value in point.items()}
    formula = closed(system, "var(y)")
    series = sx.moments(system, "var(y)", order=13)["var(y)"]
    assert not formula.has(sympy.I)
    assert abs((formula.subs(point) / series.subs(point)).evalf(30) - 1) < 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_linear_models_in_the_plane(seed):
    source = random.Random(seed)
    (a, b), (c, d) = drift = [[source.randint(-3, 2) for _ in "xy"] for _ in "xy"]
    system = model("x: 1, y: 2", f"dx: ({a}*x + {b}*y)*dt + dW1", f"dy: ({c}*x + {d}*y)*dt + 2*dW2")
    mean, covariance = linear_law(drift, np.diag([1, 2]), [1, 2], 1.5)
    found = [float(closed(system, label).subs(t, Rational(3, 2))) for label in ("x^3", "cov(x, y)")]
    expected = [mean[0] ** 3 + 3 * mean[0] * covariance[0, 0], covariance[0, 1]]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_an_oscillator_in_each_regime():
    general = sx.moments(OSCILLATOR, "var(x)", closed_form=True, out="stored")
    assert "-g**2 + 4*w**2 > 0" in general.conditions
    for damping in (0, 1, 2, 3):
        expected = linear_law([[0, 1], [-1, -damping]], [[0], [1]], [1, 0], 2)[1][0, 0]
        values = settings(g=damping, w=1, t=2)
        assert float(
            in_sympy(as_json("show", "stored", *values)["values"]["var(x)"])
        ) == pytest.approx(expected)


def test_singular_values_are_stated_and_give_the_limit():
    job = ("moments", bundled("cir"), "--of=var(y)", "--closed-form")
    assert as_json(*job, "-o", "stored")["conditions"] == ["k != 0"]
    for command in (job, ("show", "stored")):
        assert same(as_json(*command, "--set", "k=0")["values"]["var(y)"], sigma**2 * y0 * t)
    assert ": ok: " in ok("verify", "stored")


def test_stationary_values():
    job = ("moments", bundled("cir"), "--of=var(y)", "--of=kurt(y)", "--closed-form")
    ok(*job, "-o", "stored")
    for command in (job, ("show", "stored")):
        result = as_json(*command, "--set", "t=inf")
        assert result["conditions"] == ["k > 0"]
        assert same(result["values"]["var(y)"], theta * sigma**2 / (2 * k))
        assert same(result["values"]["kurt(y)"], 3 + 3 * sigma**2 / (k * theta))
    assert "no stationary value" in refused(*job, *settings(t="inf", k=-1))
    rest = sx.moments(OSCILLATOR.set(t="inf"), "var(x)", closed_form=True)
    assert (rest["var(x)"], rest.conditions) == (1 / (2 * g * w**2), ["g > 0", "w != 0"])


def test_a_long_run_that_the_equations_at_rest_do_not_give():
    assert closed(model("y: 0", "dy: (t - y)*dt + dW").set(t="inf"), "var(y)") == Rational(1, 2)
    fisher = model("y: y0", "dy: sqrt(y*(1 - y))*dW").set(t="inf")
    assert same(closed(fisher, "var(y)"), y0 * (1 - y0))
    with pytest.raises(sx.StochexpError, match="no stationary value"):
        closed(OSCILLATOR.set(g=0, t="inf"), "x")


def test_a_cubic_has_a_stationary_value_but_no_formula():
    system = model("x: 0, y: 0, z: 0", "dx: y*dt", "dy: z*dt", "dz: (-a*z - b*y - c*x)*dt + dW")
    with pytest.raises(sx.StochexpError, match=r"degree [36].*--at"):
        closed(system, "var(x)")
    a, b, c = sympy.symbols("a b c")
    assert same(closed(system.set(t="inf"), "var(x)"), a / (2 * c * (a * b - c)))


@pytest.mark.parametrize(
    ("side", "options", "cause"),
    [
        ("y*(1 - y)*dt + dW", "--of=y", "E[y] needs E[y^2]"),
        ("dW", "--of=abs(y)", "--at"),
        ("dt/y + dW", "--of=1/y", "do not close"),
        ("sin(y)*dt + dW", "--of=y", "do not close"),
        ("dW", "--of=y^2 --stationary y", "no stationary law"),
        ("(t - y)*dt + dW", "--of=y --stationary y", "depends on t"),
        ("dW", "--of=y --stationary x", "not a state"),
        ("dW", "--of=var(y) --set t=-1", "before the start"),
    ],
)
def test_refusals(side, options, cause):
    assert cause in refused("moments", equation(side, 1), "--closed-form", *options.split())


@pytest.mark.filterwarnings("error")
def test_only_a_doubtful_martingale_is_warned_of():
    closed(model("S: 1, v: 1", "dS: sqrt(v)*S*dW1", "dv: (1 - v)*dt + sqrt(v)*dW1"), "S")
    closed(model("y: 1", "dy: -y*dt + y^0.7*dW"), "y")
    for doubtful in (("y: 1", "dy: y^2*dW"), ("y: 1, a: 1", "dy: a*y*dW", "da: a*dW")):
        with pytest.warns(sx.StochexpWarning, match="local martingale"):
            assert sx.moments(model(*doubtful), "y", closed_form=True).conditions


def test_a_drift_that_leaves_the_domain_is_warned_of():
    with pytest.warns(sx.StochexpWarning, match="carries y past 0"):
        closed(model("y: 1", "dy: -dt + sqrt(y)*dW"), "var(y)")


def test_every_format_has_the_same_value():
    result = sx.moments(OSCILLATOR, "var(x)", "corr(x, v)", closed_form=True)
    _, covariance = linear_law([[0, 1], [-4, -1]], [[0], [1]], [1, 0], 3)
    expected = [covariance[0, 0], covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])]
    for digits in (None, 12):
        module = {}
        exec(result.render("python", digits=digits), module)
        assert list(module["moments"](1, 2, 3).values()) == pytest.approx(expected)
    assert result["var(x)"].has(cos, sqrt(4 * w**2 - g**2))
    assert "corr(x, v) = cov(x, v)/(sqrt(var(x))*sqrt(var(v))), where" in result.render()
    assert "Cos[" in result.render("mathematica") and "\\cos" in result.render("latex")
    assert "void moments(double p_g, double p_w, double p_t" in result.render("c")
    cell = result.render("csv").splitlines()[1].split(",")[2]
    assert float(in_sympy(cell).subs({g: 1, w: 2, t: 3})) == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("side", "mean", "variance"),
    [
        # Kloeden and Platen (1992), 4.4; and the Brownian bridge.
        ("-y/(1 + t)*dt + dW/(1 + t)", "1/(1 + t)", "t/(1 + t)**2"),
        ("-k*y/(1 + t)*dt + dW", "(1 + t)**-k", "(1 + t - (1 + t)**(-2*k))/(1 + 2*k)"),
        ("(k - y)/(3 - t)*dt + dW", "1 + (k - 1)*t/3", "t*(3 - t)/3"),
        ("cos(k*t)*y*dt + y*dW", "exp(sin(k*t)/k)", "exp(2*sin(k*t)/k)*(exp(t) - 1)"),
        ("-(1 + k*t)/2*y*dt + sqrt(1 + k*t)*dW", "exp(-t/2 - k*t**2/4)", "1 - exp(-t - k*t**2/2)"),
        ("-tanh(t)*y*dt + dW", "1/cosh(t)", "(t + sinh(t)*cosh(t))/(2*cosh(t)**2)"),
        ("sqrt(t)*dt + dW/sqrt(1 + t^2)", "1 + 2*t**1.5/3", "atan(t)"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*at which 3 - t is 0")
def test_coefficients_that_hold_t(side, mean, variance):
    result = sx.moments(model("y: 1", f"dy: {side}"), "y", "var(y)", closed_form=True, out="stored")
    point = {"k": sympy.Rational(7, 10), "t": sympy.Rational(13, 10)}
    stored = sx.read("stored", set={"t": point["t"]})
    for label, expected in (("y", mean), ("var(y)", variance)):
        values = (float(e.subs(point)) for e in (result[label], stored[label]))
        assert list(values) == pytest.approx([float(sympy.sympify(expected).subs(point))] * 2)


@pytest.mark.parametrize(
    ("side", "cause"),
    [
        ("-t*y*dt + dW", "no elementary integral of exp(t^2)"),
        ("-t*y^3*dt + dW", "do not close"),
        ("if(t < 1, 1, 2)*dt + dW", "they switch"),
    ],
)
def test_why_a_formula_in_t_is_not_found(side, cause):
    assert cause in refused("moments", equation(side, 1), "--of=var(y)", "--closed-form")


@pytest.mark.filterwarnings("error")
def test_a_repelling_pole_needs_no_warning():
    result = sx.moments(model("y: 1", "dy: dt/y + a*y*dW"), "y^2", closed_form=True)
    assert float(result["y^2"].subs({"a": 1, "t": 1})) == pytest.approx(3 * float(sympy.E) - 2)
