"""Whether moment equations can be trusted.

They take the mean of a noise integral to be 0. That fails for dy = y² dW, whose mean falls though
its drift is 0. It holds if there are weights w such that the drift of each variable i grows at
most like weight w_i, and its variance like 2 w_i: then sum_i |x_i|^(2n/w_i) is a Lyapunov
function for each large n, and every moment is finite (Khasminskii, 2012, chapter 3).
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.expr import (
    EULER,
    ZERO,
    Atom,
    Expr,
    Kind,
    Monomial,
    product,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.singularities import is_positive


def _factor_growth(base: Atom, exponent: Expr, weights: Mapping[str, float]) -> float:
    if (base.symbols | exponent.symbols()).isdisjoint(weights):
        return 0
    value = exponent.rational()
    if value is None or (value < 0 and not (base.kind is Kind.GROUP and is_positive(base.args[0]))):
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


def has_all_moments(process: Process) -> bool:
    weights = dict.fromkeys((name for name in process.drift if name != TIME_NAME), 1.0)
    for _ in range(20 * len(weights) + 1):
        needed = {
            name: max(
                w,
                _growth(process.drift[name], weights),
                _growth(process.variance(name), weights) / 2,
            )
            for name, w in weights.items()
        }
        if inf in needed.values():
            return False
        if all(needed[name] <= w * (1 + 1e-6) for name, w in weights.items()):
            return True
        weights = needed
    return False


def is_trustworthy(process: Process, monomials: Iterable[Monomial]) -> bool:
    """An exponential factor tilts the drift, by Girsanov's theorem; the test is then on that."""
    exprs = [product(monomial) for monomial in monomials]
    needed = process.needed_for(exprs)
    if not needed.covariance or (
        has_all_moments(needed) and not _exponents(exprs, needed) - {ZERO}
    ):
        return True
    geometric = geometric_states(needed)
    for names in dict.fromkeys((tuple(geometric), *((name,) for name in geometric), ())):
        logged, change = in_logarithms(needed, names)
        if all(has_all_moments(_tilted(logged, e)) for e in _exponents(map(change, exprs), logged)):
            return True
    return False


def _exponents(exprs: Iterable[Expr], process: Process) -> set[Expr]:
    found = {combined(m).get(EULER, ZERO) for expr in exprs for m in expr.terms}
    return {e if (e.symbols() - {TIME_NAME}) & process.drift.keys() else ZERO for e in found}


def _tilted(process: Process, exponent: Expr) -> Process:
    tilt = process.diffusion_of(exponent)
    drift = {
        n: b + process.covariation(process.diffusion[n], tilt) for n, b in process.drift.items()
    }
    return replace(process, drift=drift)
