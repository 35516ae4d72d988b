"""The time to reach one strong error over 10,000 paths, beside sdeint and diffrax.

Each solver's error is measured on the same noise against a fine solution, and fitted by a power of
the step. It is then timed as a whole process, drawing its own noise, at the steps that the fit
gives for the error wanted.
"""

import math
import sys
import timeit
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy import cos, sin

import stochexp_cli as sx
from benchmarks.measure import STOCHEXP, in_turns, measure, print_heading, print_row
from tests.support.equations import model_text
from tests.support.noise import Noise, by_scheme, distance

ERROR = 1e-3
PATHS = 10_000
_SDEINT_PATHS = (2, 102)
_PATIENCE = 80
_PEERS = Path(__file__).with_name("peers")
_LADDER = (4, 8, 16, 32, 64, 128, 256)
# The equations, the start, the right side for the fine solver, and the orders that can be drawn.
_MODELS = {
    "scalar": (
        "dy: (sin(y) - y^3)*dt + cos(y)*dW",
        {"y": 0.5},
        lambda t, y, w: sin(y) - y**3 + cos(y) * w[0],
        (0.5, 1, 1.5, 2),
    ),
    "oscillator": (
        "dx: v*dt; dv: (x - x^3 - v)*dt + dW",
        {"x": 1, "v": 0},
        lambda t, y, w: [y[1], y[0] - y[0] ** 3 - y[1] + w[0]],
        (1, 1.5, 2),
    ),
    "pair": (
        "dx: -x*dt + cos(y)*dW1; dy: -y*dt + sin(x)*dW2",
        {"x": 1, "y": 0.5},
        lambda t, y, w: [-y[0] + cos(y[1]) * w[0], -y[1] + sin(y[0]) * w[1]],
        (0.5, 1, 1.5),
    ),
}


class Problem:
    def __init__(self, name: str, paths: int = 400) -> None:
        equations, start, rate, self.orders = _MODELS[name]
        initial = ", ".join(f"{state}: {value}" for state, value in start.items())
        self.name, self.text = name, model_text(equations, initial, "stratonovich")
        self.model = sx.parse_model(self.text)
        self.noise = Noise.drawn(len(self.model.drivers), 3 * 2**13, paths)
        self.reference = self.noise.solve(rate, list(start.values()))

    def error(self, solve: Callable[[int], np.ndarray], steps: int) -> float:
        states = solve(steps)
        return distance(states, self.reference[:, : states.shape[1]])

    def steps_needed(self, solve: Callable[[int], np.ndarray], most: int = _LADDER[-1]) -> int:
        """From the two counts about ERROR, or if none reaches it, from the finest three."""
        counts, errors = [], []
        for steps in (steps for steps in _LADDER if steps <= most):
            counts.append(steps)
            errors.append(self.error(solve, steps))
            if errors[-1] <= ERROR and len(counts) > 1:
                del counts[:-2], errors[:-2]
                break
        slope, level = np.polyfit(np.log(counts[-3:]), np.log(errors[-3:]), 1)
        return math.ceil(math.exp((math.log(ERROR) - level) / slope))

    def ours(self, order: float, steps: int) -> np.ndarray:
        return by_scheme(self.model, order, steps, self.noise)

    def seconds_again(self, order: str, steps: int) -> float:
        """A call from Python on one core, with nothing left to import."""
        options = {"until": 1, "steps": steps, "every": steps, "paths": PATHS, "strong": order}
        return min(
            timeit.repeat(partial(sx.simulate, self.model, **options, jobs=1), number=1, repeat=2)
        )

    def sdeint(self, steps: int) -> np.ndarray:
        """It is handed the true areas, though when timed it draws them from only five terms."""
        from benchmarks.peers.with_sdeint import solve

        increments = (self.noise.legendre(steps, 0) / math.sqrt(steps)).T
        integrals = increments[..., :, None] * increments[..., None, :] / 2
        integrals -= np.eye(increments.shape[2]) / (2 * steps)
        if increments.shape[2] == 2:
            integrals += self.noise.areas(steps).T[..., None, None] * np.array([[0, 1], [-1, 0]])
        pairs = zip(increments, integrals, strict=True)
        return np.array([solve(self.name, steps, dW=w, I=i) for w, i in pairs]).T

    def diffrax(self, solver: str, steps: int) -> np.ndarray:
        from benchmarks.peers.with_diffrax import along

        scales = (1, -1 / math.sqrt(12), 1 / math.sqrt(720))
        values = [scale * self.noise.legendre(steps, k) for k, scale in enumerate(scales)]
        return along(self.name, solver, np.array(values) / math.sqrt(steps))


def _plan(problem: Problem) -> dict[str, dict[str, int]]:
    from benchmarks.peers.with_diffrax import SOLVERS

    # At order 1.5 the pair's parts outrun the fine path beyond 64 steps.
    most = {1.5: 64} if problem.name == "pair" else {}
    return {
        "ours": {
            str(order): problem.steps_needed(partial(problem.ours, order), most.get(order, 256))
            for order in problem.orders
            if order >= 1
        },
        "sdeint": {"SRI2": problem.steps_needed(problem.sdeint, 128)},
        "diffrax": {
            solver: problem.steps_needed(partial(problem.diffrax, solver))
            for solver in SOLVERS[problem.name]
        },
    }


def _ours(order: str, steps: int, paths: int = PATHS, every: int | None = None) -> list[str]:
    options = f"--until=1 --steps={steps} --every={every or steps} --paths={paths} --strong={order}"
    return [*STOCHEXP, "simulate", "model.yaml", *options.split(), "-o", "ends.npz"]


def _peer(name: str, *arguments: object) -> list[str]:
    return [sys.executable, str(_PEERS / f"with_{name}.py"), *map(str, arguments)]


def _check_agreement(folder: Path, states: Sequence[str]) -> None:
    """The last runs of stochexp and of diffrax, on their own noise, must have the same law."""
    with np.load(folder / "ends.npz") as archive:
        ours = np.array([archive[state][:, -1] for state in states]).T
    theirs = np.load(folder / "ends.npy")
    for power in (1, 2):
        gap = np.abs((ours**power).mean(axis=0) - (theirs**power).mean(axis=0))
        if (gap > 5 * (ours**power).std(axis=0) * math.sqrt(2 / PATHS)).any():
            sys.exit(f"the moments of power {power} differ by {gap}")


def _by_diffrax(folder: Path, name: str, solver: str, steps: int) -> tuple[float, float] | None:
    """The seconds of a process that solves once, and of a second solve. None if it is stopped."""
    usage = measure(_peer("diffrax", name, solver, steps, PATHS), folder, _PATIENCE)
    if usage.status is None:
        return None
    again = float((folder / "stdout").read_text())
    return usage.seconds - again, again


def _contest(problem: Problem, plan: dict[str, dict[str, int]], folder: Path, repeats: int) -> None:
    name = problem.name
    (folder / "model.yaml").write_text(problem.text)
    row = partial(print_row, name)
    jobs = {k: partial(measure, _ours(k, steps), folder) for k, steps in plan["ours"].items()}
    ours = in_turns(jobs, repeats)
    best = min(usage.seconds for usage in ours.values())
    for order, usage in ours.items():
        steps = plan["ours"][order]
        again = f"{problem.seconds_again(order, steps):.2g} s"
        row(f"stochexp, order {order}", f"{steps:,}", usage, "", again)

    steps = plan["sdeint"]["SRI2"]
    jobs = {
        str(n): partial(measure, _peer("sdeint", name, steps, n), folder) for n in _SDEINT_PATHS
    }
    few, more = (usage.seconds for usage in in_turns(jobs, repeats).values())
    scaled = few + (more - few) * (PATHS - _SDEINT_PATHS[0]) / np.diff(_SDEINT_PATHS)[0]
    row("sdeint, SRI2 (scaled)", f"{steps:,}", f"{scaled:,.0f} s", f"{scaled / best:,.0f}×", "")

    for solver, steps in plan["diffrax"].items():
        runs = [_by_diffrax(folder, name, solver, steps)]
        if runs[0] is None:
            row(f"diffrax, {solver}", f"{steps:,}", f"> {_PATIENCE / 2:.0f} s", "", "")
            continue
        _check_agreement(folder, problem.model.states)
        if runs[0][0] < _PATIENCE / 10:
            runs += [_by_diffrax(folder, name, solver, steps) for _ in range(repeats - 1)]
        whole, compiled = np.median(runs, axis=0)
        cells = f"{whole:.3g} s", f"{whole / best:.1f}×", f"{compiled:.2g} s"
        row(f"diffrax, {solver}", f"{steps:,}", *cells)


def _memory(folder: Path) -> None:
    print_heading("Simulation: memory", ["paths", "file", "peak"])
    for paths in (PATHS, 10 * PATHS):
        usage = measure(_ours("1", 200, paths, every=1), folder)
        size = f"{(folder / 'ends.npz').stat().st_size / 1e6:.0f} MB"
        print_row(f"{paths:,}", size, f"{usage.megabytes:.0f} MB")


def against_peers(scratch: Path, repeats: int) -> None:
    columns = ["model", "solver", "steps", "process", "over stochexp's best", "second call"]
    print_heading(f"Simulation: strong error {ERROR:g} over {PATHS:,} paths", columns)
    for name in _MODELS:
        problem = Problem(name)
        _contest(problem, _plan(problem), scratch, repeats)
    _memory(scratch)


def convergence_plot(file: str) -> None:
    """The picture in the manual."""
    from matplotlib.figure import Figure

    figure, counts = Figure(figsize=(8, 3.6), layout="constrained"), np.array([8, 16, 32, 64])
    titles = {"scalar": "one driver", "pair": "two noises that do not commute"}
    for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        problem = Problem(name, 1000)
        for order in problem.orders:
            errors = [problem.error(partial(problem.ours, order), n) for n in counts]
            (line,) = axes.loglog(counts, errors, "o-", label=f"--strong {order:g}")
            guide = errors[-1] * (counts / counts[-1]) ** -order
            axes.loglog(counts, guide, ":", color=line.get_color(), linewidth=1)
        axes.set(title=title, xlabel="steps", xticks=counts, xticklabels=counts)
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("root mean square error at t = 1")
    figure.axes[0].legend(frameon=False, loc="lower left")
    figure.savefig(file, dpi=110)


if __name__ == "__main__":
    convergence_plot(sys.argv[1])
