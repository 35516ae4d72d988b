"""A process that starts at another time than 0, against dy = t dt + ..., solved by hand."""

import json
from pathlib import Path

import numpy as np
import pytest

import stochexp_cli as sx
from tests.support.commands import as_json, invoke, ok, refused, write

RAMP = "initial: {t: 1875, y: 2}\nequations: {dy: t*dt + dW}"


def mean(t):
    return 2 + (t**2 - 1875**2) / 2


def test_values_are_on_the_models_clock():
    result = sx.moments(sx.parse_model(RAMP), "y", "var(y)", "y/t", "E[y]/t", at="1875:1877:1")
    times = np.array([1875, 1876, 1877])
    assert list(result.times) == list(times)
    assert result["y"] == pytest.approx(mean(times))
    assert result["var(y)"] == pytest.approx(times - 1875)
    assert result["y/t"] == pytest.approx(mean(times) / times)
    assert result["E[y]/t"] == pytest.approx(mean(times) / times)


def test_a_start_may_be_negative_or_a_name():
    model = sx.parse_model(RAMP.replace("1875", "t0"))
    assert sx.moments(model.set(t0=-3), "y", at="-2")["y"] == pytest.approx([2 + (4 - 9) / 2])
    with pytest.raises(sx.StochexpError, match="t0"):
        sx.moments(model, "y", at=1)


def test_paths_are_on_the_models_clock():
    paths = sx.simulate(sx.parse_model(RAMP), until=1876, steps=4, strong=1.5)
    assert list(paths.t) == [1875, 1875.25, 1875.5, 1875.75, 1876]
    assert paths["y"][0] - paths["W"][0] == pytest.approx(mean(paths.t))
    compared = as_json("compare", write(RAMP), "--of=y", "--until=1876", "--paths=100")
    assert compared["until"] == 1876
    assert compared["curves"][-1]["means"]["y"] == pytest.approx(mean(1876))


@pytest.mark.parametrize("how", ["--order=2", "--closed-form"])
def test_formulas_are_in_the_time_elapsed_and_say_so(how):
    job = ("moments", write(RAMP), "--of=y", how, "--set=t=1")
    assert "time elapsed since 1875" in ok(*job)
    assert "3755/2" in ok(*job)
    assert "since 1875" in as_json(*job)["description"]
    assert "since 1875" in invoke(*job, "--format=csv").stderr


def test_a_step_is_from_any_time_and_a_density_from_the_start():
    assert "1875" not in ok("scheme", write(RAMP), "--strong=1")
    assert "at time 1875" in ok("density", write(RAMP), "--order=1")


def test_a_message_is_on_the_models_clock():
    model = sx.parse_model("initial: {t: 1875, y: 1}\nequations: {dy: y^2*dt}")
    with pytest.warns(sx.StochexpWarning, match="at t = 1877: .* about t = 1876"):
        sx.moments(model, "y", at=1877)


@pytest.mark.parametrize(
    "job", ["moments --of=y --at=1", "simulate --until=10 --steps=2", "compare --of=y --until=10"]
)
def test_an_earlier_time_is_refused(job):
    command, *options = job.split()
    assert "t = 1875" in refused(command, write(RAMP), *options)


@pytest.mark.parametrize(
    "initial", ["", "initial: y0\n", "initial: {t: t0}\n", "initial: {t: 3}\n"]
)
def test_a_fitted_model_starts_with_its_data(initial):
    times = np.arange(1875, 1900)
    y = mean(times) + np.r_[0, np.random.default_rng(0).normal(size=24).cumsum()]
    data = write("t,y\n" + "".join(f"{t},{x}\n" for t, x in zip(times, y, strict=True)), "y.csv")
    model = write(initial + "equations:\n  dy: a*t*dt + dW\n")
    fitted = json.loads(ok("fit", model, "--data", data, "-o", "out.yaml", "--format=json"))
    values = as_json("moments", "out.yaml", "--of=y", "--at=1875,1876")["values"]["y"]
    assert values == pytest.approx([2, 2 + fitted["estimates"]["a"] * 1875.5])
    ok("fit", write("equations: {dy: a*dt + dW}"), "--data", data, "-o", "out.yaml")
    assert "1875" not in Path("out.yaml").read_text().replace("a: 18", "")


def test_rows_that_have_no_times_begin_at_the_models_start():
    model = sx.parse_model(RAMP.replace("t*dt", "a*t*dt"))
    with pytest.warns(sx.StochexpWarning, match="1875 at the first row"):
        result = sx.fit(model, {"y": mean(np.arange(1875, 1885)) + np.arange(10) % 2}, dt=1)
    assert result["a"] == pytest.approx(1, abs=1e-3)
