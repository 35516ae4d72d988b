"""Whether a population of two states persists or dies out (Hening and Nguyen, 2018).

Its invasion rate is the mean growth rate of its logarithm, in the long run of the model without it.
If each rate is positive, the law settles away from 0. If one is negative, and no other outcome can
hold paths, that population dies out, and the law tends to that of the model without it.
"""

from dataclasses import replace

from flint import fmpq

from stochexp_cli.expectations.values.choice import best_answers
from stochexp_cli.expectations.values.problem import Cell, Problem
from stochexp_cli.process.ergodicity import (
    is_irreducible,
    leaves_its_ends,
    populations,
    stay_integrable,
)
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol
from stochexp_cli.symbolic.powers import reciprocal


def _without(process: Process, names: list[str]) -> Process:
    gone = Substitution(dict.fromkeys(names, ZERO))
    kept = [name for name in process.variables if name not in names]
    noises = {n: {k: gone(s) for k, s in process.diffusion[n].items() if gone(s)} for n in kept}
    drift = {name: gone(process.drift[name]) for name in kept}
    return Process({name: process.start[name] for name in kept}, drift, noises, process.drivers)


def limit_without(problem: Problem, names: list[str], quantity: Quantity) -> Cell:
    """In the model in which these populations are 0."""
    request, process = problem.request, problem.process
    face = request.once(
        (_without, process, *names),
        lambda: replace(request.about(_without(process, names)), times=(), stationary=()),
    )
    quantity = quantity.mapped(Substitution(dict.fromkeys(names, ZERO)))
    part = Problem(face, quantity, face.part(quantity.observed), list(quantity.observed))
    return best_answers(part, [None])[None].cell


def _growth_rate(process: Process, name: str) -> Expr:
    inverse = reciprocal(symbol(name))
    return (process.drift[name] - (process.variance(name) * inverse).scaled(fmpq(1, 2))) * inverse


def _invasion(problem: Problem, name: str) -> int:
    """The sign of its rate, or 0 if that is not known."""
    face = _without(problem.process, [name])
    if not (leaves_its_ends(face) and is_irreducible(face)):
        return 0
    cell = limit_without(problem, [name], Quantity.mean_of(_growth_rate(problem.process, name)))
    if cell.value is None or cell.error is None or cell.caveat or abs(cell.value) <= cell.error:
        return 0
    return 1 if cell.value > 0 else -1


def dying(problem: Problem) -> list[str] | None:
    """The populations that die out. None unless the quantity's means are shown to settle."""
    process = problem.process
    names = populations(process)
    rates = [_growth_rate(process, name) for name in names]
    exprs = [*(mean.now for mean in problem.statistic.means), *rates]
    if not (leaves_its_ends(process) and is_irreducible(process)):
        return None
    if not stay_integrable(process, exprs, problem.angles):
        return None
    invasions = {name: _invasion(problem, name) for name in names}
    lost = [name for name, invasion in invasions.items() if invasion < 0]
    # Unless both fade even when rare, either can exclude the other, and the start decides.
    rare = Substitution(dict.fromkeys(names, ZERO))
    is_bistable = len(lost) == 2 and any(sign(rare(rate)) != -1 for rate in rates)
    return None if 0 in invasions.values() or is_bistable else lost
