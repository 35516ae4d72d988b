"""`simulate`: its files, its seeds, and paths that meet an edge or blow up."""

import io
import os
import signal
import tracemalloc
import warnings
from math import exp
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stochexp_cli as sx
from stochexp_cli.simulation import store
from tests.execution.test_cluster import cluster
from tests.support.commands import as_json, bundled, invoke, ok, process, refused, settings, write
from tests.support.equations import model, model_text
from tests.support.processes import PATIENCE, started, wait_for_file

PAIR = model_text("dx: -x*dt + y*dW1; dy: cos(t)*dt + x*dW2", "x: 1, y: 0", rho=-0.5)


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def test_csv_npz_and_python_hold_the_same_paths():
    job = ("simulate", write(PAIR), "--until", 0.7, "--steps", 7, "--paths", 3, "--seed", 5)
    text = ok(*job)
    assert text.startswith("path,t,x,y,W1,W2\n0,0.0,1.0,0.0,0.0,0.0\n0,0.1,")
    assert "\n2,0.3," in text
    assert ok(*job, "-o", "a.csv") == ok(*job, "-o", "a.npz") == ""
    assert Path("a.csv").read_text() == text == ok(*job, "-o", "-") != ok(*job[:-1], 6)
    options = {"until": 0.7, "steps": 7, "paths": 3, "seed": 5}
    results = [
        sx.simulate(sx.parse_model(PAIR), **options, out=o) for o in (None, "b.csv", "b.npz")
    ]
    with np.load("a.npz") as archive:
        assert archive["x"].shape == (3, 8)
        for result in results:
            assert list(result) == list(archive)
            assert all((result[name] == archive[name]).all() for name in archive)
    assert all((table(text)[name] == values).all() for name, values in results[0].columns().items())
    assert sorted(os.listdir()) == ["a.csv", "a.npz", "b.csv", "b.npz", "model.yaml"]


@pytest.mark.parametrize("in_memory", [0, 1 << 20])
@pytest.mark.parametrize("name", ["same.npz", "same.csv"])
def test_a_result_keeps_its_own_paths_when_its_file_is_replaced(monkeypatch, name, in_memory):
    def run(seed, out):
        return sx.simulate(sx.parse_model(PAIR), until=1, steps=5, seed=seed, out=out)

    monkeypatch.setattr("stochexp_cli.artifacts.held._IN_MEMORY_BYTES", in_memory)
    first, second = run(1, name), run(2, name)
    os.remove(name)
    assert (first["x"] == run(1, None)["x"]).all()
    assert (second["x"] == run(2, None)["x"]).all()


def test_paths_that_another_program_wrote_over_are_not_passed_off(monkeypatch):
    monkeypatch.setattr("stochexp_cli.artifacts.held._IN_MEMORY_BYTES", 0)
    result = sx.simulate(sx.parse_model(PAIR), until=1, steps=5, out="paths.npz")
    np.savez("paths.npz", x=np.zeros((1, 6)))
    os.utime("paths.npz", (0, 0))  # the clock may be too coarse to have moved
    with pytest.raises(sx.StochexpError, match="written over"):
        result["x"]


def test_the_drivers_are_the_correlated_paths_that_were_used():
    equations = model("dx: dW1; dy: 2*dW2 + dt", "x: 1, y: 0", rho=-0.5)
    run = sx.simulate(equations, until=2, steps=4, paths=20_000, jobs=1)
    assert run["x"] == pytest.approx(1 + run["W1"])
    assert np.allclose(run["y"], run.t + 2 * run["W2"])
    expected = np.array([[2, -1], [-1, 2]])
    assert np.cov(run["W1"][:, -1], run["W2"][:, -1]) == pytest.approx(expected, abs=0.07)
    assert len(np.unique(run["W1"][:, -1])) == 20_000
    assert list(sx.simulate(equations, until=1, steps=1, weak=2)) == ["t", "x", "y"]


@pytest.mark.parametrize(("paths", "every"), [(1, 1), (7, 1), (7, 3), (7, 20), (2, 100)])
def test_how_paths_are_cut_up_on_disk_does_not_show(monkeypatch, paths, every):
    def run(every, **options):
        return sx.simulate(
            sx.parse_model(PAIR), until=1, steps=50, paths=paths, every=every, jobs=1, **options
        )

    monkeypatch.setattr(store, "BLOCK_PATHS", 3)
    monkeypatch.setattr(store, "SEGMENT_PARTS", 48)
    whole, kept = run(1), sorted({*range(0, 50, every), 50})
    assert len(np.unique(np.diff(whole["W1"]))) == 50 * paths
    monkeypatch.setattr(store, "_TILE_VALUES", 60)
    monkeypatch.setattr(store, "_PIECE_VALUES", 50)
    monkeypatch.setattr("stochexp_cli.simulation.paths._KEPT_AT_ONCE", 20)
    for out in (None, "a.csv", "a.npz"):
        cut = run(every, out=out)
        assert all((cut[name] == whole[name][..., kept]).all() for name in whole)


def test_the_same_bytes_for_any_workers():
    job = ("simulate", write(PAIR), "--until", 1, "--steps", 8, "--paths", 6000)
    ok(*job, "--jobs", 1, "-o", "one.csv")
    assert process(*job, "--jobs", 3).stdout == Path("one.csv").read_text()
    with cluster() as (address, *_):
        done = process(*job, "--scheduler", address, "-o", "dask.csv", timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    assert Path("dask.csv").read_bytes() == Path("one.csv").read_bytes()


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        sx.simulate(sx.parse_model(PAIR), until=1, steps=40, paths=paths, out="a.npz", jobs=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # The file of 30,000 paths is 39 MB.
    assert peak(30_000) < 1.1 * peak(3_000) < 25e6


def test_an_interrupted_run_leaves_the_old_file():
    write("old", "paths.csv")
    job = ("--until=1", "--steps=1000000", "--every=1000", "--paths=5000", "-o", "paths.csv")
    with started("simulate", write(PAIR), *job) as running:
        wait_for_file(running, ".*/*/*.tiles", ".")
        running.send_signal(signal.SIGINT)
        running.communicate(timeout=PATIENCE)
    assert running.returncode == 130
    assert sorted(os.listdir()) == ["model.yaml", "paths.csv"]
    assert Path("paths.csv").read_text() == "old"


def test_evaluate_reads_the_csv():
    values = settings(mu=0.5, sigma=0.2, y0=1)
    job = ("simulate", bundled("gbm"), "--until", 0.5, "--steps", 50, "--strong", 2, *values)
    rows = table(Path(write(ok(*job), "path.csv")).read_text())
    ok("run", bundled("gbm"), "--max-length", 7, "--method", "direct", "-o", "out")
    found = as_json("evaluate", "out/expansion.msgpack", "--path", "path.csv", *values)
    assert 1 + found["values"]["y"] == pytest.approx(rows["y"][-1], abs=1e-5)


def test_evaluate_takes_many_paths_from_python():
    gbm = sx.example_model("gbm").set(mu=0.5, sigma=0.2, y0=1)
    run = sx.simulate(gbm, until=0.5, steps=50, paths=3, strong=2)
    found = sx.evaluate(sx.expand(gbm, max_length=7), run)
    assert 1 + np.ravel(found.values["y"]) == pytest.approx(run["y"][:, -1], abs=1e-5)


@pytest.mark.parametrize("order", [{"strong": 0.5}, {"strong": 1}, {"strong": 2}, {"weak": 2}])
def test_cir_far_past_fellers_condition_has_its_law(order):
    """2 k theta/sigma^2 is 0.2. The law is a scaled noncentral chi-square."""
    equations = model("dy: (0.1 - y)*dt + sqrt(y)*dW", "y: 0.1")
    run = sx.simulate(equations, until=1, steps=100, paths=10_000, every=5, jobs=1, **order)
    scale = (1 - exp(-1)) / 4
    law, last = stats.ncx2(0.4, 0.1 * exp(-1) / scale, scale=scale), run["y"][:, -1]
    assert run["y"].min() >= 0
    assert last.mean() == pytest.approx(law.mean(), abs=4 * law.std() / 100)
    for level in (0.01, 0.1, 0.5):
        assert (last < level).mean() == pytest.approx(law.cdf(level), abs=0.02)


@pytest.mark.parametrize("order", [1, 1.5])
def test_heston_past_fellers_condition_from_zero(order):
    values = {"k": 1, "theta": 0.04, "sigma": 1, "rho": -0.9, "mu": 0, "x0": 0, "v0": 0}
    heston = sx.example_model("heston").set(values)
    run = sx.simulate(heston, until=1, steps=40, paths=20_000, strong=order, every=40, jobs=1)
    price = np.exp(run["x"][:, -1])
    assert run["v"].min() >= 0
    assert price.mean() == pytest.approx(1, abs=4 * price.std() / 141)
    assert run["v"][:, -1].mean() == pytest.approx(0.04 * (1 - exp(-1)), rel=0.1)


def test_two_edges_and_absorption():
    """Wright and Fisher's diffusion ends at 1 with the chance y0."""
    equations = model("dy: sqrt(y - y^2)*dW", "y: 0.3")
    last = sx.simulate(equations, until=15, steps=600, paths=2500, every=600)["y"][:, -1]
    assert set(last) == {0, 1}
    assert last.mean() == pytest.approx(0.3, abs=0.03)


def test_an_edge_keeps_what_the_model_conserves():
    infection, recovery = "sqrt(S*I/25)*dW1", "sqrt(I)*dW2"
    equations = model(
        f"dS: -S*I/25*dt - {infection}; dI: (S*I/25 - I)*dt + {infection} - {recovery};"
        f"dR: I*dt + {recovery}",
        "S: 99, I: 1, R: 0",
    )
    run = sx.simulate(equations, until=1, steps=100, paths=500)
    assert 0.1 < (run["I"][:, -1] == 0).mean() < 0.3
    assert run["I"].min() >= 0
    assert np.allclose(run["S"] + run["I"] + run["R"], 100, atol=1e-9, rtol=0)


def test_a_pole_of_the_drift_is_not_crossed():
    """1 - y is the length of a Brownian motion in the plane."""
    equations = model("dy: dt/(2*(y - 1)) + dW", "y: 0.9")
    run = sx.simulate(equations, until=1, steps=100, paths=2500, strong=1.5)
    assert run["y"].max() < 1
    assert stats.kstest(1 - run["y"][:, -1], stats.rice(0.1).cdf).pvalue > 0.01


def test_a_root_of_time_at_zero():
    run = sx.simulate(model("dy: sqrt(t)*dt", "y: 0"), until=1, steps=100, strong=2)
    assert run["y"][0, -1] == pytest.approx(2 / 3, abs=1e-3)


def test_paths_that_blow_up_are_counted():
    """y = 1/(1 - W) is lost once W reaches 1, which 31.7% of paths do by t = 1."""
    equations = model("dy: y^2*dW", "y: 1", "stratonovich")
    with pytest.warns(sx.StochexpWarning, match="of 2,000 paths blew up") as caught:
        run = sx.simulate(equations, until=1, steps=1000, paths=2000, every=100, plot="fan.png")
    lost = np.isnan(run["y"])
    assert run.blown_up == lost[:, -1].sum() == pytest.approx(0.317 * 2000, rel=0.15)
    assert f"{run.blown_up} of" in str(caught[0].message)
    assert (np.diff(lost.astype(int)) >= 0).all() and np.isfinite(run["W"]).all()
    assert 0 < run.first_blow_up <= run.t[lost.any(axis=0)][0]
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("side", "cause"),
    [
        ("-30*y*dt + dW", "unstable"),
        ("-5*dt + sqrt(y)*dW", "below 0"),
        ("sqrt(0.5 - t)*dW", "below 0"),
    ],
)
def test_warnings(side, cause):
    job = ("simulate", write(model_text(f"dy: {side}", "y: 1")), "--until", 1, "--steps", 10)
    result = invoke(*job)
    assert result.exit_code == 0 and cause in result.stderr
    with warnings.catch_warnings(action="error"):
        sx.simulate(sx.load_model("model.yaml"), until=0.01, steps=10)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (PAIR, ["--strong=2"], "cannot be drawn"),
        (model_text("dy: (1 - y)*dt + sqrt(y)*dW", "y: 1"), ["--strong=20"], "cannot be drawn"),
        (PAIR, ["--weak=1", "--strong=1"], "either"),
        (PAIR, ["--paths=0"], "--paths"),
        (PAIR, ["--every=0"], "--every"),
        (PAIR, ["--until=-1"], "positive"),
        (PAIR, ["-o", "paths.txt"], ".csv or .npz"),
        (PAIR, ["--plot", "paths.csv"], ".png"),
        (PAIR, ["--paths=1000000000", "--steps=1000000000"], "GB free"),
        (model_text("dy: a*dW", "y: b"), [], "--set a=... --set b=..."),
        (model_text("dpath: dW", "path: 0"), [], "Rename"),
        (model_text("dy: sqrt(y)*dW", "y: -1"), [], "sqrt(y)"),
    ],
)
def test_refusals(text, options, cause):
    assert cause in refused("simulate", write(text), "--until=1", "--steps=2", *options)
    assert os.listdir() == ["model.yaml"]


def test_a_quotient_with_only_a_limit_at_an_end_loses_no_path():
    """The roots cancel, so the mean obeys dm = (0.2 - m) dt."""
    equations = model("dy: (0.2 - y)*sqrt(y + y^2)/sqrt(y)/sqrt(1 + y)*dt + sqrt(y)*dW", "y: 0.2")
    y = sx.simulate(equations, until=1, steps=100, paths=4000, seed=1)["y"][:, -1]
    assert abs(y.mean() - 0.2) < 4 * y.std() / np.sqrt(len(y))
