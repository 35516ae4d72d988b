"""Two states: when the long run exists, where paths stay, and payoffs with heavy tails."""

import numpy as np
import pytest
from scipy import special, stats

import stochexp_cli as sx
from tests.support.laws import model

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*was not reached")


def holds(system, label, time, expected, slack=1e-12):
    result = sx.moments(system, label, at=[time], tolerance=1e-3)
    assert result.caveats[label] == [None]
    assert abs(result[label][0] - expected) <= result.errors[label][0] + slack
    assert result.errors[label][0] <= 5e-3 * abs(expected) + slack


def is_in_doubt(system, label, time):
    with pytest.warns(sx.StochexpWarning):
        result = sx.moments(system, label, at=[time], tolerance=0.05)
    return result.caveats[label] != [None]


def populations(first, second):
    return model(
        "x: 0.5, y: 0.5", f"dx: x*({first})*dt + 0.2*x*dW1", f"dy: y*({second})*dt + 0.2*y*dW2"
    )


def test_a_pendulum_settles_to_gibbs_law_on_its_cylinder():
    system = model("x: 1, v: 0", "dx: v*dt", "dv: (-sin(x) - v/2)*dt + dW")
    holds(system, "cos(x)", np.inf, special.i1(1) / special.i0(1))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("1 - x - y", "-0.3 + x - y/2", 0.54),
        ("1 - x - y/2", "1 - x/2 - y", 0.98 / 1.5),
        ("1 - x - y", "-1.2 + x - y", 0.98),
    ],
    ids=["prey", "competitor", "prey whose predator starves"],
)
def test_the_logarithm_of_a_lasting_population_has_no_mean_growth(first, second, expected):
    """So each rate, less 0.02 from Itô's formula, is 0 at the means: a linear system."""
    holds(populations(first, second), "x", np.inf, expected)


def test_a_limit_that_the_start_decides_is_not_taken_for_extinction():
    assert is_in_doubt(populations("1 - x - 2*y", "1 - 2*x - y"), "x", np.inf)


def test_a_population_that_fades_is_never_gone():
    holds(populations("1 - x - y", "-1.2 + x - y"), "P(y > 0)", np.inf, 1)


def sabr(rho):
    equations = "dS: s*S*dW1", "ds: 0.4*s*dW2"
    return model("S: 1, s: 0.2", *equations, more=f"correlation: [[1, {rho}], [{rho}, 1]]")


def test_a_call_whose_square_has_no_mean():
    """Given the volatility's path, it is Black and Scholes's call (Hull and White, 1987)."""
    steps = np.random.default_rng(1).normal(0, 0.1, (40_000, 100))
    variance = 0.04 * np.exp(0.8 * steps.cumsum(axis=1) - 0.16 * np.arange(1, 101) / 100)
    total = (variance.sum(axis=1) + (0.04 - variance[:, -1]) / 2) / 100
    calls = 2 * stats.norm.cdf(np.sqrt(total) / 2) - 1
    holds(sabr(0), "max(S - 1, 0)", 1, calls.mean(), 4 * stats.sem(calls))


def test_parity_is_not_used_for_a_strict_local_martingale():
    """As the price is with a positive correlation (Sin, 1998)."""
    assert is_in_doubt(sabr(0.5), "max(S - 1, 0)", 1)


def disc(pull):
    noise = "sqrt(1 - x^2 - y^2)"
    return model("x: 0.5, y: 0", f"dx: {pull}*x*dt + {noise}*dW1", f"dy: {pull}*y*dt + {noise}*dW2")


def test_a_curved_face_holds_only_if_the_drift_points_in():
    holds(disc(-2), "x", 1, 0.5 * np.exp(-2))
    assert is_in_doubt(disc(2), "x", 1)


def test_a_quantile_in_the_long_run():
    """Under Gibbs's law the speed is normal, whatever the potential."""
    system = model("x: 0, v: 0", "dx: v*dt", "dv: (-x - x^3 - v)*dt + dW")
    result = sx.moments(system, "quantile(v, 0.9)", at=np.inf, tolerance=1e-2)
    expected = stats.norm.ppf(0.9) / np.sqrt(2)
    assert abs(result["quantile(v, 0.9)"] - expected) <= result.errors["quantile(v, 0.9)"] < 1e-2
    assert result.caveats["quantile(v, 0.9)"] == [None]
