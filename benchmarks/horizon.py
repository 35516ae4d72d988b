"""Closed forms beside ajdmom, decimals beside exact ones, `--at` beside Euler and QuantLib."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from math import isclose
from pathlib import Path

import numpy as np
import sympy

import stochexp_cli as sx
from benchmarks.measure import STOCHEXP, Usage, in_turns, measure, print_heading, print_row

_ROOT = Path(__file__).resolve().parent.parent
_POINT = {
    "mu": 0.125,
    "k": 1.5,
    "theta": 0.25,
    "sigma": 0.5,
    "rho": -0.7,
    "v0": 0.1,
    "x0": 0,
    "t": 1,
}
_HODGKIN_HUXLEY = """
initial: {V: -65, m: 0.05, h: 0.6, n: 0.32}
equations:
  dV: (10 - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4))*dt + 2*dW
  dm: (0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m)*dt
  dh: (0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10)))*dt
  dn: (0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n)*dt
"""
_KURAMOTO = "initial: {x1: 0, x2: 0.5, x3: 1.1, x4: 1.8, x5: 2.6}\nequations:\n" + "".join(
    f"  dx{i}: ({0.7 + i / 10:.1f} + "
    f"0.4*({' + '.join(f'sin(x{j} - x{i})' for j in range(1, 6) if j != i)}))*dt + 0.3*dW{i}\n"
    for i in range(1, 6)
)
_PATIENCE = 45
_ERROR, _EULER_STEPS, _MOST_PATHS = 1e-3, 100, 200_000


def closed_forms(scratch: Path, repeats: int) -> None:
    print_heading("Heston's eighth moment", ["start", "ajdmom", "stochexp", "speed-up"])
    peer = [sys.executable, str(Path(__file__).with_name("peers") / "with_ajdmom.py")]
    job = [
        *STOCHEXP,
        "moments",
        str(_ROOT / "models" / "heston.yaml"),
        "--closed-form",
        "--set=x0=0",
    ]
    for start, label, options in (
        ("stationary", "x^8", ["--stationary=v"]),
        ("fixed", "E[(x - E[x])^8]", []),
    ):
        folders = [scratch / name for name in ("peer", "ours")]
        for folder in folders:
            folder.mkdir(exist_ok=True)
        jobs = {
            "peer": partial(measure, [*peer, start, json.dumps(_POINT)], folders[0]),
            "ours": partial(measure, [*job, "--of=x^8", *options, "-o", "stored"], folders[1]),
        }
        theirs, ours = in_turns(jobs, repeats, enough_seconds=20).values()
        stored = sx.read(folders[1] / "stored")["x^8"]
        found = float(
            stored.xreplace({sympy.Symbol(n): sympy.Float(str(v), 50) for n, v in _POINT.items()})
        )
        # From a fixed start ajdmom gives the central moment.
        numeric = sx.example_model("heston").set(_POINT)
        raw, same = map(
            float,
            sx.moments(
                numeric, "x^8", label + " ", closed_form=True, stationary=["v"] * bool(options)
            ).values.values(),
        )
        assert isclose(found, raw, rel_tol=1e-12)
        assert isclose(same, float((folders[0] / "stdout").read_text()), rel_tol=1e-6)
        print_row(start, theirs, ours, f"{theirs.seconds / ours.seconds:.3g}×")


def decimals(scratch: Path, repeats: int) -> None:
    print_heading("Order 6 in decimals", ["model", "exact", "`--digits 12`", "speed-up"])
    for name, text, state in (
        ("Hodgkin-Huxley", _HODGKIN_HUXLEY, "V"),
        ("Kuramoto", _KURAMOTO, "x1"),
    ):
        (scratch / "model.yaml").write_text(text)
        job = ["moments", "model.yaml", "--of", state, "--order", "6"]
        exact = measure([*STOCHEXP, *job, "-o", "exact"], scratch, _PATIENCE)
        (ours,) = in_turns(
            {"ours": partial(measure, [*STOCHEXP, *job, "--digits", "12"], scratch)}, repeats
        ).values()
        if exact.status is not None:
            rounded = sx.read(scratch / "exact").render(digits=12)
            assert rounded == (scratch / "stdout").read_text()
        bound = "> " * (exact.status is None)
        print_row(name, exact, ours, f"{bound}{exact.seconds / ours.seconds:.3g}×")


def _bond(normal: Callable[[], np.ndarray], h: float = 10 / _EULER_STEPS) -> np.ndarray:
    r, total = 0.03, 0.0
    for _ in range(_EULER_STEPS):
        r, total = (
            r + 0.5 * (0.04 - r) * h + 0.1 * np.sqrt(np.maximum(r, 0) * h) * normal(),
            total + r * h,
        )
    return np.exp(-total)


def _heston(normal: Callable[[], np.ndarray], h: float = 2 / _EULER_STEPS) -> np.ndarray:
    x, v = 0.0, 0.04
    for _ in range(_EULER_STEPS):
        kept, first = np.maximum(v, 0), normal()
        root = np.sqrt(kept * h)
        x = x - kept * h / 2 + root * first
        v = v + 3 * (0.04 - kept) * h + 0.5 * root * (-0.7 * first + 0.51**0.5 * normal())
    return (x - np.mean(x)) ** 2


def _neuron(normal: Callable[[], np.ndarray], h: float = 1 / _EULER_STEPS) -> np.ndarray:
    v, w = -1.0, 1.0
    for _ in range(_EULER_STEPS):
        v, w = (
            v + (v - v * v * v / 3 - w + 0.5) * h + 0.3 * h**0.5 * normal(),
            w + 0.08 * (v + 0.7 - 0.8 * w) * h,
        )
    return (v - np.mean(v)) ** 2


_CASES = {
    "bond, `exp(-R)` at 10": (
        "initial: {r: 0.03, R: 0}\nequations:\n  dr: 0.5*(0.04 - r)*dt + 0.1*sqrt(r)*dW\n  dR: "
        "r*dt",
        "exp(-R)",
        10,
        _bond,
    ),
    "Heston, `var(x)` at 2": (
        "initial: {x: 0, v: 0.04}\ncorrelation: [[1, -0.7], [-0.7, 1]]\nequations:\n"
        "  dx: -v/2*dt + sqrt(v)*dW1\n  dv: 3*(0.04 - v)*dt + 0.5*sqrt(v)*dW2",
        "var(x)",
        2,
        _heston,
    ),
    "FitzHugh-Nagumo, `var(v)` at 1": (
        "initial: {v: -1, w: 1}\nequations:\n  dv: (v - v^3/3 - w + 0.5)*dt + 0.3*dW\n"
        "  dw: 0.08*(v + 0.7 - 0.8*w)*dt",
        "var(v)",
        1,
        _neuron,
    ),
}


def _timed(job: Callable[[], object], repeats: int) -> tuple[float, object]:
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), job()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def at_times(repeats: int) -> None:
    import scipy.fft
    import scipy.integrate  # noqa: F401

    sx.moments(sx.example_model("gbm").set(mu=0, sigma=1, y0=1), "y", at=1)

    print_heading(
        "Values at a time",
        ["case", "method", "relative error", "stochexp", "Euler's paths", "Euler", "speed-up"],
    )
    for name, (text, label, horizon, euler) in _CASES.items():
        model, random = sx.parse_model(f"calculus: ito\n{text}"), np.random.default_rng(0)
        ours, result = _timed(partial(sx.moments, model, label, at=horizon), repeats)
        value, error = result[label][0], result.errors[label][0]
        needed = int(
            (1.96 * np.std(euler(partial(random.standard_normal, 20_000))) / value / _ERROR) ** 2
        )
        paths = min(needed, _MOST_PATHS)
        theirs, samples = _timed(partial(euler, partial(random.standard_normal, paths)), repeats)
        assert isclose(np.mean(samples), value, rel_tol=0.05)
        theirs *= needed / paths
        print_row(
            name,
            result.methods[label][0],
            f"{error / value:.0e}",
            f"{ours:.2g} s",
            f"{needed:,}",
            f"{theirs:.2g} s",
            f"{float(f'{theirs / ours:.3g}'):,g}×",
        )


_HESTON = """
initial: {S: 100, v: 0.0175}
correlation: [[1, -0.5711], [-0.5711, 1]]
equations:
  dS: sqrt(v)*S*dW1
  dv: 1.5768*(0.0398 - v)*dt + 0.5751*sqrt(v)*dW2
"""
_STRIKES = range(60, 140, 4)
_WHOLE = {
    "logistic, `var(y)` at 6": ("y: 0.2", "dy: y*(1 - y)*dt + y*dW/2", "var(y)", "6"),
    "double well, `y` at 1e6": ("y: 1", "dy: (y - y^3)*dt + 0.2*dW", "y", "1e6"),
    "CIR, `quantile(y, 0.95)` at 2": (
        "y: 0.03",
        "dy: (0.02 - y/2)*dt + sqrt(y)*dW/10",
        "quantile(y, 0.95)",
        "2",
    ),
    "Bessel bridge, `y` at 0.9": ("y: 1", "dy: (1/y - y/(1 - t))*dt + dW", "y", "0.9"),
    "FitzHugh-Nagumo, `var(v)` at 1": (
        "v: -1, w: 1",
        "dv: (v - v^3/3 - w + 0.5)*dt + 0.3*dW\n  dw: 0.08*(v + 0.7 - 0.8*w)*dt",
        "var(v)",
        "1",
    ),
}


def _request(folder: Path, model: str, labels: list[str], at: str) -> Callable[[], Usage]:
    folder.mkdir(exist_ok=True)
    (folder / "model.yaml").write_text(f"calculus: ito\n{model}")
    options = [*(f"--of={label}" for label in labels), f"--at={at}", "--format=json"]
    return partial(measure, [*STOCHEXP, "moments", "model.yaml", *options], folder)


def _answers(folder: Path) -> tuple[np.ndarray, float]:
    """The values, and the largest relative error that is stated."""
    result = json.loads((folder / "stdout").read_text())
    values, errors = (np.ravel(list(result[key].values())) for key in ("values", "errors"))
    return values, float(np.max(errors / np.abs(values)))


def whole_processes(scratch: Path, repeats: int) -> None:
    print_heading(
        "Whole processes", ["case", "relative error", "stochexp", "beside", "its time", "ratio"]
    )
    ours, peer = scratch / "ours", Path(__file__).with_name("peers") / "with_quantlib.py"
    jobs = {
        "ours": _request(ours, _HESTON, [f"max(S - {strike}, 0)" for strike in _STRIKES], "1"),
        "peer": partial(measure, [sys.executable, str(peer), *map(str, _STRIKES)], scratch),
    }

    def report(name: str, beside: str) -> None:
        own, other = in_turns(jobs, repeats).values()
        ratio = f"{own.seconds / other.seconds:.2g}×"
        print_row(name, f"{_answers(ours)[1]:.0e}", own, beside, other, ratio)

    report("20 Heston calls", "QuantLib")
    assert np.allclose(_answers(ours)[0], np.loadtxt(scratch / "stdout"), rtol=1e-6, atol=0)
    for name, (initial, equations, label, at) in _WHOLE.items():
        model = f"initial: {{{initial}}}\nequations:\n  {equations}"
        jobs = {
            "ours": _request(ours, model, [label], at),
            "start": _request(scratch / "start", model, [label], "0"),
        }
        report(name, "the same at t = 0")


def against_peers(scratch: Path, repeats: int) -> None:
    closed_forms(scratch, repeats)
    decimals(scratch, repeats)
    at_times(repeats)
    whole_processes(scratch, repeats)
