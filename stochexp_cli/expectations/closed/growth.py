"""Whether moment equations can be trusted.

They take the mean of a noise integral to be 0. That fails for dy = y² dW, whose mean falls though
its drift is 0. It holds if every moment is finite, which `process/growth.py` may show.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.existence import FINITE, existence
from stochexp_cli.process.exits import exits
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
from stochexp_cli.symbolic.powers import combined, reciprocal
from stochexp_cli.symbolic.ranges import Range
from stochexp_cli.symbolic.singularities import divisors, nested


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
            _has_all_moments(_tilted(logged, logged.diffusion_of(e)))
            for e in _exponents(map(change, exprs), logged)
        ):
            return True
    return False


def _is_a_true_exponential(process: Process, term: Expr) -> bool:
    """Whether it grows at a fixed rate but for a stochastic exponential that is a martingale.

    That is so if the process does not explode when the exponential tilts it (Sin, 1998).
    """
    with suppress(InputError):
        inverse = reciprocal(term)
        tilt = {letter: noise * inverse for letter, noise in process.diffusion_of(term).items()}
        variance = process.covariation(tilt, tilt)
        if (process.generator(term) * inverse).symbols() or divisors(nested([variance])):
            return False
        parts = (whole.needed_for([variance]) for whole in (process, _tilted(process, tilt)))
        return all(not exits(part) and existence(part, 1).explodes is False for part in parts)
    return False


def has_martingale_noise(process: Process, monomials: Iterable[Monomial]) -> bool:
    """This needs numbers, and serves where only some moments exist."""
    if (
        symbols_in([*process.fields, *process.start.values()]) - process.drift.keys()
        or process.is_timed
    ):
        return False

    def is_square_integrable(term: Expr) -> bool:
        noise = process.diffusion_of(term)
        return existence(process, 1).of(process.covariation(noise, noise)) == FINITE

    terms = map(product, monomials)
    return all(is_square_integrable(t) or _is_a_true_exponential(process, t) for t in terms)


def _exponents(exprs: Iterable[Expr], process: Process) -> set[Expr]:
    found = {combined(m).get(EULER, ZERO) for expr in exprs for m in expr.terms}
    return {e if (e.symbols() - {TIME_NAME}) & process.drift.keys() else ZERO for e in found}


def _tilted(process: Process, tilt: Mapping[int, Expr]) -> Process:
    drift = {
        n: b + process.covariation(process.diffusion[n], tilt) for n, b in process.drift.items()
    }
    return replace(process, drift=drift)
