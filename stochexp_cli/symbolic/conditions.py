"""Comparisons, and the functions that choose between branches, written with indicators.

Each branch is multiplied by its own indicator, and nothing by 1 minus one. So no branch cancels
against another, and one that is not taken need not be defined.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.expr import (
    ONE,
    ZERO,
    Atom,
    Expr,
    Kind,
    atom,
    guards,
    of_atom,
    product,
    total,
)
from stochexp_cli.symbolic.powers import content_of

COMPARISONS = ("<", "<=", ">", ">=")
# With more indicators than this, there are too many branches to list.
_MOST_SPLIT = 6


def indicator(relation: str, argument: Expr) -> Expr:
    """1 where `argument relation 0` holds, for the relation > or >=, and 0 elsewhere."""
    if (known := sign(argument)) is not None:
        return ONE if known > 0 or (known == 0 and relation == ">=") else ZERO
    unit = content_of(argument.terms.values())
    return of_atom(atom(Kind.INDICATOR, relation, argument.scaled(1 / unit)))


def opposite(base: Atom) -> Atom:
    """The indicator that is 1 where this one is 0."""
    return atom(Kind.INDICATOR, ">=" if base.name == ">" else ">", -base.args[0])


@dataclass(frozen=True)
class Event:
    """The indicators of a condition and of its opposite."""

    holds: Expr
    fails: Expr

    @staticmethod
    def of(left: Expr, relation: str, right: Expr) -> Event:
        excess = left - right if relation[0] == ">" else right - left
        own, opposite = (">=", ">") if relation[1:] else (">", ">=")
        return Event(indicator(own, excess), indicator(opposite, -excess))

    def __and__(self, other: Event) -> Event:
        return Event(self.holds * other.holds, self.fails + self.holds * other.fails)

    def __or__(self, other: Event) -> Event:
        return Event(self.holds + self.fails * other.holds, self.fails * other.fails)

    def choose(self, then: Expr, otherwise: Expr) -> Expr:
        return self.holds * then + self.fails * otherwise


def maximum(*values: Expr) -> Expr:
    return reduce(lambda a, b: Event.of(a, ">", b).choose(a, b), values)


def minimum(*values: Expr) -> Expr:
    return reduce(lambda a, b: Event.of(a, "<", b).choose(a, b), values)


def signum(value: Expr) -> Expr:
    return indicator(">", value) - indicator(">", -value)


def _indicators(expr: Expr) -> Iterator[Atom]:
    for base in dict.fromkeys(expr.atoms()):
        for argument in base.args:
            yield from _indicators(argument)
        if base.kind is Kind.INDICATOR:
            yield base


def indicators_in(exprs: Iterable[Expr]) -> list[Atom]:
    """At any depth, inner ones first."""
    return list(dict.fromkeys(base for expr in exprs for base in _indicators(expr)))


def branches_of(expr: Expr) -> list[Expr]:
    """What it equals as its own indicators take each set of values, possible or not."""
    own = list(dict.fromkeys(base for monomial in expr.terms for base, _ in guards(monomial)))
    if not 0 < len(own) <= _MOST_SPLIT:
        return [expr]
    found = (
        total(
            product([factor for factor in monomial if factor[0] not in own], scalar)
            for monomial, scalar in expr.terms.items()
            if all(base in holding for base, _ in guards(monomial))
        )
        for count in range(len(own) + 1)
        for holding in combinations(own, count)
    )
    return [branch for branch in dict.fromkeys(found) if branch]
