"""The edges of a state's range that the model itself sets."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from stochexp_cli.errors import InputError
from stochexp_cli.process.process import Dynamics
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.calculus import Substitution, non_polynomial_factors, split
from stochexp_cli.symbolic.expr import ZERO, Expr, Kind, as_scalar, number, product
from stochexp_cli.symbolic.functions import call


def _rational_roots(expr: Expr, name: str) -> set[Expr]:
    """Candidates only: the roots of the expression, and of each bracket in it, that are short."""
    found = {
        r
        for base in set(expr.atoms())
        if base.kind is Kind.GROUP
        for r in _rational_roots(base.args[0], name)
    }
    terms = split(expr, [name])
    powers = {
        sum(e for _, e in m): c
        for m, c in terms.items()
        if all(b.kind is Kind.SYMBOL for b, _ in m)
    }
    if len(powers) < len(terms) or any(
        c.symbols() or k != int(k) or not -50 <= k <= 50 for k, c in powers.items()
    ):
        return found
    span = range(int(max(powers, default=0)), int(min(powers, default=0)) - 1, -1)
    for root in np.roots([to_float(powers.get(k, ZERO)) for k in span]):
        for largest in (1_000, 1_000_000):
            near = Fraction(float(root.real)).limit_denominator(largest)
            found.add(number(as_scalar(near)))
    return found


def walls(dynamics: Dynamics, name: str) -> tuple[Expr | None, Expr | None]:
    """The nearest points below and above the start where the noise stops or the drift has a pole.

    At a point where the noise stops, a drift that carries the state across makes it no wall.
    """
    drift, noise, start = dynamics.drift[name], dynamics.noise(name), dynamics.start[name]
    below, above = list[Expr](), list[Expr]()
    for point in (
        {ZERO, *_rational_roots(noise, name), *_rational_roots(drift, name)} if noise else ()
    ):
        there, side = Substitution({name: point}), sign(start - point)
        try:
            push = sign(Substitution(dynamics.start)(there(drift)))
            if there(noise):
                continue
        except InputError:
            push = 0
        if side is not None and (side or push) and side * (push or 0) >= 0:
            (below if (side or push) == 1 else above).append(point)
    return max(below, key=to_float, default=None), min(above, key=to_float, default=None)


def pole_lines(expr: Expr, name: str, roots: bool) -> Iterator[Expr]:
    """Functions of `name` alone at whose change of sign there is a pole, or if `roots` an edge."""
    for base, exponent in non_polynomial_factors(expr, [name]):
        if roots:
            yield from (line for inner in base.args for line in pole_lines(inner, name, roots))
        if base.symbols == {name} and base.kind is not Kind.POWER:
            if base.kind is Kind.CALL and base.name == "tan":
                yield call("cos", base.args[0])
            if roots and base.kind is Kind.CALL and base.name == "log":
                yield base.args[0]
            if exponent <= -1 or (roots and exponent.denominator > 1):
                yield product([(base, 1)])
