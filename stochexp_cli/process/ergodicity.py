"""Whether two states tend to one law, and their means to those under it."""

from collections.abc import Sequence
from math import inf, isfinite

from stochexp_cli.errors import InputError
from stochexp_cli.process.energy import energies
from stochexp_cli.process.growth import growth
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import region_of
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial, derivative
from stochexp_cli.symbolic.expr import (
    ZERO,
    Expr,
    exact_number,
    symbols_in,
)
from stochexp_cli.symbolic.ranges import (
    POSITIVE,
    Box,
    Range,
    range_of,
    signs,
)


def _leaves_its_ends(process: Process, name: str, box: Box) -> bool:
    """Whether the drift points strictly inwards on each, so that no law can settle there."""
    ends = (
        (end, side) for end, side in ((box[name].low, 1), (box[name].high, -1)) if isfinite(end)
    )
    try:
        drifts = [
            Substitution({name: exact_number(end)})(process.drift[name]).scaled(side)
            for end, side in ends
        ]
    except InputError:
        return False
    return all(signs(drift, box) == POSITIVE for drift in drifts)


def _is_irreducible(process: Process) -> bool:
    """For two states. Noise reaches every direction, itself or through a drift that it steers."""
    box = {
        n: Range(r.low, r.high, frozenset({r.low, r.high}))
        for n, r in region_of(process).box.items()
    }
    noisy = [name for name in process.states if signs(process.variance(name), box) == POSITIVE]
    if len(noisy) == 2:
        cross = process.covariance.get((noisy[0], noisy[1]), ZERO)
        determinant = process.variance(noisy[0]) * process.variance(noisy[1]) - cross * cross
        return signs(determinant, box) == POSITIVE
    others = [name for name in process.states if not process.variance(name)]
    if len(noisy) != 1 or len(others) != 1 or isfinite(min(box[noisy[0]].high, -box[noisy[0]].low)):
        return False
    slope = derivative(process.drift[others[0]], noisy[0])
    return bool(slope) and not slope.symbols()


def _is_a_damped_oscillator(process: Process) -> bool:
    """dx = c v dt and dv = -(f(x) v + g(x)) dt + s dW, with polynomials f and g that hold it in.

    Its Lyapunov function is an exponential, so every moment settles (Wu, 2001).
    """
    x, v = sorted(process.states, key=lambda name: bool(process.variance(name)))
    speed, force = as_polynomial(process.drift[x], v), as_polynomial(process.drift[v], v)
    if not (speed and force and speed.keys() == {1} and force.keys() == {0, 1}):
        return False
    if process.variance(x) or symbols_in([speed[1], process.variance(v)]):
        return False
    damping, spring = as_polynomial(-force[1], x), as_polynomial(-force[0] * speed[1], x)
    if not (damping and spring and max(damping) % 2 == 0 and max(spring) % 2 == 1):
        return False
    return sign(damping[max(damping)]) == 1 == sign(spring[max(spring)])


def settles(process: Process, exprs: Sequence[Expr]) -> bool:
    """Whether two states are shown to tend to one law, and these means to theirs under it."""
    box = region_of(process).box
    if not (
        all(_leaves_its_ends(process, n, box) for n in process.states) and _is_irreducible(process)
    ):
        return False
    if all(box[name].is_bounded for name in process.states):
        return all(range_of(expr, box).is_bounded for expr in exprs)
    if _is_a_damped_oscillator(process):
        return all(growth(expr, dict.fromkeys(process.states, 1), box) < inf for expr in exprs)
    return any(
        all(
            growth(expr, energy.weights, box) < (inf if energy.has_all_moments else 1)
            for expr in exprs
        )
        for energy in energies(process, process.states, box, long_run=True)
    )
