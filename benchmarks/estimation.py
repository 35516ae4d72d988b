"""`fit` beside pymle, on the daily ten-year Treasury rate that pymle ships, and on longer data."""

import json
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import optimize

import stochexp_cli as sx
from benchmarks.measure import STOCHEXP, Usage, in_turns, measure, print_heading, print_row
from tests.support.laws import cir_law, cir_path

_NOISES = {"cir": "sigma*sqrt(y)", "ckls": "sigma*y^g"}
_NAMES, _DAY = ("k", "theta", "sigma"), 1 / 252
# The values are near those of the yearly lynx trappings, and of hare and lynx pelts.
_YEARLY = {
    "logistic": (
        "initial: {y: 300}\nequations: {dy: r*y*(1 - y/K)*dt + s*y*dW}",
        {"r": 0.75, "K": 3500, "s": 0.89},
        113,
    ),
    "Lotka-Volterra": (
        "initial: {H: 30, L: 4}\n"
        "equations: {dH: (a - b*L)*H*dt + s1*H*dW1, dL: (d*H - c)*L*dt + s2*L*dW2}",
        {"a": 0.55, "b": 0.026, "c": 0.75, "d": 0.023, "s1": 0.18, "s2": 0.21},
        20,
    ),
}


def _job(scratch: Path, name: str, values: np.ndarray) -> list[str]:
    np.savetxt(scratch / "data.csv", values, "%.10g", header="y", comments="")
    (scratch / "model.yaml").write_text(
        f"calculus: ito\nequations:\n  dy: k*(theta - y)*dt + {_NOISES[name]}*dW"
    )
    return [
        *STOCHEXP,
        "fit",
        "model.yaml",
        "--data",
        "data.csv",
        "--dt",
        "1/252",
        "--format",
        "json",
    ]


def _exact(rates: np.ndarray) -> np.ndarray:
    def loss(logarithms: np.ndarray) -> float:
        return -cir_law(*np.exp(logarithms), rates[:-1], _DAY).logpdf(rates[1:]).sum()

    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 2000}
    return np.exp(
        optimize.minimize(loss, np.log([0.05, 5, 0.4]), method="Nelder-Mead", options=options).x
    )


def against_pymle(scratch: Path, repeats: int) -> None:
    source = Path(find_spec("pymle").origin).with_name("data") / "10yrCMrate.csv"
    rates = np.loadtxt(source, delimiter=",", skiprows=1, usecols=1)
    peer, theirs = (
        [sys.executable, str(Path(__file__).with_name("peers") / "with_pymle.py")],
        scratch / "peer",
    )
    theirs.mkdir()
    print_heading(
        f"{len(rates) - 1:,} daily steps",
        ["model", "fitted by", "time", "log-likelihood", "furthest from exact"],
    )
    for name in _NOISES:
        jobs = {
            "pymle": partial(measure, [*peer, name, str(scratch / "data.csv")], theirs),
            "stochexp": partial(measure, _job(scratch, name, rates), scratch),
        }
        usages = in_turns(jobs, repeats)
        ours = json.loads((scratch / "stdout").read_text())
        results = {
            "pymle": json.loads((theirs / "stdout").read_text().splitlines()[-1]),
            "stochexp": ours | {"values": [ours["estimates"][n] for n in _NAMES]},
        }
        exact = _exact(rates) if name == "cir" else None
        for who, result in results.items():
            miss = "" if exact is None else f"{np.abs(result['values'] / exact - 1).max():.1e}"
            print_row(name.upper(), who, usages[who], f"{result['log_likelihood']:.3f}", miss)
    print_heading("More rows", ["model", "steps", "time", "peak"])
    for steps in (15_000, 150_000, 1_500_000):
        values = cir_path((0.5, 5, 0.5), _DAY, steps, 0)
        for name in _NOISES:
            usage = _timed(_job(scratch, name, values), scratch, repeats if steps < 10**6 else 1)
            print_row(name.upper(), f"{steps:,}", usage, f"{usage.megabytes:.0f} MB")
    _long_steps(scratch, repeats)


def _timed(job: list[str], scratch: Path, repeats: int) -> Usage:
    return in_turns({"ours": partial(measure, job, scratch)}, repeats)["ours"]


def _long_steps(scratch: Path, repeats: int) -> None:
    print_heading("Long steps", ["model", "steps", "time", "stated error"])
    for name, (text, truth, years) in _YEARLY.items():
        (scratch / "model.yaml").write_text(f"calculus: ito\n{text}")
        system = sx.load_model(scratch / "model.yaml").set(truth)
        sx.simulate(system, until=years, steps=200 * years, every=200, out=scratch / "data.csv")
        job = [*STOCHEXP, "fit", "model.yaml", "--data", "data.csv", "--format", "json"]
        usage = _timed(job, scratch, repeats)
        error = json.loads((scratch / "stdout").read_text())["log_likelihood_error"]
        print_row(name, years, usage, f"{error:.1g}")
