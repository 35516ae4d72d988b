"""Whether moment equations can be trusted.

They take the mean of a noise integral to be 0. That fails for dy = y² dW, whose mean falls though
its drift is 0. It holds if every moment is finite, which `process/growth.py` may show.
"""

from collections.abc import Iterable
from dataclasses import replace

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.existence import FINITE, existence
from stochexp_cli.process.growth import linear_growth, own_coefficients
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import region_of
from stochexp_cli.symbolic.expr import (
    EULER,
    ZERO,
    Expr,
    Monomial,
    product,
    symbols_in,
    total,
)
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.ranges import Range


def keeps_degrees(process: Process) -> bool:
    """Whether the generator raises no weighted degree, so that polynomials are sure to close.

    An inward drift raises it as an outward one does, so each of its terms is counted as noise.
    """
    sizes = {
        name: (
            ZERO,
            total([process.variance(name), *(product(m * 2) for m in process.drift[name].terms)]),
        )
        for name in process.states
    }
    return linear_growth(sizes, dict.fromkeys(process.states, Range())) is not None


def _has_all_moments(process: Process) -> bool:
    box = region_of(process).box
    return linear_growth(own_coefficients(process, process.states), box) is not None


def is_trustworthy(process: Process, monomials: Iterable[Monomial]) -> bool:
    """An exponential factor tilts the drift, by Girsanov's theorem; the test is then on that."""
    exprs = [product(monomial) for monomial in monomials]
    needed = process.needed_for(exprs)
    if not needed.covariance or (
        _has_all_moments(needed) and not _exponents(exprs, needed) - {ZERO}
    ):
        return True
    geometric = geometric_states(needed)
    for names in dict.fromkeys((tuple(geometric), *((name,) for name in geometric), ())):
        logged, change = in_logarithms(needed, names)
        if all(
            _has_all_moments(_tilted(logged, e)) for e in _exponents(map(change, exprs), logged)
        ):
            return True
    return False


def has_square_integrable_noise(process: Process, monomials: Iterable[Monomial]) -> bool:
    """Then it is a martingale. This needs numbers, and serves where only some moments exist."""
    if (
        symbols_in([*process.fields, *process.start.values()]) - process.drift.keys()
        or process.is_timed
    ):
        return False
    noises = (process.diffusion_of(product(monomial)) for monomial in monomials)
    return all(existence(process, 1).of(process.covariation(n, n)) == FINITE for n in noises)


def _exponents(exprs: Iterable[Expr], process: Process) -> set[Expr]:
    found = {combined(m).get(EULER, ZERO) for expr in exprs for m in expr.terms}
    return {e if (e.symbols() - {TIME_NAME}) & process.drift.keys() else ZERO for e in found}


def _tilted(process: Process, exponent: Expr) -> Process:
    tilt = process.diffusion_of(exponent)
    drift = {
        n: b + process.covariation(process.diffusion[n], tilt) for n, b in process.drift.items()
    }
    return replace(process, drift=drift)
