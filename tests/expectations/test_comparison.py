from math import exp
from pathlib import Path

import pytest

from tests.support.commands import as_json, bundled, equation, ok, refused, settings, write

QUICK = ("--paths", 4000, "--max-steps", 800)


def inside(result, state, true_mean):
    simulation = result["monte_carlo"]
    return abs(simulation["means"][state] - true_mean) <= simulation["margins"][state]


@pytest.mark.parametrize(
    ("calculus", "rate", "other"), [("ito", 1, 1.125), ("stratonovich", 1.125, 1)]
)
def test_the_simulation_respects_the_calculus(calculus, rate, other):
    result = as_json("compare", equation("y*dt + y/2*dW", 1, calculus), "--until", 1, *QUICK)
    assert inside(result, "y", exp(rate))
    assert not inside(result, "y", exp(other))
    assert result["monte_carlo"]["bias_above_noise_from"] is None
    assert result["curves"][1]["means"]["y"] > result["curves"][0]["means"]["y"]


def test_the_simulation_respects_the_correlation():
    model = write(
        "calculus: stratonovich\ninitial: {x: 0, z: 0}\ncorrelation: [[1, -0.8], [-0.8, 1]]\n"
        "equations:\n  dx: dW1\n  dz: x*dW2\n"
    )
    result = as_json("compare", model, "--until", 1, *QUICK)
    assert inside(result, "z", -0.4)
    assert [curve["leaves_band"]["z"] is None for curve in result["curves"][:2]] == [False, True]

    squared = write(
        Path(model).read_text().replace("x*dW2", "dW2\n  dp: x*z*dt").replace("z: 0", "z: 0, p: 0")
    )
    result = as_json("compare", squared, "--until", 1, *QUICK)
    assert inside(result, "p", -0.4)
    assert not inside(result, "p", 0)


def test_later_iterations_last_longer_and_the_seed_decides_the_rest():
    job = ("compare", bundled("paper"), "--until", 2, *settings(a=1, b=0.2), *QUICK)
    result = as_json(*job)
    times = [curve["leaves_band"]["y"] for curve in result["curves"]]
    assert times == sorted(set(times))
    assert as_json(*job) == result != as_json(*job, "--seed", 1)


def test_a_field_that_is_not_polynomial():
    values = settings(k=2, theta=1, sigma=0.5, y0=2)
    result = as_json("compare", bundled("cir"), "--until", 1, *values, *QUICK)
    assert inside(result, "y", 1 + exp(-2))
    assert result["curves"][1]["means"]["y"] == pytest.approx(2 - 2 + 2)


def test_paths_that_blow_up_are_reported():
    job = ("compare", equation("y^2*dW", 1), "--until", 1, "-r", 2, *QUICK)
    # y = 1/(1 - W) is lost once W reaches 1, which 31.7% of paths do by t = 1.
    assert as_json(*job)["monte_carlo"]["blown_up"] == pytest.approx(0.317 * 4000, rel=0.25)
    assert "paths blew up" in ok(*job, "--plot", "plot.png")
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_refusals():
    assert "--set a=... --set b=..." in refused("compare", bundled("paper"), "--until", 1)
    assert "positive" in refused("compare", bundled("paper"), "--until", 0)
    assert ".png" in refused("compare", bundled("paper"), "--until", 1, "--plot", "a.txt")
    job = ("compare", equation("dW", 0), "--until", 1)
    assert "one time" in refused(*job, "--of", "autocov(y, 1)")


def test_other_quantities_than_the_states_means():
    true = {"var(y)": (1 - exp(-2)) / 2, "kurt(y)": 3, "y^2 + t": (3 - exp(-2)) / 2}
    true |= {"std(y)/sqrt(t)": true["var(y)"] ** 0.5, "sig(t,y)": 0}
    job = ("compare", equation("-y*dt + dW", 0), "--until", 1, "-r", 2, *QUICK)
    job += tuple(f"--of={label}" for label in true)
    result = as_json(*job)
    assert all(inside(result, label, value) for label, value in true.items())
    # The iterates are W and W - int W dt, with variances t and t - t^2 + t^3/3.
    first, second = result["curves"]
    assert (first["means"]["var(y)"], second["means"]["var(y)"]) == pytest.approx((1, 1 / 3))
    assert first["leaves_band"]["var(y)"] < second["leaves_band"]["var(y)"]
    assert second["leaves_band"]["kurt(y)"] is None
    assert "\nvar(y)\n" in ok(*job, "--plot", "plot.svg")


def test_a_quantity_that_is_not_polynomial_or_not_defined():
    job = ("compare", equation("dW", 1), "--until", 1, "-r", 2, *QUICK)
    result = as_json(*job, "--of", "cos(y - 1)")
    assert inside(result, "cos(y - 1)", exp(-0.5))
    assert result["curves"][1]["means"]["cos(y - 1)"] == pytest.approx(1 - 1 / 2 + 1 / 8)
    assert "has no value on up to" in ok(*job, "--of", "log(y)")


def test_a_bridge_to_its_pole_needs_few_steps():
    result = as_json(
        "compare", equation("(1 - y)/(2 - t)*dt + dW", 0), "--until", 2, "--paths=2000"
    )
    assert inside(result, "y", 1)
    assert result["monte_carlo"]["steps"] <= 400
    assert result["curves"][0]["leaves_band"]["y"] is None


def test_a_stiff_model_needs_few_steps():
    job = ("compare", equation("10^5*(2 - y)*dt + 100*dW", 0), "--until", 1, "-r", 1, *QUICK)
    result = as_json(*job, "--of", "y", "--of", "var(y)")
    assert inside(result, "y", 2) and inside(result, "var(y)", 0.05)
    assert result["monte_carlo"]["blown_up"] == 0
