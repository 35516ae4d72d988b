"""What `moments --of` asks for: a mean, a statistic, or a formula in statistics."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, symbol

# Users' names are folded to plain letters, so none can begin with these.
_PART, _INTEGRAL, _BETWEEN_LETTERS = "ℙ", "𝕊", "·"


def part_name(index: int) -> str:
    return f"{_PART}{index}"


def is_part(name: str) -> bool:
    return name.startswith(_PART)


def integral_name(word: Sequence[str]) -> str:
    return _INTEGRAL + _BETWEEN_LETTERS.join(word)


def integral_word(name: str) -> list[str] | None:
    """The states, innermost first, if `name` is that of their iterated integral."""
    return name[1:].split(_BETWEEN_LETTERS) if name.startswith(_INTEGRAL) else None


class Operator(StrEnum):
    """The values are stored in artifacts."""

    # The mean of an expression that was given alone, and of one that was given as mean(...).
    EXPRESSION = "E"
    MEAN = "mean"
    VAR = "var"
    COV = "cov"
    CUMULANT = "cumulant"
    AUTOCOV = "autocov"
    QUANTILE = "quantile"
    FORMULA = "formula"


@dataclass(frozen=True)
class Quantity:
    label: str
    operator: Operator
    # The expressions, then an order, a lag or a level. A formula is in the names of its parts.
    arguments: tuple[Expr, ...]
    parts: tuple[Quantity, ...] = ()

    @staticmethod
    def mean_of(expr: Expr, label: str = "") -> Quantity:
        return Quantity(label, Operator.EXPRESSION, (expr,))

    @property
    def is_formula(self) -> bool:
        return self.operator is Operator.FORMULA

    @property
    def has_lag(self) -> bool:
        return any(leaf.operator is Operator.AUTOCOV for leaf in self.leaves)

    @property
    def has_quantile(self) -> bool:
        return any(leaf.operator is Operator.QUANTILE for leaf in self.leaves)

    @property
    def leaves(self) -> tuple[Quantity, ...]:
        return self.parts if self.is_formula else (self,)

    def mapped(self, function: Callable[[Expr], Expr]) -> Quantity:
        """With the function applied to the arguments of its `leaves`."""
        if self.is_formula:
            return replace(self, parts=tuple(part.mapped(function) for part in self.parts))
        return replace(self, arguments=tuple(map(function, self.arguments)))

    def on_clock(self, origin: Expr) -> Quantity:
        """For a model whose t counts from this time, where the quantity's does not."""
        shifted = Substitution({TIME_NAME: symbol(TIME_NAME) + origin})
        parts = tuple(part.on_clock(origin) for part in self.parts)
        return replace(self, arguments=tuple(map(shifted, self.arguments)), parts=parts)

    @property
    def formula(self) -> Expr:
        """The quantity in terms of its `leaves`."""
        return self.arguments[0] if self.is_formula else symbol(part_name(0))

    @property
    def observed(self) -> Iterator[Expr]:
        """The expressions in the states."""
        for leaf in self.leaves:
            has_constant = leaf.operator in (Operator.CUMULANT, Operator.AUTOCOV, Operator.QUANTILE)
            yield from leaf.arguments[:-1] if has_constant else leaf.arguments

    @property
    def symbols(self) -> frozenset[str]:
        own = self.formula.symbols() - set(map(part_name, range(len(self.leaves))))
        return own.union(*(a.symbols() for leaf in self.leaves for a in leaf.arguments))
