"""How often each method's 95% intervals hold the true values. No fit is given a start."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import stochexp_cli as sx
from benchmarks.measure import print_heading, print_row
from tests.support.laws import cir_path, model


@dataclass(frozen=True)
class Case:
    name: str
    method: str
    model: sx.Model
    truth: Mapping[str, float]
    # From a seed, to the columns.
    draw: Callable[[int], Mapping[str, np.ndarray]]
    replications: int = 200


def _simulated(
    name: str, method: str, system: sx.Model, truth: Mapping[str, float], **size: float
) -> Case:
    def draw(seed: int) -> dict[str, np.ndarray]:
        paths = sx.simulate(system.set(truth), seed=seed, weak=2, jobs=1, **size)
        count, length = int(size["paths"]), len(paths.t)
        columns = {"path": np.repeat(range(count), length), "t": np.tile(paths.t, count)}
        return columns | {state: paths[state].ravel() for state in system.states}

    return Case(name, method, system, truth, draw)


def _exact_cir(method: str, length: float, steps: int) -> Case:
    truth = {"k": 1, "theta": 0.06, "sigma": 0.15}

    def draw(seed: int) -> dict[str, np.ndarray]:
        times = np.arange(steps + 1) * length
        return {"t": times, "y": cir_path(truth.values(), length, steps, seed)}

    name = f"CIR, {steps:,} exact steps of {length:.2g}"
    return Case(name, method, sx.example_model("cir"), truth, draw)


def cases() -> list[Case]:
    prey = model("x: 1, y: 1", "dx: x*(a - y)*dt + s*x*dW1", "dy: y*(x - b)*dt + s*y*dW2")
    pendulum = model("x: 1, v: 0", "dx: v*dt", "dv: (-g*v - a*sin(x))*dt + s*dW")
    rates, swings = {"a": 1.2, "b": 0.8, "s": 0.2}, {"g": 1, "a": 4, "s": 1.5}
    logistic, growth = model("y: 1", "dy: r*y*(1 - y/K)*dt + s*y*dW"), {"r": 1, "K": 1, "s": 0.8}
    years = {"until": 20, "steps": 640, "every": 32, "paths": 10}
    seasons = {"until": 5, "steps": 160, "every": 32, "paths": 10}
    steps = {"until": 2, "steps": 160, "every": 8, "paths": 25}
    return [
        _exact_cir("exact", 1 / 12, 1200),
        _exact_cir("exact", 1, 200),
        _exact_cir("density", 1 / 12, 1200),
        _simulated("logistic, 200 steps of 1", "density", logistic, growth, **years),
        _simulated("Lotka-Volterra, 500 steps", "density", prey, rates, **steps),
        replace(
            _simulated("Lotka-Volterra, 50 steps of 1", "density", prey, rates, **seasons),
            replications=60,
        ),
        _exact_cir("gaussian", 1 / 12, 1200),
        _exact_cir("gaussian", 1, 200),
        _simulated("pendulum, 500 steps", "gaussian", pendulum, swings, **steps),
        _simulated(
            "the paper's model, 2,000 paths",
            "moments",
            sx.example_model("paper"),
            {"a": 1, "b": 1},
            until=0.25,
            steps=32,
            every=32,
            paths=2000,
        ),
        _simulated(
            "Lotka-Volterra, 1,000 paths",
            "moments",
            prey,
            rates,
            until=0.5,
            steps=32,
            every=32,
            paths=1000,
        ),
    ]


def covers(case: Case, seed: int) -> list[bool]:
    """A fit that fails, or has no interval, does not cover."""
    with warnings.catch_warnings(action="ignore"):
        intervals = sx.fit(case.model, case.draw(seed), method=case.method).intervals
    return [
        intervals[n] is not None and bool(intervals[n][0] <= v <= intervals[n][1])
        for n, v in case.truth.items()
    ]


def of_intervals(scratch: Path, repeats: int) -> None:
    print_heading("Coverage", ["method", "data", "replications", "covered, in per cent"])
    for case in cases():
        shares = 100 * np.mean([covers(case, seed) for seed in range(case.replications)], axis=0)
        print_row(
            case.method,
            case.name,
            case.replications,
            ", ".join(f"{n} {s:.3g}" for n, s in zip(case.truth, shares, strict=True)),
        )
