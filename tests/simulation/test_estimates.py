"""Simulated values, and whether their errors hold."""

from collections import Counter
from itertools import product
from math import cos, exp, gamma, sqrt

import numpy as np
import pytest
from scipy.special import ndtr

from stochexp_cli.checks import as_expr
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantity_parser import parse_quantity
from stochexp_cli.process.statistics import Statistic
from stochexp_cli.simulation import estimates
from stochexp_cli.simulation.pilots import pilot_sample
from stochexp_cli.simulation.stepping import InitialLaw
from tests.support.equations import model


def system(*arguments, **options):
    return model(*arguments, **options)._system


def estimate(equations, targets, tolerance, seed, *start, **budget):
    """Each target is the text of a quantity, and a time."""
    typed = [(Statistic.of(parse_quantity(text, equations)), as_expr(t)) for text, t in targets]
    initial = InitialLaw(Process.of(equations), *start)
    return estimates.estimate(initial, typed, tolerance, seed, **budget)


def cir_variance(k, theta, sigma, start, t):
    decay = exp(-k * t)
    return sigma**2 / k * (start * (decay - decay**2) + theta / 2 * (1 - decay) ** 2)


def ou(u):
    k, t = u(0.2, 3), u(0.5, 4)
    return system(f"dy: -{k}*y*dt + dW", "y: 1"), "var(y)", t, (1 - exp(-2 * k * t)) / (2 * k)


def geometric(u):
    mu, s = u(-1, 2), u(0.1, 0.5)
    return system(f"dy: {mu}*y*dt + {s}*y*dW", "y: 1"), "y^2", 1, exp(2 * mu + s**2)


def forced(u):
    w, t = u(1, 30), u(0.5, 2)
    equations = system(f"dy: {w}*cos({w}*t)*dt + t*dW", "y: 0")
    return equations, "cos(y)", t, cos(np.sin(w * t)) * exp(-(t**3) / 6)


def double_well(u):
    """By t = 12 it has its stationary density, exp(2(y^2/2 - y^4/4)/s^2)."""
    s, y = u(0.9, 1.5), np.linspace(-6, 6, 4001)
    density = np.exp((y**2 - y**4 / 2) / s**2)
    equations = system(f"dy: (y - y^3)*dt + {s}*dW", f"y: {u(0, 5)}")
    return equations, "y^2", 12, density @ y**2 / density.sum()


def stiff(u):
    k = round(10 ** u(2.5, 7))
    equations = system(f"dy: -{k}*(y - sin(t))*dt + sqrt({k})*dW", "y: 5")
    return equations, "y^2", 1, 0.5 + ((k * np.sin(1) - cos(1)) * k / (k**2 + 1)) ** 2


def stiff_average(u):
    k = round(10 ** u(2.5, 6))
    equations = system(f"dy: -{k}*y*dt + sqrt({2 * k})*dW; dz: (y^2 - z)*dt", "y: 3, z: 0")
    return equations, "z", 1, 1 - exp(-1) + 8 * exp(-1) / (2 * k - 1)


def stiff_cubic(u):
    k = round(u(5, 15))
    return system(f"dy: -{k}*y^3*dt + sqrt({2 * k})*dW", "y: 0"), "y^4", 1, 1


def cir_past_feller(u):
    k, theta, sigma, t = u(0.5, 2), u(0.1, 0.25), u(1, 1.3), u(0.5, 2)
    equations = system(f"dy: {k}*({theta} - y)*dt + {sigma}*sqrt(y)*dW", "y: 0.2")
    return equations, "var(y)", t, cir_variance(k, theta, sigma, 0.2, t)


def root_of_cir(u):
    """The stationary law is Gamma, with shape 2 theta and scale 1/2."""
    theta = u(0.05, 0.45)
    equations = system(f"dy: ({theta} - y)*dt + sqrt(y)*dW", f"y: {theta}")
    return equations, "sqrt(y)", 6, gamma(2 * theta + 0.5) / gamma(2 * theta) * sqrt(0.5)


def absorbed(u):
    """Feller's diffusion has E exp(-y) = exp(-y0/(1 + t/2))."""
    start, t = u(0.1, 1), u(0.5, 3)
    return (
        system("dy: sqrt(y)*dW", f"y: {start}"),
        "1 - exp(-y)",
        t,
        1 - exp(-start / (1 + t / 2)),
    )


def heston_past_feller(u):
    """With v0 = theta, cov(x, v) = rho sigma theta (1 - exp(-kt))/k."""
    k, sigma, rho = u(1, 3), u(0.6, 0.9), -u(0.6, 0.95)
    equations = system(
        f"dx: sqrt(v)*dW1; dv: {k}*(0.05 - v)*dt + {sigma}*sqrt(v)*dW2", "x: 0, v: 0.05", rho=rho
    )
    return equations, "x*v", 1, rho * sigma * 0.05 * (1 - exp(-k)) / k


def jacobi(u):
    theta, s, t = u(0.2, 0.5), u(1, 1.6), u(0.5, 3)
    equations = system(f"dy: ({theta} - y)*dt + {s}*sqrt(y*(1 - y))*dW", f"y: {theta}")
    limit = theta * (1 - theta) * s**2 / (2 + s**2)
    return equations, "var(y)", t, limit * (1 - exp(-(2 + s**2) * t))


def bessel(u):
    dimension, start = u(2, 4), u(0.2, 1)
    equations = system(f"dy: ({dimension} - 1)/(2*y)*dt + dW", f"y: {start}")
    return equations, "y^2", 1, start**2 + dimension


FAMILY = [
    ou,
    geometric,
    forced,
    double_well,
    stiff,
    stiff_average,
    stiff_cubic,
    cir_past_feller,
    root_of_cir,
    absorbed,
    heston_past_feller,
    jacobi,
    bessel,
]


def trial(member, seed, tolerance, budget):
    """The estimate for a seeded choice of parameters, and the true value."""
    random = np.random.default_rng(seed)
    equations, text, t, true = member(lambda a, b: round(random.uniform(a, b), 2))
    (found,) = estimate(equations, [(text, t)], tolerance, seed, budget=budget)
    return found, true


def test_the_error_holds():
    """It is a 95% interval with the bias added, and no model may have more than its share."""
    seeds, missed = range(12), Counter()
    for member, seed in product(FAMILY, seeds):
        found, true = trial(member, seed, 0.08, 2e9)
        assert found.caveat is None and found.error < 0.1 * abs(true), (member.__name__, seed)
        assert abs(found.value - true) < 1.5 * found.error, (member.__name__, seed)
        missed[member.__name__] += abs(found.value - true) > found.error
    assert missed.total() <= 0.05 * len(FAMILY) * len(seeds) and max(missed.values()) <= 1, missed


@pytest.fixture
def late_loss(monkeypatch):
    """The longest step loses one path just as the work runs out, as in a double well it can."""
    add, losses = estimates._Hierarchy._add, []

    def add_and_lose(hierarchy, level, paths):
        add(hierarchy, level, paths)
        if hierarchy.left <= 0 and not losses:
            losses.append(len(hierarchy.levels))
            hierarchy.levels[0].lost += 1
            hierarchy.levels[0].counts[:, 0] -= 1

    monkeypatch.setattr(estimates._Hierarchy, "_add", add_and_lose)
    return losses


def test_a_path_that_the_step_loses_late_does_not_cost_the_value(late_loss):
    equations, text, t, true = double_well(lambda a, b: (a + b) / 2)
    (found,) = estimate(equations, [(text, t)], 1e-6, 0, budget=3e8)
    # With three levels none can be dropped unless a finer one is paid for.
    assert late_loss == [3]
    assert abs(found.value - true) <= found.error


def test_a_path_that_the_step_loses_is_not_called_a_blow_up(late_loss, monkeypatch):
    monkeypatch.setattr(estimates._Hierarchy, "drop_coarsest", lambda hierarchy: False)
    equations, text, t, _ = double_well(lambda a, b: (a + b) / 2)
    (found,) = estimate(equations, [(text, t)], 1e-6, 0, budget=3e8)
    assert late_loss and found.value is None
    assert "the work ran out" in found.caveat and "blow up" not in found.caveat


def test_the_tolerance_is_met_at_every_time_and_a_seed_settles_the_result():
    equations = system("dy: -y*dt + dW", "y: 0")
    targets = [("var(y)", t) for t in (0, 0.001, 1, 3)]
    found = estimate(equations, targets, 0.02, 0)
    assert found == estimate(equations, targets, 0.02, 0) != estimate(equations, targets, 0.02, 1)
    for one, t in zip(found, (0, 0.001, 1, 3), strict=True):
        assert abs(one.value - (1 - exp(-2 * t)) / 2) <= one.error <= 0.02 * one.value


def test_a_value_of_zero_gets_an_error_on_the_scale_of_one_path():
    equations = system("dy: -y*dt + 100*dW", "y: 0")
    (found,) = estimate(equations, [("y", 2)], 0.01, 0)
    assert abs(found.value) <= found.error < 0.0101 * 100 * sqrt(0.5)


def test_a_large_mean_does_not_drown_a_small_spread():
    equations = system("dy: dW", "y: 10000")
    target = "std(y)", 4
    (found,) = estimate(equations, [target], 0.01, 0)
    assert abs(found.value - 2) <= found.error <= 0.02


def test_two_times_from_a_stationary_start():
    equations, target = system("dy: -y*dt + sqrt(2)*dW", "y: 0"), ("autocov(y, 0.75)", 0.5)
    points = np.linspace(-6, 6, 2001)
    (found,) = estimate(equations, [target], 0.02, 0, {"y": (ndtr(points), points)})
    assert abs(found.value - exp(-0.75)) <= found.error <= 0.02 * found.value


def test_a_small_budget_gives_what_was_reached():
    equations = system("dy: -y*dt + dW", "y: 0")
    (found,) = estimate(equations, [("var(y)", 1)], 1e-6, 0, budget=1e8)
    assert abs(found.value - (1 - exp(-2)) / 2) <= found.error
    assert 1e-3 < found.error < 0.02


@pytest.mark.parametrize(
    ("side", "text", "has_value", "cause"),
    [
        ("y^2*dt + dW", "y", False, "blow up"),
        ("dW", "log(y)", False, "no finite value"),
        ("dW", "1/y", False, "mean may not exist"),
        ("dW", "abs(y)^(-2/3)", True, "error may be too small"),
        ("dW", "abs(y - 20) + y - 20", True, "too few"),
        ("-dt + sqrt(y)*dW", "y", True, "root below 0"),
        ("-10^6*y^3*dt + 1000*dW", "y^2", True, "too fast"),
    ],
)
def test_caveats(side, text, has_value, cause):
    equations = system(f"dy: {side}", "y: 1")
    (found,) = estimate(equations, [(text, 2)], 0.1, 0, budget=1e9)
    assert cause in found.caveat
    assert (found.value is not None) == has_value
    # Where all paths are alike, nothing is known of the error.
    assert (found.error is not None) == (has_value and cause != "too few")


def test_a_late_blow_up_spares_the_earlier_times():
    equations = system("dy: y^2*dt", "y: 1")
    early, late = estimate(equations, [("y", t) for t in (0.5, 2)], 0.01, 0)
    assert abs(early.value - 2) <= early.error <= 0.02
    assert late.value is None


def test_a_ratio_to_a_mean_of_zero():
    equations = system("dy: dW", "y: 0")
    target = "mean(y^2)/mean(y)", 1
    assert "told from 0" in estimate(equations, [target], 0.01, 0, budget=1e9)[0].caveat


@pytest.mark.parametrize(
    ("sides", "initial", "spread"),
    [
        ("dy: -10^6*y*dt + 1000*dW", "y: 50", sqrt(0.5)),
        ("dy: v*dt; dv: -400*y*dt + 20*dW", "y: 0, v: 0", 1),
        ("dy: (0.1 - y)*dt + sqrt(y)*dW", "y: 0.1", sqrt(cir_variance(1, 0.1, 1, 0.1, 2))),
    ],
)
def test_a_pilot_sample_has_roughly_the_right_spread(sides, initial, spread):
    states = pilot_sample(InitialLaw(Process.of(system(sides, initial))), [2, 0], 2000)
    assert states[2][0].std() == pytest.approx(spread, rel=0.25)
    assert states[0][0].std() == pytest.approx(0, abs=1e-15)


def test_a_pilot_sample_marks_lost_paths():
    states = pilot_sample(InitialLaw(Process.of(system("dy: y^2*dt + dW", "y: 1"))), [0.1, 3], 500)
    assert [np.isnan(state).mean() for state in states.values()] == pytest.approx([0, 1], abs=0.15)
