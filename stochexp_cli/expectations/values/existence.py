"""What no grid and no sample of paths can show: what the model does very far out.

Both tests look at the coefficients at one far point on each open side of each state. They are
signs of an infinite mean, and not proofs either way.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from flint import fmpq

from stochexp_cli.expectations.values.problem import Cell, Problem
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.domain import domain_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import EULER, Expr
from stochexp_cli.symbolic.powers import combined

# Far beyond any model's scale, yet its tenth power is still a float.
_FAR = 1e30


def _far_points(process: Process) -> Iterator[tuple[str, dict[str, float]]]:
    start = {name: to_float(value) for name, value in process.start.items()}
    for name in process.states:
        ends = domain_of(process).interval(name)
        for far in [-_FAR] * (ends.lower is None) + [_FAR] * (ends.upper is None):
            yield name, start | {TIME_NAME: 1.0, name: far}


def _at(point: dict[str, float], *exprs: Expr) -> list[float]:
    return list(map(float, Numeric(exprs, list(point))(*map(np.float64, point.values()))))


def _explosion(process: Process) -> str | None:
    for name, point in _far_points(process):
        drift, noise = _at(point, process.drift[name], process.variance(name))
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
    process, worst = problem.process, 0.0
    found = (combined(m).get(EULER) for mean in problem.statistic.means for m in mean.now.terms)
    for g in filter(None, set(found)):
        noise = process.diffusion_of(g)
        square = process.covariation(noise, noise)
        rate = process.generator(g) + square.scaled(fmpq(1, 2))
        for _, point in _far_points(process):
            size, growth, from_noise = _at(point, g, rate, square)
            if size > _FAR**0.2 and growth > 0 and from_noise > 1e-6 * size:
                worst = max(worst, growth / size)
    return worst


def checked_for_existence(
    problem: Problem, cells: Mapping[Expr | None, Cell]
) -> dict[Expr | None, Cell]:
    """Those cells from a grid, a series or paths that the model's behaviour far out may change."""
    trusted = {t: cell for t, cell in cells.items() if cell.value is not None and not cell.caveat}
    if not trusted or problem.request.stationary:
        return {}
    growth = _exponential_growth(problem)
    if growth > _FAR**0.2 and len(problem.process.states) == 1:
        cause = "it does not exist: the tails are too heavy for that exponential"
        return {time: Cell.missing(cell.method, cause) for time, cell in trusted.items()}
    heavy = "the tails may be too heavy for that exponential, so the true moment may be infinite"
    caveat = heavy if growth > 1e-6 else _explosion(problem.process)
    return {time: replace(cell, caveat=caveat) for time, cell in trusted.items()}
