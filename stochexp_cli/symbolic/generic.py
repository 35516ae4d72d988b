"""Functions with no formula. An atom is one derivative of one of them, at some arguments.

A function goes by its signature, such as `a(x,y)`. Among values, that key gives it a formula in x
and y. Among an expression's symbols it appears as `a()`, so that no such expression is a constant.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from stochexp_cli.symbolic.expr import Atom, Expr, Kind, atom, of_atom


@dataclass(frozen=True)
class Derivative:
    function: str
    variables: tuple[str, ...]
    # How often it is differentiated in each of them.
    orders: tuple[int, ...]

    @staticmethod
    @lru_cache(1 << 12)
    def named(name: str) -> "Derivative":
        """From an atom's name, or from a signature, which is the function itself."""
        function, listed, orders = re.split("[()]", name)
        variables = tuple(listed.split(","))
        counts = tuple(map(int, orders.split(","))) if orders else (0,) * len(variables)
        return Derivative(function, variables, counts)

    @property
    def signature(self) -> str:
        return signature(self.function, self.variables)

    @property
    def steps(self) -> list[str]:
        """The variable of each differentiation."""
        return [
            v for v, order in zip(self.variables, self.orders, strict=True) for _ in range(order)
        ]

    @property
    def identifier(self) -> str:
        """Such as a_xy."""
        joint = "" if all(len(variable) == 1 for variable in self.variables) else "_"
        return f"{self.function}_{joint.join(self.steps)}" if any(self.orders) else self.function

    def raised(self, index: int) -> "Derivative":
        return replace(self, orders=tuple(n + (i == index) for i, n in enumerate(self.orders)))

    def at(self, arguments: Sequence[Expr]) -> Expr:
        name = self.signature + ",".join(map(str, self.orders))
        return of_atom(atom(Kind.GENERIC, name, *arguments))


def signature(function: str, variables: Iterable[str]) -> str:
    return f"{function}({','.join(variables)})"


def is_function(name: str) -> bool:
    """Whether a key among values, or a name among symbols, is a function's."""
    return name.endswith(")")


def as_symbol(name: str) -> str:
    """How the key of a value appears among an expression's symbols."""
    return f"{name.partition('(')[0]}()" if is_function(name) else name


def bound_by(name: str) -> tuple[str, ...]:
    return Derivative.named(name).variables if is_function(name) else ()


def free_symbols(name: str, value: Expr) -> frozenset[str]:
    return value.symbols().difference(bound_by(name))


def generic_atoms(exprs: Iterable[Expr]) -> list[Atom]:
    """Those that a value depends on directly, by function and then by order."""
    found: set[Atom] = set()
    pending, seen = list(exprs), set[Atom]()
    while pending:
        for base in set(pending.pop().atoms()) - seen:
            seen.add(base)
            if base.kind is Kind.GENERIC:
                found.add(base)
            else:
                pending += base.args

    def rank(base: Atom) -> tuple[str, int, list[str], str]:
        derivative = Derivative.named(base.name)
        return derivative.function, sum(derivative.orders), derivative.steps, base.key

    return sorted(found, key=rank)
