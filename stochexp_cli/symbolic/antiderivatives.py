"""Elementary integrals from 0, by sympy's algorithms that are sure to end. Each is then checked."""

from contextlib import suppress
from random import Random
from typing import Any

from flint import arb

from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial, derivative, split
from stochexp_cli.symbolic.conversion import from_sympy, to_sympy
from stochexp_cli.symbolic.expr import EULER, ZERO, Expr, Kind, Monomial, product, symbol, total
from stochexp_cli.symbolic.powers import combined, reciprocal
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show

_BITS = 256
# sympy's time grows quickly with the number of factors, and with their powers.
_MOST_FACTORS, _HIGHEST_POWER = 5, 12


class NoIntegralError(InputError):
    """None was found. There may be one all the same."""


def _bracket(term: Expr, name: str) -> Expr:
    """A bracket a + b t, scaled to start at 1, in which the term is simpler; or else t itself."""
    for base in combined(next(iter(term.terms))):
        line = (
            as_polynomial(base.args[0], name)
            if base.kind is Kind.GROUP or base.name == "log"
            else None
        )
        if line and line.keys() == {0, 1}:
            return base.args[0] * reciprocal(line[0])
    return symbol(name)


def _by_sympy(term: Expr, name: str, as_exponentials: bool) -> Expr:
    import sympy

    bracket, variable, new = _bracket(term, name), sympy.Symbol(name), sympy.Dummy(positive=True)
    start, slope = (
        to_sympy(e) for e in (Substitution({name: ZERO})(bracket), derivative(bracket, name))
    )
    moved = to_sympy(term).subs(variable, (new - start) / slope) / slope
    moved = sympy.powsimp(
        moved.replace(lambda e: e.is_Add, sympy.expand).replace(
            lambda e: e.is_Add, sympy.factor_terms
        )
    )
    if as_exponentials:
        moved = moved.rewrite([sympy.sinh, sympy.cosh, sympy.tanh], sympy.exp).expand()
    found = sympy.integrate(
        sympy.expand_mul(moved), new, conds="none", heurisch=False, meijerg=False
    )

    def real_near_the_start(argument: Any) -> Any:
        first = argument.subs(new, start)
        return sympy.log(argument / first if first != 0 else argument)

    return from_sympy(found.replace(sympy.log, real_near_the_start).subs(new, to_sympy(bracket)))


def _agrees(left: Expr, right: Expr, name: str) -> bool:
    """At random positive values of the symbols, and a small one of the variable."""
    random = Random(0)
    with working_precision(_BITS):
        for _ in range(20):
            values = {
                s: arb(random.uniform(0.5, 2)) for s in sorted(left.symbols() | right.symbols())
            }
            a, b = (to_ball(expr, values | {name: arb(2.0**-40)}) for expr in (left, right))
            if a.is_finite():
                return b.is_finite() and a.overlaps(b)
    return False


def _is_short(expr: Expr) -> bool:
    factors = [combined(monomial) for monomial in expr.terms]
    powers = (
        power.rational() or 0 for own in factors for base, power in own.items() if base.symbols
    )
    return all(abs(float(power)) <= _HIGHEST_POWER for power in powers) and all(
        len(own) <= _MOST_FACTORS for own in factors
    )


def _integral(term: Expr, name: str) -> Expr:
    """If it can be found as the term stands, or else with hyperbolic functions as exponentials."""
    for as_exponentials in (False, True) if _is_short(term) else ():
        with suppress(InputError, NotImplementedError):
            found = _by_sympy(term, name, as_exponentials)
            if _agrees(term, derivative(found, name), name):
                return found - Substitution({name: ZERO})(found)
    raise NoIntegralError(show(term)[:80])


def integral_from_zero(expr: Expr, name: str) -> Expr:
    """Term by term. But terms that share an exponential may have an integral only together."""
    groups: dict[Expr, dict[Monomial, Expr]] = {}
    for monomial, weight in split(expr, [name]).items():
        groups.setdefault(combined(monomial).get(EULER, ZERO), {})[monomial] = weight
    parts = []
    for exponent, terms in groups.items():
        try:
            parts += [
                weight * (_integral(product(m), name) if m else symbol(name))
                for m, weight in terms.items()
            ]
        except NoIntegralError:
            if not exponent or len(terms) == 1:
                raise
            parts.append(_integral(total(weight * product(m) for m, weight in terms.items()), name))
    return total(parts)
