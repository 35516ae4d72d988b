"""Warnings about what the steps cannot follow, and silence where they can."""

import warnings

import pytest

import stochexp_cli as sx
from tests.support.equations import model

SPRING = "dx: v*dt; dv: (-100*x - 0.5*v)*dt + dW"


@pytest.mark.parametrize(
    ("equations", "initial", "until", "steps", "cause"),
    [
        ("dy: dt/(1 - t) + dW", "y: 0", 1.5, 1000, "divides by 0 at t = 1,"),
        ("dy: tan(t)*y*dt + dW", "y: 0", 2, 1000, "divides by 0 at t = 1.5708,"),
        ("dy: sin(200*t)*dt + dW", "y: 0", 10, 100, "faster than the steps can follow"),
        ("ds: dt; dy: dt/(1 - s) + dW", "s: 0, y: 0", 1.5, 1000, "crossed a pole"),
    ],
)
def test_what_lies_between_two_steps_is_reported(equations, initial, until, steps, cause):
    with pytest.warns(sx.StochexpWarning) as caught:
        sx.simulate(model(equations, initial), until=until, steps=steps, paths=20)
    assert any(cause in str(warning.message) for warning in caught)


def test_a_scheme_that_inflates_a_variance_is_reported():
    """Euler's gain |1 + h λ|^2 is 1.005 at h = 0.01, where the true one is 0.995."""
    job = {"until": 20, "paths": 200, "weak": 1}
    settled = 1 / (2 * 0.5)  # Equipartition: the variance of v is the noise over twice the damping.
    with pytest.warns(sx.StochexpWarning, match="unstable, or nearly so"):
        coarse = sx.simulate(model(SPRING, "x: 0, v: 0"), steps=2000, every=100, **job)
    assert coarse["v"][:, -1].var() > 2 * settled
    with warnings.catch_warnings(action="error"):
        fine = sx.simulate(model(SPRING, "x: 0, v: 0"), steps=20000, every=1000, **job)
    assert settled / 2 < fine["v"][:, -1].var() < 2 * settled


@pytest.mark.parametrize(
    ("equations", "initial", "until"),
    [
        ("dy: dt/y + dW", "y: 0.01", 1),
        ("dy: -y/(1 - t)*dt + dW", "y: 0", 1),
        ("dy: (sin(t) - y)*dt + dW", "y: 0", 10),
        ("dx: v*dt; dv: ((1 - x^2)*v - x)*dt + dW/2", "x: 2, v: 0", 20),
    ],
)
def test_ordinary_steps_get_no_warning(equations, initial, until):
    with warnings.catch_warnings(action="error"):
        run = sx.simulate(model(equations, initial), until=until, steps=1000, paths=20)
    assert run.blown_up == 0
