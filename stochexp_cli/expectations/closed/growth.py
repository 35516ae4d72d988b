"""Whether moment equations can be trusted.

They take the mean of a noise integral to be 0. That fails for dy = y² dW, whose mean falls though
its drift is 0. It holds if there are weights w such that the drift of each variable i grows at
most like weight w_i, and its variance like 2 w_i: then every moment is finite.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import product as pairs
from math import inf

from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import (
    EULER,
    ZERO,
    Atom,
    Expr,
    Kind,
    Monomial,
    number,
    product,
    total,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined


def _is_away_from_zero(expr: Expr) -> bool:
    """As 1 + x² and 1 + exp(x) are."""
    return () in expr.terms and all(
        scalar > 0 and all(e % 2 == 0 or base.kind is Kind.POWER for base, e in monomial)
        for monomial, scalar in expr.terms.items()
    )


def _factor_growth(base: Atom, exponent: Expr, weights: Mapping[str, float]) -> float:
    if (base.symbols | exponent.symbols()).isdisjoint(weights):
        return 0
    value = exponent.rational()
    if value is None or (
        value < 0 and not (base.kind is Kind.GROUP and _is_away_from_zero(*base.args))
    ):
        return inf
    if base.kind is Kind.SYMBOL:
        return weights[base.name] * float(value)
    if base.kind is Kind.GROUP:
        return max(0, _growth(base.args[0], weights) * float(value))
    return 0 if base.kind is Kind.CALL and ATOMIC[base.name].is_bounded else inf


def _growth(expr: Expr, weights: Mapping[str, float]) -> float:
    return max(
        (sum(_factor_growth(*f, weights) for f in combined(m).items()) for m in expr.terms),
        default=0,
    )


def has_all_moments(dynamics: Dynamics) -> bool:
    weights = dict.fromkeys((name for name in dynamics.drift if name != HORIZON), 1.0)
    for _ in range(20 * len(weights) + 1):
        needed = {
            name: max(
                w,
                _growth(dynamics.drift[name], weights),
                _growth(dynamics.noise(name), weights) / 2,
            )
            for name, w in weights.items()
        }
        if inf in needed.values():
            return False
        if all(needed[name] <= w * (1 + 1e-6) for name, w in weights.items()):
            return True
        weights = needed
    return False


def is_trustworthy(dynamics: Dynamics, monomials: Iterable[Monomial]) -> bool:
    """An exponential factor tilts the drift, by Girsanov's theorem; the test is then on that."""
    exprs = [product(monomial) for monomial in monomials]
    needed = dynamics.needed_for(exprs)
    if not needed.covariance or (
        has_all_moments(needed) and not _exponents(exprs, needed) - {ZERO}
    ):
        return True
    geometric = [name for name in needed.drift if needed.is_geometric(name)]
    for names in dict.fromkeys((tuple(geometric), *((name,) for name in geometric), ())):
        logged, change = needed.in_logarithms(names)
        if all(has_all_moments(_tilted(logged, e)) for e in _exponents(map(change, exprs), logged)):
            return True
    return False


def _exponents(exprs: Iterable[Expr], dynamics: Dynamics) -> set[Expr]:
    found = {combined(m).get(EULER, ZERO) for expr in exprs for m in expr.terms}
    return {e if (e.symbols() - {HORIZON}) & dynamics.drift.keys() else ZERO for e in found}


def _tilted(dynamics: Dynamics, exponent: Expr) -> Dynamics:
    drift = {
        name: b
        + total(
            a * derivative(exponent, j) for (i, j), a in dynamics.covariance.items() if i == name
        )
        for name, b in dynamics.drift.items()
    }
    return Dynamics(dynamics.start, drift, dynamics.covariance)


def exits(dynamics: Dynamics) -> Iterator[tuple[str, int]]:
    """The states whose variance turns negative at 0 or 1, though the drift there points outward."""
    for name, edge in pairs(dynamics.drift, (0, 1)):
        there, noise = Substitution({name: number(edge)}), dynamics.noise(name)
        with suppress(InputError):
            if noise and not there(noise):
                inward = there(derivative(noise, name)) * there(dynamics.drift[name])
                if sign(inward) == -1:
                    yield name, edge
