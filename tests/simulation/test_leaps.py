import numpy as np
import pytest

import stochexp_cli as sx
from tests.support.laws import model


@pytest.mark.parametrize("order", [{"strong": 0.5}, {"strong": 1}, {"weak": 2}])
def test_no_absurd_path_passes_for_a_good_one(order):
    """exp(Y) is a square-root process. It passes 1, or 1e-20, with a chance below 1e-8."""
    system = model("Y: log(0.04)", "dY: (0.015*exp(-Y) - 1.5)*dt + 0.3*exp(-Y/2)*dW")
    with pytest.warns(sx.StochexpWarning, match="blew up"):
        paths = sx.simulate(system, until=1, steps=252, paths=4000, jobs=1, **order)
    assert np.nanmin(paths["Y"]) > -46 and np.nanmax(paths["Y"]) < 0
    assert np.isnan(paths["Y"][:, -1]).sum() == paths.blown_up < 0.03 * paths.paths


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "side",
    [
        "(0.1 - y)*dt + sqrt(y)*dW",
        "dt/y + dW",
        "-sign(y)*dt + dW",
        "(y - y^3)*dt + dW",
        "y*(1 - y)*dt + y*dW",
    ],
)
def test_healthy_paths_are_kept(side):
    assert not sx.simulate(
        model("y: 1", f"dy: {side}"), until=2, steps=100, paths=4000, jobs=1
    ).blown_up


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("side", ["x^2*dt", "(x^3 - y)*dt", "(1/(1 + exp(-30*x - 20)) - y^3)*dt"])
def test_a_state_that_others_drive_from_rest_is_kept(side):
    system = model("x: 0, y: 0", "dx: dW", f"dy: {side}")
    assert not sx.simulate(system, until=1, steps=100, paths=1000, jobs=1).blown_up


def test_a_path_that_a_pole_throws_far_is_lost():
    """The density falls as exp(-x^2), so no path of these gets to 10."""
    with pytest.warns(sx.StochexpWarning, match="blew up"):
        paths = sx.simulate(
            model("x: 1", "dx: (1/x^3 - x)*dt + dW"), until=1, steps=100, paths=4000, seed=1
        )
    assert np.nanmax(paths["x"]) < 10 and paths.blown_up < 20
