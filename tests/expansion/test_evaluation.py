from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
import roughpy
from scipy.integrate import solve_ivp

import stochexp_cli as sx
from stochexp_cli.expansion.signature import iterated_integrals
from tests.support.commands import (
    EXPANSION,
    as_json,
    bundled,
    equation,
    ok,
    refused,
    settings,
    terms_of,
    write,
)


def random_steps(drivers, count, duration):
    steps = np.random.default_rng(7).normal(size=(drivers + 1, count)) * (duration / count) ** 0.5
    steps[0] = duration / count
    return steps


def path_file(header, steps, start=0.0):
    samples = start + np.cumsum(np.hstack([np.zeros((len(steps), 1)), steps]), axis=1)
    np.savetxt("path.csv", samples.T, delimiter=",", header=header, comments="")
    return "path.csv"


def signature(steps, depth):
    context = roughpy.get_context(len(steps), depth, roughpy.DPReal)
    stream = roughpy.LieIncrementStream.from_increments(np.ascontiguousarray(steps.T), ctx=context)
    words = (w for n in range(depth + 1) for w in product(range(len(steps)), repeat=n))
    return dict(zip(words, np.array(stream.signature(resolution=10)), strict=True))


@pytest.mark.parametrize("block", [60_000, 40])
def test_integrals_are_roughpys_signature(monkeypatch, block):
    monkeypatch.setattr("stochexp_cli.expansion.signature._BLOCK_VALUES", block)
    steps = random_steps(2, 50, 1)
    expected = signature(steps, 5)
    del expected[()]
    assert iterated_integrals(expected, steps) == pytest.approx(expected, abs=1e-12)


def test_the_value_is_the_expansion_paired_with_the_signature():
    ok("run", bundled("paper_symbolic"), "-r", 3, "-o", "out")
    steps, values = random_steps(1, 40, 1), settings(a=2, b="1/2", y0="3/4")
    integrals = signature(steps, 7)
    expected = sum(eval(c) * integrals[w] for (_, w), c in terms_of(EXPANSION, *values).items())
    result = as_json("evaluate", EXPANSION, "--path", path_file("j0,j1", steps, start=5), *values)
    assert (result["kind"], result["values"]) == ("evaluation", {"y": pytest.approx(expected)})


def test_the_value_converges_to_an_ode_solve_along_the_path():
    model = write(
        "calculus: stratonovich\ninitial: {x: 1, v: 0.5}\nequations:\n"
        "  dx: v*dt + sin(v)*dW1\n  dv: (t - x^3)*dt + x*dW2"
    )
    steps, state = random_steps(2, 30, 0.02), np.array([1, 0.5, 0])
    for dt, dw1, dw2 in steps.T:

        def slope(_, y, dt=dt, dw1=dw1, dw2=dw2):
            x, v, t = y
            return [v * dt + np.sin(v) * dw1, (t - x**3) * dt + x * dw2, dt]

        state = solve_ivp(slope, (0, 1), state, rtol=1e-13, atol=1e-14).y[:, -1]
    path, errors = path_file("W2,t,W1", steps[[2, 0, 1]]), []
    for length in (2, 4, 6, 8):
        ok("run", model, "--max-length", length, "--method", "direct", "-o", "out")
        values = as_json("evaluate", EXPANSION, "--path", path)["values"]
        errors.append(np.abs(state[:2] - [1, 0.5] - [values["x"], values["v"]]).max())
    assert all(later < earlier / 5 for earlier, later in pairwise(errors))
    assert errors[-1] < 1e-8


CLEAN = "t,W\n1,0.5\n1.5,1.5\n3,-1.5\n"


@pytest.fixture
def area():
    """∫ (W - W(start)) dt, which is 0.25 - 0.75 along CLEAN."""
    ok(
        "run",
        write("initial: {x: 0, y: 0}\nequations:\n  dx: dW\n  dy: x*dt"),
        "-r",
        2,
        "-o",
        "out",
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "Samples of W against t\n\n" + CLEAN.replace("\n", "\n,\n\n"),
        "sep=;\n" + CLEAN.replace(",", ";") + "# the end",
        "# t W\n1   0.5\n1.5 1.5\n3  -1.5e0",
        'note,"w", Time (s)\na,"0,5",1\nb,"1,5","1,5"\nc,"−1,5",3\n',
    ],
    ids=range(8),
)
def test_paths_as_people_save_them(area, content):
    result = as_json("evaluate", EXPANSION, "--path", write(content, "path.csv"))
    assert result["values"] == pytest.approx({"x": -2, "y": -0.5})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,W\n0,0\n1,1\n1,2", "row 4: time does not increase"),
        ("t,W\n0,0\n0,5,1,5", "row 3: 4 values under 2 headers"),
        ("t;W\n0;0,5\n1.000;2", "is unclear, since row 3 has the other decimal mark"),
        ("t,W\n0,0\n1,2 m", "row 3: '2 m' in column 'W'"),
        ("t,W\n0,0\n#DIV/0!,1\n2,1", "row 3: '#DIV/0!' in column 't'"),
        ("t,dW\n0,0\n1,1", "not its increments"),
        ("t,W,W\n0,0,0\n1,1,1", "2 columns could be 'W'"),
        ("0,0\n1,1", "no row names the columns"),
        ("t,W\n0,0", "at least two rows"),
    ],
)
def test_bad_paths_name_the_row(area, content, cause):
    assert cause in refused("evaluate", EXPANSION, "--path", write(content, "path.csv"))


def test_symbols_and_ito_expansions_are_refused():
    path = write(CLEAN, "path.csv")
    ok("run", equation("a*dW"), "-r", 1, "-o", "out")
    assert "--set a=" in refused("evaluate", EXPANSION, "--path", path)
    ok("run", equation("dW"), "-r", 1, "--basis", "ito", "-o", "out")
    assert "Stratonovich" in refused("evaluate", EXPANSION, "--path", path)


def test_every_and_many_paths_give_the_value_of_each_shorter_path():
    ok("run", bundled("paper"), "-r", 3, "-o", "out")
    values, rng = {"a": 1, "b": "1/2"}, np.random.default_rng(1)
    paths = {
        name: {"t": np.arange(size) / 8, "W": rng.normal(size=size) / 4}
        for name, size in (("a", 6), ("b", 4), ("c", 6))
    }
    frame = pd.concat(pd.DataFrame({"path": name, **path}) for name, path in paths.items())
    result = sx.evaluate(EXPANSION, data=frame, set=values, every=2)
    assert "".join(result.paths) == "aaaabbbcccc"
    assert list(result.times * 8) == [0, 2, 4, 5, 0, 2, 3, 0, 2, 4, 5]
    for name, time, value in zip(result.paths, result.times, result.values["y"], strict=True):
        part = time and sx.evaluate(EXPANSION, paths[name], set=values, span=(0, time))["y"]
        assert value == pytest.approx(part)
    frame.to_csv("paths.csv", index=False)
    ends = as_json("evaluate", EXPANSION, "--path", "paths.csv", *settings(**values))
    assert ends["paths"] == ["a", "b", "c"]
    assert ends["values"]["y"] == pytest.approx(result.values["y"][[3, 6, 10]])
    assert all(hasattr(result, key) for key in ends)


def test_the_csv_of_simulate_is_read_as_it_is():
    model = equation("2*dt + 3*dW", 0)
    ok("run", model, "-r", 1, "-o", "out")
    ok("simulate", model, "--until", 1, "--steps", 4, "--paths", 3, "-o", "paths.csv")
    printed = ok("evaluate", EXPANSION, "--path", "paths.csv", "--every", 1, "--format", "csv")
    found, expected = pd.read_csv(write(printed, "found.csv")), pd.read_csv("paths.csv")
    pd.testing.assert_frame_equal(found, expected[["path", "t", "y"]], check_dtype=False)
