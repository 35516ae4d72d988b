"""Each stated order is measured."""

from functools import cache
from itertools import product
from math import factorial

import numpy as np
import pytest
import sympy
from numpy import cos, sin
from numpy.polynomial.hermite_e import hermegauss

import stochexp_cli as sx
from stochexp_cli.api.schemes import as_order
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.paths import parts_of_a_step
from stochexp_cli.simulation.schemes import derive
from stochexp_cli.simulation.stepping import Taylor, initial_states
from tests.support.equations import model, module_of
from tests.support.noise import Noise, by_scheme, distance, slope

RHO = 0.6


def mixed(w):
    return w[0], RHO * w[0] + np.sqrt(1 - RHO**2) * w[1]


def pair_rate(t, y, w):
    one, two = mixed(w)
    return [-y[0] + cos(y[1]) * one, sin(3 * t) - y[1] + sin(y[0]) * two]


# Stratonovich models, each with its start and its right side written again for the fine solver.
CASES = {
    "one driver, time-dependent": (
        model("dy: (cos(3*t) - sin(y))*dt + (1 + t)/2*cos(y)*dW", "y: 0.5", "stratonovich"),
        [0.5],
        lambda t, y, w: cos(3 * t) - sin(y) + (1 + t) / 2 * cos(y) * w[0],
    ),
    "additive, correlated": (
        model(
            "dx: (v + sin(x + v))*dt + dW1; dv: -2*sin(x)*dt + (1 + t)*dW2", "x: 1, v: 0", rho=RHO
        ),
        [1, 0],
        lambda t, y, w: [
            y[1] + sin(y[0] + y[1]) + mixed(w)[0],
            -2 * sin(y[0]) + (1 + t) * mixed(w)[1],
        ],
    ),
    "non-commuting, correlated, time-dependent": (
        model(
            "dx: -x*dt + cos(y)*dW1; dy: (sin(3*t) - y)*dt + sin(x)*dW2",
            "x: 1, y: 0.5",
            "stratonovich",
            RHO,
        ),
        [1, 0.5],
        pair_rate,
    ),
}


@cache
def fine_solution(case):
    equations, start, rate = CASES[case]
    noise = Noise.drawn(len(equations.drivers), 3 * 2**12, 150)
    return noise, noise.solve(rate, start)


@pytest.mark.parametrize(
    ("case", "order", "steps"),
    [
        ("one driver, time-dependent", 0.5, (64, 256, 1024)),
        ("one driver, time-dependent", 1, (16, 64, 256)),
        ("one driver, time-dependent", 1.5, (16, 32, 64, 128)),
        ("one driver, time-dependent", 2, (8, 16, 32, 64)),
        ("one driver, time-dependent", 2.5, (4, 8, 16, 32)),
        ("one driver, time-dependent", 3, (8, 16, 32)),
        ("additive, correlated", 1, (16, 64, 256)),
        ("additive, correlated", 1.5, (16, 32, 64, 128)),
        ("additive, correlated", 2, (8, 16, 32, 64)),
        ("non-commuting, correlated, time-dependent", 0.5, (64, 256, 1024)),
        ("non-commuting, correlated, time-dependent", 1, (16, 64, 256)),
        ("non-commuting, correlated, time-dependent", 1.5, (8, 16, 32, 64)),
    ],
)
def test_strong_orders_against_a_fine_solution(case, order, steps):
    noise, reference = fine_solution(case)
    errors = [distance(by_scheme(CASES[case][0], order, n, noise), reference) for n in steps]
    assert order - 0.2 < slope(steps, errors) < order + 0.45


def test_the_coupled_normals_are_standard_and_independent():
    noise = Noise.drawn(2, 3 * 64, 20_000)
    normals = np.vstack([noise.area_normals(1, 3), *noise.legendre(3, 0), *noise.legendre(3, 1)])
    assert np.cov(normals) == pytest.approx(np.eye(15), abs=0.035)
    assert (normals[:3].sum(axis=0) ** 4).mean() / 9 == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("order", [0.5, 1, 1.5, 2])
def test_simulate_against_an_exact_solution_in_its_own_drivers(order):
    """y = sinh(t^2 + W1 + W2/2), whose noises commute."""
    root = "sqrt(1 + y^2)"
    equation = f"dy: 2*t*{root}*dt + {root}*dW1 + {root}/2*dW2"
    equations, steps, errors = model(equation, "y: 0", "stratonovich", -0.8), (128, 512, 2048), []
    for n in steps:
        run = sx.simulate(equations, until=1, steps=n, paths=300, strong=order, every=n)
        errors.append(distance(run["y"].T, np.sinh(run.t**2 + run["W1"] + run["W2"] / 2).T))
    assert slope(steps, errors) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_time_does_not_restart_at_each_step(order):
    step = module_of(sx.scheme(model("dy: (cos(t) - y)*dt", "y: 1"), strong=order))["step"]
    counts, errors = (20, 40, 80), []
    for steps in counts:
        state = {"y": 1.0}
        for n in range(steps):
            state = step(2 * n / steps, 2 / steps, state, {})
        errors.append(abs(state["y"] - (cos(2) + sin(2) + np.exp(-2)) / 2))
    assert slope(counts, errors) == pytest.approx(order, abs=0.15)


def quadrature(dimensions, points):
    """Nodes by dimension, and weights, for the mean over independent standard normals."""
    assert points**dimensions < 10**6
    nodes, weights = hermegauss(points)
    grid = np.array(list(product(range(points), repeat=dimensions))).T
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=0)


T, X, Y = sympy.symbols("t x y")
WEAK = {
    "one driver": ([Y * (1 + T) - X**2, X], [[X * Y + T], [1 + X]], None),
    "non-commuting": ([Y * (1 + T) - X**2, X], [[Y + T, 0], [1, X]], sympy.Rational(-1, 2)),
}


@pytest.mark.parametrize(
    ("case", "order"),
    [*(("one driver", k) for k in (1, 2, 3, 4)), *(("non-commuting", k) for k in (1, 2))],
)
def test_weak_orders_by_the_exact_error_of_one_step(case, order):
    """The true mean is the generator's series, in sympy. The scheme's is a Gaussian quadrature."""
    drift, noise, rho = WEAK[case]
    sides = [
        f"d{state}: ({a})*dt" + "".join(f" + ({b})*dW{i + 1}" for i, b in enumerate(row))
        for state, a, row in zip("xy", drift, noise, strict=True)
    ]
    system = model(";".join(sides), "x: 1, y: 1/2", rho=rho)._system
    correlation = sympy.Matrix([[1]] if rho is None else [[1, rho], [rho, 1]])
    covariance = sympy.Matrix(noise) * correlation * sympy.Matrix(noise).T
    term, series = sympy.Poly(X**2 * Y**2 + X**3, T, X, Y), []
    for power in range(order + 4):
        series.append(float(term(0, 1, sympy.Rational(1, 2))) / factorial(power))
        image = term.diff(T)
        for (i, u), (j, v) in product(enumerate((X, Y)), repeat=2):
            image += term.diff(u).diff(v) * (covariance[i, j] / 2)
            image += term.diff(u) * drift[i] * int(j == 0)
        term = image

    scheme = derive(Process.of(system), as_order(None, order))
    stepper, counts, errors = Taylor(scheme), (100, 150, 200), []
    for steps in counts:
        parts = parts_of_a_step(scheme, 1, steps)
        normals, weights = quadrature(parts * stepper.normals, 6)
        integrals = stepper.draw.from_normals(1 / steps, normals.reshape(parts, -1, len(weights)))
        start = initial_states(scheme.process, len(weights))
        x, y = stepper.step(0.0, 1 / steps, start, integrals).state
        errors.append(abs(weights @ (x**2 * y**2 + x**3) - np.polyval(series[::-1], 1 / steps)))
    assert slope(counts, errors) - 1 == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("order", "steps"), [(1, (8, 16, 32)), (2, (6, 8, 12))])
def test_weak_orders_of_simulate(order, steps):
    """Linear noises that do not commute, with E[x^2 + y^2] = exp(4t + t^2 + t/25)."""
    equations = model(
        "dx: (2 + t)*x*dt + y/10*dW1 + sqrt(3)*x/10*dW2;"
        "dy: (2 + t)*y*dt + x/10*dW1 - sqrt(3)*y/10*dW2",
        "x: 1, y: 0",
    )
    errors = []
    for n in steps:
        run = sx.simulate(equations, until=0.5, steps=n, paths=100_000, weak=order, every=n, jobs=1)
        errors.append(np.exp(2.27) - (run["x"] ** 2 + run["y"] ** 2)[:, -1].mean())
    assert slope(steps, errors) == pytest.approx(order, abs=0.35)
