"""A stored mean or moment, with values put in."""

from collections.abc import Mapping
from dataclasses import dataclass

from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.views import ModelView
from stochexp_cli.coefficients.expr import Expr, number, symbol, total
from stochexp_cli.coefficients.powers import power
from stochexp_cli.model.quantities import Quantity
from stochexp_cli.model.scope import HORIZON


@dataclass(frozen=True)
class Value:
    quantity: Quantity
    # The coefficient of each power of t, ascending, none of them zero.
    powers: dict[int, Expr]


class SeriesView(ModelView):
    settable = (HORIZON,)

    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
    ) -> None:
        super().__init__(artifact, values, digits)
        self.series = self.header.series
        self.horizon = self.values.get(HORIZON)
        self.results = [Value(quantity, {}) for quantity in self.series.quantities]
        with checking(artifact.name):
            for index, exponent, monomials, scalars in artifact.records:
                if coefficient := self.coefficients(monomials, scalars):
                    self.results[index].powers[exponent] = coefficient

    def is_exact(self, exponent: int) -> bool:
        return self.series.complete or exponent <= self.series.exact_through

    def summed(self, value: Value, only_exact: bool = False) -> Expr:
        horizon = symbol(HORIZON) if self.horizon is None else self.horizon
        return total(
            coefficient * power(horizon, number(exponent))
            for exponent, coefficient in value.powers.items()
            if not only_exact or self.is_exact(exponent)
        )

    def powers(self, value: Value) -> dict[int, Expr]:
        """The value by powers of t; once t is set, all of it is the power 0."""
        if self.horizon is None:
            return value.powers
        return {0: whole} if (whole := self.summed(value)) else {}
