"""What is said where paths can leave the model's domain, and that nothing is where they cannot."""

from math import inf

import numpy as np
import pytest
from scipy import stats

import stochexp_cli as sx
from stochexp_cli.process.exits import exits
from stochexp_cli.process.process import Process
from tests.support.equations import model

pytestmark = pytest.mark.filterwarnings("error")
ROOT = "*dt + sqrt(y)*dW1"
ISLANDS = "dy: (x - y)*dt + sqrt(y*(1 - y))*dW1; dx: (y - x)*dt + sqrt(x*(1 - x))*dW2"


@pytest.mark.parametrize(
    ("equations", "initial", "until", "said"),
    [
        (f"dy: (1 - t - y){ROOT}", "y: 0.5", 3, "may carry y past 0"),
        (f"dy: (1 - t - y){ROOT}", "y: 0.5", 1, None),
        (f"dy: (t - 1 - y){ROOT}", "y: 0.5", 1e4, "may carry y past 0"),
        (f"dy: (sin(t) - y){ROOT}", "y: 0.5", inf, "may carry y past 0"),
        (f"dy: (1 + sin(t) - y){ROOT}", "y: 0.5", inf, None),
        # The other state is normal, in any unit and direction; or it keeps its sign.
        (f"dy: (x - y){ROOT}; dx: -x*dt + dW2", "y: 1, x: 0.1", 3, "may carry y past 0"),
        (f"dy: (1 - x/1e9 - y){ROOT}; dx: 1e9*dW2", "y: 1, x: 0", 3, "may carry y past 0"),
        (f"dy: (x - y){ROOT}; dx: x*dW2", "y: 1, x: 0.1", 3, None),
        (f"dy: (x - y){ROOT}; dx: x*dW2", "y: y0, x: x0", 3, None),
        (f"dy: (x - y){ROOT}; dx: (1 - x)*dt + sqrt(x)*dW2", "y: 1, x: 0", 3, None),
        (f"dy: (-x - y){ROOT}; dx: (1 - x)*dt + sqrt(x)*dW2", "y: 1, x: 1", 3, "carries y past 0"),
        (ISLANDS, "y: 0, x: 1", 1, None),
        (ISLANDS, "y: 1, x: 0", 1, None),
        # With no noise, z goes from its start towards its point of rest.
        (f"dy: (1 - z - y){ROOT}; dz: -z*dt", "y: 0.5, z: 1", 1, None),
        (f"dy: (z - y){ROOT}; dz: (1 - z)*dt", "y: 0.5, z: 0", 1, None),
        (f"dy: (z - y){ROOT}; dz: (-1 - z)*dt", "y: 0.5, z: 1", 9, "may carry y past 0"),
        # It keeps the sign of what feeds it.
        (f"dy: (b*x - 2*y){ROOT}; dx: (y - b*x)*dt", "y: 4, x: 1", inf, None),
        (f"dy: (z - y){ROOT}; dz: (x - z)*dt; dx: (y - x)*dt", "y: 1, x: 0, z: 0", 1, None),
        (f"dy: (z - y){ROOT}; dz: (x - z)*dt; dx: dW2", "y: 1, x: 1, z: 1", 1, "may carry y"),
        # Open parameters are positive, and nothing is said where their sizes decide.
        (f"dy: k*(-1 - y){ROOT}", "y: 1", inf, "carries y past 0"),
        (f"dy: k*(theta - y){ROOT}", "y: 1", inf, None),
        ("dy: k*(theta - y)*dt + sqrt(y*(1 - y))*dW", "y: 0.5", inf, None),
        ("dy: (1 - t)/y*dt + dW", "y: 1", 3, "Paths can take y to 0"),
        # A root of t, which the covariance no longer shows.
        ("dy: sqrt(1 - t)*dW", "y: 0", 3, "undefined after t = 1."),
        ("dy: sqrt(1 - t)*dW", "y: 0", 1, None),
        ("dy: sqrt(T - t)*dW", "y: 0", inf, "undefined after t = T."),
        ("dy: -y*dt + sqrt(0.5 + sin(t))*dW", "y: 0", 5, "undefined after t = 3.66519"),
        ("dy: dt + sqrt((1 - t)*y)*dW", "y: 1", 3, "undefined after t = 1."),
        ("dy: sqrt(t)*dW1 + sqrt(1 + sin(t))*dW2 + abs(1 - t)*dW3", "y: 0", inf, None),
        (f"dy: (1 - y){ROOT}", "y: -1", 1, "undefined at its start"),
    ],
)
def test_exits(equations, initial, until, said):
    found = exits(Process.of(model(equations, initial)._system), until)
    assert len(found) == (said is not None)
    assert all(said in way.caveat for way in found)


def test_a_caveat_comes_only_at_the_times_that_need_it():
    with pytest.warns(sx.StochexpWarning, match="at t = 3: The drift may carry y past 0"):
        result = sx.moments(model(f"dy: (1 - t - y){ROOT}", "y: 0.5"), "y", at=[0.5, 3])
    assert result.warnings["y"][0] is None
    assert result["y"][0] == pytest.approx(1.5 - 1.5 * np.exp(-0.5))


@pytest.mark.parametrize("drift", ["-1/(4*y)", "-1/y^2", "(1 - t)/y", "1/(4*(2 - y))"])
def test_simulate_counts_the_paths_that_a_pole_draws_in(drift):
    with pytest.warns(sx.StochexpWarning) as caught:
        sx.simulate(model(f"dy: {drift}*dt + dW", "y: 1"), until=3, steps=300, paths=200, jobs=1)
    assert any("the model left its domain" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "equations", ["dy: dW/y; dx: dt", "dx: dt/(x - y) + dW1; dy: dt/(y - x) + dW2"]
)
def test_and_those_that_cross_a_pole_of_the_noise_or_between_states(equations):
    with pytest.warns(sx.StochexpWarning) as caught:
        sx.simulate(model(equations, "x: 0, y: 0.4"), until=1, steps=200, paths=2000, jobs=1)
    assert any("crossed a pole" in str(warning.message) for warning in caught)


def test_a_removable_pole_is_crossed_freely():
    rate = model("dy: ((y - x)/(1 - exp(x - y)) - 1 - 2*y)*dt + dW; dx: -x*dt", "x: 1, y: 0.4")
    paths = sx.simulate(rate, until=1, steps=50, paths=200, jobs=1)
    assert (paths["y"] > paths["x"]).any()


@pytest.mark.filterwarnings("ignore:a step is")
def test_a_reflection_at_one_pole_does_not_pass_the_other():
    spring = model("dy: -2*y/(1 - y^2)*dt + dW", "y: 0.5")
    assert np.abs(sx.simulate(spring, until=5, steps=100, paths=10_000, jobs=1)["y"]).max() < 1


@pytest.mark.parametrize(
    ("side", "start", "low", "high"),
    [
        ("(0.4 - y)*dt + sqrt((y - 0.1)*(0.7 - y))*dW", 0.1, 0.1, 0.7),
        ("-y*dt + sqrt(2 - y^2)*dW", "sqrt(2)", -np.sqrt(2), np.sqrt(2)),
    ],
)
def test_paths_may_start_on_an_end_that_is_no_float(side, start, low, high):
    paths = sx.simulate(model(f"dy: {side}", f"y: {start}"), until=1, steps=50, paths=100)["y"]
    assert low <= paths.min() and paths.max() <= high and paths[:, -1].std() > 0.05


def test_a_pole_of_the_noise_is_passed():
    """y^2/2 is a Bessel process of dimension 3/2, whose square has a noncentral chi-squared law."""
    expected = 2 * stats.ncx2(1.5, 0.25).expect(np.sqrt)
    result = sx.moments(model("dy: dW/y", "y: 1"), "y^2", at=[1])
    assert result["y^2"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("how", [{"at": 3}, {"closed_form": True}])
def test_a_moving_boundary_is_a_doubt(how):
    with pytest.warns(sx.StochexpWarning, match="not shown to keep 1 - t . y from going below 0"):
        sx.moments(model("dy: -y*dt + sqrt(y + 1 - t)*dW", "y: 0"), "var(y)", **how)


def test_a_model_that_leaves_its_domain_has_no_stationary_start():
    with pytest.raises(sx.StochexpError, match="no stationary law"):
        sx.moments(model("dy: (-1 - y)*dt + sqrt(y)*dW", "y: 1"), "var(y)", at=1, stationary="y")
