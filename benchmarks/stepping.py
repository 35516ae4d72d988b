"""The time of one path's step, beside numpy's drawing of two normals and a plain loop in numba."""

import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import stochexp_cli as sx
from benchmarks.measure import print_heading, print_row
from benchmarks.peers import with_numba
from tests.support.equations import model

_OSCILLATOR = "dx: v*dt; dv: (x - x^3 - v)*dt + dW", "x: 1, v: 0"
# 2 k theta is 0.04 and sigma^2 is 1, so 71% of the steps take the rule for boundaries.
_HESTON = "dx: sqrt(v)*x*dW1; dv: 0.5*(0.04 - v)*dt + sqrt(v)*dW2", "x: 100, v: 0.04", "ito", -0.7
_MANY = {"paths": 10_000, "steps": 1000, "until": 1}
_LONG = {"paths": 1, "steps": 3_000_000, "until": 1000}
# (name, model, its loop in numba, size, scheme)
_JOBS = [
    ("oscillator, strong 1.5", _OSCILLATOR, with_numba.oscillator, _MANY, {"strong": 1.5}),
    ("Heston, weak 1", _HESTON, with_numba.heston, _MANY, {"weak": 1}),
    ("Heston, weak 2", _HESTON, with_numba.heston, _MANY, {"weak": 2}),
    ("Heston, strong 1", _HESTON, with_numba.heston, _MANY, {"strong": 1}),
    ("one path of the oscillator", _OSCILLATOR, with_numba.oscillator, _LONG, {"strong": 1.5}),
]
# With no kernel, one path is timed on this share of its steps.
_SHORTENED = 100


def _nanoseconds(jobs: Mapping[str, tuple[Callable[[], object], int]], repeats: int) -> list[float]:
    """Each job comes with its count of steps. They take turns, after a call that is not timed."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats + 1):
        for name, (job, steps) in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(1e9 * (time.perf_counter() - start) / steps)
    return [statistics.median(own[1:]) for own in times.values()]


def _ends(system: sx.Model, size: Mapping[str, int], scheme: Mapping[str, float]) -> np.ndarray:
    return sx.simulate(system, **size, **scheme, every=size["steps"], jobs=1)["x"][:, -1]


def _without_kernel(job: Callable[[], object]) -> None:
    with patch.dict(os.environ, STOCHEXP_NO_KERNEL="1"):
        job()


def against_normals(scratch: Path, repeats: int) -> None:
    columns = ["job", "a step", "over two normals", "over Euler in numba", "with no kernel"]
    print_heading("Stepping, on one core", columns)
    random, pairs = np.random.default_rng(0), np.empty((2, 10_000))
    warnings.simplefilter("ignore", sx.StochexpWarning)
    for name, arguments, loop, size, scheme in _JOBS:
        system, count = model(*arguments), size["paths"] * size["steps"]
        short = (
            size | {"steps": size["steps"] // _SHORTENED, "until": 10} if size is _LONG else size
        )
        jobs = {
            "ours": (partial(_ends, system, size, scheme), count),
            "normals": (lambda: [random.standard_normal(out=pairs) for _ in range(500)], 5_000_000),
            "numba": (partial(loop, random, **size), count),
            "numpy": (
                partial(_without_kernel, partial(_ends, system, short, scheme)),
                short["paths"] * short["steps"],
            ),
        }
        ends = jobs["ours"][0](), jobs["numba"][0]()
        if len(ends[0]) > 1 and abs(np.mean(np.subtract(*ends))) > 0.07 * np.std(ends):
            sys.exit(f"{name}: the means differ by five standard errors")
        ours, normals, numba, numpy = _nanoseconds(jobs, repeats)
        ratios = (f"{ours / other:.2g}×" for other in (normals, numba))
        print_row(name, f"{ours:.3g} ns", *ratios, f"{numpy / ours:.3g}× as long")
