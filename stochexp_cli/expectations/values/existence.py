"""What no grid and no sample of paths can show: poles in time, and what happens very far out."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from flint import fmpq

from stochexp_cli.expectations.values.problem import Cell, Problem
from stochexp_cli.expectations.values.walls import pole_lines, walls
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import EULER, Expr, total
from stochexp_cli.symbolic.powers import combined

_FAR, _LOOKS = 1e30, 100_000


def end_of_time(dynamics: Dynamics, until: float) -> float | None:
    """The first time before `until` at which the coefficients stop being defined."""
    exprs = list(
        dict.fromkeys(
            s for expr in dynamics.coefficients for s in pole_lines(expr, HORIZON, roots=True)
        )
    )
    times = np.linspace(0, until, _LOOKS + 1)[1:]
    changes = [np.flatnonzero(v * v[0] < 0) for v in Numeric(exprs, [HORIZON])(times)]
    return min((float(times[places[0] - 1]) for places in changes if len(places)), default=None)


def _far_points(dynamics: Dynamics, scale: float) -> Iterator[tuple[str, dict[str, float]]]:
    start = {name: to_float(value) for name, value in dynamics.start.items()}
    for name in dynamics.drift.keys() - {HORIZON}:
        low, high = walls(dynamics, name)
        for far in [-scale] * (low is None) + [scale] * (high is None):
            yield name, start | {HORIZON: 1.0, name: far}


def _at(point: dict[str, float], *exprs: Expr) -> list[float]:
    return list(map(float, Numeric(exprs, list(point))(*map(np.float64, point.values()))))


def _explosion(dynamics: Dynamics) -> str | None:
    for name, point in _far_points(dynamics, _FAR):
        drift, noise = _at(point, dynamics.drift[name], dynamics.noise(name))
        if point[name] * drift > max(_FAR**2.4, 0.501 * noise):
            return (
                f"the drift can take {name} to infinity in a finite time, so the true moment "
                "may not exist. This value leaves out the very rare paths that go far"
            )
    return None


def _exponential_growth(problem: Problem) -> float:
    """The largest (A f)/(f log f) far out, for the exponentials f in the means.

    Where it is unbounded the tails are too heavy for f. Where it is positive they may become so.
    """
    dynamics, worst = problem.dynamics, 0.0
    found = (combined(m).get(EULER) for mean in problem.means for m in mean.now.terms)
    for g in filter(None, set(found)):
        square = total(
            a * derivative(g, i) * derivative(g, j) for (i, j), a in dynamics.covariance.items()
        )
        rate = dynamics.generator(g) + square.scaled(fmpq(1, 2))
        for _, point in _far_points(dynamics, _FAR):
            size, growth, from_noise = _at(point, g, rate, square)
            if size > _FAR**0.2 and growth > 0 and from_noise > 1e-6 * size:
                worst = max(worst, growth / size)
    return worst


def judged(problem: Problem, cells: Mapping[Expr | None, Cell]) -> dict[Expr | None, Cell]:
    """Those cells from a grid, a series or paths that the model's behaviour far out may change."""
    trusted = {t: cell for t, cell in cells.items() if cell.value is not None and not cell.doubt}
    if not trusted or problem.stationary:
        return {}
    growth = _exponential_growth(problem)
    if growth > _FAR**0.2 and len(problem.dynamics.drift.keys() - {HORIZON}) == 1:
        cause = "it does not exist: the tails are too heavy for that exponential"
        return {time: Cell(None, None, cell.method, cause) for time, cell in trusted.items()}
    heavy = "the tails may be too heavy for that exponential, so the true moment may be infinite"
    doubt = heavy if growth > 1e-6 else _explosion(problem.dynamics)
    return {time: replace(cell, doubt=doubt) for time, cell in trusted.items()}
