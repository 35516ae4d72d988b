"""`--at`: each stated error is checked against a law that is known by other means."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import stochexp_cli as sx
from stochexp_cli.expectations.values.methods import normal
from stochexp_cli.simulation import levels
from tests.support.commands import as_json, bundled, equation, invoke, ok, refused, settings
from tests.support.laws import (
    bond_price,
    cir_law,
    heston_cumulants,
    linear_law,
    mean_under,
    model,
    normal_mean,
)

pytestmark = pytest.mark.filterwarnings("error")
HESTON = {"v0": 0.04, "k": 3, "theta": 0.04, "sigma": 0.5, "rho": -0.7, "mu": 0, "x0": 0}
CIR = "dy: k*(theta - y)*dt + sigma*sqrt(y)*dW"


def draws(seed, *ranges):
    """Spread evenly in the logarithm, with three digits."""
    source = random.Random(seed)
    return [float(f"{low * (high / low) ** source.random():.3g}") for low, high in ranges]


def check(system, label, times, expected, method, within=1e-6, **options):
    result = sx.moments(system, label, at=times, **options)
    assert set(result.methods[label]) == {method}
    # The references are good to about 1e-11.
    assert np.all(
        np.abs(result[label] - expected) <= result.errors[label] + 1e-11 * np.abs(expected)
    )
    assert np.all(result.errors[label] <= within * np.abs(expected))


@pytest.fixture
def not_normal(monkeypatch):
    """A linear model has a known law, so it tests the methods that come after the one for it."""
    monkeypatch.setattr(normal.METHOD, "mean", lambda question, times: [None] * len(times))


def missing(system, label, time, cause):
    with pytest.warns(sx.StochexpWarning, match=cause):
        result = sx.moments(system, label, at=[time])
    assert np.isnan(result[label][0]) and np.isnan(result.errors[label][0])


def test_heston():
    labels = ("var(x)", "skew(x)", "kurt(x)")
    of = (f"--of={label}" for label in labels)
    result = as_json("moments", bundled("heston"), *of, "--at", "2", *settings(**HESTON))
    assert (result["kind"], result["times"]) == ("moment-values", [2])
    found = [result["values"][label][0] for label in labels]
    _, second, third, fourth = heston_cumulants(2, **HESTON)
    expected = [second, third / second**1.5, 3 + fourth / second**2]
    assert found == pytest.approx(expected, rel=1e-13)
    assert result["methods"]["kurt(x)"] == ["closed form"]


@pytest.mark.parametrize("seed", range(4))
def test_closed_systems_with_no_formula_for_their_rates(seed):
    source = np.random.default_rng(seed)
    drift = source.integers(-9, 10, (3, 3)) / 10 - np.diag([2, 2, 10 ** (seed + 1)])
    rows = (f"dx{i}: ({a}*x0 + {b}*x1 + {c}*x2)*dt + dW{i}" for i, (a, b, c) in enumerate(drift))
    system, times = model("x0: 1, x1: 2, x2: 3", *rows), [0.1, 7, np.inf]
    laws = [linear_law(drift, np.eye(3), [1, 2, 3], min(t, 200))[1] for t in times]
    check(system, "cov(x0, x1)", times, [c[0, 1] for c in laws], "closed form", 1e-14)
    lagged = [linear_law(drift, np.eye(3), c[0], 0.5)[0][1] for c in laws[:2]]
    check(system, "autocov(x0, x1, 1/2)", times[:2], lagged, "closed form", 1e-14)


def test_a_closed_system_whose_coefficients_hold_t():
    times = np.array([0.5, 1, 1.99])
    bridge = model("y: 0", "dy: (1 - y)/(2 - t)*dt + dW")
    check(bridge, "var(y)", times, times * (2 - times) / 2, "moment equations")


@pytest.mark.parametrize("seed", range(6))
def test_bond_prices(seed):
    k, theta, sigma, rate = draws(seed, (0.05, 2000), (0.01, 0.1), (0.02, 1), (0.001, 0.1))
    system = model(f"y: {rate}, R: 0", CIR, "dR: y*dt").set(k=k, theta=theta, sigma=sigma)
    times = np.array([0.1, 10, 30]) / max(1, k / 20)
    expected = bond_price(k, theta, sigma, rate, times)
    result = sx.moments(system, "exp(-R)", at=times)
    # The formula raises a ratio near 1 to a high power.
    slack = 1e-13 * k * theta / sigma**2 * np.maximum(1, k * times)
    assert np.all(np.abs(result["exp(-R)"] - expected) <= result.errors["exp(-R)"] + slack)
    assert set(result.methods["exp(-R)"]) == {"Riccati"}


def test_a_moment_explosion_is_dated():
    # E exp(u y) is finite until u sigma^2 (1 - exp(-k t))/(2 k) reaches 1: here t = log 2.
    system = model("y: 1", CIR).set(k=1, theta=1, sigma=1)
    missing(system, "exp(4*y)", 1, "infinite from about t = 0.6931")
    law = cir_law(1, 1, 1, 1, 0.2)
    check(system, "exp(-4*y)", [0.2], mean_under(law, 1, lambda y: -4 * np.exp(-4 * y)), "Riccati")


def test_a_price_is_taken_by_its_logarithm():
    variance = "dv: (1 - v)*dt + sqrt(v)/2*dW2"
    by_price = model("S: 2, v: 1", "dS: sqrt(v)*S*dW1", variance)
    # With independent noises, E S^p = S0^p E exp(-p (1 - p)/2 int v): a bond price.
    expected = np.sqrt(2) * bond_price(1, 1 / 8, np.sqrt(1 / 32), 1 / 8, 3)
    check(by_price, "sqrt(S)", [3], expected, "Riccati")


@pytest.mark.parametrize("seed", range(10))
def test_the_backward_equation_on_a_disguised_gaussian(seed):
    k, s, start, time = draws(seed, (0.1, 1000), (0.2, 1.5), (0.1, 2), (0.05, 20))
    s = float(f"{s * k**0.5:.3g}")
    # y = sinh(x), for an Ornstein-Uhlenbeck x.
    drift = f"-{k}*asinh(y)*sqrt(1 + y^2) + {s}^2*y/2"
    system = model(f"y: {start}", f"dy: ({drift})*dt + {s}*sqrt(1 + y^2)*dW")
    (mean,), ((variance,),) = linear_law([[-k]], [[s]], [np.arcsinh(start)], time)
    label, function = [("y^2", lambda x: np.sinh(x) ** 2), ("abs(y)", lambda x: abs(np.sinh(x)))][
        seed % 2
    ]
    expected = normal_mean(function, mean, variance)
    check(system, label, [time], expected, "backward equation")


@pytest.mark.parametrize("seed", range(8))
def test_the_backward_equation_at_a_boundary_that_is_touched(seed):
    k, theta, feller, start, time = draws(
        seed, (0.2, 200), (0.02, 1), (0.15, 3), (0.01, 1), (0.1, 10)
    )
    sigma = float(f"{(2 * k * theta / feller) ** 0.5:.3g}")
    system = model(f"y: {start}", CIR).set(k=k, theta=theta, sigma=sigma)
    expected = mean_under(cir_law(k, theta, sigma, start, time), 0, lambda y: 1 / (1 + y))
    check(system, "log(1 + y)", [time], expected, "backward equation")


@pytest.mark.parametrize("seed", range(3))
def test_the_backward_equation_in_two_dimensions(seed, not_normal):
    damping, s, time = draws(seed, (0.3, 2), (0.3, 1), (0.5, 2))
    direct = 0.5 * (seed == 0)
    system = model("x: 1, v: 0", f"dx: v*dt + {direct}*dW1", f"dv: (-x - {damping}*v)*dt + {s}*dW2")
    mean, covariance = linear_law([[0, 1], [-1, -damping]], np.diag([direct, s]), [1, 0], time)
    expected = normal_mean(lambda x: 1 / (4 + x * x), mean[0], covariance[0, 0])
    check(system, "1/(4 + x^2)", [time], expected, "backward equation", 1e-4, tolerance=1e-4)


def test_the_backward_equation_with_time_and_a_kink(not_normal):
    system = model("y: 100", "dy: 0.05*y*dt + 0.2*sqrt(1/2 + t)*y*dW")
    d = (0.05 + 0.02) / 0.2
    black_scholes = 100 * stats.norm.cdf(d) - 100 * np.exp(-0.05) * stats.norm.cdf(d - 0.2)
    call = "exp(-0.05*t)*(abs(y - 100) + y - 100)/2"
    check(system, call, [1], black_scholes, "backward equation")


@pytest.mark.parametrize("time", [0.002, 0.02])
def test_a_settled_series_in_three_dimensions(time, not_normal):
    system = model("x: 1, y: 0, z: 2", "dx: (y - x)*dt + dW1", "dy: z*dt", "dz: -x*dt + dW2")
    mean, covariance = linear_law(
        [[-1, 1, 0], [0, 0, 1], [-1, 0, 0]], [[1, 0], [0, 0], [0, 1]], [1, 0, 2], time
    )
    check(system, "tanh(x)", [time], normal_mean(np.tanh, mean[0], covariance[0, 0]), "series")
    mean, covariance = linear_law(
        [[-1, 1, 0], [0, 0, 1], [-1, 0, 0]], [[1, 0], [0, 0], [0, 1]], [1, 0, 2], 1
    )
    expected = normal_mean(np.tanh, mean[0], covariance[0, 0])
    check(system, "tanh(x)", [1], expected, "simulation", 0.011, seed=1)


def test_a_narrow_pulse_is_not_stepped_over():
    system, area = model("y: 0", "dy: 100*exp(-((t - 7.3)/0.08)^2)*dt + dW"), 8 * np.sqrt(np.pi)
    check(system, "y", [20], area, "moment equations")
    check(system, "exp(y/10)", [20], np.exp(area / 10 + 0.1), "moment equations")
    check(model("y: 1", "dy: y*100*exp(-((t - 7.3)/0.08)^2)*dt"), "log(y)", [20], area, "ODE")


def test_without_noise():
    times = np.array([0.5, 3, 40])
    check(model("y: 0.01", "dy: y*(1 - y)*dt"), "y", times, 1 / (1 + 99 * np.exp(-times)), "ODE")
    stiff = model("y: 1", "dy: (-10^5*(y^3 - cos(t)^3) - sin(t))*dt")
    check(stiff, "y", [1], np.cos(1), "ODE")
    assert sx.moments(stiff, "std(y)", at=1)["std(y)"] == [0]
    missing(model("y: 1", "dy: y^2*dt"), "y", 2, "blows up at about t = 1")


@pytest.mark.parametrize("seed", range(6))
def test_stationary_densities(seed):
    shape, other, scale = draws(seed, (0.1, 2000), (0.2, 20), (1e-3, 1e3))
    shape = shape if seed else 0.04
    gamma = model("y: 1", f"dy: ({shape}*{scale} - y)*dt + sqrt(2*{scale}*y)*dW")
    expected = np.sqrt(scale) * special.poch(shape, 0.5)
    check(gamma, "sqrt(y)", "inf", expected, "stationary density")
    beta = model("y: 0.5", f"dy: ({shape}*(1 - y) - {other}*y)*dt + sqrt(2*y*(1 - y))*dW")
    expected = special.digamma(other) - special.digamma(shape + other)
    check(beta, "log(1 - y)", "inf", expected, "stationary density")


def test_a_double_well_at_rest_and_from_rest():
    def mass(power):
        return integrate.quad(lambda y: y**power * np.exp(y**2 - y**4 / 2), -6, 6)[0]

    well = model("y: 2", "dy: (y - y^3)*dt + dW")
    check(well, "kurt(y)", "inf", mass(4) * mass(0) / mass(2) ** 2, "stationary density")
    check(well, "var(y)", [1], mass(2) / mass(0), "stationary density", stationary="y")
    check(
        well, "autocov(y, 0)", [1], mass(2) / mass(0), "simulation", 0.011, stationary="y", seed=1
    )


def test_what_does_not_exist():
    student = model("y: 0", "dy: -y*dt + sqrt(1 + y^2)*dW")
    check(student, "abs(y)", "inf", 2 / np.pi, "stationary density")
    missing(student, "abs(y)^3", "inf", "does not exist")
    missing(student, "y^4", "inf", "no stationary value")
    missing(model("y: 0", "dy: dW"), "abs(y)", "inf", "no stationary density")
    missing(student, "skew(y)", 0, "variance is 0")
    missing(model("y: 0", "dy: -y*dt + dW"), "tan(y)", "inf", "has a pole")
    missing(model("y: 1", "dy: y^2*dt"), "1/y", 2, "blows up")
    missing(model("y: 1", "dy: y*dW/5"), "exp(y)", 1, "does not exist")
    missing(model("y: 0", "dy: -y/(1 - t)*dt + dW"), "var(y)", 2, "undefined after about t = 1")


def test_a_mean_that_rests_on_an_unproved_martingale_has_no_error():
    system = model("y: 1, a: 1, b: 1", "dy: a*b*y^2*dW1", "da: a*dW2", "db: b*dW3")
    with pytest.warns(sx.StochexpWarning, match="local martingale"):
        assert np.isnan(sx.moments(system, "y", at=1).errors["y"])


def test_a_closure_by_accident_gives_way():
    # The 3/2 model: 1/r is a square-root process, and the equations happen to close at r^5.
    system = model("r: 0.05", "dr: 2*r*(0.05 - r)*dt + r^1.5*dW")
    check(system, "r", "inf", 0.04, "stationary density")
    expected = cir_law(0.1, 30, 1, 20, 5).expect(lambda y: 1 / y, lb=1e-3, ub=400, epsrel=1e-12)
    result = sx.moments(system, "r", at=5)
    assert result["r"] == pytest.approx(expected, rel=1e-5)


def test_a_rare_explosion_is_mentioned():
    with pytest.warns(sx.StochexpWarning, match="to infinity in a finite time"):
        sx.moments(model("y: 0", "dy: (y^2 - 3*y)*dt + dW/3"), "var(y)", at=1)


def test_a_tolerance_that_is_missed_is_said():
    done = invoke("moments", equation("-y^3*dt + dW", 1), "--of=y", "--at=1", "--tolerance=1e-15")
    assert done.exit_code == 0 and "1e-15 was not reached" in done.stderr


def test_formats_and_the_plot():
    job = ("moments", equation("-y*dt + dW", 0), "--of=var(y)", "--of=-y", "--at", "0:1:1/2,inf")
    result = json.loads(ok(*job, "--format=json", "--plot=values.svg"))
    assert result["times"] == [0, 0.5, 1, "inf"]
    assert result["values"]["var(y)"] == pytest.approx(
        -np.expm1(-2 * np.array([0, 0.5, 1, 99])) / 2
    )
    assert "long run" in Path("values.svg").read_text()
    assert "var(y),inf,0.5," in ok(*job, "--format=csv")
    assert "\\infty & 0.5 \\pm" in ok(*job, "--format=latex")
    _, value, error, *_ = next(r for r in ok(*job).splitlines() if r.startswith("1 ")).split()
    assert abs(float(value) - result["values"]["var(y)"][2]) <= float(error) < 1e-15


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--at 1", "a number is needed for a"),
        ("--at=-1 --set a=1", "not a time"),
        ("--at 1:0:1 --set a=1", "not a range"),
        ("--at 0:1:1e-9 --set a=1", "10,000 times"),
        ("--at 1 --set t=1", "cannot be set too"),
        ("--at 1 --set a=1 --tolerance 0", "not a positive"),
        ("--at 1 --order 2", "either"),
        ("--order 2 --seed 1", "goes with --at"),
        ("--at 1 --set a=1 --format c", "formats are"),
    ],
)
def test_refusals(options, cause):
    assert cause in refused("moments", equation("a*dt + dW", 0), "--of=y", *options.split())


def test_a_caveat_is_in_every_format():
    job = ("moments", equation("(y^2 - 3*y)*dt + dW", 0), "--of=P(y > 1)", "--at=0,1")
    done = invoke(*job, "--format=json", "--plot=values.svg")
    result = json.loads(done.stdout)
    first, caveat = result["caveats"]["P(y > 1)"]
    assert first is None and "to infinity in a finite time" in caveat
    assert result["warnings"] == result["caveats"] and caveat[1:] in done.stderr
    assert "has a caveat" in Path("values.svg").read_text()
    texts = {name: invoke(*job, f"--format={name}").stdout for name in ("text", "latex", "csv")}
    assert all(caveat in text for text in texts.values())
    assert texts["csv"].splitlines()[0].endswith(",method,caveat")
    assert [row[0] for row in texts["text"].splitlines() if "see the caveat" in row] == ["1"]


def test_a_missed_tolerance_is_a_warning_and_no_caveat():
    with pytest.warns(sx.StochexpWarning, match="not reached"):
        result = sx.moments(model("y: 1", "dy: -y^3*dt + dW"), "y", at=1, tolerance=1e-15)
    assert result.caveats["y"] == [None] and "not reached" in result.warnings["y"][0]


def test_what_was_done_at_a_regular_boundary_is_said():
    assert (
        "y reaches 0 is reflected"
        in sx.moments(model("y: 1", "dy: dt/8 + sqrt(y)*dW"), "y", at=1).render()
    )
    assert "y reaches 0 stays" in sx.moments(model("y: 1", "dy: sqrt(y)*dW"), "y", at=1).render()


LORENZ = {"sigma": 10, "rho": 28, "beta": "8/3", "epsilon": 1, "x0": 1, "y0": 1, "z0": 1}


@pytest.mark.parametrize(
    ("system", "label", "other"),
    [
        (model("y: 1", "dy: (y - y^3)*dt + dW"), "var(y)", "P(y > 3)"),
        (model("x: 1, y: 0", "dx: -x^3*dt + dW1", "dy: (x - y)*dt + dW2"), "y^2", "x"),
        (sx.example_model("lorenz").set(LORENZ), "abs(x)", "max(z, 1)"),
    ],
)
def test_a_value_does_not_depend_on_what_else_is_asked(system, label, other):
    alone, beside = (
        sx.moments(system, *of, at=0.2, tolerance=1e-2) for of in ([label], [other, label])
    )
    assert (alone[label], alone.errors[label]) == (beside[label], beside.errors[label])


def test_workers_do_not_change_a_simulated_value(monkeypatch):
    shared, samples = [], levels.Sharing.samples
    monkeypatch.setattr(
        levels.Sharing, "samples", lambda *given: shared.append(1) or samples(*given)
    )
    monkeypatch.setattr(levels, "_LEAST_SHARED", 0)
    system = sx.example_model("lorenz").set(LORENZ)
    one, two = (sx.moments(system, "var(abs(x))", at=0.3, jobs=jobs) for jobs in (1, 2))
    assert shared and one.methods["var(abs(x))"] == ["simulation"]
    assert one["var(abs(x))"] == two["var(abs(x))"]


def test_a_simulated_quantile(not_normal):
    system = model("x: 0, y: 0, z: 0", "dx: dW1", "dy: -y*dt + dW2", "dz: (x + y)*dt")
    covariance = linear_law([[0, 0, 0], [0, -1, 0], [1, 1, 0]], np.eye(3)[:, :2], [0, 0, 0], 1)[1]
    expected = np.arctan(stats.norm.ppf(0.9) * np.sqrt(covariance[2, 2]))
    check(
        system, "quantile(atan(z), 0.9)", [1], expected, "simulation", 0.03, seed=1, tolerance=0.03
    )


def test_the_long_run_does_not_miss_a_far_cycle():
    """u = x^2 + y^2 has the density exp(-(u^3/3 - 10 u^2 + 64 u)/2.56), whose mean is 15.98209."""
    pull = "(x^2 + y^2 - 4)*(x^2 + y^2 - 16)/64"
    system = model(
        "x: 0, y: 0", f"dx: (-x*{pull} - y)*dt + 0.2*dW1", f"dy: (x - y*{pull})*dt + 0.2*dW2"
    )
    missing(system, "x^2 + y^2", "inf", "seldom change well")


@pytest.mark.parametrize(
    ("side", "label", "cause"),
    [
        ("if(x < 0, 1, 0)*dt", "P(y <= 0)", "brief visit"),
        ("-y^3*t*dt + dW2", "y^2*(1 + 10^12*max(x - 7, 0))", "one side of a condition"),
    ],
)
def test_what_a_sample_cannot_show_is_a_caveat(side, label, cause):
    with pytest.warns(sx.StochexpWarning, match=cause):
        sx.moments(model("x: 1, y: 0", "dx: dW1", f"dy: {side}"), label, at=1, tolerance=0.05)


@pytest.mark.parametrize(
    ("inside", "distances"),
    [("y < 1", [0.8]), ("abs(y) < 1", [0.8, 3.2, 4.8, 7.2]), ("y^2 < 1", [0.8, 3.2, 4.8, 7.2])],
)
def test_a_level_at_which_the_noise_is_switched_off_absorbs(inside, distances):
    """By the method of images: the distances are to 1 and to its reflections in the two ends."""
    chance = sum((-1) ** k * math.erfc(far / math.sqrt(2)) for k, far in enumerate(distances))
    result = sx.moments(model("y: 0.2", f"dy: if({inside}, 1, 0)*dW"), "P(y >= 1)", at=1)
    assert result["P(y >= 1)"] == pytest.approx(chance, abs=1e-5)


def test_a_level_at_which_only_the_noise_is_switched_off_is_a_caveat():
    system = model("y: 0.2", "dy: -y*dt + if(y < 1, 1, 0)*dW")
    with pytest.warns(sx.StochexpWarning, match="noise jumps"):
        sx.moments(system, "P(y >= 1)", at=1, tolerance=0.1)


def test_an_autocovariance_in_the_long_run():
    """Of sinh of an Ornstein-Uhlenbeck process with the variance v: exp(v) sinh(v exp(-lag))."""
    system = model(
        "y: 3", "dy: (y/8 - sqrt(1 + y^2)*log(y + sqrt(1 + y^2)))*dt + sqrt(1 + y^2)/2*dW"
    )
    expected = math.exp(1 / 8) * math.sinh(math.exp(-0.5) / 8)
    check(system, "autocov(y, 0.5)", [np.inf], expected, "simulation", 0.03, seed=1, tolerance=0.03)
